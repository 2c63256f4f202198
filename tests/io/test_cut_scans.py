"""A cut file, a cut header or a half-copied folder is never taken for a shorter one."""

import struct
import zipfile
import zlib

import h5py
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from PIL import Image

from ctstudio import InputError, open_scan
from ctstudio.io.scans import header_fields
from ctstudio.io.scans.readers import read_header
from ctstudio.io.scans.rtk_geometry import geometry_text
from ctstudio.io.scans.varian_checks import checked_hnd_header, checked_xim_header
from tests import micro_ct_files
from tests.io.imported import edited, said
from tests.scans import geometry
from tests.vendor_files import dicom, his, hnd, ini, tags, written, xim

VIEWS = np.random.default_rng(0).integers(1000, 3000, (24, 16, 16)).astype(np.uint16)
TOML = """format = 1
[geometry]
beam = "parallel"
column_pitch_mm = 1.0
row_pitch_mm = 1.0
angles_deg = "angles.txt"
[data]
projections = "a.npy"
kind = "line-integrals"
"""


def cut(path, share=0.5, *, is_padded=False):
    whole = path.read_bytes()
    return written(path, whole[: int(share * len(whole))].ljust(is_padded * len(whole), b"\0"))


def read_whole(path):
    return {name: stack.whole() for name, stack in read_header(path).stacks.items()}


def scan_of(path):
    return open_scan(written(path.with_name("scan.toml"), TOML))


@pytest.mark.parametrize("is_padded", [False, True])
@pytest.mark.parametrize(
    ("content", "read"),
    [
        (xim(VIEWS[0], GantryRtn=1.0), checked_xim_header),
        (xim(VIEWS[0], False, GantryRtn=1.0), checked_xim_header),
        (hnd(VIEWS.reshape(-1, 16)), checked_hnd_header),
    ],
    ids=["xim", "plain xim", "hnd"],
)
def test_the_header_of_a_cut_varian_frame_shows_it(content, read, is_padded, tmp_path):
    assert read(written(tmp_path / "a", content)).shape[1] == 16
    with pytest.raises(InputError, match="cut short"):
        read(cut(tmp_path / "a", is_padded=is_padded))


def test_a_xim_whose_sizes_disagree_is_refused(tmp_path):
    whole = xim(VIEWS[0])
    with pytest.raises(InputError, match="12 × 16 pixels take"):
        checked_xim_header(written(tmp_path / "a", whole[:12] + struct.pack("<i", 12) + whole[16:]))
    with pytest.raises(InputError, match="2,000,000,000 properties"):
        checked_xim_header(written(tmp_path / "a", whole[:-4] + struct.pack("<i", 2 * 10**9) + bytes(999)))


def test_a_truebeam_export_that_ends_before_its_stated_arc_gets_a_warning(tmp_path):
    fields = tags(SAD=600, SID=900, ImagerResX=1, ImagerResY=1, ImagerLat=0, StartAngle=-90, StopAngle=270)
    written(tmp_path / "Scan.xml", tags(Scan=tags(Acquisitions=fields)))
    for at, view in enumerate(VIEWS):
        assert at != 16 or "an arc of 360°, and the frames cover 225°" in said(read_header(tmp_path))
        written(tmp_path / f"Acquisitions/1/Proj_{at:05}.xim", xim(view, GantryRtn=15.0 * at))
    assert "an arc of" not in said(read_header(tmp_path))


@pytest.fixture
def xvi(tmp_path):
    frames = (tags(Frame=tags(Seq=at, GantryAngle=15 * at, UCentre=0, VCentre=0)) for at in range(1, 25))
    written(tmp_path / "_Frames.xml", tags(Frames="".join(frames)))
    return [written(tmp_path / f"{at:05}.1.his", his(view.astype(float))) for at, view in enumerate(VIEWS, start=1)]


def test_spoilt_his_frames_are_left_out_and_named(xvi, tmp_path):
    cut(xvi[9], is_padded=True)
    written(xvi[0], his(VIEWS[0, :8].astype(float)))
    header = read_header(tmp_path)
    assert header.stacks["projections"].shape == (22, 16, 16)
    assert "00010.1.his (is cut short: it ends in zeros" in " ".join(header.warnings)
    assert "00001.1.his (states 16 × 8 pixels" in said(header)


def test_rows_that_saturate_in_all_his_frames_are_kept(xvi, tmp_path):
    for path in xvi:
        cut(path, 0.8, is_padded=True)
    assert read_header(tmp_path).stacks["projections"].shape[0] == 24


def test_a_half_copied_xvi_folder_gets_a_warning_with_its_listing_and_without(xvi, tmp_path):
    for path in xvi[16:]:
        path.unlink()
    assert "8 of the 24 frames are missing" in " ".join(read_header(tmp_path).warnings)
    for path in (tmp_path / "_Frames.xml", xvi[5]):
        path.unlink()
    assert "a frame is missing between 00005" in " ".join(read_header(tmp_path).warnings)


@pytest.mark.parametrize(
    ("end", "words"),
    [
        ("AngularStep=0.11", "ends within the line of AngularStep"),
        ("AngularStep=0.115\nFilterType=0", "does not state XraykV"),
        ("AngularStep=0.115\nXraykV=160\nXray", "a name and no value"),
        ("AngularStep=0.115\nXraykV=160\nXrayuA=140", None),
        ("AngularStep=0.115\nXraykV=", "ends within the line of XraykV"),
        ("AngularStep=0.115\n", None),
    ],
)
def test_a_header_that_ends_within_a_line_gets_a_warning_if_that_matters(end, words, tmp_path):
    text = ini(SrcToObject=70, SrcToDetector=900, WhiteLevel=6e4, Projections=9, InitialAngle=0, DetectorPixelsX=4)
    text += ini(DetectorPixelsY=4, DetectorPixelSizeX=0.2, DetectorPixelSizeY=0.2)
    warnings = read_header(written(tmp_path / "a.xtekct", text + end)).warnings
    assert [words in one for one in warnings if "cut short" in one] == ([True] if words else [])


def test_a_cut_log_of_angles_and_an_unfinished_download_get_warnings(tmp_path):
    header = micro_ct_files.phoenix(tmp_path, np.arange(37) * 10.0)
    edited(tmp_path / "run7.pcp", "350.000\t70\n37\t360.000\t70", "35")
    written(tmp_path / "run700037.tif.part", b"")
    warnings = " ".join(read_header(header).warnings)
    assert "run7.pcp has no angle for image 36" in warnings and "its folder holds run700037.tif.part" in warnings


def test_an_endless_thickness_leaves_the_filter_unknown(tmp_path):
    header = micro_ct_files.phoenix(tmp_path)
    edited(header, "Unknown", "Cu " + "9" * 400)
    assert read_header(header).spectrum == {"kvp": 70}


def test_a_header_past_a_limit_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="over 100,000 lines"):
        read_header(written(tmp_path / "a.xtekct", "=\n" * 100_001))
    monkeypatch.setattr(header_fields, "MOST_XML_ELEMENTS", 9)
    with pytest.raises(InputError, match="over 9 elements"):
        read_header(written(tmp_path / "a.xml", tags(a="<b/>" * 9)))


def pages(path):
    for view in VIEWS:
        tifffile.imwrite(path, view, append=True, metadata=None)


WRITERS = {
    "pages.tif": pages,
    "imagej.tif": lambda path: tifffile.imwrite(path, VIEWS, imagej=True),
    "a.npy": lambda path: np.save(path, VIEWS),
    "a.npz": lambda path: np.savez(path, projections=VIEWS),
    "plain.mat": lambda path: scipy.io.savemat(path, {"projections": VIEWS, "flat": VIEWS[0]}),
    "packed.mat": lambda path: scipy.io.savemat(path, {"projections": VIEWS}, do_compression=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_array_is_refused_in_one_line(name, tmp_path, caplog):
    WRITERS[name](tmp_path / name)
    assert any(np.array_equal(one, VIEWS) for one in read_whole(tmp_path / name).values())
    with pytest.raises(InputError, match=f"{name}: is cut short"):
        read_whole(cut(tmp_path / name))
    assert not caplog.records


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_a_cut_image_of_a_series_is_named(suffix, tmp_path):
    for at, view in enumerate(VIEWS):
        Image.fromarray(view).save(tmp_path / f"view{at}.{suffix}")
    cut(tmp_path / f"view7.{suffix}", is_padded=suffix == "png")
    with pytest.raises(InputError, match=f"view7.{suffix}: is cut short"):
        read_whole(tmp_path)


def test_a_cut_member_of_an_npz_is_refused_and_an_unused_one_is_not_unpacked(tmp_path):
    np.save(tmp_path / "a.npy", VIEWS)
    np.savez(tmp_path / "a.npz", projections=VIEWS)
    stack = read_header(tmp_path / "a.npz").stacks["projections"]
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("projections.npy", cut(tmp_path / "a.npy").read_bytes())
    for read in (stack.whole, lambda: read_header(tmp_path / "a.npz")):
        with pytest.raises(InputError, match=r"projections\.npy: is cut short"):
            read()


def test_views_of_zeros_at_the_end_and_a_cut_last_angle_get_warnings(tmp_path):
    np.save(tmp_path / "a.npy", VIEWS / 3000)
    written(tmp_path / "angles.txt", "\n".join(str(15 * at) for at in range(24)))
    assert not scan_of(tmp_path / "a.npy").warnings
    edited(tmp_path / "angles.txt", "345", "34")
    warnings = " ".join(scan_of(cut(tmp_path / "a.npy", 0.8, is_padded=True)).warnings)
    assert "The last 4 of the 24 views" in warnings and "The last angle is 34°" in warnings


def test_a_distance_that_rounds_to_nothing_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", VIEWS / 3000)
    cone = '"cone"\nsource_to_isocentre_mm = 1e-323\nsource_to_detector_mm = 900'
    text = TOML.replace('"parallel"', cone).replace('"angles.txt"', "{ step = 15 }")
    with pytest.raises(InputError, match="too small"):
        open_scan(written(tmp_path / "scan.toml", text))


def test_a_matlab_file_is_held_to_its_size(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"s": {"cells": np.array([1, "a"], object)}})
    whole = path.read_bytes()
    with pytest.raises(InputError, match="ends in zeros"):
        read_header(written(path, whole + bytes(99)))
    with pytest.raises(InputError, match="do not agree"):
        read_header(written(path, whole.replace(struct.pack("<4I", 5, 8, 1, 2), struct.pack("<4I", 5, 8, 1, 10**9))))
    packed = zlib.compress(whole[128:132] + struct.pack("<I", 2**31) + whole[136:])
    with pytest.raises(InputError, match="cut short"):
        read_header(written(path, whole[:128] + struct.pack("<2I", 15, len(packed)) + packed))


def half_written(file, folder):
    file.create_dataset("exchange/data", VIEWS.shape, "u2", chunks=(1, 16, 16))[:12] = VIEWS[:12]


def virtual(file, folder, names=("0.h5", "1.h5"), frames=12):
    layout = h5py.VirtualLayout(VIEWS.shape, "u2")
    for at, name in enumerate(names):
        with h5py.File(folder / f"{at}.h5", "w") as source:
            source["data"] = VIEWS[12 * at :][:frames]
        layout[12 * at : 12 * at + 12] = h5py.VirtualSource(name, "data", (12, 16, 16))
    file.create_virtual_dataset("exchange/data", layout)


def linked(file, folder):
    file["exchange/data"], file["exchange/data_white"] = h5py.ExternalLink("gone.h5", "data"), VIEWS


def in_a_raw_file(file, folder):
    raw = written(folder / "a.raw", VIEWS[:12].tobytes())
    file.create_dataset("exchange/data", VIEWS.shape, "u2", external=[(str(raw), 0, VIEWS.nbytes)])


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (half_written, "only 12 of its 24 chunks"),
        (lambda file, _: file.create_dataset("exchange/data", VIEWS.shape, "u2"), "none of its values"),
        (lambda *place: virtual(*place, names=("0.h5", "gone.h5")), "gone.h5, which is missing"),
        (lambda *place: virtual(*place, names=("0.h5",)), "no source for frame 12"),
        (lambda *place: virtual(*place, frames=9), "too short"),
        (linked, "a link into gone.h5"),
        (in_a_raw_file, "a.raw, which is missing or cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_hdf5_values_that_are_not_there_are_refused(write, words, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        write(file, tmp_path)
    with pytest.raises(InputError, match=f"a.h5: .*{words}"):
        read_whole(tmp_path / "a.h5")


def test_a_cut_hdf5_file_is_called_so(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = VIEWS
    with pytest.raises(InputError, match=r"a\.h5: is cut short"):
        read_header(cut(tmp_path / "a.h5"))


def test_a_whole_virtual_dataset_and_a_constant_one_are_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        virtual(file, tmp_path)
        file.create_dataset("exchange/data_white", (2, 16, 16), "u2", fillvalue=4000)
        file.create_dataset("exchange/data_dark", (2, 16, 16), "u2")
    arrays = read_whole(tmp_path / "a.h5")
    assert np.array_equal(arrays["data"], VIEWS) and (arrays["data_white"] == 4000).all()
    assert "data_dark was never written" in said(read_header(tmp_path / "a.h5"))


@pytest.fixture
def rt_images(tmp_path):
    for at, view in enumerate(VIEWS[:6]):
        dicom(tmp_path / f"{at}.dcm", view, Modality="RTIMAGE", InstanceNumber=at, ImagesInAcquisition=6)
    return sorted(tmp_path.iterdir())


def test_a_dicom_projection_is_held_to_its_size(rt_images, tmp_path):
    written(rt_images[2], rt_images[2].read_bytes() + bytes(1 << 20))
    assert np.array_equal(read_whole(tmp_path)["projections"], VIEWS[:6, ::-1]) and not said(read_header(tmp_path))
    image = pydicom.dcmread(rt_images[1])
    image.NumberOfFrames = 2 * 10**9
    image.save_as(rt_images[1])
    with pytest.raises(InputError, match=r"1\.dcm: NumberOfFrames: states 2,000,000,000"):
        read_header(tmp_path)


@pytest.mark.parametrize("share", [0.2, 0.4, 0.99])
def test_a_cut_dicom_projection_is_named(share, rt_images, tmp_path):
    cut(rt_images[5], share)
    with pytest.raises(InputError, match=r"5\.dcm: is cut short"):
        read_whole(tmp_path)


def test_dicom_projections_that_are_missing_get_warnings(rt_images, tmp_path):
    cut(rt_images[2], 0)
    warnings = " ".join(read_header(tmp_path).warnings)
    assert all(words in warnings for words in ("between 1.dcm and 3.dcm", "6 ImagesInAcquisition", "start of 2.dcm"))


def test_a_half_copied_rtk_series_is_counted(tmp_path):
    written(tmp_path / "geometry.xml", geometry_text(geometry("cone", 6)))
    for at in range(3):
        written(tmp_path / f"proj{at}.mha", "DimSize = 1 1\nElementType = MET_UCHAR\nElementDataFile = LOCAL\nx")
    with pytest.raises(InputError, match="lists 6 projections, and 3 were found"):
        open_scan(tmp_path)
