"""DICOM's JPEG and JPEG-LS frames, decoded by imagecodecs. The module is a decoding plug-in for pydicom."""

import re
import struct
from typing import Any

import imagecodecs
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.pixels.decoders.base import Decoder, DecodeRunner

SYNTAXES = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes)
START_OF_IMAGE = b"\xff\xd8"
_START_OF_FRAME_MARKS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}
_NUMBER_OF_LINES = re.compile(rb"\xff\xdc\0\x04(..)", re.DOTALL)


def jpeg_pixels(image: Dataset) -> NDArray[Any]:
    """Return the stored values of an image in one of `SYNTAXES`, as pydicom shapes them."""
    decoder = Decoder(image.file_meta.TransferSyntaxUID)  # our own, so that pydicom is unchanged for its other users
    decoder.add_plugin("imagecodecs", (__name__, decode_frame.__name__))
    return decoder.as_array(image, allow_excess_frames=False)[0]  # type: ignore[arg-type]  # pydicom mistypes options


def stated_shape(frame: bytes) -> tuple[int, ...] | None:
    """Return the rows and columns that a frame states, or None if it has no frame header."""
    frame = _with_rows_in_header(frame)
    return None if (at := _shape_offset(frame)) is None else struct.unpack_from(">HH", frame, at)


def is_available(syntax: str) -> bool:
    """Whether the plug-in decodes a transfer syntax. pydicom calls it by this name."""
    return syntax in SYNTAXES


def decode_frame(frame: bytes, runner: DecodeRunner) -> bytes:
    """Return one frame's samples, unsigned and in their stored colours. pydicom then corrects both."""
    frame = _with_rows_in_header(frame)
    if runner.transfer_syntax in uid.JPEGLSTransferSyntaxes:
        samples = imagecodecs.jpegls_decode(frame)
    else:
        unconverted = "RGB" if runner.samples_per_pixel == 3 else None
        samples = imagecodecs.jpeg8_decode(frame, colorspace=unconverted, outcolorspace=unconverted)
    if samples.size != runner.rows * runner.columns * runner.samples_per_pixel:
        raise ValueError("the frame is not of the size that the header states")
    if 8 * samples.itemsize > runner.bits_allocated:
        raise ValueError("the frame has more bits than the header allocates")
    runner.set_option("planar_configuration", 0)
    return samples.astype(f"<u{runner.bits_allocated // 8}").tobytes()


def _shape_offset(frame: bytes) -> int | None:
    at = len(START_OF_IMAGE)
    while at + 9 <= len(frame) and frame[at] == 0xFF:
        if frame[at + 1] in _START_OF_FRAME_MARKS:
            return at + 5
        at += 1 if frame[at + 1] == 0xFF else 2 + int.from_bytes(frame[at + 2 : at + 4])
    return None


def _with_rows_in_header(frame: bytes) -> bytes:
    """A frame may state its rows after its pixels, in a DNL segment, where neither decoder looks for them."""
    at = _shape_offset(frame)
    if at is None or any(frame[at : at + 2]) or not (late := _NUMBER_OF_LINES.search(frame, at)):
        return frame
    return frame[:at] + late[1] + frame[at + 2 : late.start()] + frame[late.end() :]
