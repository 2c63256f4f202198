"""Sessions: the zip, and the index inside it. One that opens is followed to what the window first does with it."""

import shutil
from datetime import datetime

import numpy as np

from ctstudio.analysis.sampling import profile
from ctstudio.analysis.statistics import measure_all
from ctstudio.app.presenters.levels import shown_levels
from ctstudio.app.presenters.residuals import residual_axes, residual_picture
from ctstudio.app.presenters.review import Reviewer
from ctstudio.app.presenters.run_summary import headline, summary_rows
from ctstudio.app.presenters.runs import runs_of
from ctstudio.app.presenters.standing import standings
from ctstudio.app.session import Session
from ctstudio.app.storage.recovery import Label, Orphan
from ctstudio.app.storage.session_archive import INDEX
from ctstudio.app.storage.session_file import checked_index, load_session
from tests.fuzzing import mutations, structures
from tests.fuzzing.soundness import never_read, require_finite_regions, sample_writer
from tests.fuzzing.trials import Parser
from tests.scans import SAMPLES


def sample(version):
    return SAMPLES / f"session-format-{version}.ctstudio"


def write_indexes(folder):
    """Unpacked, as a recovery copy is. The first has its scan beside it."""
    paths = []
    for version in ("1", "1-qa", "2", "3"):
        (own := folder / version).mkdir()
        for name, content in structures.members_of(sample(version).read_bytes()).items():
            (own / name).write_bytes(content)
        paths.append(own / INDEX)
    shutil.copytree(SAMPLES / "scan-format-1", folder / "1" / "scan-format-1")
    return paths


def open_and_show(path):
    opened, session = Orphan(path.parent, Label(title=""), datetime.min).load(), Session()
    session.open(document := opened.document, opened.scans, None)
    review = document.recipe and Reviewer().review(document.recipe, session.scans)
    standings(document, review)
    for run in runs_of(session) if document.recipe else ():
        headline(run), summary_rows(run, document.recipe)
    for volume in (shown.volume for shown in document.volumes):
        shown_levels(volume, "Automatic"), measure_all(document.rois, volume), volume.label
        if document.profile:
            profile(volume, document.profile)
        if volume.uncertainty:
            volume.uncertainty_map()
        if (fit := volume.goodness_of_fit) and fit.residuals is not None:
            residual_picture(fit, 0), residual_axes(fit)
    checked_index(document, path.parent, {})  # it can be saved again
    return document


def check_document(document, _):
    require_finite_regions(document.rois)
    assert len({shown.key for shown in document.volumes}) == len(document.volumes)
    for volume in (shown.volume for shown in document.volumes):
        assert volume.values.shape == volume.grid.shape and np.isfinite(volume.values).all()


PARSERS = [
    Parser(
        "session-zip",
        sample_writer([sample("1-qa"), sample("1")], ".ctstudio"),
        lambda path: load_session(path).document,
        [*mutations.OF_BYTES, *[structures.in_member(".npy", [mutations.set_number, *mutations.OF_BYTES])] * 5],
        check_document,
        never_read,
    ),
    Parser("session-index", write_indexes, open_and_show, [structures.change_json], check_document),
]
