"""What DIRA and one-step gain from a coarse level, in processor time and in error, on a circle and a helix."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import head_case
import numpy as np
from claims import Claim, show, within

from ctstudio import Dira, DualVolume, Grid, OneStep, Scan, reconstruct
from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.recon.iterative import levels
from ctstudio.recon.methods import dira, statistical
from ctstudio.recon.settings import Settings
from ctstudio.simulation.phantom import Phantom

ALUMINIUM, TIN = Layer(material="Al", thickness_mm=6.0), Layer(material="Sn", thickness_mm=0.4)
TUBES = Tube(kvp=80.0, filters=(ALUMINIUM,)), Tube(kvp=140.0, filters=(ALUMINIUM, TIN))
QUANTITIES = ("electron-density", None), ("hu", 50.0)
MOST_ERROR_RATIO = 1.02


def circle(divisor: int) -> tuple[Phantom, Geometry, Grid]:
    """The clinical case whose object fills the field."""
    return head_case.body(), *head_case.layout(divisor)


def helix(divisor: int) -> tuple[Phantom, Geometry, Grid]:
    """A head, in two turns at a pitch of one."""
    views, rows, voxel_mm = 720 // divisor, 64 // divisor, divisor / 2
    geometry = Geometry(
        beam="cone",
        detector="curved",
        angles_deg=np.arange(2 * views) * 360 / views,
        columns=512 // divisor,
        rows=rows,
        column_pitch_mm=1.8 * voxel_mm,
        row_pitch_mm=1.8 * voxel_mm,
        source_to_isocentre_mm=600.0,
        source_to_detector_mm=1080.0,
        feed_mm_per_turn=rows * voxel_mm,
        start_z_mm=-rows * voxel_mm,
    )
    return head_case.head(), geometry, Grid(shape=(rows, 448 // divisor, 448 // divisor), voxel_mm=(voxel_mm,) * 3)


def scan_pair(phantom: Phantom, geometry: Geometry, grid: Grid) -> list[Scan]:
    """From two tubes at a right angle."""
    photons = 4 * head_case.PHOTONS_PER_MM2 * geometry.column_pitch_mm * geometry.row_pitch_mm
    layouts = geometry, replace(geometry, angles_deg=geometry.angles_deg + 90)
    return [
        phantom.scan(f"{tube.kvp:g} kVp", layout, grid, Beam(source=tube), photons=photons, seed=round(tube.kvp))
        for tube, layout in zip(TUBES, layouts, strict=True)
    ]


def timed(scans: Sequence[Scan], settings: Settings, *, with_levels: bool) -> tuple[DualVolume, float]:
    """A run as for a large problem, whatever its size."""
    with ExitStack() as patches:
        patches.enter_context(patch.object(levels, "QUICK_VOXEL_VIEWS", 0))
        if not with_levels:
            patches.enter_context(patch.object(dira, "dira_coarse_level", return_value=None))
            patches.enter_context(patch.object(statistical, "can_start_near", return_value=False))
        started_s = time.process_time()
        return reconstruct(scans, settings), time.process_time() - started_s


def errors(volume: DualVolume, truths: Sequence[np.ndarray]) -> list[float]:
    """The RMSE in each of `QUANTITIES`, over the voxels that have all their rays."""
    misses = (volume.converted(*quantity).values - truth for quantity, truth in zip(QUANTITIES, truths, strict=True))
    return [math.sqrt(np.mean(miss[~volume.lacks_data] ** 2, dtype=float)) for miss in misses]


def compare(is_small: bool) -> Iterator[Claim]:
    table = {}
    for case in (circle, helix):
        phantom, geometry, grid = case(8 if is_small else 2)
        scans = scan_pair(phantom, geometry, grid)
        truths = [phantom.truth(grid, *quantity).values for quantity in QUANTITIES]
        for settings in (Dira(as_stated=True), OneStep(as_stated=True, oversample=1)):
            name = f"{settings.title}, {case.__name__}"
            if not is_small:
                timed(scan_pair(*case(8)), replace(settings, epochs=6), with_levels=True)  # compiles the kernels
            (plain, plain_s), (quick, quick_s) = (timed(scans, settings, with_levels=one) for one in (False, True))
            before, after = errors(plain, truths), errors(quick, truths)
            table[name] = [plain_s, quick_s, quick_s / plain_s, before[0], after[0], before[1], after[1]]
            for (quantity, _), ratio in zip(QUANTITIES, np.divide(after, before), strict=True):
                yield within(f"{name}: the ratio of the errors in {quantity}", ratio, 0, MOST_ERROR_RATIO)
    header = "", "core-seconds without", "with", "ratio", "RMSE in density without", "with", "in HU without", "with"
    show("Coarse levels; HU are at 50 keV", header, table)
