"""Scans from arrays are those that the file reader gives."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

import ctstudio as ct
from ctstudio.io.beam_file import beam_table
from tests.scans import SAMPLES, fan_scan

FAN = {"beam": "fan", "source_to_isocentre_mm": 600, "source_to_detector_mm": 900, "column_pitch_mm": 3}
CONE = FAN | {"beam": "Cone", "row_pitch_mm": 2, "feed_mm_per_turn": 9, "reverse_rotation": True}
VIEWS, COLUMNS = 30, 8


def assert_same(scan, other):
    assert scan.geometry.table() == other.geometry.table() and scan.geometry.shape == other.geometry.shape
    for name in ("signal", "flat", "scatter"):
        np.testing.assert_array_equal(getattr(scan, name), getattr(other, name), strict=True)
    for name in ("grid", "photons_per_count", "notes", "warnings"):
        assert getattr(scan, name) == getattr(other, name)
    assert (scan.beam and beam_table(scan.beam)) == (other.beam and beam_table(other.beam))


def opened(folder, layout, arrays, data, **tables):
    for key, values in arrays.items():
        np.save(folder / f"{key}.npy", values)
    document = {"format": 1, "geometry": layout, "data": {key: f"{key}.npy" for key in arrays} | data} | tables
    (folder / "scan.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return ct.open_scan(folder)


@pytest.mark.parametrize(
    ("layout", "frame", "data", "others"),
    [
        (FAN, (COLUMNS,), {}, {"flat": ()}),
        (FAN, (COLUMNS,), {"photons_per_count": 2.5}, {"flat": (COLUMNS,), "dark": (), "scatter": (VIEWS, COLUMNS)}),
        (CONE, (4, COLUMNS), {}, {"flat": (VIEWS - 1, 4, COLUMNS), "dark": (4, COLUMNS)}),
        (CONE, (4, COLUMNS), {"kind": "transmission"}, {"flat": (VIEWS, 4, COLUMNS), "scatter": ()}),
        (FAN | {"column_offset_mm": [0.1, 0.2] * 15}, (1, COLUMNS), {"kind": "line-integrals"}, {}),
    ],
)
def test_arrays_give_what_their_files_give(tmp_path, layout, frame, data, others):
    random, layout = np.random.default_rng(0), layout | {"angles_deg": {"start": 10, "step": 7}}
    levels = {"projections": 1, "flat": 3, "dark": 0.1, "scatter": 0.05}
    shapes = {"projections": (VIEWS, *frame)} | others
    arrays = {key: levels[key] * random.uniform(0.5, 1, shape) for key, shape in shapes.items()}
    spectrum = {"kvp": 90, "filters_mm": {"Al": 3}, "bowtie": {"material": "Al", "thickness_mm": [1.0] * COLUMNS}}
    geometry = ct.Geometry(**layout, rows=frame[0] if len(frame) == 2 else 1, columns=COLUMNS)
    scan = ct.Scan.from_arrays(geometry=geometry, spectrum=ct.Spectrum(**spectrum), **arrays, **data)
    assert_same(scan, opened(tmp_path, layout, arrays, data, spectrum=spectrum))


def test_the_tables_of_the_sample_serve_as_arguments(monkeypatch):
    monkeypatch.chdir(SAMPLES / "scan-format-1")
    with open("scan.toml", "rb") as file:
        tables = tomllib.load(file)
    from_file = ct.open_scan("scan.toml")
    geometry = ct.Geometry(**tables["geometry"] | {"angles_deg": from_file.geometry.angles_deg}, rows=2, columns=4)
    data = tables["data"] | {"projections": np.load("counts.npy")}
    spectrum, grid = ct.Spectrum(**tables["spectrum"]), ct.Grid(**tables["volume"])
    assert_same(ct.Scan.from_arrays(geometry=geometry, spectrum=spectrum, grid=grid, **data), from_file)


def test_the_centre_of_rotation_is_found():
    layout = FAN | {"angles_deg": {"step": 3}, "columns": 112}
    body = ct.Shape(kind="box", material="water", width_mm=90, x_mm=20)
    true = ct.simulate(body, ct.Geometry(**layout, column_offset_mm=5), ct.Spectrum(kvp=100))
    scan = ct.Scan.from_arrays(true.counts, ct.Geometry(**layout, column_offset_mm="find"), flat=true.flat_field)
    assert scan.geometry.column_offset_mm == pytest.approx(5, abs=0.3)


def test_the_callers_arrays_are_neither_changed_nor_shared():
    counts, flat, scatter = (np.full((VIEWS, 1, COLUMNS), level, np.float32) for level in (500, 1000, 20))
    angles_deg, photons = np.arange(VIEWS) * 12.0, np.ones(2)
    geometry = ct.Geometry(**FAN, angles_deg=angles_deg, columns=COLUMNS)
    spectrum = ct.Spectrum(energies_kev=[40, 80], photons=photons, weighting="counting")
    scan = ct.Scan.from_arrays(counts, geometry, flat=flat, dark=100, scatter=scatter, spectrum=spectrum)
    assert (counts == 500).all() and (flat == 1000).all()
    for array in (counts, flat, scatter, angles_deg, photons):
        array[0] = 77
    assert (scan.counts == 400).all() and (scan.flat_field == 900).all() and geometry.angles_deg[0] == 0
    assert ct.line_integrals(scan) == pytest.approx(np.log(900 / 380))
    assert spectrum.detected()[1] == pytest.approx(0.5)
    assert not scan.counts.flags.writeable and not scan.flat_field.flags.writeable


def test_even_steps_are_one_turn_until_there_are_projections():
    geometry = ct.Geometry(**FAN, angles_deg={"start": 90, "step": -2}, columns=COLUMNS)
    assert (geometry.views, geometry.angles_deg[-1]) == (180, -268)
    assert ct.Scan.from_arrays(np.ones((100, COLUMNS)), geometry, flat=2).geometry.angles_deg[-1] == -108
    assert replace(geometry, angles_deg=[0, 90], column_offset_mm=0, row_offset_mm=0).table()["angles_deg"] == [0, 90]


def test_a_saved_scan_opens_again_and_a_calibrated_one_is_refused(tmp_path):
    ct.save_scan(fan_scan(), tmp_path / "plain")
    assert_same(ct.open_scan(tmp_path / "plain"), fan_scan())
    with pytest.raises(ct.InputError, match="has a calibration"):
        ct.save_scan(fan_scan().with_calibration(ct.calibrate(None, measure="density")), tmp_path / "calibrated")
