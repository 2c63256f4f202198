"""Reading a DICOM file that is whole, and pixels that it can hold."""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pydicom
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.encaps import generate_frames
from pydicom.pixels.utils import pixel_array

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.io.common import dicom_jpeg
from ctstudio.io.common.dicom_elements import FIRST_PIXEL_TAG, LAST_PIXEL_TAG, Elements
from ctstudio.io.common.library_log import without_log
from ctstudio.io.common.unpacking import BEST_DEFLATE_RATIO, bytes_left, require_held, require_packable
from ctstudio.io.refusals import CUT_SHORT, decoding, shortened

HEADER, WHOLE = FIRST_PIXEL_TAG, LAST_PIXEL_TAG + 1  # the tags that reading stops before
_PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_ROWS_TAG = 0x0028_0010
_BEST_RLE_RATIO, _LEAST_FRAME_BYTES = 64, 16


@contextmanager
def without_remarks() -> Iterator[None]:
    """Silence pydicom, which remarks on every overlong text that scanners write."""
    with warnings.catch_warnings(), without_log("pydicom"):
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def read_dicom_file(path: Path, before_tag: int = WHOLE) -> Dataset | None:
    """Read a loose file as `read_dicom` does. pydicom remarks on a value when it is used: see `without_remarks`."""
    with error_context(file=path), decoding("DICOM"), without_remarks(), path.open("rb") as file:
        return read_dicom(file, bytes_left(file), before_tag)


def read_dicom(file: IO[bytes], size_bytes: int, before_tag: int = WHOLE) -> Dataset | None:
    """Read a stream forwards up to a tag, or return None if it is not DICOM. Zeros that follow it are not read.

    Raises `InputError` if it ends within an element, or is an image that ends before its pixels.
    """
    elements = Elements(file, size_bytes)
    if not elements.is_dicom():
        return None
    data = elements.take(before_tag)
    if before_tag == WHOLE:
        elements.read_to_checksum()
    dataset = pydicom.dcmread(stream := io.BytesIO(data), force=True)
    stream.close()  # the dataset keeps it
    if elements.is_deflated:
        dataset.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    if not elements.has_more and not any(keyword in dataset for keyword in _PIXEL_KEYWORDS) and _lacks_pixels(dataset):
        raise NoPixels(dataset)
    return dataset


class NoPixels(InputError):
    """The error for an image that ends after a whole element, but before its pixels."""

    def __init__(self, header: Dataset) -> None:
        super().__init__(f"{CUT_SHORT}: it ends before its pixels")
        self.header = header


def frame_count(header: Dataset, size_bytes: int) -> int:
    """Return how many frames an image states, if a file of that size can hold so many."""
    count = whole_number(header, "NumberOfFrames") if header.get("NumberOfFrames") else 1
    if count > 1:
        is_plain = _syntax(header) in uid.UncompressedTransferSyntaxes
        least_bytes = frame_bytes(header) // BEST_DEFLATE_RATIO if is_plain else _LEAST_FRAME_BYTES
        groups = header.get("PerFrameFunctionalGroupsSequence")
        if count * max(least_bytes, 1) > size_bytes or (groups and len(groups) < count):
            raise InputError(f"states {count:,} frames, which the file does not hold", field="NumberOfFrames")
    return count


def require_pixels_fit(header: Dataset, size_bytes: int) -> None:
    """Refuse, from its header alone, an image whose file is too small for its plain pixels."""
    if _syntax(header) in uid.UncompressedTransferSyntaxes:
        stated_bytes = frame_count(header, size_bytes) * frame_bytes(header)
        if _syntax(header) == uid.DeflatedExplicitVRLittleEndian:
            require_packable(stated_bytes, size_bytes)
        else:
            require_held(stated_bytes, size_bytes)


def read_pixels(image: Dataset) -> NDArray[Any]:
    """Return an image's stored values as pydicom shapes them, once it is known that its pixel data can hold them."""
    data = next((image[keyword].value for keyword in _PIXEL_KEYWORDS if keyword in image), None)
    if not (data and isinstance(data, bytes)):
        raise NoPixels(image)
    image.file_meta.setdefault("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
    syntax, count = image.file_meta.TransferSyntaxUID, frame_count(image, len(data))
    stated_bytes = count * frame_bytes(image)
    if syntax in uid.UncompressedTransferSyntaxes:
        require_held(stated_bytes, len(data))
        if len(data[stated_bytes:].strip(b"\0")) >= 2 * image.Rows * count:  # a column more, and no mere padding
            raise InputError(
                f"is damaged: its header states {stated_bytes:,} bytes of pixels, and it holds {len(data):,}"
            )
    elif syntax == uid.RLELossless:
        require_packable(stated_bytes, len(data), _BEST_RLE_RATIO)
    elif syntax in (*dicom_jpeg.SYNTAXES, *uid.JPEG2000TransferSyntaxes):
        _require_jpeg_frames(image, data, count)
    else:
        raise InputError(f"its pixels are packed in a way that is not read ({shortened(uid.UID(str(syntax)).name)})")
    require_memory(2 * stated_bytes, what="decoding it")
    with decoding("an image that can be decoded"):
        if syntax in dicom_jpeg.SYNTAXES:
            return dicom_jpeg.jpeg_pixels(image)
        return pixel_array(image, allow_excess_frames=False)


def _syntax(header: Dataset) -> str:
    return str(header.file_meta.get("TransferSyntaxUID", uid.ImplicitVRLittleEndian))


def _lacks_pixels(dataset: Dataset) -> bool:
    """Whether all of a file, which has no pixels, is the start of an image."""
    kinds = dataset.get("SOPClassUID"), dataset.file_meta.get("MediaStorageSOPClassUID")
    if "Rows" in dataset or any("Image Storage" in getattr(kind, "name", "") for kind in kinds):
        return True
    return not dataset.file_meta and max(dataset.keys(), default=0) < _ROWS_TAG  # too little of an old file to tell


def whole_number(header: Dataset, keyword: str) -> int:
    if not isinstance(value := header.get(keyword), int) or value < 1:
        raise InputError("is missing, or is not a whole number above zero", field=keyword)
    return int(value)


def frame_bytes(header: Dataset) -> int:
    rows, columns, bits = (whole_number(header, keyword) for keyword in ("Rows", "Columns", "BitsAllocated"))
    samples = 2 if "422" in str(header.get("PhotometricInterpretation")) else whole_number(header, "SamplesPerPixel")
    return rows * columns * bits * samples // 8


def _require_jpeg_frames(image: Dataset, data: bytes, count: int) -> None:
    """The decoders take memory for the size that a frame itself states, and fill a cut frame with grey."""
    held = 0
    for frame in generate_frames(data, number_of_frames=count):
        held += 1
        if b"\xff\xd9" not in frame.rstrip(b"\0")[-16:]:
            raise InputError(f"{CUT_SHORT}: the packed pixels of frame {held} stop before their end")
        if _jpeg_shape(frame) != (image.Rows, image.Columns):
            raise InputError(f"is damaged: frame {held} is not of the size that Rows and Columns state")
    if held < count:
        raise InputError(f"states {count:,} frames, and the file holds {held:,}", field="NumberOfFrames")


def _jpeg_shape(frame: bytes) -> tuple[int, ...] | None:
    if frame.startswith(dicom_jpeg.START_OF_IMAGE):
        return dicom_jpeg.stated_shape(frame)
    if not (size := re.search(rb"\xff\x4f\xff\x51.{4}(.{16})", frame, re.DOTALL)):  # JPEG 2000
        return None
    right, bottom, left, top = struct.unpack(">4I", size[1])
    return bottom - top, right - left
