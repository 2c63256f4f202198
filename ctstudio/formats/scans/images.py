"""Projections as TIFF or PNG: a numbered file for each view, or one file of many pages."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from ctstudio.data.errors import InputError, blame
from ctstudio.formats.refusals import decoding
from ctstudio.formats.scans.folders import entries, numbered_series, others, require_unbroken
from ctstudio.formats.scans.found import Found
from ctstudio.formats.scans.stack import Frame, Stack, require_frame_size

IMAGE_SUFFIXES = (".tif", ".tiff", ".png")
ROLES = {
    "flat": re.compile(r"(?i)(?<![a-z])(flat|air|white|bright|ff|i0)"),
    "dark": re.compile(r"(?i)(?<![a-z])(dark|df)"),
}


def survey(folder: Path) -> Found:
    """The longest series is the projections. One whose name says so is the air scan, or the dark frame."""
    series = numbered_series(one for one in entries(folder) if one.suffix.lower() in IMAGE_SUFFIXES)
    own = next(iter(series))
    require_unbroken(series[own])
    found = Found(kind="Images", path=folder, stacks={own: image_stack(series[own])}, data={"projections": own})
    for role, pattern in ROLES.items():
        for name in (names := [name for name in series if name != own and pattern.search(name)]):
            found.stacks[name] = image_stack(series[name]).averaged()
        if len(names) == 1:
            found.data[role] = names[0]
    found.skipped = others(folder, (path for name in found.data.values() for path in series[name]))
    return found


def image_stack(paths: Sequence[Path]) -> Stack:
    with blame(file=paths[0]), decoding("an image of its kind"):
        if len(paths) == 1 and paths[0].suffix.lower() != ".png":
            with tifffile.TiffFile(paths[0]) as tiff:
                count, shape = len(tiff.pages), tiff.pages[0].shape
            if count > 1:
                return _pages(paths[0], (count, *shape))
        return Stack((len(paths), *read_image(paths[0]).shape), lambda at: read_image(paths[at]), paths)


def read_image(path: Path) -> Frame:
    if path.suffix.lower() == ".png":
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG"]) as image:
            require_frame_size(*image.size)
            values = np.asarray(image.convert("RGB") if image.mode == "P" else image)
    else:
        with tifffile.TiffFile(path) as tiff:
            require_frame_size(*tiff.series[0].shape)
            values = tiff.series[0].asarray()
    if values.ndim == 3 and values.shape[2] in (3, 4) and not np.ptp(values[..., :3], axis=2).any():
        return values[..., 0]
    if values.ndim != 2:
        raise InputError(f"has shape {values.shape}; a projection is one page of grey values")
    return values


def _pages(path: Path, shape: tuple[int, ...]) -> Stack:
    def read(at: int) -> Frame:
        with tifffile.TiffFile(path) as tiff:
            require_frame_size(*tiff.pages[at].shape)
            return tiff.pages[at].asarray()

    return Stack(shape, read, [path])
