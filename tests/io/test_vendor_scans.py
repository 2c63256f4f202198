"""Each reader on a simulated asymmetric phantom, and on the real samples where they are at hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers, tuples

from ctstudio import Fbp, Grid, InputError, Polyquant, Volume, open_scan, save_volume
from ctstudio.io.scans import rtk, rtk_geometry, varian_frames
from ctstudio.io.scans.readers import read_header
from ctstudio.io.volume_file import is_volume_path
from ctstudio.preprocess.axis_bands import BACKWARDS
from tests import vendor_files
from tests.io.imported import assert_in_place, opened
from tests.scans import PLACES, mean_near, quietly, worst_error
from tests.vendor_files import GRID, cone_scan


@pytest.mark.parametrize(
    ("vendor", "data"),
    [
        ("obi", {"flat": "air.hnd"}),
        ("elekta", {}),
        ("nikon", {}),
        ("bruker", {}),
        ("rt_images", {"flat": 5e4}),
        ("ct_pd", {}),
        ("nxtomo", {}),
    ],
)
def test_each_reader_returns_the_phantom_the_right_way_round(vendor, data, tmp_path):
    scan = opened(getattr(vendor_files, vendor)(tmp_path / "mon scan é"), data=data)
    assert_in_place(scan)
    assert any("already corrected" in text for text in scan.warnings) == (vendor == "ct_pd")
    assert BACKWARDS not in scan.warnings
    assert ("180deg" in "".join(scan.notes)) == (vendor == "nikon")


def test_a_wrong_direction_of_rotation_is_noticed(tmp_path):
    assert BACKWARDS in opened(vendor_files.nikon(tmp_path), geometry={"reverse_rotation": True}).warnings


def test_frames_that_state_their_angles_are_missed(tmp_path):
    (vendor_files.obi(tmp_path) / "Scan0" / "Proj_00009.hnd").unlink()
    assert "10° lie between views 8 and 9" in opened(tmp_path, data={"flat": "air.hnd"}).warnings[1]


def test_a_grid_alone_adds_to_the_spectrum_of_an_export(tmp_path):
    folder, grid = vendor_files.truebeam(tmp_path / "export"), {"anti_scatter_grid": {"ratio": 10}}
    added, replaced = (opened(folder, spectrum=table).beam for table in (grid, grid | {"kvp": 100}))
    assert (added.anti_scatter_grid.ratio, added.scintillator.material) == (10, "CsI")
    assert (replaced.source.kvp, replaced.scintillator) == (100, None)


def test_a_truebeam_export_gives_densities_from_any_of_its_files(tmp_path):
    folder = vendor_files.truebeam(tmp_path / "export")
    scan = open_scan(folder)
    assert scan.notes == ("Skipped: Proj_00000.xim (empty), Proj_00002.xim (gantry at rest).",)
    assert len(scan.warnings) == 2
    volume = quietly(replace(scan, grid=GRID), Polyquant(oversample=1, epochs=10))
    assert worst_error(volume) < 0.02
    assert mean_near(volume, 5, -48, 10, 8, 4) > 1.4
    assert np.array_equal(open_scan(folder / "Acquisitions" / "123" / "Proj_00009.xim").signal, scan.signal)

    binned = opened(folder, data={"binning": 2, "flip_columns": True}, geometry={"reverse_rotation": True})
    mirrored = quietly(replace(binned, grid=GRID), Fbp())
    for material, (x_mm, y_mm) in PLACES.items():
        assert mean_near(mirrored, -x_mm, y_mm) == pytest.approx(material.electron_density, rel=0.1, abs=0.05)


@given(arrays(np.int64, tuples(integers(2, 9), integers(2, 9)), elements=integers(-(2**28), 2**28)))
def test_varians_compression_is_undone_exactly(tmp_path_factory, pixels):
    path = tmp_path_factory.getbasetemp() / "frame"
    assert np.array_equal(varian_frames.xim_pixels(vendor_files.written(path, vendor_files.xim(pixels))), pixels)
    if (len(pixels) - 1) * pixels.shape[1] % 4 == 0:
        assert np.array_equal(varian_frames.hnd_pixels(vendor_files.written(path, vendor_files.hnd(pixels))), pixels)


@pytest.mark.parametrize("changes", [{}, {"detector": "curved", "feed_mm_per_turn": 10.0, "start_z_mm": -5.0}])
def test_what_is_written_for_rtk_is_read_back(changes, tmp_path):
    scan = cone_scan(**changes)
    rtk.save_rtk(scan, tmp_path / "rtk")
    again = open_scan(tmp_path / "rtk" / "projections.mha")
    assert again.signal == pytest.approx(scan.signal / scan.flat, rel=1e-4)
    for name in ("source_z_mm", "row_centres_mm", "column_centres_mm", "angles_deg", "detector"):
        assert getattr(again.geometry, name) == pytest.approx(getattr(scan.geometry, name))


def test_a_volume_with_a_slice_for_each_view_is_not_taken_for_projections(tmp_path):
    rtk.save_rtk(cone_scan(), tmp_path)
    grid = Grid(shape=(72, 4, 4), voxel_mm=(1, 1, 1))
    save_volume(Volume(values=np.ones(grid.shape), grid=grid, quantity="electron-density"), tmp_path / "ours.mha")
    (tmp_path / "theirs.mha").write_bytes((tmp_path / "ours.mha").read_bytes().replace(b"CTStudio", b"Comment"))
    assert [is_volume_path(tmp_path / f"{name}.mha") for name in ("ours", "theirs", "projections")] == [1, 1, 0]
    (tmp_path / "projections.mha").unlink()
    (tmp_path / "theirs.mha").rename(tmp_path / "fdk.mha")
    assert is_volume_path(tmp_path / "ours.mha") and "named like a volume" in read_header(tmp_path).warnings[0]
    (tmp_path / "fdk.mha").unlink()
    with pytest.raises(InputError, match="none lies beside it"):
        open_scan(tmp_path)


def test_the_matrix_of_rtks_documentation():
    own = replace(cone_scan().geometry, source_to_isocentre_mm=1000.0, source_to_detector_mm=1536.0)
    own = replace(own, angles_deg=[271.847274780273], column_offset_mm=[-117.0565033], row_offset_mm=[-1.01195])
    u, v, w = rtk_geometry._matrices(rtk_geometry._parameters(own))[0] @ [10, 20, 30, 1]
    assert (u / w, v / w) == pytest.approx((163.1912, 31.4571), abs=1e-4)


def test_the_real_xim_frame(shared):
    path = shared / "files" / "varian-xim" / "FilterBowtie.xim"
    header, pixels = varian_frames.xim_header(path), varian_frames.xim_pixels(path)
    assert (pixels.shape, pixels.max(), pixels.sum()) == ((768, 1024), 26122, 6087751423)
    assert (len(header.properties), header.number("KVKiloVolts")) == (143, 125)
    # The bowtie is thinnest on the central ray, so the columns run as the panel's offset says.
    central = 511.5 - header.number("KVDetectorLat") / header.number("PixelWidth")
    assert pixels[384, round(central)] > 0.9 * pixels[384].max() > 5 * pixels[384, 1023 - round(central)]
    with pytest.raises(InputError, match="one XIM frame"):
        open_scan(path)


def test_the_real_headers(shared):
    varian = read_header(shared / "files" / "rtk-geometry").geometry
    assert (len(varian["angles_deg"]), varian["source_to_isocentre_mm"], varian["source_to_detector_mm"]) == (
        895,
        1e3,
        1500,
    )
    nikon = read_header(shared / "files" / "nikon")
    assert (nikon.spectrum["kvp"], nikon.geometry["source_to_detector_mm"]) == (160, 1127.464)
    tooth, control = (read_header(shared / "files" / "bruker" / f"{name}.log") for name in ("Tooth001", "Control01"))
    assert tooth.spectrum == {"kvp": 80, "filters_mm": {"Al": 1}}
    assert [tooth.geometry[f"source_to_{end}_mm"] for end in ("isocentre", "detector")] == [67.11594, 174.07267]
    assert (abs(tooth.geometry["angles_deg"]["step"]), control.shape) == (0.6, (3979, 2672, 4000))
    with pytest.raises(InputError, match="3,142 projections, and none lies beside it"):
        open_scan(shared / "files" / "nikon")


def test_the_real_hdf5_and_matlab_files(shared):
    tooth = opened(shared / "files" / "dataexchange", geometry={"column_pitch_mm": 1})
    assert (tooth.signal.shape, tooth.geometry.angles_deg[-1]) == ((181, 2, 640), pytest.approx(179.0055, abs=1e-4))
    diamond = read_header(shared / "files" / "nexus")
    assert list(diamond.stacks) == ["3001 projections", "100 flats", "100 darks"]
    assert opened(diamond.path, geometry={"column_pitch_mm": 1}).signal.shape == (3001, 22, 26)
    disc, same = open_scan(shared / "files" / "helsinki-mat"), open_scan(shared / "scans" / "measured-acrylic-holes")
    assert quietly(replace(disc, grid=same.grid)).values == pytest.approx(quietly(same).values, abs=1e-5)
