"""Projections as TIFF or PNG: a numbered file for each view, or one file of many pages."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from ctstudio.common.errors import InputError, error_context
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.folders import entries, numbered_series, others, require_unbroken
from ctstudio.io.scans.roles import likeliest_projections, role_of
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Stack, require_frame_size
from ctstudio.preprocess.redundancy import FEWEST_ANGLES

IMAGE_SUFFIXES = (".tif", ".tiff", ".png")


def read_header(path: Path) -> ScanHeader:
    """Find the series of projections. `path` is a folder, or a file of the wanted series.

    All flat-field frames are averaged, and so are all dark ones.
    """
    folder = path if path.is_dir() else path.parent
    series = numbered_series(one for one in entries(folder) if one.suffix.lower() in IMAGE_SUFFIXES)
    long = {name: own for name, own in series.items() if len(own) >= FEWEST_ANGLES}
    if not long:
        raise InputError(
            f"has no series of {FEWEST_ANGLES} or more images whose names differ in one whole number alone"
        )
    usual = likeliest_projections({name: len(own) for name, own in long.items()})
    own = next((name for name in long if path in long[name] and not role_of(name)), usual)
    require_unbroken(long[own])
    header = ScanHeader(kind="Images", path=folder if own == usual else long[own][0], is_by_names=True)
    header.stacks, header.data = {own: image_stack(long[own])}, {"projections": own}
    for name in long.keys() - {own}:
        with suppress(InputError):  # it is listed as skipped
            require_unbroken(long[name])
            header.stacks[name] = image_stack(long[name])
    used = list(long[own])
    for role in ("flat", "dark"):
        if names := [name for name in series if name != own and role_of(name) == role]:
            used += (paths := [one for name in names for one in series[name]])
            header.data[role] = " + ".join(names)
            header.stacks[header.data[role]] = image_stack(paths).averaged()
    header.skipped = others(folder, used)
    return header


def is_one_of_a_series(path: Path) -> bool:
    """Whether the file belongs to a numbered series of single images, and not of volumes."""
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        return False
    series = numbered_series(entries(path.parent, f"*{path.suffix}")).values()
    return any(path in own and len(own) >= FEWEST_ANGLES for own in series) and image_stack([path]).shape[0] == 1


def image_stack(paths: Sequence[Path]) -> Stack:
    with error_context(file=paths[0]), decoding("an image of its kind"):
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
