"""Projections as TIFF or PNG: a numbered file for each view, or one file of many pages."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.imagej import imagej_calibration
from ctstudio.io.common.library_log import without_log
from ctstudio.io.common.tiff_file import open_tiff
from ctstudio.io.common.unpacking import require_packable
from ctstudio.io.refusals import CUT_SHORT, decoding
from ctstudio.io.scans.folders import entries, numbered_series, others, require_unbroken
from ctstudio.io.scans.image_folders import (
    IMAGE_SUFFIXES,
    JOINER,
    field_folders,
    field_images,
    images_in,
    projection_folder,
)
from ctstudio.io.scans.roles import likeliest_projections, role_of
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Stack, require_frame_size
from ctstudio.preprocess.redundancy import FEWEST_ANGLES


def read_header(path: Path) -> ScanHeader:
    """Find the series of projections. `path` is a folder, or a file of the wanted series.

    All flat-field frames are averaged, and so are all dark ones.
    """
    folder = path if path.is_dir() else path.parent
    series = numbered_series(images_in(folder))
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
            header.data[role] = JOINER.join(names)
            header.stacks[header.data[role]] = _mean_image(paths)
    _add_field_folders(header, folder)
    header.skipped = others(folder, used)
    return header


def read_parent_header(parent: Path) -> ScanHeader:
    """Read a folder that holds a folder of projections, and folders of flat or dark fields."""
    folder = projection_folder(parent)
    assert folder
    header = ScanHeader(kind="Images", path=parent, is_by_names=True)
    header.stacks, header.data = {folder.name: folder_stack([folder], "projections")}, {"projections": folder.name}
    _add_field_folders(header, parent)
    header.skipped = [f"{folder.name}/{name}" for name in others(folder, header.stacks[folder.name].files)]
    return header


def folder_stack(folders: Sequence[Path], role: str) -> Stack:
    """Open the images in folders. Flat and dark fields are averaged; any other frames are one folder's series."""
    if role in ("flat", "dark"):
        return _mean_image(field_images(folders, role))
    if len(folders) > 1:
        raise InputError("must name one folder", field=role)
    if not (series := numbered_series(images_in(folders[0]))):
        raise InputError("holds no TIFF or PNG image", file=folders[0])
    paths = series[likeliest_projections({name: len(own) for name, own in series.items()})]
    require_unbroken(paths)
    return image_stack(paths)


def is_one_of_a_series(path: Path) -> bool:
    """Whether the file belongs to a numbered series of single images, and not of volumes."""
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        return False
    series = numbered_series(entries(path.parent, f"*{path.suffix}")).values()
    return any(path in own and len(own) >= FEWEST_ANGLES for own in series) and image_stack([path]).shape[0] == 1


def image_stack(paths: Sequence[Path]) -> Stack:
    with error_context(file=paths[0]), decoding("an image of its kind"):
        if len(paths) == 1 and paths[0].suffix.lower() != ".png":
            with open_tiff(paths[0]) as tiff:
                offsets, shape = [page.offset for page in tiff.pages], tiff.pages.first.shape
            if len(offsets) > 1:
                return _pages(paths[0], offsets, shape)
        for path in paths:
            if not path.stat().st_size:
                raise InputError(f"{CUT_SHORT}: it is empty", file=path)
        return Stack((len(paths), *read_image(paths[0]).shape), lambda at: read_image(paths[at]), paths)


def read_image(path: Path) -> Frame:
    if path.suffix.lower() == ".png":
        values = _read_png(path)
    else:
        with open_tiff(path) as tiff:
            require_frame_size(*tiff.series[0].shape)
            values = imagej_calibration(tiff)(tiff.series[0].asarray())
    if values.ndim == 3 and values.shape[2] in (3, 4) and not np.ptp(values[..., :3], axis=2).any():
        return values[..., 0]
    if values.ndim != 2:
        raise InputError(f"has shape {values.shape}; a projection is one page of grey values")
    return values


def _add_field_folders(header: ScanHeader, parent: Path) -> None:
    for role, folders in field_folders(parent).items():
        if role not in header.data:
            header.data[role] = JOINER.join(one.name for one in folders)
            header.stacks[header.data[role]] = folder_stack(folders, role)


def _mean_image(paths: Sequence[Path]) -> Stack:
    """Average all the pages of all these files."""
    stacks = [image_stack([one]) for one in paths]
    pages = [(stack, at) for stack in stacks for at in range(stack.shape[0])]
    files = [stack.files[0] for stack, _ in pages]
    return Stack((len(pages), *stacks[0].shape[1:]), lambda at: pages[at][0].read(pages[at][1]), files).averaged()


def _read_png(path: Path) -> Frame:
    with warnings.catch_warnings(action="ignore"):
        with Image.open(path, formats=["PNG"]) as image:
            require_frame_size(*image.size)
            require_packable(math.prod(image.size) // 8, path.stat().st_size)
            try:
                image.verify()  # decoding alone tests no checksum
            except (OSError, SyntaxError) as error:
                raise InputError(f"{CUT_SHORT}, or damaged: its pixels do not match their checksum") from error
        with Image.open(path, formats=["PNG"]) as image:
            return np.asarray(image.convert("RGB") if image.mode == "P" else image)


def _pages(path: Path, offsets: Sequence[int], shape: tuple[int, ...]) -> Stack:
    """Make a stack of a TIFF that has been checked. Each page is found by its offset, and not through all before it."""

    def read(at: int) -> Frame:
        with without_log("tifffile"), tifffile.TiffFile(path) as tiff:
            tiff.filehandle.seek(offsets[at])
            require_frame_size(*(page := tifffile.TiffPage(tiff, at)).shape)
            return imagej_calibration(tiff)(page.asarray())

    return Stack((len(offsets), *shape), read, [path])
