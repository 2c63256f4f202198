"""Opening a TIFF that is whole. tifffile alone logs what is missing, and returns the rest or zeros."""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import MOST_TIFF_PAGES
from ctstudio.io.common.library_log import without_log
from ctstudio.io.common.unpacking import BEST_DEFLATE_RATIO, bytes_left, ends_in_zeros
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_ZEROS, decoding

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_DESCRIPTION = 270
# The tags that the values or their spacing depend on. Detectors write others wrongly, which does no harm.
_NEEDED_TAGS = {256, 257, 258, 259, _DESCRIPTION, 273, 277, 278, 279, 282, 283, 317, 322, 323, 324, 325, 339, 347}
_NEEDED_TAGS |= {50838, 50839}  # ImageJ's
_MAY_BE_EMPTY = (_DESCRIPTION, 282, 283, 347, 50838, 50839)
_LEAST_PAGE_BYTES, _ZEROS_TESTED_BYTES = 64, 1 << 16
_BEST_RATIOS = {5: 2731, 8: BEST_DEFLATE_RATIO, 32946: BEST_DEFLATE_RATIO, 32773: 64}  # LZW, deflate and PackBits


@contextmanager
def open_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    """Yield a TIFF that holds every page and pixel that it states. Any failure inside becomes an `InputError`.

    Every page is checked, so open a stack once, and not once for each page.
    """
    with error_context(file=path), decoding("a TIFF"), without_log("tifffile"), np.errstate(all="ignore"):
        with path.open("rb") as file:
            count = _count_pages(file)
        with tifffile.TiffFile(path) as tiff:
            if len(tiff.pages) < count:
                raise InputError(f"is damaged: only {len(tiff.pages)} of its {count} pages can be read")
            for page in tiff.pages:
                _require_pixels(page.aspage(), tiff.filehandle, is_alone=count == 1)
            _require_stated_pages(tiff)
            if _has_lost_its_link(tiff):
                raise InputError(ENDS_IN_ZEROS)
            yield tiff


def _count_pages(file: IO[bytes]) -> int:
    """Follow the chain of pages to its end."""
    size_bytes, start = bytes_left(file), file.read(4)
    if not (order := {b"II": "<", b"MM": ">"}.get(start[:2])):
        raise InputError("is damaged, or is not a TIFF" if start else "is empty")
    is_big = b"+" in start[2:]
    number, place, entry = (
        struct.Struct(order + form) for form in (("Q", "Q", "HHQQ") if is_big else ("H", "I", "HHII"))
    )
    seen = set[int]()

    def read(at: int, count: int) -> bytes:
        if at + count > size_bytes:
            raise InputError(f"{CUT_SHORT}: page {max(len(seen), 1)} lies beyond its end")
        file.seek(at)
        return file.read(count)

    (at,) = place.unpack(read(place.size, place.size))
    while at:
        if at in seen:
            raise InputError(f"is damaged: page {len(seen)} leads back to an earlier one")
        seen.add(at)
        if len(seen) > MOST_TIFF_PAGES:
            raise InputError(f"has over {MOST_TIFF_PAGES:,} pages")
        if (tags := number.unpack(read(at, number.size))[0]) > 4096:
            raise InputError(f"is damaged: page {len(seen)} states {tags:,} tags")
        listing = read(at + number.size, tags * entry.size + place.size)
        if not any(listing[-entry.size - place.size :]):
            raise InputError(f"{CUT_SHORT}: it has zeros in place of page {len(seen)}")
        for code, kind, count, value_at in entry.iter_unpack(listing[: -place.size]):
            if code in _NEEDED_TAGS and (kind not in _TYPE_BYTES or not (count or code in _MAY_BE_EMPTY)):
                raise InputError(
                    f"{CUT_SHORT}, or damaged: tag {code} of page {len(seen)} has no value of a known type"
                )
            if code in _NEEDED_TAGS and (value_bytes := count * _TYPE_BYTES[kind]) > place.size:
                read(value_at + value_bytes, 0)
                is_last_text = code == _DESCRIPTION and value_at + value_bytes == size_bytes
                if is_last_text and value_bytes > 256 and ends_in_zeros(file):  # OME puts its own there
                    raise InputError(ENDS_IN_ZEROS)
        (at,) = place.unpack(listing[-place.size :])
    if not seen:
        raise InputError(f"{CUT_SHORT}: it has no page")
    return len(seen)


def _require_pixels(page: tifffile.TiffPage, file: Any, *, is_alone: bool) -> None:
    name, offsets, counts = f"page {page.index + 1}", page.dataoffsets, page.databytecounts
    if page.dtype is None or not page.shape or not page.size:
        raise InputError(f"is damaged: {name} states no size or no known type of pixel")
    stated_bytes = page.size * int(np.min(page.bitspersample)) // 8
    is_plain = page.compression == tifffile.COMPRESSION.NONE
    if is_plain and is_alone and len(offsets) == 1 and offsets[0] + stated_bytes <= file.size:
        counts = (stated_bytes,)  # some detectors state a wrong length for their one strip
    if stated_bytes > sum(counts) * (1 if is_plain else _BEST_RATIOS.get(page.compression, math.inf)):
        size = f"{page.imagewidth:,} × {page.imagelength:,} pixels"
        raise InputError(f"is damaged: {name} states {size}, which its {sum(counts):,} bytes cannot hold")
    if not (offsets and all(offsets) and all(counts)) or len(offsets) != len(counts):
        raise InputError(f"{CUT_SHORT}, or damaged: {name} does not say where all its pixels are")
    if not page.is_contiguous and len(offsets) < math.prod(page.chunked):
        raise InputError(f"is damaged: {name} has too few strips or tiles for its size")
    if (end := max(map(sum, zip(offsets, counts, strict=True)))) > file.size:
        raise InputError(f"{CUT_SHORT}: the pixels of {name} lie beyond its end")
    if page.compression in _BEST_RATIOS and ends_in_zeros(file, end):
        raise InputError(f"{CUT_SHORT}: the packed pixels of {name} end in zeros")


def _require_stated_pages(tiff: tifffile.TiffFile) -> None:
    first, held = tiff.pages.first, len(tiff.pages)
    stated = stated_pages(tiff)
    if stated > held == 1 and first.is_final and not tiff.is_ome:  # ImageJ lists one page of a stack of over 4 GB
        held = (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
    if stated > held and not (tiff.is_ome and "FileName" in first.description and stated <= MOST_TIFF_PAGES):
        raise InputError(f"{CUT_SHORT}: its header states {min(stated, 10**18):,} images, and it holds {held:,}")
    if tiff.is_ome and any(page is None for series in tiff.series for page in series):
        raise InputError(
            f"{CUT_SHORT}: some images that its header lists are missing, or are in files that are missing"
        )


def _has_lost_its_link(tiff: tifffile.TiffFile) -> bool:
    """Zeros that start at a page's link to the next, or in its description, make it the last.

    They leave room that no page accounts for.
    """
    file = tiff.filehandle
    starts = tiff.pages.next_page_offset or 0, tiff.pages[-1].dataoffsets[0]
    if stated_pages(tiff) > 1 or not any(_are_zeros(file, start) for start in starts):
        return False
    pages = [page.aspage() for page in tiff.pages]
    tags = [tag for page in pages for tag in page.tags]
    values = {tag.valueoffset: tag.valuebytecount for tag in tags if tag.valuebytecount > tiff.tiff.offsetsize}
    used_bytes = len(tags) * tiff.tiff.tagsize + sum(values.values()) + sum(sum(page.databytecounts) for page in pages)
    return file.size - used_bytes >= sum(pages[-1].databytecounts)


def _are_zeros(file: Any, start: int) -> bool:
    file.seek(start)
    following = file.read(_ZEROS_TESTED_BYTES)
    return len(following) >= _LEAST_PAGE_BYTES and following == bytes(len(following))


def stated_pages(tiff: tifffile.TiffFile) -> int:
    """Return how many pages the description of ImageJ, OME or tifffile states."""
    first = tiff.pages.first
    if tiff.is_ome:
        images = re.findall(r"<(?:\w+:)?Pixels\s[^>]*", first.description)
        sizes = (re.findall(r"""\bSize[ZCT]\s*=\s*["'](\d+)""", image) for image in images)
        return sum(math.prod(map(int, own)) for own in sizes) // first.samplesperpixel
    if imagej := tiff.imagej_metadata:
        channels = imagej.get("channels", 1) if first.samplesperpixel == 1 else 1
        counts = imagej.get("images", 1), imagej.get("slices", 1), imagej.get("frames", 1), channels
        if not all(isinstance(count, int) and count > 0 for count in counts):
            raise InputError("is damaged: ImageJ's count of its images is no whole number")
        return max(counts[0] if first.samplesperpixel == 1 else 1, math.prod(counts[1:]))
    if shape := re.search(r"""shape"?[:=] ?[\[(]([\d, ]+)""", first.shaped_description or ""):
        sizes_stated = [int(size) for size in re.findall(r"\d+", shape[1])]
        if first.imagewidth in sizes_stated and first.imagelength in sizes_stated:  # or a cropped copy kept the text
            return math.prod(sizes_stated) // first.size
    return 1
