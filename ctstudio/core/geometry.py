"""Where the source and the detector stand in each view. See docs/conventions.md."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, Indices, frozen_vector, require_finite
from ctstudio.common.errors import InputError, require_choice, require_positive, require_within
from ctstudio.core.grid import Grid

BEAMS = ("parallel", "fan", "cone")
DETECTORS = ("flat", "curved")
PITCH_RANGE_MM = (1e-6, 1e4)
WIDEST_FAN_ANGLE_DEG = 60.0  # from the central ray; the projector's arctangent holds to here


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    """An acquisition. Offsets are given as one number or one a view, and held as one a view."""

    beam: str
    angles_deg: Floats
    columns: int
    column_pitch_mm: float
    rows: int = 1
    row_pitch_mm: float
    detector: str = "flat"
    source_to_isocentre_mm: float = 0.0
    source_to_detector_mm: float = 0.0
    column_offset_mm: Floats = field(default_factory=lambda: np.zeros(1))
    row_offset_mm: Floats = field(default_factory=lambda: np.zeros(1))
    feed_mm_per_turn: float = 0.0
    start_z_mm: float = 0.0

    def __post_init__(self) -> None:
        require_choice(self.beam, BEAMS, "beam")
        require_choice(self.detector, DETECTORS, "detector")
        for name in ("columns", "rows", "column_pitch_mm", "row_pitch_mm"):
            require_positive(getattr(self, name), name)
        for name in ("column_pitch_mm", "row_pitch_mm"):
            require_within(getattr(self, name), *PITCH_RANGE_MM, name)
        for name in ("feed_mm_per_turn", "start_z_mm"):
            require_finite(getattr(self, name), name)
        object.__setattr__(self, "angles_deg", frozen_vector(self.angles_deg, "angles_deg"))
        if not self.views:
            raise InputError("is empty", field="angles_deg")
        for name in ("column_offset_mm", "row_offset_mm"):
            object.__setattr__(self, name, self._one_a_view(name))
        self._check_beam()

    def _one_a_view(self, name: str) -> Floats:
        values = frozen_vector(getattr(self, name), name)
        if values.size not in (1, self.views):
            raise InputError(f"has {values.size} values for {self.views} views", field=name)
        return np.broadcast_to(values, self.views)

    def _check_beam(self) -> None:
        if self.is_parallel:
            if self.detector == "curved":
                raise InputError("a parallel beam has a flat detector", field="detector")
            return
        for name in ("source_to_isocentre_mm", "source_to_detector_mm"):
            require_positive(getattr(self, name) or None, name)
        if self.source_to_detector_mm < self.source_to_isocentre_mm:
            raise InputError(
                f"{self.source_to_detector_mm:g} puts the detector before the isocentre, at "
                f"{self.source_to_isocentre_mm:g}; are the two distances swapped?",
                field="source_to_detector_mm",
            )
        if self.beam == "fan" and self.rows > 1:
            raise InputError(f"a fan beam has one row, not {self.rows}; use 'cone'", field="beam")
        widest_deg = np.degrees(np.abs(self.fan_angle_rad(self.column_edges_mm)).max())
        if widest_deg > WIDEST_FAN_ANGLE_DEG:
            raise InputError(
                f"the detector reaches {widest_deg:.0f}° from the central ray, and the limit is "
                f"{WIDEST_FAN_ANGLE_DEG:.0f}°; are pitch, offset and distances all in mm?",
                field="column_pitch_mm",
            )

    @property
    def views(self) -> int:
        return self.angles_deg.size

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.views, self.rows, self.columns

    @property
    def is_parallel(self) -> bool:
        return self.beam == "parallel"

    @property
    def is_helical(self) -> bool:
        return self.feed_mm_per_turn != 0

    @property
    def is_planar(self) -> bool:
        """Whether all rays lie in one slice, whose thickness then plays no part."""
        return self.rows == 1 and not self.is_helical

    @property
    def magnification(self) -> float:
        return 1.0 if self.is_parallel else self.source_to_detector_mm / self.source_to_isocentre_mm

    @property
    def air_gap_mm(self) -> float:
        """From the axis to the detector."""
        return float(self.source_to_detector_mm - self.source_to_isocentre_mm)

    @property
    def isocentre_column_mm(self) -> float:
        """The column pitch, as the rays sample the isocentre."""
        return self.column_pitch_mm / self.magnification

    @property
    def isocentre_row_mm(self) -> float:
        return self.row_pitch_mm / self.magnification

    @property
    def axis_reach_mm(self) -> tuple[float, float]:
        """The lowest and the highest z at which a ray crosses the rotation axis."""
        z_mm = self.source_z_mm[:, None] + self.row_edges_mm / self.magnification
        return float(z_mm.min()), float(z_mm.max())

    @property
    def source_z_mm(self) -> Floats:
        unwrapped_deg = np.unwrap(self.angles_deg, period=360.0)
        turns = np.abs(unwrapped_deg - unwrapped_deg[0]) / 360.0
        return self.start_z_mm + self.feed_mm_per_turn * turns

    @property
    def column_centres_mm(self) -> Floats:
        """u of each ``[view, column]``."""
        steps = np.arange(self.columns) - (self.columns - 1) / 2
        return steps * self.column_pitch_mm + self.column_offset_mm[:, None]

    @property
    def row_centres_mm(self) -> Floats:
        """v of each ``[view, row]``."""
        steps = np.arange(self.rows) - (self.rows - 1) / 2
        return steps * self.row_pitch_mm + self.row_offset_mm[:, None]

    @property
    def column_edges_mm(self) -> Floats:
        """u of the detector's two sides, ``[view, 2]``."""
        half_mm = self.columns * self.column_pitch_mm / 2
        return self.column_offset_mm[:, None] + np.array([-half_mm, half_mm])

    @property
    def row_edges_mm(self) -> Floats:
        """v of the detector's bottom and top, ``[view, 2]``."""
        half_mm = self.rows * self.row_pitch_mm / 2
        return self.row_offset_mm[:, None] + np.array([-half_mm, half_mm])

    def fan_angle_rad(self, u_mm: Floats) -> Floats:
        if self.is_parallel:
            return np.zeros_like(u_mm)
        ratio = u_mm / self.source_to_detector_mm
        return ratio if self.detector == "curved" else np.arctan(ratio)

    def u_at_distance_mm(self, distance_mm: Floats) -> Floats:
        """The inverse of `ray_distance_mm`."""
        if self.is_parallel:
            return distance_mm
        angle_rad = np.arcsin(distance_mm / self.source_to_isocentre_mm)
        return self.source_to_detector_mm * (angle_rad if self.detector == "curved" else np.tan(angle_rad))

    def ray_distance_mm(self, u_mm: Floats) -> Floats:
        """Signed distance from the rotation axis of the ray that ends at `u_mm`."""
        if self.is_parallel:
            return u_mm
        return self.source_to_isocentre_mm * np.sin(self.fan_angle_rad(u_mm))

    def cone_secants(self, views: Indices) -> Floats:
        """Length of each ``[view, row, column]`` ray over that of its shadow on a slice. One view may stand for all."""
        return np.array([self._cone_secant(view) for view in views]) if self._wobbles else self._steady_secant

    @cached_property
    def _wobbles(self) -> bool:
        return bool(np.ptp(self.column_offset_mm) or np.ptp(self.row_offset_mm))

    @cached_property
    def _steady_secant(self) -> Floats:
        return self._cone_secant(0)[None]

    def _cone_secant(self, view: int) -> Floats:
        if self.is_parallel or self.is_planar:
            return np.ones((self.rows, self.columns), np.float32)
        u_mm = (np.arange(self.columns) - (self.columns - 1) / 2) * self.column_pitch_mm
        v_mm = (np.arange(self.rows) - (self.rows - 1) / 2) * self.row_pitch_mm
        sideways_mm = (u_mm + self.column_offset_mm[view]) * (self.detector == "flat")
        run_mm = np.hypot(self.source_to_detector_mm, sideways_mm).astype(np.float32)
        rise_mm = (v_mm + self.row_offset_mm[view]).astype(np.float32)
        return np.sqrt(1 + (rise_mm[:, None] / run_mm) ** 2)

    def default_grid(self) -> Grid:
        """The field of view, sampled as the detector samples it at the isocentre."""
        radius_mm = np.abs(self.ray_distance_mm(self.column_edges_mm)).max()
        pixel_mm, slice_mm = self.isocentre_column_mm, self.isocentre_row_mm
        low_mm, high_mm = self.axis_reach_mm
        slices = 1 if self.is_planar else max(1, round((high_mm - low_mm) / slice_mm))
        side = max(1, round(2 * radius_mm / pixel_mm))
        return Grid(
            shape=(slices, side, side),
            voxel_mm=(slice_mm, pixel_mm, pixel_mm),
            centre_mm=((low_mm + high_mm) / 2, 0.0, 0.0),
        )
