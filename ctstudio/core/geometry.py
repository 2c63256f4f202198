"""Where the source and the detector stand in each view. See docs/conventions.md."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, Indices, frozen_vector
from ctstudio.common.errors import (
    InputError,
    checked_count,
    checked_number,
    require_at_most,
    require_choice,
    require_positive,
    require_type,
    require_within,
)
from ctstudio.common.limits import LARGEST_FRAME_PIXELS, LONGEST_VOLUME_SIDE, MOST_FRAMES, SMALLEST_VOXEL_MM
from ctstudio.core.grid import Grid
from ctstudio.core.poses import Poses, detector_axes, gantry_axes
from ctstudio.core.projection_matrices import MATRICES_KEY, keys_of_matrices

BEAMS = ("parallel", "fan", "cone")
DETECTORS = ("flat", "curved")
FIND = "find"  # a column offset that is to be measured from the projections
PITCH_RANGE_MM = (1e-6, 1e4)
STEP_RANGE_DEG = (1e-3, 360.0)
WIDEST_FAN_ANGLE_DEG = 60.0  # from the central ray; the projector's arctangent holds to here
SOURCE_OFFSETS = ("source_column_offset_mm", "source_row_offset_mm", "source_radial_offset_mm")
TILTS = ("detector_roll_deg", "detector_pitch_deg", "detector_yaw_deg")
MISALIGNMENTS = (*SOURCE_OFFSETS, "z_offset_mm", "detector_radial_offset_mm", *TILTS)  # all zero in an ideal scanner
_BY_VIEW = ("angles_deg", "column_offset_mm", "row_offset_mm", *MISALIGNMENTS)


@dataclass(frozen=True, init=False, eq=False)
class Geometry:
    """The positions of the source and the detector in every view of a scan.

    It takes the keys of a scan file's ``[geometry]`` table, with arrays for lists, and the size of the detector.
    At 0° the source is above a supine patient, and at 90° on the patient's left.

    Parameters
    ----------
    beam : {"parallel", "fan", "cone"}
        The geometry type. A fan has one row.
    angles_deg : array or dict
        The gantry angle of each view, in degrees. ``{"start": 0, "step": 1}`` gives even steps:
        as many as `Scan.from_arrays` has projections, and elsewhere one whole turn.
    columns : int
        The number of detector columns.
    rows : int, default 1
        The number of detector rows.
    column_pitch_mm, row_pitch_mm : float
        The size of a pixel at the detector, in mm. One row needs no row pitch.
    detector : {"flat", "curved"}, default "flat"
        A curved detector is an arc about the source.
    source_to_isocentre_mm, source_to_detector_mm : float
        The distances from the source, in mm. A parallel beam needs neither.
    column_offset_mm, row_offset_mm : float or array, default 0
        The position of the detector's centre, in mm from the central ray: one number, or one for each view.
        The column offset places the centre of rotation. If it is ``"find"``, `Scan.from_arrays` measures it.
    feed_mm_per_turn : float, default 0
        How far the source of a helix moves along z in one turn, in mm.
    start_z_mm : float, default 0
        The z of the source in the first view, in mm.
    reverse_rotation : bool, default False
        Whether to negate every angle.
    source_column_offset_mm, source_row_offset_mm, source_radial_offset_mm : float or array, default 0
        How far the source alone is moved, in mm: along the column axis, along z, and away from the rotation axis.
        Like the keys below, each is one number, or one for each view, as for a flying focal spot.
    z_offset_mm : float or array, default 0
        How far the source and the detector are moved together along z, in mm, as by an uneven table feed.
    detector_radial_offset_mm : float or array, default 0
        How far the detector is moved away from the rotation axis, in mm.
    detector_roll_deg, detector_pitch_deg, detector_yaw_deg : float or array, default 0
        How far the detector is turned, in degrees: about the central ray, then about the column axis, and then
        about z. Each follows the right-hand rule, about the point where the central ray meets the detector.
    projection_matrices : array, optional
        ``[view, 3, 4]`` matrices from (x, y, z, 1) in mm to (column · w, row · w, w), where the first pixel's centre
        is (0, 0). They replace the angles, the distances, the feed, and all offsets and tilts of a flat detector.

    Attributes
    ----------
    views : int
        The number of views. The angles and both offsets are held as arrays of this length.
    shape : tuple of int
        The shape of the projections: views, rows, columns.

    Raises
    ------
    InputError
        If a value is missing, has the wrong type or shape, or describes no possible scanner.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(
    ...     beam="cone", angles_deg=np.arange(0, 360, 2), rows=48, columns=64, column_pitch_mm=3, row_pitch_mm=3,
    ...     source_to_isocentre_mm=1000, source_to_detector_mm=1500,
    ... )
    >>> geometry.shape
    (180, 48, 64)
    """

    beam: str
    angles_deg: Floats
    columns: int
    column_pitch_mm: float
    rows: int
    row_pitch_mm: float
    detector: str
    source_to_isocentre_mm: float
    source_to_detector_mm: float
    column_offset_mm: Floats
    row_offset_mm: Floats
    feed_mm_per_turn: float
    start_z_mm: float
    source_column_offset_mm: Floats  # like those below: one value if it is steady, or else one a view
    source_row_offset_mm: Floats
    source_radial_offset_mm: Floats
    z_offset_mm: Floats
    detector_radial_offset_mm: Floats
    detector_roll_deg: Floats
    detector_pitch_deg: Floats
    detector_yaw_deg: Floats

    def __init__(
        self,
        *,
        beam: str,
        angles_deg: ArrayLike | Mapping[str, float] | None = None,
        columns: int,
        column_pitch_mm: float,
        rows: int = 1,
        row_pitch_mm: float | None = None,
        detector: str = "flat",
        source_to_isocentre_mm: float = 0.0,
        source_to_detector_mm: float = 0.0,
        column_offset_mm: ArrayLike = 0.0,
        row_offset_mm: ArrayLike = 0.0,
        feed_mm_per_turn: float = 0.0,
        start_z_mm: float = 0.0,
        reverse_rotation: bool = False,
        source_column_offset_mm: ArrayLike = 0.0,
        source_row_offset_mm: ArrayLike = 0.0,
        source_radial_offset_mm: ArrayLike = 0.0,
        z_offset_mm: ArrayLike = 0.0,
        detector_radial_offset_mm: ArrayLike = 0.0,
        detector_roll_deg: ArrayLike = 0.0,
        detector_pitch_deg: ArrayLike = 0.0,
        detector_yaw_deg: ArrayLike = 0.0,
        projection_matrices: ArrayLike | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        if projection_matrices is not None:
            vars(self).update(vars(Geometry(**_without_matrices(given))))
            return
        if angles_deg is None:
            raise InputError("is missing", field="angles_deg")
        misalignments = {name: frozen_vector(given[name], name) for name in MISALIGNMENTS}
        require_type(reverse_rotation, (bool, np.bool_), "reverse_rotation", "True or False")
        sign, rows = -1 if reverse_rotation else 1, checked_count(rows, "rows")
        require_at_most(
            rows * checked_count(columns, "columns"),
            LARGEST_FRAME_PIXELS,
            "pixels",
            "columns" if columns > rows else "rows",
        )
        open_keys: dict[str, object] = {}
        if isinstance(column_offset_mm, str) and column_offset_mm == FIND:
            open_keys["column_offset_mm"], column_offset_mm = FIND, 0.0
        column_offsets_mm = frozen_vector(column_offset_mm, "column_offset_mm")
        row_offsets_mm = frozen_vector(row_offset_mm, "row_offset_mm")
        if isinstance(angles_deg, Mapping):
            start_deg, step_deg = _start_and_step_deg(angles_deg)
            open_keys["angles_deg"] = {"start": sign * start_deg, "step": sign * step_deg}
            listed = max(one.size for one in (column_offsets_mm, row_offsets_mm, *misalignments.values()))
            angles_deg = start_deg + step_deg * np.arange(listed if listed > 1 else round(360 / abs(step_deg)))
        angles_deg = frozen_vector(sign * frozen_vector(angles_deg, "angles_deg"), "angles_deg")
        if not angles_deg.size:
            raise InputError("is empty", field="angles_deg")
        require_at_most(angles_deg.size, MOST_FRAMES, "views", "angles_deg")
        if row_pitch_mm is None and rows == 1:
            row_pitch_mm = column_pitch_mm
        vars(self).update(
            beam=_choice(beam, BEAMS, "beam"),
            detector=_choice(detector, DETECTORS, "detector"),
            angles_deg=angles_deg,
            columns=checked_count(columns, "columns"),
            rows=rows,
            column_pitch_mm=_pitch_mm(column_pitch_mm, "column_pitch_mm"),
            row_pitch_mm=_pitch_mm(row_pitch_mm, "row_pitch_mm"),
            source_to_isocentre_mm=checked_number(source_to_isocentre_mm, "source_to_isocentre_mm"),
            source_to_detector_mm=checked_number(source_to_detector_mm, "source_to_detector_mm"),
            column_offset_mm=_one_a_view(column_offsets_mm, angles_deg.size, "column_offset_mm"),
            row_offset_mm=_one_a_view(row_offsets_mm, angles_deg.size, "row_offset_mm"),
            feed_mm_per_turn=checked_number(feed_mm_per_turn, "feed_mm_per_turn"),
            start_z_mm=checked_number(start_z_mm, "start_z_mm"),
            **{name: _steady_or_by_view(values, angles_deg.size, name) for name, values in misalignments.items()},
            _open_keys=open_keys,
        )
        self._check_beam()

    def table(self) -> dict[str, Any]:
        """Return the ``[geometry]`` table of a scan file. What only the projections can settle is left open."""
        table = self.plain_keys()
        del table["rows"], table["columns"]
        return table | vars(self)["_open_keys"]

    def plain_keys(self) -> dict[str, Any]:
        """Its arguments as plain values. What is steady is said once, and a misalignment of zero is left out."""
        keys = {one.name: np.asarray(getattr(self, one.name)).tolist() for one in fields(self)}
        keys |= {name: keys[name][0] for name in _BY_VIEW[1:] if not np.ptp(keys[name])}
        return {name: value for name, value in keys.items() if value or name not in MISALIGNMENTS}

    def of_views(self, views: Indices, **changes: Any) -> "Geometry":
        """The geometry of some views, with other `changes`. A helix starts at the first of them."""
        kept: dict[str, Any] = {name: np.broadcast_to(getattr(self, name), self.views)[views] for name in _BY_VIEW}
        start_z_mm = float(self.source_z_mm[views[0]] - kept["z_offset_mm"][0]) if self.is_helical else self.start_z_mm
        kept["start_z_mm"] = start_z_mm
        return replace(self, **kept | changes)

    def _check_beam(self) -> None:
        if self.is_parallel:
            if self.detector == "curved":
                raise InputError("a parallel beam has a flat detector", field="detector")
            if moved := [name for name in SOURCE_OFFSETS if getattr(self, name).any()]:
                raise InputError("a parallel beam has no source to move", field=moved[0])
            return
        for name in ("source_to_isocentre_mm", "source_to_detector_mm"):
            require_positive(getattr(self, name) or None, name)
        if self.source_to_detector_mm < self.source_to_isocentre_mm:
            raise InputError(
                f"{self.source_to_detector_mm:g} puts the detector before the isocentre, at "
                f"{self.source_to_isocentre_mm:g}; are the two distances swapped?",
                field="source_to_detector_mm",
            )
        for name in (*SOURCE_OFFSETS, "detector_radial_offset_mm"):
            if (largest_mm := np.abs(getattr(self, name)).max()) > self.source_to_isocentre_mm / 2:
                raise InputError(f"reaches {largest_mm:g}, which is over half of the source's distance", field=name)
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
    def is_ideal(self) -> bool:
        """Whether the source keeps to a circle or a helix, and the detector faces it squarely."""
        return not any(getattr(self, name).any() for name in MISALIGNMENTS)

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
        return self.start_z_mm + self.feed_mm_per_turn * turns + self.z_offset_mm

    @property
    def source_radii_mm(self) -> Floats:
        """The source's distance from the rotation axis in each view, apart from its column offset."""
        return np.broadcast_to(self.source_to_isocentre_mm + self.source_radial_offset_mm, self.views).copy()

    def poses(self) -> Poses:
        """Each view as vectors. On the detector, u and v count from the central ray, as they do here."""
        gantry, z_mm = gantry_axes(self.angles_deg), self.source_z_mm

        def placed(*across_forwards_up_mm: ArrayLike) -> Floats:
            return np.einsum("vij,jv->vi", gantry, np.broadcast_arrays(*across_forwards_up_mm))

        axes = detector_axes(self.angles_deg, self.detector_yaw_deg, self.detector_pitch_deg, self.detector_roll_deg)
        return Poses(
            source_mm=placed(self.source_column_offset_mm, -self.source_radii_mm, z_mm + self.source_row_offset_mm),
            centre_mm=placed(0.0, self.air_gap_mm + self.detector_radial_offset_mm, z_mm),
            across=axes[..., 0],
            up=axes[..., 2],
            parallel_to=gantry[..., 1] if self.is_parallel else None,
            arc_radius_mm=self.source_to_detector_mm * (self.detector == "curved"),
        )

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
        """Return the grid that covers the field of view, as finely as the detector samples the isocentre.

        Returns
        -------
        Grid
            What a scan is reconstructed on unless it names another grid.

        Examples
        --------
        >>> import ctstudio as ct
        >>> print(ct.Geometry(beam="parallel", angles_deg={"step": 1}, columns=64, column_pitch_mm=2).default_grid())
        64 × 64 × 1 voxels of 2 × 2 × 2 mm
        """
        radius_mm = np.abs(self.ray_distance_mm(self.column_edges_mm)).max()
        # Sizes that round to nothing are refused below.
        pixel_mm, slice_mm = max(self.isocentre_column_mm, 1e-100), max(self.isocentre_row_mm, 1e-100)
        low_mm, high_mm = self.axis_reach_mm
        slices = 1 if self.is_planar else max(1, round((high_mm - low_mm) / slice_mm))
        side = max(1, round(2 * radius_mm / pixel_mm))
        if min(pixel_mm, slice_mm) < SMALLEST_VOXEL_MM or max(slices, side) > LONGEST_VOLUME_SIDE:
            raise InputError(
                f"its lengths are too large or too small: {side:.3g} × {slices:.3g} pixels of {pixel_mm:.3g} mm would "
                "cover its field of view. Are the distances, the offsets and the feed all in mm?",
                field="geometry",
            )
        return Grid(
            shape=(slices, side, side),
            voxel_mm=(slice_mm, pixel_mm, pixel_mm),
            centre_mm=((low_mm + high_mm) / 2, 0.0, 0.0),
        )


def _choice(value: str, choices: tuple[str, ...], field: str) -> str:
    value = value.strip().lower() if isinstance(value, str) else value
    require_choice(value, choices, field)
    return value


def _pitch_mm(value: Any, field: str) -> float:
    require_positive(value, field)
    require_within(value, *PITCH_RANGE_MM, field)
    return float(value)


def _start_and_step_deg(series: Mapping[str, float]) -> tuple[float, float]:
    if "step" not in series or series.keys() - {"start", "step"}:
        raise InputError("must be an array, or a dict of 'step' and perhaps 'start'", field="angles_deg")
    step_deg = checked_number(series["step"], "angles_deg.step")
    require_within(abs(step_deg), *STEP_RANGE_DEG, "angles_deg.step")
    return checked_number(series.get("start", 0.0), "angles_deg.start"), step_deg


def _one_a_view(values: Floats, views: int, field: str) -> Floats:
    if values.size not in (1, views):
        raise InputError(f"has {values.size} values for {views} views", field=field)
    return np.broadcast_to(values, views)


def _steady_or_by_view(values: Floats, views: int, field: str) -> Floats:
    return values if np.ptp(_one_a_view(values, views, field)) else values[:1]


def _without_matrices(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a `Geometry`, with the projection matrices replaced by what they say."""
    own = dict(given)
    if _choice(own["beam"], BEAMS, "beam") == "parallel" or _choice(own["detector"], DETECTORS, "detector") != "flat":
        raise InputError("describe only a source and a flat detector", field=MATRICES_KEY)
    keys, own["row_pitch_mm"] = keys_of_matrices(
        own.pop(MATRICES_KEY),
        checked_count(own["rows"], "rows"),
        checked_count(own["columns"], "columns"),
        _pitch_mm(own["column_pitch_mm"], "column_pitch_mm"),
        None if own["row_pitch_mm"] is None else _pitch_mm(own["row_pitch_mm"], "row_pitch_mm"),
    )
    for name in (*keys, "reverse_rotation"):
        if own[name] is not None and np.any(np.asarray(own[name], object) != 0):
            raise InputError(f"cannot be given beside '{MATRICES_KEY}', which hold it already", field=name)
    return own | keys
