"""What users stored while Varian's and Elekta's frames were read in another orientation."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Fbp, Scan, open_scan
from ctstudio.app.editing import source
from ctstudio.app.presenters import import_form
from ctstudio.core.corrections import Corrections, PixelMap, pack_gains
from ctstudio.core.geometry import Geometry
from ctstudio.core.upside_down_map import UPSIDE_DOWN
from ctstudio.io.scans.description import describe_scan
from ctstudio.recon.provenance import record_provenance
from ctstudio.recon.repeat import RepeatedRun
from tests import vendor_files
from tests.io.imported import opened, said

ANGLES_DEG, VIEWS = vendor_files.elekta_frames(15)


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    return vendor_files.elekta(tmp_path_factory.mktemp("export"), 15)


@pytest.fixture(scope="module")
def earlier():
    """The frames as they are stored, at the stated angles and at the detector's full scale."""
    orbit = {"source_to_isocentre_mm": 1000, "source_to_detector_mm": 1536, "angles_deg": ANGLES_DEG}
    panel = {"rows": 64, "columns": 64, "column_pitch_mm": 6.4, "row_pitch_mm": 6.4}
    geometry = Geometry(beam="cone", **orbit, **panel, column_offset_mm=12, row_offset_mm=-20)
    signal = 65536 - np.rint(65536 - VIEWS)
    return Scan(name="export", geometry=geometry, grid=geometry.default_grid(), signal=signal, flat=np.array(65536))


def test_saved_work_and_a_record_get_the_scan_as_they_had_it_with_a_warning(export, earlier):
    saved = source._source(earlier)
    found = source.find_again(saved, [export])
    repeated = RepeatedRun(record_provenance(earlier, Fbp())).subject([open_scan(export)], [])
    assert found.source.is_same_scan(saved)
    for scan in (found.scan, repeated):
        assert np.array_equal(scan.counts, earlier.counts)
        assert "as that release read it: turned by 90°, with head and foot swapped" in " ".join(scan.warnings)


def test_a_scan_file_that_reversed_the_rows_itself_stays_right(export):
    usual, flipped = open_scan(export), opened(export, data={"flip_rows": True})
    assert np.array_equal(usual.counts, flipped.counts) and usual.warnings == flipped.warnings
    assert flipped.geometry.row_offset_mm == pytest.approx(20)


@pytest.mark.parametrize(
    ("data", "shown"), [({}, None), ({"flip_columns": True}, "both"), ({"flip_rows": False}, "none")]
)
def test_the_import_form_shows_the_flips_in_force_and_keeps_them(export, data, shown):
    description = replace(describe_scan(export), own={"data": data})
    typed = import_form.first_texts(description)
    assert (import_form.stated_texts(description)["flips"], typed.get("flips")) == ("rows", shown)
    assert import_form.answered(description, typed).table("data") == description.table("data")


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [("geometry", "row_offset_mm", -18), ("data", "air_region", [0, 5, 8, 20]), ("volume", "centre_mm", [9, 0, 0])],
)
def test_a_key_whose_meaning_has_changed_gets_a_warning(export, table, key, value):
    assert f"check its '{key}'" in said(opened(export, **{table: {key: value}}))


@pytest.mark.parametrize("fault", ["gains", "dead"])
def test_a_map_of_the_whole_panel_applies_and_one_in_the_stored_order_is_noticed(fault, tmp_path):
    log_gains = np.random.default_rng(0).normal(0, 0.01 * (fault == "gains"), (64, 64))
    dead = ((10, 20), (22, 41), (50, 33)) if fault == "dead" else ()
    stored = PixelMap(shape=(64, 64), dead=dead, packed_gains=pack_gains(log_gains))
    upright = PixelMap(
        shape=(64, 64), dead=tuple((63 - row, column) for row, column in dead), packed_gains=pack_gains(log_gains[::-1])
    )
    scan = open_scan(vendor_files.elekta(tmp_path, 15, spoil=lambda views: views * np.maximum(stored.gains(), 0.1)))
    right, wrong = (scan.with_corrections(Corrections(pixels=one)) for one in (upright, stored))
    assert right.flat[0] == pytest.approx(40000 * upright.gains()[4:-4, 4:-4], rel=1e-4)
    assert (UPSIDE_DOWN in right.warnings, UPSIDE_DOWN in wrong.warnings) == (False, True)
