"""HND, Nikon and Bruker, of whose orientation the sources settle only a part."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

from ctstudio import find_material, open_scan
from ctstudio.io.scans.readers import read_header
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import Ellipsoid, cylinder
from tests import vendor_files
from tests.io.imported import assert_markers_in_place, edited, opened, plain_fbp, said
from tests.scans import geometry, simulate
from tests.vendor_files import GRID, PLAIN, ini, written


def test_an_anticlockwise_hnd_scan_with_a_cut_last_frame_gives_its_markers_voltage_and_patient(tmp_path):
    written(vendor_files.obi(tmp_path, step_deg=-5, shift_mm=-100, kv=125.0) / "Scan0" / "Proj_00071.hnd", b"cut")
    scan = opened(tmp_path, data={"flat": "air.hnd"})
    assert_markers_in_place(plain_fbp(scan))
    assert (scan.beam.source.kvp, scan.beam.is_filtration_known) == (125, False)
    assert (scan.identity.patient_id, scan.identity.study_date) == ("P-17", "20240131")
    assert "Proj_00071.hnd (is cut short" in " ".join(scan.notes) and "No source settles" in " ".join(scan.warnings)
    assert not read_header(tmp_path).is_orientation_settled


def test_a_clockwise_bruker_scan_whose_log_counts_one_file_more_gives_its_markers(tmp_path):
    edited(vendor_files.bruker(tmp_path, "CW") / "a.log", "Files=72", "Files=73")
    scan = open_scan(tmp_path)
    assert_markers_in_place(plain_fbp(scan))
    assert "one file more" in said(scan) and not read_header(tmp_path).is_orientation_settled


def test_nikon_says_what_is_unsettled(tmp_path):
    header = read_header(vendor_files.nikon(tmp_path))
    assert not header.is_orientation_settled and "mirror image" in header.orientation_warning


def grains(is_rod):
    """Small balls at random in a wide cone, or a rod that is the same at all heights."""
    places_mm = np.random.default_rng(0).uniform(-1, 1, (30, 3)) * (7, 7, 5)
    balls = [Ellipsoid(centre_mm=tuple(place), semi_axes_mm=(1.5, 1.5, 1)) for place in places_mm]
    shapes = [cylinder(4, 2, 3)] if is_rod else balls
    return Phantom(tuple(Part("grain", shape, find_material("Al")) for shape in shapes))


@pytest.mark.parametrize(("is_from_top", "is_rod"), [(True, False), (False, False), (False, True)])
def test_opposite_rays_show_from_which_end_brukers_optical_axis_is_counted(is_from_top, is_rod, tmp_path):
    pitches = {
        "column_pitch_mm": 0.8,
        "row_pitch_mm": 0.8,
        "source_to_isocentre_mm": 40.0,
        "source_to_detector_mm": 80.0,
    }
    layout = geometry("cone", 90, -360, rows=25, columns=64, **pitches)
    layout = replace(layout, row_offset_mm=np.array([2.4 if is_from_top else -2.4]))
    for at, view in enumerate(simulate(layout, GRID, grains(is_rod), PLAIN, 5e4).signal):
        tifffile.imwrite(tmp_path / f"a{at:04}.tif", view[::-1].astype(np.uint16))
    sizes = {"Number Of Files": 90, "Number of Rows": 25, "Number Of Columns": 64, "Image Pixel Size (um)": 400}
    orbit = {"Object to Source (mm)": 40, "Camera to Source (mm)": 80, "Rotation Step (deg)": 4}
    written(tmp_path / "a.log", ini(**sizes, **orbit, **{"Optical Axis (line)": 15, "Reference Intensity": 5e4}))
    scan = opened(tmp_path, geometry={"column_offset_mm": 0})
    assert scan.geometry.row_offset_mm == pytest.approx(2.4 if is_rod else layout.row_offset_mm[0])
    assert ("these projections do not show" in " ".join(scan.warnings)) == is_rod
