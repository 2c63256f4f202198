"""A cut or unfinished file is never a shorter volume, and a header that lies costs neither time nor memory."""

import bz2
import gzip
import io
import logging
import struct
import tracemalloc
import zipfile
import zlib
from contextlib import contextmanager

import nibabel
import numpy as np
import pytest
import tifffile
from pydicom import uid
from pydicom.encaps import encapsulate, generate_frames

from ctstudio import InputError
from ctstudio.io.common import dicom_elements, tiff_file, unpacking
from ctstudio.io.common.dicom_file import read_dicom_file
from ctstudio.io.structure_sets.reader import read_structure_sets
from ctstudio.io.volume_file import read_stored, read_volume, save_volume
from ctstudio.io.volumes.series_search import opened_series, search
from tests import volume_samples as samples
from tests.structure_sets import box, item, save, structure_set
from tests.trusted import trusted_volume
from tests.volume_samples import HU, ct_slice, ct_slices, written, zipped

WRITERS = samples.metaimages, samples.nrrds, samples.niftis, samples.tiffs, samples.numpy_files, samples.dicom_files
ZEROS = bytes(12 << 20)
PLACES = 8  # at which each file is cut


@contextmanager
def in_little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 0.6 * len(ZEROS)
    finally:
        tracemalloc.stop()


def places(data):
    return sorted({*range(0, len(data), max(len(data) // PLACES, 1)), len(data) - 1})


def outcome(path):
    """The cause of a refusal, or what was read."""
    try:
        return read_stored(path)
    except InputError as error:
        assert len(error.cause) < 200
        return error.cause


@pytest.mark.parametrize("write", WRITERS)
def test_a_cut_file_is_refused_and_zeros_never_make_a_shorter_volume(write, tmp_path, caplog):
    for path in write(tmp_path):
        whole = path.read_bytes()
        assert np.array_equal(read_stored(path).values, HU) and not read_stored(path).warnings
        for at in places(whole):
            got = outcome(written(path, whole[:at]))
            is_unmarked = at < (132 if write is samples.dicom_files else 24)
            if isinstance(got, str):
                assert "cut short" in got or "is empty" in got or path.suffix in (".mhd", ".nhdr") or is_unmarked, (
                    path,
                    at,
                    got,
                )
            else:
                assert got.warnings or np.array_equal(got.values, HU), (path, at)
            got = outcome(written(path, whole[:at].ljust(len(whole), b"\0")))
            assert isinstance(got, str) or got.values.shape == HU.shape, (path, at)
    assert not caplog.records


@pytest.mark.parametrize("ending", [".tif", ".nii.gz", ".nrrd"])
def test_our_file_whose_second_half_is_zeros_is_refused(ending, tmp_path):
    save_volume(trusted_volume(), path := tmp_path / f"v{ending}")
    whole = path.read_bytes()
    with pytest.raises(InputError, match=r"cut short.*zeros"):
        read_volume(written(path, whole[:-100].ljust(len(whole), b"\0")))


@pytest.mark.parametrize("ending", [".nii", ".mha"])
def test_the_digest_shows_zeros_where_the_format_cannot(ending, tmp_path):
    save_volume(trusted_volume(), path := tmp_path / f"v{ending}")
    whole = path.read_bytes()
    assert "not finished" in read_volume(written(path, whole[:-5000] + bytes(5000))).warnings[0]


@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.54f\nimages=2000000000\nslices=2000000000\n",
        "ImageJ=1.54f\nimages=20\n",
        '{"shape": [2000000000, 4, 6]}',
        '<?xml version="1.0"?><OME><Image><Pixels SizeX="6" SizeY="4" SizeZ="2000000000"></Pixels></Image></OME>',
    ],
)
def test_a_tiff_holds_the_pages_that_it_states(description, tmp_path):
    tifffile.imwrite(path := tmp_path / "v.tif", HU[0], description=description, metadata=None)
    assert outcome(path).startswith("is cut short: its header states 2")


@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
def test_a_tiff_holds_the_width_that_it_states(compression, tmp_path, caplog):
    tifffile.imwrite(path := tmp_path / "v.tif", HU[0], compression=compression)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages[0].tags["ImageWidth"].overwrite(2_000_000_000)
    assert "damaged: page 1 states 2,000,000,000 × 4 pixels" in outcome(path) and not caplog.records
    logging.getLogger("tifffile").warning("of a script's own file")
    assert caplog.records


def test_a_tiff_with_more_pages_than_it_states_is_not_read_as_fewer(tmp_path):
    path = next(one for one in samples.tiffs(tmp_path) if one.stem == "imagej")
    fewer = path.read_bytes().replace(b"images=3", b"images=2").replace(b"slices=3", b"slices=2")
    assert outcome(written(path, fewer)).startswith("has 3 pages")


def test_a_tiff_whose_pages_go_round_or_are_too_many(tmp_path, monkeypatch):
    path = samples.tiffs(tmp_path)[0]
    with tifffile.TiffFile(path) as tiff:
        at, data = tiff.pages.next_page_offset, path.read_bytes()
    assert "leads back" in outcome(written(path, data[:at] + data[4:8] + data[at + 4 :]))
    monkeypatch.setattr(tiff_file, "MOST_TIFF_PAGES", 2)
    assert outcome(written(path, data)) == "has over 2 pages"


def nrrd_header(encoding, sizes="6 4 3", more=""):
    return (
        f"NRRD0004\ntype: short\ndimension: 3\nsizes: {sizes}\nendian: little\nencoding: {encoding}\n{more}\n".encode()
    )


def test_a_nrrd_header_with_bare_carriage_returns_is_not_called_cut_short(tmp_path):
    header, voxels = nrrd_header("raw"), np.arange(72, dtype="<i2").tobytes()
    assert "carriage return alone" in outcome(written(tmp_path / "a.nrrd", header.replace(b"\n", b"\r") + voxels))
    assert "cut short" in outcome(written(tmp_path / "b.nrrd", b"NRRD0004\r"))


def test_unpacking_stops_at_the_stated_size(tmp_path):
    packed = gzip.compress(ZEROS, 1)
    files = {
        "a.nrrd": nrrd_header("gzip") + packed,
        "b.nrrd": nrrd_header("bzip2") + bz2.compress(ZEROS[: 1 << 20]) * 30,
        "c.mha": samples.metaimage_header(CompressedData="True") + packed,
        "d.nii.gz": gzip.compress(samples.niftis(tmp_path)[0].read_bytes()) + packed,
    }
    for name, data in files.items():
        with in_little_memory():
            assert outcome(written(tmp_path / name, data)).startswith("unpacks to more than")


def test_a_large_stated_size_is_compared_before_memory_is_taken(tmp_path, monkeypatch):
    header = nibabel.Nifti1Header()
    header.set_data_shape((1000, 1000, 1000))
    array = io.BytesIO()
    np.lib.format.write_array_header_1_0(array, {"descr": "<f4", "fortran_order": False, "shape": (1000,) * 3})
    monkeypatch.setattr(unpacking, "_TRUSTED_BYTES", 1 << 20)
    paths = [
        written(tmp_path / "a.nii", header.binaryblock + bytes(99)),
        written(tmp_path / "a.nii.gz", gzip.compress(header.binaryblock + ZEROS[: 1 << 20])[:-20]),
        written(tmp_path / "a.nrrd", nrrd_header("gzip", "1000 1000 10") + gzip.compress(ZEROS, 1)),
        written(tmp_path / "b.nrrd", nrrd_header("text", "1000 1000 1000") + b"1 2 3\n"),
        written(tmp_path / "a.npy", array.getvalue()),
        zipped(tmp_path / "a.npz", {"a.npy": array.getvalue()}),
    ]
    for path in paths:
        with in_little_memory():
            assert outcome(path).startswith("is cut short"), path


@pytest.mark.parametrize(
    ("encoding", "more", "data"),
    [
        ("raw", "line skip: 2\nbyte skip: 3\n", b"one\ntwo\n..." + HU.tobytes()),
        ("raw", "byte skip: -1\n", b"another header" + HU.tobytes()),
        ("gzip", "line skip: 1\nbyte skip: 3\n", b"one\n" + gzip.compress(b"..." + HU.tobytes())),
        ("gzip", "byte skip: -1\n", gzip.compress(b"another header" + HU.tobytes())),
        ("gzip", "", gzip.compress(HU[:1].tobytes()) + gzip.compress(HU[1:].tobytes()) + bytes(99)),
    ],
    ids=range(5),
)
def test_nrrd_skips_lines_before_unpacking_and_bytes_after(encoding, more, data, tmp_path):
    assert np.array_equal(read_stored(written(tmp_path / "v.nrrd", nrrd_header(encoding, more=more) + data)).values, HU)


def test_nifti_is_scaled_and_its_missing_voxel_size_is_not_guessed(tmp_path, caplog):
    header = nibabel.Nifti1Header(endianness=">")
    header.set_data_shape(HU.shape[::-1])
    header.set_data_dtype(np.int16)
    header["scl_slope"], header["scl_inter"], header["vox_offset"], header["pixdim"] = 0.5, -3, 352, 0
    stored = read_stored(written(tmp_path / "v.nii", header.binaryblock + bytes(4) + HU.astype(">i2").tobytes()))
    assert np.array_equal(stored.values, HU / 2 - 3) and stored.steps_mm is None and not caplog.records


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"Offset": "1e300 0 0"}, "position is no number"),
        ({"ElementSpacing": "1e-7 1 1", "TransformMatrix": "0.8 0.6 0 -0.6 0.8 0 0 0 1"}, "too unequal"),
        ({"ElementSpacing": "1e-320 1 1"}, "no size"),
    ],
)
def test_wild_geometry_is_refused(keys, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_volume(written(tmp_path / "v.mha", samples.metaimage_header(**keys) + HU.tobytes()))


@pytest.mark.parametrize("count", [2, 2_000_000_000])
@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian])
def test_a_slice_holds_the_frames_that_it_states(count, syntax, tmp_path):
    save(ct_slice(0, NumberOfFrames=count), tmp_path / "a.dcm", syntax)
    assert outcome(tmp_path).startswith(f"states {count:,} frames")


@pytest.mark.parametrize(
    "syntax", [uid.ExplicitVRLittleEndian, uid.RLELossless, uid.JPEGLSLossless, uid.JPEG2000Lossless]
)
@pytest.mark.parametrize("rows", [2, 20_000])
def test_a_slice_is_of_the_size_that_it_states(syntax, rows, tmp_path):
    path = ct_slices(tmp_path / "all", syntax=syntax)[0]
    image = read_dicom_file(path)
    image.Rows = rows
    image.Columns = 6 if rows == 2 else rows
    image.save_as(tmp_path / "one.dcm")
    with in_little_memory():
        got = outcome(tmp_path / "one.dcm")
    assert "state" in got if isinstance(got, str) else syntax == uid.RLELossless


def test_a_cut_jpeg_in_a_whole_file_is_refused(tmp_path):
    image = read_dicom_file(path := ct_slices(tmp_path / "ct", syntax=uid.JPEGLSLossless)[0])
    image.PixelData = encapsulate([next(generate_frames(image.PixelData))[:-10]])
    image.save_as(path)
    assert "frame 1 stop before their end" in outcome(path)


@pytest.mark.parametrize("method", [None, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_zeros_after_a_slice_and_other_members_are_not_read(method, tmp_path):
    path = tmp_path / "ct"
    members = {one.name: one.read_bytes() for one in ct_slices(path)}
    members |= {"IM2": members["IM2"] + ZEROS, "projections.raw": ZEROS}
    if method:
        path = zipped(tmp_path / "ct.zip", members, method)
    else:
        for name, data in members.items():
            written(tmp_path / "ct" / name, data)
    with in_little_memory():
        stored = read_stored(path)
    assert np.array_equal(stored.values, HU) and stored.notes[-1] == "Left out: 1 × not DICOM (projections.raw)."


def test_a_deflated_slice_is_not_inflated_beyond_its_pixels(tmp_path):
    data = (path := save(ct_slice(0), tmp_path / "a.dcm", uid.DeflatedExplicitVRLittleEndian)).read_bytes()
    start = 144 + struct.unpack_from("<I", data, 140)[0]
    written(path, data[:start] + zlib.compress(zlib.decompress(data[start:], -15) + ZEROS, 1, -15))
    with in_little_memory():
        assert np.array_equal(read_stored(path).values, HU[:1])


@pytest.mark.parametrize("name", ["IM{}", "CT.1.2.840.{}", "{}.dcm", "{}.IMA"])
@pytest.mark.parametrize("left", [b"", bytes(60), bytes(900), "header"], ids=["empty", "cut", "zeros", "header"])
def test_a_series_whose_last_slice_is_lost_is_refused_and_not_measured_in_a_folder(name, left, tmp_path):
    last = ct_slices(tmp_path / "ct", name)[-1]
    written(last, last.read_bytes()[:400] if left == "header" else left)
    with pytest.raises(InputError, match=f"{last.name}: is (empty|cut short)"):
        read_volume(last.parent)
    (series,) = (one for one in search([tmp_path], lambda: None) if one.members)
    with pytest.raises(InputError, match=last.name), opened_series(series):
        pass


def test_an_empty_note_and_a_cut_plan_are_named_and_stop_nothing(tmp_path):
    folder = ct_slices(tmp_path / "ct")[0].parent
    plan = save(item(SOPClassUID=uid.RTPlanStorage, SOPInstanceUID="1.2", RTPlanLabel="Plan"), folder / "RP.dcm")
    written(plan, plan.read_bytes()[:-2])
    written(folder / "done", b"")
    volume = read_volume(folder)
    assert "(RP.dcm)" in volume.notes[-1] and "(done)" in volume.notes[-1] and not volume.warnings


def test_a_slice_whose_picture_stops_in_zeros_is_warned_of_but_a_shrinking_field_is_not(tmp_path):
    noise = np.random.default_rng(0).integers(900, 1100, (128, 128)).astype(np.uint16)
    radii = np.hypot(*np.ogrid[-64:64, -64:64])
    paths = [
        save(ct_slice(at, noise * (radii < radius)), tmp_path / f"IM{at}") for at, radius in enumerate((64, 64, 40))
    ]
    assert not read_volume(tmp_path).warnings
    written(paths[1], paths[1].read_bytes()[:-16384] + bytes(16384))
    assert "50% of a slice in IM1 is zeros" in read_volume(tmp_path).warnings[0]


def test_a_zip_that_is_cut_or_whose_slice_fails_its_checksum(tmp_path):
    members = {path.name: path.read_bytes() for path in ct_slices(tmp_path / "ct")}
    data = (path := zipped(tmp_path / "ct.zip", members, zipfile.ZIP_STORED)).read_bytes()
    assert "does not unpack" in outcome(written(path, data.replace(members["IM1"][-8:], bytes(8))))
    assert "ends in zeros" in outcome(written(path, data[:999].ljust(len(data), b"\0")))


def test_endless_nesting_and_endless_elements(tmp_path, monkeypatch):
    data = (path := save(structure_set(), tmp_path / "RS.dcm")).read_bytes()
    opening = struct.pack("<HHIHHI", 0x3006, 0x40, 0xFFFFFFFF, 0xFFFE, 0xE000, 0xFFFFFFFF)
    with pytest.raises(InputError, match="nested over 32 deep"):
        read_structure_sets(written(path, data + opening * 5000))
    with pytest.raises(InputError, match="ends in zeros"), in_little_memory():
        read_structure_sets(written(path, data + opening + ZEROS))
    monkeypatch.setattr(dicom_elements, "MOST_DICOM_ELEMENTS", 5)
    with pytest.raises(InputError, match="over 5 elements"):
        read_structure_sets(written(path, data))


def test_a_structure_set_that_is_cut_or_ends_in_zeros_loses_no_contour_in_silence(tmp_path):
    dataset = structure_set(("Body", [box(-9, 9, -8, 8, z) for z in (0.25, 2.25, 4.25)]))
    whole = (path := save(dataset, tmp_path / "RS.dcm")).read_bytes()
    save(structure_set(("Other", [box(0, 1, 0, 1, 0)])), tmp_path / "RS2.dcm")
    for at in places(whole[:-4]):
        for data in (whole[:at], whole[:at].ljust(len(whole), b"\0")):
            with pytest.raises(InputError, match=r"RS\.dcm"):
                read_structure_sets(written(path, data))
    assert [roi.name for roi in read_structure_sets(written(path, whole + ZEROS)).rois] == ["Body"]
