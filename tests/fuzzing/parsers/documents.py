"""Stored documents: regions, phantoms, calibrations, preferences, reports, batches and the file of results."""

import math
import os
import shutil
from unittest.mock import patch

import numpy as np

from ctstudio.app.presenters.descriptions import describe_parts
from ctstudio.app.presenters.trends_view import trends_view
from ctstudio.app.storage.preferences import Preferences
from ctstudio.batch.ledger import INDEX, Ledger
from ctstudio.batch.stored import decode_batch_index
from ctstudio.batch.summary import write_summary
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.calibration_file import calibration_document, open_calibration
from ctstudio.io.common.json_file import encode_json
from ctstudio.io.phantom_file import open_phantom
from ctstudio.io.provenance_file import open_exported
from ctstudio.io.region_file import open_regions
from ctstudio.io.reports.data import open_past
from ctstudio.io.reports.kept import open_result
from ctstudio.physics.bundled import RESOURCES
from tests.fuzzing import mutations, structures
from tests.fuzzing.soundness import is_whole, require_finite_regions, sample_writer
from tests.fuzzing.trials import Parser
from tests.scans import SAMPLES

OF_TOML = [*mutations.OF_TEXT, *[structures.change_toml] * 8]
OF_JSON = [mutations.set_number, mutations.set_word, mutations.flip_bit, *[structures.change_json] * 6]


def copies(*names):
    return sample_writer([SAMPLES / name for name in names], "." + names[0].rpartition(".")[2])


def numbers_in(value):
    if isinstance(value, dict | list | tuple):
        parts = [one for key, one in value.items() if key != "mean_sd_kev"] if isinstance(value, dict) else value
        return [one for part in parts for one in numbers_in(part)]
    return [value] if isinstance(value, float) else []


def check_phantom(phantom, _):
    assert phantom.body_mm is None or 0 < min(phantom.body_mm) <= max(phantom.body_mm) < math.inf
    require_finite_regions(one.roi for one in phantom.inserts)
    assert np.isfinite([*(one.rod_mm for one in phantom.inserts)]).all() and np.isfinite(phantom.markers_mm).all()


def read_calibration(path):
    calibration = open_calibration(path)
    return calibration_document(calibration), describe_parts(calibration)


def check_calibration(result, _):
    assert np.isfinite(numbers_in(result[0])).all()


def write_preferences(folder):
    return [shutil.copyfile(SAMPLES / "preferences-format-1.json", folder / "preferences.json")]


def read_preferences(path):
    """They are never refused: the window starts with the defaults, and logs why."""
    with patch.dict(os.environ, CTSTUDIO_HOME=str(path.parent)), patch("logging.Logger.warning") as warning:
        preferences = Preferences.load()
    if warning.called:
        raise InputError("were not read", file=path)
    preferences.is_pace_timed = True  # so that nothing is timed
    return preferences


def check_preferences(preferences, _):
    assert 0 < preferences.known_slowness() < 1000 and not any("\0" in name for name in preferences.recent)
    preferences.learn_pace(1.0)


def check_report(result, _):
    past, kept = result
    assert all(reading.value is None or math.isfinite(reading.value) for reading in past.readings)
    assert kept.fingerprint and not any(math.isinf(one.value) for one in kept.figures.values())


def read_record(path):
    exported = open_exported(path)
    return exported.record, [one and one.to_dict() for one in exported.provenances()]


def write_records(folder):
    return [*copies("record-format-1.json")(folder), *copies("record-format-1.csv")(folder)]


def check_record(result, _):
    assert len(result[0].volumes) == len(result[1])


def write_batches(folder):
    """Each index, and each run's record."""
    for name in ("batch-format-1", "batch-format-3"):
        shutil.copytree(SAMPLES / name, folder / name)
        PROTOCOLS[name] = decode_batch_index((folder / name / INDEX).read_bytes()).protocol.restored()
    return sorted(folder.glob("*/**/*.json"))


def read_batch(path):
    folder = path.parent if path.name == INDEX else path.parent.parent
    if path.name == INDEX:
        with error_context(file=path):  # alone first, since the ledger makes one message of any failure
            decode_batch_index(path.read_bytes()).protocol.restored()
    ledger = Ledger(folder, PROTOCOLS[folder.name])
    entries = [*ledger.entries.values()]
    write_summary(entries, folder / "summary.csv")
    return [(entry, ledger.is_done(entry)) for entry in entries]


def check_batch(entries, _):
    assert all(encode_json(entry) for entry, _ in entries) and len(entries) == 1


def check_trends(view, _):
    assert len(view.rows) == len(view.results) and view.headline


PROTOCOLS = {}
PHANTOMS = [SAMPLES / "phantom-format-1.toml", *(RESOURCES / "phantoms" / f"{one}.toml" for one in ("acr464", "water"))]
CALIBRATIONS = [f"calibration-format-{name}.toml" for name in ("1", "1-all", "1-all", "1-grid", "2")]
PARSERS = [
    Parser(
        "region-file",
        copies("regions-format-1.toml"),
        open_regions,
        OF_TOML,
        lambda rois, _: require_finite_regions(rois),
    ),
    Parser("phantom", sample_writer(PHANTOMS, ".toml"), open_phantom, OF_TOML, check_phantom),
    Parser("calibration", copies(*CALIBRATIONS), read_calibration, OF_TOML, check_calibration),
    Parser("preferences", write_preferences, read_preferences, OF_JSON, check_preferences),
    Parser(
        "report",
        copies("report-format-1.json"),
        lambda path: (open_past(path), open_result(path)),
        OF_JSON,
        check_report,
        is_whole,
    ),
    Parser("report-record", write_records, read_record, OF_JSON, check_record, is_whole),
    Parser("batch", write_batches, read_batch, [structures.change_json], check_batch, is_whole),
    Parser(
        "results-database",
        copies("results-format-1.sqlite"),
        lambda path: trends_view(path, None),
        [*mutations.OF_BYTES, *[structures.change_cell] * 10],
        check_trends,
    ),
]
