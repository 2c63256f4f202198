"""Water-equivalent path length along parallel rays, as a map in the beam's eye view."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.analysis.bounds import NOISE
from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.sampling import Point, sample
from ctstudio.common.arrays import Floats, require_finite
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.common.limits import MOST_PATH_SAMPLES
from ctstudio.common.threads import in_ranges, thread_count
from ctstudio.core.grid import Grid
from ctstudio.core.patient_position import checked_position, to_patient_axes
from ctstudio.core.uncertainty import MEAN_MM
from ctstudio.core.volume import Volume

RELATIVE_TO_WATER = ("stopping-power", "electron-density", "mass-density")
MOST_RAYS_A_SIDE = 256
BYTES_A_SAMPLE = 150  # its place, its indices and its value
MATTER = 0.5  # of water; a ray that crosses the grid's face in more has missed some of the object
THIN_MATTER = 0.15  # the same for a registered volume, whose field of view may end in a lung


@dataclass(frozen=True, kw_only=True)
class ParallelRays:
    """The parallel rays of a treatment beam, along which path lengths are summed.

    Angles are IEC 61217's, and so the room's. Where they point in a volume depends on the patient's position, which
    is that of the first volume unless one is given here.

    The rays end on the plane through `stop_mm` that faces the beam or, with none, go right through.
    """

    gantry_deg: float = 0.0
    couch_deg: float = 0.0
    stop_mm: Point | None = None
    patient_position: str = ""

    def __post_init__(self) -> None:
        for name in ("gantry_deg", "couch_deg", "stop_mm"):
            require_finite(getattr(self, name) or 0.0, name)
        object.__setattr__(self, "patient_position", checked_position(self.patient_position))

    def for_volume(self, volume: Volume) -> "ParallelRays":
        """Return the rays with the position in force."""
        return replace(self, patient_position=self.patient_position or volume.patient_position)

    def axes(self) -> Floats:
        """Return three unit vectors as seen from the source: up the map, to its right, and along the rays.

        Each is z, y, x, along the patient's axes.
        """
        gantry, couch = math.radians(self.gantry_deg), math.radians(self.couch_deg)
        towards_gantry = np.array([math.cos(couch), 0, math.sin(couch)])
        sideways, down = np.array([-math.sin(couch), 0, math.cos(couch)]), np.array([0.0, 1, 0])
        right = math.cos(gantry) * sideways + math.sin(gantry) * down
        along = math.cos(gantry) * down - math.sin(gantry) * sideways
        return np.array(list(map(to_patient_axes(self.patient_position).point, (towards_gantry, right, along))))


def path_lengths_mm(volumes: list[Volume], rays: ParallelRays) -> tuple[list[Picture], int]:
    """Return a map of path lengths for each volume, and the number of rays that were cut short in matter.

    A map is NaN for those, and for rays that miss its grid.
    """
    for volume in volumes:
        if volume.quantity not in RELATIVE_TO_WATER:
            raise InputError(f"{volume.label} gives no path length until it is converted to density", field="table")
        if volume.quantity != volumes[0].quantity:
            raise InputError(f"{volumes[0].label} and {volume.label} cannot be compared", field="quantity")
    matter = THIN_MATTER if any(volume.coverage for volume in volumes) else MATTER
    maps = _summed(volumes, [volume.grid for volume in volumes], rays.for_volume(volumes[0]), matter)
    is_cut = np.isinf([one.values for one in maps]).any(axis=0)
    return [replace(one, values=np.where(np.isinf(one.values), np.nan, one.values)) for one in maps], int(is_cut.sum())


def path_bounds_mm(volumes: Sequence[Volume], rays: ParallelRays) -> dict[str, Floats]:
    """Return each part of the 95 % bound on the first volume's map, for a beam about 10 mm wide.

    A systematic part adds up along a ray. The noise of each 10 mm is independent, so its squares add up.
    """
    volume, grids, bounds_mm = volumes[0], [one.grid for one in volumes], {}
    for part in volume.uncertainty.parts if volume.uncertainty else ():
        bound = volume.uncertainty_map(part)
        summand = replace(bound, values=MEAN_MM * bound.values**2) if part == NOISE else bound
        (summed,) = _summed([summand], grids, rays.for_volume(volume), math.inf)
        bounds_mm[part] = np.sqrt(summed.values) if part == NOISE else summed.values
    return bounds_mm


def _summed(volumes: Sequence[Volume], grids: Sequence[Grid], rays: ParallelRays, matter: float) -> list[Picture]:
    """Integrate each volume along rays that cover the first of the grids across the beam, and all of them along it."""
    axes, grid = rays.axes(), grids[0]
    corners_mm = [corner for one in grids for corner in itertools.product(*map(one.bounds_mm, range(3)))]
    reach_mm = np.array(corners_mm) @ axes.T
    low_mm, high_mm = reach_mm[:8].min(axis=0), reach_mm[:8].max(axis=0)
    voxel_mm = 1 / np.linalg.norm(axes / grid.voxel_mm, axis=1)
    counts = np.clip(np.rint((high_mm - low_mm) / voxel_mm)[:2], 1, MOST_RAYS_A_SIDE).astype(int)
    pitches_mm = (high_mm - low_mm)[:2] / counts
    up_mm, right_mm = (low_mm[at] + (np.arange(counts[at]) + 0.5) * pitches_mm[at] for at in (0, 1))
    step_mm = min(1 / np.linalg.norm(axes[2] / one.voxel_mm) for one in grids) / 2
    start_mm = reach_mm[:, 2].min() - 2 * step_mm
    end_mm = reach_mm[:, 2].max() + 2 * step_mm
    if rays.stop_mm is not None:
        end_mm = min(end_mm, float(axes[2] @ rays.stop_mm))
    steps = math.ceil(max(end_mm - start_mm, 0.0) / step_mm)
    if steps > MOST_PATH_SAMPLES:
        raise InputError(
            f"{2 * step_mm:.3g} is too small for a path of {end_mm - start_mm:.4g} mm: a ray would have {steps:,} "
            f"samples, and the limit is {MOST_PATH_SAMPLES:,}. Are the volumes' sizes and places in mm?",
            field="voxel_mm",
        )
    require_memory(BYTES_A_SAMPLE * steps * len(right_mm) * min(thread_count(), len(up_mm)), what="tracing the rays")
    depths_mm = end_mm - step_mm * (np.arange(steps) + 0.5)
    if depths_mm.size < 3:
        raise InputError("the rays would stop before they reach the volume", field="stop_mm")
    across_mm = right_mm[:, None, None] * axes[1] + depths_mm[:, None] * axes[2]
    sums = [_sums(volume, up_mm[:, None] * axes[0], across_mm, matter) * np.float32(step_mm) for volume in volumes]
    return [
        Picture(
            values=one,
            corner=(low_mm[0], low_mm[1]),
            pitches=(pitches_mm[0], pitches_mm[1]),
            grows_downwards=False,
            is_to_scale=bool(counts.min() > 1),  # one slice would be a hairline
            letters=side_letters(axes),
        )
        for one in sums
    ]


def _sums(volume: Volume, rows_mm: Floats, across_mm: Floats, matter: float) -> Floats:
    """Sum the samples along each ray. The sum is infinite for a ray that leaves the grid in more than `matter`."""
    sums = np.empty((len(rows_mm), len(across_mm)), np.float32)

    def work(start: int, stop: int) -> None:
        for row in range(start, stop):
            values = sample(volume, *np.moveaxis(across_mm + rows_mm[row], -1, 0))
            is_outside = np.isnan(values)
            at_face = is_outside[:, 1:] != is_outside[:, :-1]
            is_cut = (at_face & (np.fmax(values[:, 1:], values[:, :-1]) > matter)).any(axis=1)
            sums[row] = np.select([is_cut, is_outside.all(axis=1)], [np.inf, np.nan], np.nansum(values, axis=1))

    in_ranges(work, len(rows_mm))
    return sums


def side_letters(axes: Floats) -> str:
    """The patient's sides at the left, right, top and bottom of a map whose first two axes point up and right."""
    return "".join(_side(sign * axes[at]) for at, sign in ((1, -1), (1, 1), (0, 1), (0, -1)))


def _side(direction: Floats) -> str:
    axis = int(np.abs(direction).argmax())
    return ("IS", "AP", "RL")[axis][int(direction[axis] > 0)]
