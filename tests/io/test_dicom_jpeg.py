"""JPEG and JPEG-LS in DICOM. DCMTK compresses the files, and its own decoders say what they hold."""

import struct
import subprocess

import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.data import get_testdata_file
from pydicom.encaps import encapsulate, generate_frames
from pydicom.pixels import get_decoder

from ctstudio import InputError
from ctstudio.io.common.dicom_file import read_dicom_file, read_pixels, without_remarks
from tests.structure_sets import save
from tests.volume_samples import HU, ct_slice, ct_slices

LOSSLESS = ["dcmcjpeg +el +sv 7", "dcmcjpeg +e1", "dcmcjpeg +e1 +fs 1", "dcmcjpls"]
LOSSY = ["dcmcjpeg +eb", "dcmcjpeg +ee", "dcmcjpeg +el +sv 4 +pt 2"]
in_both_families = pytest.mark.parametrize("syntax", [uid.JPEGLosslessSV1, uid.JPEGLSLossless])


@pytest.mark.parametrize(("kind", "bits"), [("u1", 8), ("u2", 8), ("u2", 12), ("i2", 12), ("u2", 16), ("i2", 16)])
@pytest.mark.parametrize("command", [*LOSSLESS, *LOSSY])
def test_two_frames_come_back_as_dcmtk_reads_them(tmp_path, tool, command, kind, bits):
    lowest = -(1 << bits - 1) if kind == "i2" else 0
    pixels = np.random.default_rng(0).integers(lowest, lowest + (1 << bits), (2, 24, 40)).astype(kind)
    (image := ct_slice(0, SOPClassUID=uid.EnhancedCTImageStorage)).set_pixel_data(pixels, "MONOCHROME2", bits)
    path, (program, *flags) = save(image, tmp_path / "image", uid.ExplicitVRLittleEndian), command.split()
    subprocess.run([tool(program), *flags, path, path], check=True)
    if command in LOSSY:
        subprocess.run([tool("dcmdjpeg"), path, tmp_path / "plain"], check=True)
        pixels = pydicom.dcmread(tmp_path / "plain").pixel_array
    assert np.array_equal(read_pixels(read_dicom_file(path)), pixels)


def test_colours_are_converted_once():
    image = pydicom.dcmread(get_testdata_file("SC_rgb_jpeg_dcmtk.dcm", download=False))
    assert image.PhotometricInterpretation == "YBR_FULL"
    assert read_pixels(image)[5, 50] == pytest.approx([255, 0, 0], abs=2)


@in_both_families
def test_the_rows_may_be_stated_after_the_pixels(tmp_path, syntax):
    image = read_dicom_file(ct_slices(tmp_path / "ct", syntax=syntax)[0])
    (frame,) = generate_frames(image.PixelData, number_of_frames=1)
    size = struct.pack(">BHH", 16, image.Rows, image.Columns)
    start, _, _ = frame.replace(size, b"\x10\0\0" + size[3:], 1).rpartition(b"\xff\xd9")
    assert size not in start
    image.PixelData = encapsulate([start + b"\xff\xdc\0\4" + size[1:3] + b"\xff\xd9"])
    assert np.array_equal(read_pixels(image), HU[0] + 1024)


@in_both_families
@pytest.mark.parametrize(
    "header", [{"BitsAllocated": 8, "BitsStored": 8}, {"SamplesPerPixel": 3, "PlanarConfiguration": 0}]
)
def test_a_frame_that_contradicts_its_header_is_refused(tmp_path, syntax, header):
    (image := read_dicom_file(ct_slices(tmp_path / "ct", syntax=syntax)[0])).update(header)
    with pytest.raises(InputError, match="decoded"), without_remarks():
        read_pixels(image)


@in_both_families
def test_pydicom_is_left_as_it_was_for_other_programs(tmp_path, syntax):
    read_pixels(read_dicom_file(ct_slices(tmp_path / "ct", syntax=syntax)[0]))
    assert "imagecodecs" not in get_decoder(syntax).available_plugins
