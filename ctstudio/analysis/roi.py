"""Regions of interest: their shapes in millimetres, and which voxels of a volume they hold."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from ctstudio.analysis.reference import Reference
from ctstudio.analysis.sampling import PLANE_AXES, Point
from ctstudio.analysis.structures.raster import share_outside, structure_voxels
from ctstudio.analysis.structures.structure import Structure
from ctstudio.analysis.windows import water_excess
from ctstudio.common.arrays import Floats, Mask, require_finite
from ctstudio.common.errors import InputError, require_choice, require_positive, require_within
from ctstudio.common.free_memory import require_memory
from ctstudio.common.palette import series_colour
from ctstudio.core.grid import Grid
from ctstudio.core.small_turn import SmallTurn
from ctstudio.core.volume import Volume, vacuum_value

SHAPES = ("circle", "ellipse", "rectangle", "polygon", "ring", "sphere", "cylinder", "threshold")  # as drawn
ROUND_SHAPES = ("circle", "ring", "sphere", "cylinder", "threshold")
TURNED_SHAPES = ("ellipse", "rectangle")
LONG_SHAPES = ("cylinder", "threshold")
LARGEST_MM, SAME_PLACE_MM = 1e5, 1e-3
Box = tuple[slice, ...]


@dataclass(frozen=True, kw_only=True)
class Roi:
    """A region of interest, in the patient's frame.

    A flat shape lies in the slice of `plane` that holds its centre; a cylinder stands on that plane.

    Pairs are vertical and horizontal in the plane. Both `half_sizes_mm` are the radius of a round shape.
    A threshold is those voxels of a cylinder that lie within `levels`, where vacuum is 0 and water 1.
    A structure is a stack of contours; `structure_region` makes one, and giving it another centre moves it.
    """

    name: str
    shape: str
    plane: str
    centre_mm: Point
    half_sizes_mm: tuple[float, float]
    turn_deg: float = 0.0  # from the horizontal axis toward the vertical one
    inner_radius_mm: float = 0.0
    length_mm: float = 0.0
    corners_mm: tuple[tuple[float, float], ...] = ()  # a polygon's, from its centre
    levels: tuple[float, float] = (0.0, 0.0)
    reference: Reference = field(default_factory=Reference)
    is_background: bool = False  # for the contrast-to-noise ratio of the others
    structure: Structure | None = None

    def __post_init__(self) -> None:
        require_choice(self.shape, (*SHAPES, "structure"), "shape")
        require_choice(self.plane, PLANE_AXES, "plane")
        for name in ("centre_mm", "corners_mm", "levels", "turn_deg"):
            require_finite(getattr(self, name), name)
            require_within(np.abs(getattr(self, name)).max(initial=0), 0, LARGEST_MM, name)
        sizes_mm = [("size_mm", 2 * half_mm) for half_mm in self.half_sizes_mm]
        if self.shape in LONG_SHAPES:
            sizes_mm.append(("length_mm", self.length_mm))
        for name, size_mm in sizes_mm:
            require_positive(size_mm, name)
            require_within(size_mm, 0, LARGEST_MM, name)
        require_within(2 * self.inner_radius_mm, 0, LARGEST_MM, "inner_diameter_mm")
        require_within(self.length_mm, 0, LARGEST_MM, "length_mm")
        if self.shape == "ring" and not 0 < self.inner_radius_mm < self.half_sizes_mm[0]:
            raise InputError("must lie between zero and the outer diameter", field="inner_diameter_mm")
        if self.shape == "polygon" and len(self.corners_mm) < 3:
            raise InputError("must be three or more", field="corners_mm")
        if self.shape == "threshold" and not self.levels[0] < self.levels[1]:
            raise InputError("must be a low value, then a higher one", field="levels")
        if (self.shape == "structure") != (self.structure is not None):
            raise InputError("must be 'structure' for a region with contours, and for no other", field="shape")
        if self.structure and math.dist(self.structure.centre_mm, self.centre_mm) > SAME_PLACE_MM:
            object.__setattr__(self, "structure", self.structure.moved_to(self.centre_mm))

    @property
    def half_depth_mm(self) -> float:
        """Half the region's extent along its plane's normal. It is zero for a flat shape."""
        if self.shape == "sphere":
            return self.half_sizes_mm[0]
        return self.length_mm / 2 if self.shape in LONG_SHAPES else 0.0

    @property
    def is_flat(self) -> bool:
        return not (self.half_depth_mm or self.structure)

    @property
    def reach_mm(self) -> float:
        """The greatest distance of the outline from the centre, in the plane."""
        if self.shape == "polygon":
            return float(np.hypot(*np.transpose(self.corners_mm)).max())
        return math.hypot(*self.half_sizes_mm) if self.shape == "rectangle" else max(self.half_sizes_mm)

    def levels_in(self, volume: Volume) -> tuple[float, float]:
        low, high = (vacuum_value(volume.quantity) + level * water_excess(volume) for level in self.levels)
        return low, high


@dataclass(frozen=True)
class OpenedRegions:
    """The regions of a file, and sentences on what it holds besides or leaves in doubt."""

    rois: tuple[Roi, ...] = ()
    warnings: tuple[str, ...] = ()


def disc(name: str, centre_mm: Point, radius_mm: float, length_mm: float = 0.0) -> Roi:
    """An axial circle or, with a length, a cylinder."""
    shape = "cylinder" if length_mm else "circle"
    sizes_mm = radius_mm, radius_mm
    return Roi(name=name, shape=shape, plane="Axial", centre_mm=centre_mm, half_sizes_mm=sizes_mm, length_mm=length_mm)


def structure_region(name: str, structure: Structure) -> Roi:
    """The region that a structure fills. Its plane is the one that is nearest to its contours'."""
    normal = np.abs(structure.normal).argmax()
    plane, (_, *across) = next(item for item in PLANE_AXES.items() if item[1][0] == normal)
    tall_mm, wide_mm = np.maximum(np.ptp(structure.bounds_mm, axis=0)[across] / 2, SAME_PLACE_MM).tolist()
    return Roi(
        name=name,
        shape="structure",
        plane=plane,
        centre_mm=structure.centre_mm,
        half_sizes_mm=(tall_mm, wide_mm),
        structure=structure,
    )


def region_colour(roi: Roi, place: int) -> str:
    """A structure's own colour, or else the one for the region's place in its list."""
    return (roi.structure and roi.structure.colour) or series_colour(place)


def unused_name(name: str, taken: Collection[str]) -> str:
    stem = name.rstrip("0123456789").rstrip() if name.rpartition(" ")[2].isdecimal() else name
    return next(one for one in itertools.chain([name], (f"{stem} {n}" for n in itertools.count(2))) if one not in taken)


def turned(
    vertical_mm: Floats | float, horizontal_mm: Floats | float, turn_deg: Floats | float
) -> tuple[Floats, Floats]:
    """Rotate places about the origin, from the horizontal axis toward the vertical one."""
    cosine, sine = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    return vertical_mm * cosine + horizontal_mm * sine, horizontal_mm * cosine - vertical_mm * sine


def voxels_in(roi: Roi, volume: Volume, within: Box = np.s_[:, :, :]) -> tuple[Box, Mask]:
    """A box round the region, and which of its voxels have their centres inside.

    A flat shape or a cylinder always holds the slice of its centre, however thick that is.
    """
    box, inside = _voxels_of_shape(roi, volume.grid, volume.small_turn, within)
    if roi.shape == "threshold":
        values, (low, high) = volume.values[box], roi.levels_in(volume)
        inside = inside & (values >= low) & (values <= high)
    return box, inside


def mask_on(roi: Roi, target: Volume | Grid) -> Mask:
    """Which voxels of a whole grid have their centres in the region. A threshold needs a volume's values."""
    whole = target.grid if isinstance(target, Volume) else target
    require_memory(5 * whole.voxel_count, what=f"a mask of {whole}")
    if isinstance(target, Volume):
        grid, (box, inside) = target.grid, voxels_in(roi, target)
    elif roi.shape == "threshold":
        raise InputError("is a threshold, which needs a volume and not only a grid", field=roi.name)
    else:
        grid, (box, inside) = target, _voxels_of_shape(roi, target, None, np.s_[:, :, :])
    mask = np.zeros(grid.shape, bool)
    mask[box] = inside
    return mask


def percent_outside(roi: Roi, target: Volume | Grid) -> float:
    """How much of a structure's volume lies beyond the grid. It is NaN for any other shape."""
    grid, turn = (target.grid, target.small_turn) if isinstance(target, Volume) else (target, None)
    return 100 * share_outside(roi.structure.on_grid_of(turn), grid) if roi.structure else math.nan


def _voxels_of_shape(roi: Roi, grid: Grid, turn: SmallTurn | None, within: Box) -> tuple[Box, Mask]:
    if roi.structure:
        return structure_voxels(roi.structure.on_grid_of(turn), grid, within)
    normal, vertical, horizontal = PLANE_AXES[roi.plane]
    spans, offsets_mm = [], []
    for axis in range(3):
        from_centre_mm, indices = grid.centres_mm(axis) - roi.centre_mm[axis], np.arange(grid.shape[axis])
        is_near = np.abs(from_centre_mm) <= roi.reach_mm
        if axis == normal and roi.shape != "sphere":
            is_near = indices == grid.index_at(axis, roi.centre_mm[axis])
            is_near |= (np.abs(from_centre_mm) <= roi.half_depth_mm) & (roi.half_depth_mm > 0)
            from_centre_mm = np.zeros_like(from_centre_mm)
        is_near &= np.isin(indices, indices[within[axis]])
        spans.append(slice(int(is_near.argmax()), int(is_near.argmax() + is_near.sum())))
        offsets_mm.append(from_centre_mm[is_near])
    axes_mm = np.ix_(*offsets_mm)
    inside = holds(roi, axes_mm[vertical], axes_mm[horizontal], axes_mm[normal])
    return tuple(spans), np.broadcast_to(inside, tuple(map(len, offsets_mm)))


def holds(roi: Roi, vertical_mm: Floats, horizontal_mm: Floats, depth_mm: Floats | float = 0.0) -> Mask:
    """Tell which places, measured from the region's centre, lie inside it. Only a sphere uses their depth."""
    half_tall_mm, half_wide_mm = roi.half_sizes_mm
    if roi.shape in ROUND_SHAPES:
        squared_mm2 = vertical_mm**2 + horizontal_mm**2 + (depth_mm**2 if roi.shape == "sphere" else 0)
        return (squared_mm2 <= half_tall_mm**2) & (squared_mm2 >= roi.inner_radius_mm**2 * (roi.shape == "ring"))
    if roi.shape == "polygon":
        return _in_polygon(roi.corners_mm, vertical_mm, horizontal_mm)
    down_mm, across_mm = turned(vertical_mm, horizontal_mm, -roi.turn_deg)
    if roi.shape == "rectangle":
        return (np.abs(down_mm) <= half_tall_mm) & (np.abs(across_mm) <= half_wide_mm)
    return (down_mm / half_tall_mm) ** 2 + (across_mm / half_wide_mm) ** 2 <= 1


def _in_polygon(corners_mm: tuple[tuple[float, float], ...], down_mm: Floats, across_mm: Floats) -> Mask:
    """Tell which places lie inside a polygon, by the even-odd rule."""
    inside = np.zeros(np.broadcast(down_mm, across_mm).shape, bool)
    for (y0, x0), (y1, x1) in zip(corners_mm, (*corners_mm[1:], corners_mm[0]), strict=True):
        if y0 != y1:
            inside ^= ((y0 > down_mm) != (y1 > down_mm)) & (across_mm < x0 + (down_mm - y0) * (x1 - x0) / (y1 - y0))
    return inside
