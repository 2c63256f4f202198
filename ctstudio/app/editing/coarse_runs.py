"""Runs on a coarser grid than the scan's own, made quick by fitting only the rays that such a grid can show."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.scan_edits import REDUCTION_OPTIONS, grid_texts
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.common.errors import InputError
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.iterative.levels import FEWEST_ROWS, WIDEST_BIN

OpenScans = Mapping[Source, LoadedScan]
CLEARLY_COARSER = 1.4  # a voxel's width, over that on the scan's own grid
FEWEST_COLUMNS, FEWEST_BINS_IN_OVERLAP = 48, 4
QUICK_VOXELS_ACROSS = 48, 128  # the fewest and the most
QUICK_VIEWS_A_VOXEL, FEWEST_QUICK_VIEWS = 1.4, 100  # in a turn, for each voxel across
QUICK_LOOK = "This is a quick look, not for measuring."
_BINNINGS = ("column_binning", "row_binning")


def with_grid(recipe: Recipe, typed: Mapping[str, str], scans: OpenScans) -> Recipe:
    """Set the typed grid. The binning and the oversampling follow it, unless the user has set them."""
    edited = replace(recipe, grid={name: text for name, text in typed.items() if text.strip()})
    plain = _unmatched(recipe)
    if recipe not in (plain, _matched(plain, scans)):
        return edited
    return _matched(replace(plain, grid=edited.grid), scans)


def describe_matching(recipe: Recipe, scans: OpenScans) -> str:
    """What was set to suit a coarser grid, in a sentence; or nothing."""
    if recipe == (plain := _unmatched(recipe)) or recipe != _matched(plain, scans):
        return ""
    columns, rows = (recipe.reduction.get(name, "1") for name in _BINNINGS)
    binned = f"the detector is binned {columns} × {rows} and " if (columns, rows) != ("1", "1") else ""
    return f"To make this coarser grid quick, {binned}the oversampling is 1. Edges are then less exact."


def quick_look(recipe: Recipe, scans: OpenScans) -> tuple[Recipe, str]:
    """A recipe that runs several times as fast, and a warning that says what it gives up.

    Raises `InputError` if the grid or a scan's edits are not valid.
    """
    first = recipe.as_run()
    grid = first.layout(_whole(first.channel, scans))[2]
    coarse = _quick_grid(grid)
    channels = (
        _with_fewer_rays(one, _whole(one, scans), coarse) if one in recipe.used_channels else one
        for one in recipe.channels
    )
    quick = replace(recipe, channels=tuple(channels), grid=grid_texts(coarse))
    # A segmentation lies on the full grid.
    quick = quick.with_texts("settings", oversample="1", uncertainty="", segmentation="")
    (full, fewer) = (_rays_shape(one.channel, _whole(one.channel, scans)) for one in (recipe, quick))
    lost = [f"voxels of {max(coarse.voxel_mm[1:]):.3g} mm in place of {max(grid.voxel_mm[1:]):.3g} mm"]
    lost = lost if coarse.shape != grid.shape else ["voxels that are not split"]
    for name, had, has in zip(("views", "rows", "columns"), full, fewer, strict=True):
        lost += [f"{has} {name} in place of {had}"] if has != had else []
    lost += [f"no {name}" for name in ("uncertainty", "segmentation") if name in recipe.typed_settings()]
    return quick, f"{QUICK_LOOK} It has {', '.join(lost)}. Its edges, noise and verdict can differ from a full run's."


def _whole(channel: ScanInputs, scans: OpenScans) -> Scan:
    if channel.source not in scans:
        raise InputError(f"'{channel.source.name}' is not open", field="scan")
    return scans[channel.source].scan


def _rays_shape(channel: ScanInputs, whole: Scan) -> tuple[int, ...]:
    geometry, reduction, _ = channel.layout(whole, {})
    return reduction.geometry(geometry).shape


def _quick_grid(grid: Grid) -> Grid:
    """The same field, in half as many voxels across or fewer. Slices grow only to keep up with their width."""
    across, (fewest, most) = max(grid.shape[1:]), QUICK_VOXELS_ACROSS
    factor = max(across / np.clip(across / 2, fewest, most), 1)
    along_z = np.clip(factor * min(grid.voxel_mm[1:]) / grid.voxel_mm[0], 1, factor)
    shape = np.maximum(np.round(np.divide(grid.shape, (along_z, factor, factor))), 1).astype(int)
    return replace(grid, shape=tuple(shape), voxel_mm=tuple(np.multiply(grid.shape, grid.voxel_mm) / shape))


def _with_fewer_rays(channel: ScanInputs, whole: Scan, grid: Grid) -> ScanInputs:
    geometry, reduction, _ = channel.layout(whole, {})
    used = reduction.geometry(geometry)
    turns = max(float(np.ptp(np.unwrap(used.angles_deg, period=360.0))) / 360, 1)
    wanted = turns * max(QUICK_VIEWS_A_VOXEL * max(grid.shape[1:]), FEWEST_QUICK_VIEWS)
    steps = _bins_for(channel, whole, grid) | {"view_step": int(used.views / wanted)}
    typed = {name: REDUCTION_OPTIONS[name].parse(channel.reduction.get(name, "1")) for name in steps}
    steps["view_step"] *= typed["view_step"]
    larger = {name: str(step) for name, step in steps.items() if step > typed[name]}
    return replace(channel, reduction=channel.reduction | larger)


def _bins_for(channel: ScanInputs, whole: Scan, grid: Grid) -> dict[str, int]:
    """The pixels in a bin that is about as wide as a voxel."""
    geometry, kept, _ = channel.layout(whole, {})
    columns, rows = (len(bins) * bins.step for bins in (kept.columns, kept.rows))
    across = min(
        WIDEST_BIN * min(grid.voxel_mm[1:]) / geometry.isocentre_column_mm,
        columns / FEWEST_COLUMNS,
        RedundancyWeights(geometry).overlap_pixels / FEWEST_BINS_IN_OVERLAP,  # a half fan must keep its overlap
    )
    along = min(WIDEST_BIN * grid.voxel_mm[0] / geometry.isocentre_row_mm, rows / FEWEST_ROWS)
    return {
        name: max(math.floor(min(size, REDUCTION_OPTIONS[name].limits[1])), 1)
        for name, size in zip(_BINNINGS, (across, along), strict=True)
    }


def _unmatched(recipe: Recipe) -> Recipe:
    channels = (
        replace(one, reduction={name: text for name, text in one.reduction.items() if name not in _BINNINGS})
        for one in recipe.channels
    )
    return replace(recipe, channels=tuple(channels)).with_texts("settings", oversample="")


def _matched(plain: Recipe, scans: OpenScans) -> Recipe:
    """`plain` has no binning and no oversampling. It stays as it is unless its grid is valid, and clearly coarser."""
    with suppress(InputError):
        first = plain.as_run().channel
        own, grid = (first.layout(_whole(first, scans), typed)[2] for typed in ({}, plain.grid))
        if min(grid.voxel_mm[1:]) >= CLEARLY_COARSER * min(own.voxel_mm[1:]):
            channels = []
            for one in plain.channels:
                bins = _bins_for(one, _whole(one, scans), grid)
                texts = {name: str(size) for name, size in bins.items() if size > 1}
                channels.append(replace(one, reduction=one.reduction | texts))
            return replace(plain, channels=tuple(channels)).with_texts("settings", oversample="1")
    return plain
