"""The scatter without a window: what is shown of each source, the review, and a run's times."""

import time
from dataclasses import replace

import numpy as np
import pydicom
import pytest

from ctstudio.app.editing.source import load_scan
from ctstudio.app.presenters.review import Reviewer
from ctstudio.app.presenters.scatter_view import view_scatter
from ctstudio.app.session import Session
from ctstudio.core.corrections import Corrections, ScatterKernel
from ctstudio.io.scan_file import save_scan
from ctstudio.io.volume_file import read_volume, save_volume
from ctstudio.preprocess.channel import Channel
from tests.scans import BEAM
from tests.transport import SCATTER_COUNTS, HeldTransport, clean_cone, scattered_cone


@pytest.fixture
def session_on(tmp_path):
    def start(scan, **settings):
        save_scan(scan, tmp_path / "scan")
        session = Session()
        session.start(load_scan(tmp_path / "scan"))
        session.edit("Edit", recipe=replace(session.recipe, method="fbp", settings=settings))
        return session

    return start


def review_of(session, reviewer=None, **settings):
    return (reviewer or Reviewer()).review(session.recipe.with_texts("settings", **settings), session.scans)


def view_of(session, **settings):
    return view_scatter(review_of(session, **settings).scatter, lambda _: False)


def test_a_kernels_scatter_is_shown_as_a_run_starts_with_it(session_on):
    session = session_on(scattered_cone())
    kernel = ScatterKernel(amplitudes=(0.05,), widths_mm=(60.0,))
    session.edit("Edit", recipe=session.recipe.with_active(corrections=Corrections(scatter_kernel=kernel)))
    view, used = view_of(session), Channel(session.recipe.subject(session.scans)).measurements
    assert view.frame(7).scatter * used.photons_per_count == pytest.approx(used.scatter(np.array([7]))[0])
    assert "calibration's kernel" in view.notes[0]
    assert view_of(session, scatter="monte-carlo").is_pending
    assert review_of(session).scatter_sources == ["none", "kernel", "monte-carlo"]


def test_the_beams_fraction_is_shown_in_the_unit_of_the_readings_without_dead_pixels(session_on):
    flat = np.broadcast_to(clean_cone().flat, (1, 8, 56)).copy()
    flat[0, 4, 28] = 0
    view = view_of(
        session_on(replace(clean_cone(), flat=flat, photons_per_count=4.0, beam=replace(BEAM, scatter_fraction=0.002)))
    )
    frame = view.frame(0)
    assert frame.scatter[4, 27] == pytest.approx(0.002 * flat[0, 4, 27])
    assert np.isnan(frame.scatter[4, 28])
    assert all(np.isfinite(picture.values).all() for picture in view.pictures(frame).values())
    assert np.isfinite(list(view.ratio_figures(frame, 4).values())).all()
    assert "0.20% of the air scan" in view.notes[-1]


def test_the_review_warns_only_of_the_scatter_that_is_chosen(session_on):
    session, reviewer = session_on(replace(clean_cone(), scatter=np.full((60, 8, 56), 2e4))), Reviewer()
    for source, is_warned in (("auto", True), ("none", False), ("monte-carlo", False), ("stated", True)):
        warnings = review_of(session, reviewer, scatter=source).steps["Scan"].warnings
        assert any("scatter exceeds the counts" in text for text in warnings) == is_warned


def test_bright_air_is_not_blamed_on_the_air_scan_before_transport(session_on):
    session = session_on(scattered_cone(0.08 * clean_cone().flat.max()))
    assert "may be scatter" in " ".join(review_of(session).steps["Scan"].warnings)
    assert "values will be low" in " ".join(review_of(session, scatter="none").steps["Scan"].warnings)


def test_a_bad_setting_is_named_as_what_the_scatter_waits_for(session_on):
    review = review_of(session_on(clean_cone()), cutoff="many")
    assert review.scatter is None
    assert "Reconstruct step needs attention" in review.why_no_scatter


def test_the_time_of_transport_is_kept_out_of_a_runs_pace(session_on, monkeypatch, tmp_path):
    session, transport = session_on(scattered_cone()), HeldTransport(monkeypatch)
    transport.is_held = True
    job = session.reconstruct()
    while transport.steps < 20 and not job.state.has_ended:
        time.sleep(0.01)
    held, transport.is_held = job.state, False
    session.queue.wait()
    assert (held.stage, held.seconds_left) == ("Computing the scatter", None)
    assert held.seconds < job.state.seconds

    assert view_of(session).frame(0).scatter == pytest.approx(SCATTER_COUNTS)
    save_volume(job.state.results[-1].volume, tmp_path / "series")
    note, first = view_of(session).notes[0], next((tmp_path / "series").iterdir())
    assert note in pydicom.dcmread(first).DerivationDescription
    assert note in read_volume(first).notes


@pytest.mark.real_transport
def test_real_transport_reports_its_progress_and_is_found_again(session_on):
    session, shares = session_on(clean_cone()), []
    computed = view_scatter(review_of(session).scatter, lambda share: shares.append(share) or True)
    assert len(shares) > 2
    assert shares == sorted(shares)
    assert not computed.has_scatter
    assert "none is corrected" in computed.notes[0]
    assert view_of(session).notes == computed.notes
