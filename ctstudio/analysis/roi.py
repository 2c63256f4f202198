"""Regions of interest: their shapes in millimetres, and which voxels of a volume they hold."""

import math
from dataclasses import dataclass, field

import numpy as np

from ctstudio.analysis.reference import Reference
from ctstudio.analysis.sampling import PLANE_AXES, Point
from ctstudio.analysis.windows import water_excess
from ctstudio.common.arrays import Floats, Mask, require_finite
from ctstudio.common.errors import InputError, require_choice, require_positive, require_within
from ctstudio.core.volume import Volume, vacuum_value

SHAPES = ("circle", "ellipse", "rectangle", "polygon", "ring", "sphere", "cylinder", "threshold")
ROUND_SHAPES = ("circle", "ring", "sphere", "cylinder", "threshold")
TURNED_SHAPES = ("ellipse", "rectangle")
LONG_SHAPES = ("cylinder", "threshold")
LARGEST_MM = 1e5
Box = tuple[slice, ...]


@dataclass(frozen=True, kw_only=True)
class Roi:
    """A region of interest, in the patient's frame.

    A flat shape lies in the slice of `plane` that holds its centre; a cylinder stands on that plane.

    Pairs are vertical and horizontal in the plane. Both `half_sizes_mm` are the radius of a round shape.
    A threshold is those voxels of a cylinder that lie within `levels`, where vacuum is 0 and water 1.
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

    def __post_init__(self) -> None:
        require_choice(self.shape, SHAPES, "shape")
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
        if self.shape == "ring" and not 0 < self.inner_radius_mm < self.half_sizes_mm[0]:
            raise InputError("must lie between zero and the outer diameter", field="inner_diameter_mm")
        if self.shape == "polygon" and len(self.corners_mm) < 3:
            raise InputError("must be three or more", field="corners_mm")
        if self.shape == "threshold" and not self.levels[0] < self.levels[1]:
            raise InputError("must be a low value, then a higher one", field="levels")

    @property
    def half_depth_mm(self) -> float:
        """Half the region's extent along its plane's normal. It is zero for a flat shape."""
        if self.shape == "sphere":
            return self.half_sizes_mm[0]
        return self.length_mm / 2 if self.shape in LONG_SHAPES else 0.0

    @property
    def reach_mm(self) -> float:
        """The greatest distance of the outline from the centre, in the plane."""
        if self.shape == "polygon":
            return float(np.hypot(*np.transpose(self.corners_mm)).max())
        return math.hypot(*self.half_sizes_mm) if self.shape == "rectangle" else max(self.half_sizes_mm)

    def levels_in(self, volume: Volume) -> tuple[float, float]:
        low, high = (vacuum_value(volume.quantity) + level * water_excess(volume) for level in self.levels)
        return low, high


def disc(name: str, centre_mm: Point, radius_mm: float, length_mm: float = 0.0) -> Roi:
    """An axial circle or, with a length, a cylinder."""
    shape = "cylinder" if length_mm else "circle"
    sizes_mm = radius_mm, radius_mm
    return Roi(name=name, shape=shape, plane="Axial", centre_mm=centre_mm, half_sizes_mm=sizes_mm, length_mm=length_mm)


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
    grid, (normal, vertical, horizontal) = volume.grid, PLANE_AXES[roi.plane]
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
    box, axes_mm = tuple(spans), np.ix_(*offsets_mm)
    values = volume.values[box]
    inside = np.broadcast_to(holds(roi, axes_mm[vertical], axes_mm[horizontal], axes_mm[normal]), values.shape)
    if roi.shape == "threshold":
        low, high = roi.levels_in(volume)
        inside = inside & (values >= low) & (values <= high)
    return box, inside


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
