"""Frames whose geometry shows them to be mirrored or on their side, turned so that their rows count along z."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.core.poses import gantry_axes, geometry_keys
from ctstudio.core.stored_readings import AirRegion, StoredReadings


@dataclass(frozen=True, kw_only=True)
class FrameTurn:
    """A swap of rows and columns, and then flips. No ray changes by it."""

    swaps_axes: bool = False
    flips_rows: bool = False
    flips_columns: bool = False

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def geometry(self, stored: Geometry) -> Geometry:
        if not self:
            return stored
        poses = stored.poses()
        middles_mm = poses.points_mm(stored.column_offset_mm[:, None], stored.row_offset_mm[:, None])[:, 0]
        across, up = (poses.up, poses.across) if self.swaps_axes else (poses.across, poses.up)
        across, up = -across if self.flips_columns else across, -up if self.flips_rows else up
        turned = replace(poses, centre_mm=middles_mm, across=across, up=up)
        keys = geometry_keys(turned, stored.angles_deg, stored.feed_mm_per_turn)
        if self.swaps_axes:
            keys |= {"rows": stored.columns, "row_pitch_mm": stored.column_pitch_mm}
            keys |= {"columns": stored.rows, "column_pitch_mm": stored.row_pitch_mm}
        return replace(stored, **keys)

    def frames(self, stored: Floats) -> Floats:
        if not self or stored.ndim < 3:
            return stored
        frames = stored.swapaxes(1, 2) if self.swaps_axes else stored
        return np.ascontiguousarray(frames[:, :: -1 if self.flips_rows else 1, :: -1 if self.flips_columns else 1])

    def readings(self, stored: StoredReadings, shape: tuple[int, ...]) -> StoredReadings:
        """`shape` is that of the stored frames, as rows and columns."""
        if not (self and stored.air_region):
            return stored
        is_inside = np.zeros((1, *shape), np.float32)
        is_inside[0][stored.air_region.window] = 1
        _, rows, columns = np.nonzero(self.frames(is_inside))
        region = AirRegion(*map(int, (columns.min(), columns.max(), rows.min(), rows.max())))
        return replace(stored, air_region=region)

    def beam(self, stored: Beam | None) -> Beam | None:
        """A bowtie's thicknesses go by the stored columns."""
        if not (stored and stored.bowtie and self.flips_columns):
            return stored
        return replace(stored, bowtie=replace(stored.bowtie, thickness_mm=stored.bowtie.thickness_mm[::-1]))


def upright_turn(geometry: Geometry) -> FrameTurn:
    """The turn that leaves a flat detector least tilted."""
    if geometry.is_ideal or geometry.is_parallel or geometry.detector == "curved":
        return FrameTurn()
    poses, gantry = geometry.poses(), gantry_axes(geometry.angles_deg)
    across, up = (np.einsum("vij,vi->j", gantry, axis) for axis in (poses.across, poses.up))
    swaps_axes = bool(abs(across[2]) > abs(up[2]))
    across, up = (up, across) if swaps_axes else (across, up)
    return FrameTurn(swaps_axes=swaps_axes, flips_rows=bool(up[2] < 0), flips_columns=bool(across[0] < 0))
