"""The source and the detector of each view as points and directions, which can describe any scanner.

Vectors are x, y, z in mm, along the last axis. See docs/geometry.md.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError

ROUNDING = 1e-7  # mm or degrees: what is left of a zero after the arithmetic here
SURE_HELIX_MM = 0.02  # a source that keeps this close to a steady rise is on a helix, however short
CLEAR_OF_AXIS = 1e-3  # of an arc's radius; a point that is nearer to the axis gives no direction


@dataclass(frozen=True, kw_only=True, eq=False)
class Poses:
    """Where the source and the detector stand. Every array is ``[view, 3]``."""

    source_mm: Floats
    centre_mm: Floats  # of the detector. A curved one counts its arc from here
    across: Floats  # the direction in which the columns count
    up: Floats  # and the rows
    parallel_to: Floats | None = None  # the direction of a parallel beam, whose source then plays no part
    arc_radius_mm: float = 0.0  # of a curved detector

    @property
    def normal(self) -> Floats:
        """Of the detector. It points away from the source, unless the frames are mirrored."""
        return np.cross(self.up, self.across)

    def of_views(self, views: Indices) -> "Poses":
        arrays: dict[str, Any] = {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, **{name: values[views] for name, values in arrays.items()})

    def points_mm(self, u_mm: Floats, v_mm: Floats) -> Floats:
        """The ``[view, point, 3]`` places on the detector that lie `u_mm` and `v_mm` from its `centre_mm`."""
        u_mm, points_mm = u_mm[..., None], self.centre_mm[:, None] + v_mm[..., None] * self.up[:, None]
        if not (radius_mm := self.arc_radius_mm):
            return points_mm + u_mm * self.across[:, None]
        arc = np.sin(u_mm / radius_mm) * self.across[:, None] + (np.cos(u_mm / radius_mm) - 1) * self.normal[:, None]
        return points_mm + radius_mm * arc

    def directions(self, points_mm: Floats) -> Floats:
        """Of the rays through ``[view, point, 3]`` places. They are not of unit length."""
        if self.parallel_to is None:
            return points_mm - self.source_mm[:, None]
        return np.broadcast_to(self.parallel_to[:, None], points_mm.shape)

    def shadows(self, points_mm: Floats) -> Floats:
        """Where ``[view, point, 3]`` places fall on the detector, as (u · w, v · w, w).

        On a flat detector these are linear in the place. On a curved one, w is one.
        """
        axes = np.stack([self.across, self.up, self.normal], axis=2)
        start_mm, step = (points_mm - self.centre_mm[:, None]) @ axes, self.directions(points_mm) @ axes
        if not (radius_mm := self.arc_radius_mm):
            in_plane = start_mm[..., :2] * step[..., 2:] - step[..., :2] * start_mm[..., 2:]
            return np.concatenate([in_plane, step[..., 2:]], axis=-1)
        start_mm[..., 2] += radius_mm  # from the axis of the cylinder
        rate = np.square(step[..., ::2]).sum(axis=-1)
        middle = -(start_mm * step)[..., ::2].sum(axis=-1) / rate
        reach = middle + np.sqrt(middle**2 + (radius_mm**2 - np.square(start_mm[..., ::2]).sum(axis=-1)) / rate)
        sideways_mm, v_mm, forwards_mm = np.moveaxis(start_mm + reach[..., None] * step, -1, 0)
        return np.stack([radius_mm * np.arctan2(sideways_mm, forwards_mm), v_mm, np.ones_like(v_mm)], axis=-1)


def gantry_axes(angles_deg: Floats) -> Floats:
    """``[view, 3, 3]``, whose columns are the column axis, the central ray and z of a true scanner."""
    return _rotations("z", angles_deg[:, None])


def detector_axes(angles_deg: Floats, yaw_deg: Floats, pitch_deg: Floats, roll_deg: Floats) -> Floats:
    """``[view, 3, 3]``, whose columns are a tilted detector's column axis, normal and row axis."""
    return _rotations("ZXY", np.stack(np.broadcast_arrays(angles_deg + yaw_deg, pitch_deg, roll_deg), axis=1))


def _rotations(order: str, angles_deg: Floats) -> Floats:
    return scipy.spatial.transform.Rotation.from_euler(order, angles_deg, degrees=True).as_matrix()


def source_angles_deg(source_mm: Floats, near_deg: Floats | None = None) -> Floats:
    """The gantry angles at which these sources lie: unwrapped, or within half a turn of `near_deg`."""
    angles_deg = np.degrees(np.arctan2(source_mm[:, 0], -source_mm[:, 1]))
    if near_deg is None:
        return np.unwrap(angles_deg, period=360.0)
    return near_deg + without_rounding((angles_deg - near_deg + 180) % 360 - 180)


def geometry_keys(
    poses: Poses, near_deg: Floats | None = None, feed_mm_per_turn: float | None = None
) -> dict[str, Any]:
    """The keys of a `Geometry` that put the source and the detector in these poses, with the least misalignment.

    The offsets are those of the poses' centre. The angles are unwrapped, or within half a turn of `near_deg`.
    By default, the feed is what the source's path shows.
    """
    source_mm, normal, radius_mm = poses.source_mm, poses.normal, poses.arc_radius_mm
    # The pivot is where the central ray meets the detector. On a curved one that has to be the middle of the arc.
    with np.errstate(divide="ignore", invalid="ignore"):
        if radius_mm:
            pivot_mm = poses.centre_mm + poses.up * ((source_mm - poses.centre_mm) / poses.up)[:, 2:]
            is_clear = np.hypot(*pivot_mm[:, :2].T).min() > CLEAR_OF_AXIS * radius_mm
            angles_deg = source_angles_deg(-pivot_mm if is_clear else source_mm, near_deg)
        else:
            angles_deg = source_angles_deg(source_mm, near_deg)
            central = gantry_axes(angles_deg)[..., 1]
            pivot_mm = (
                source_mm + central * (_dot(poses.centre_mm - source_mm, normal) / _dot(central, normal))[:, None]
            )
        gantry = gantry_axes(angles_deg)
        (sideways_mm, forwards_mm, z_mm), (_, gaps_mm, _) = (
            np.einsum("vij,vi->jv", gantry, one) for one in (source_mm, pivot_mm)
        )
        if not (np.isfinite(gaps_mm) & (gaps_mm > forwards_mm) & (forwards_mm < 0)).all():
            raise InputError("in some views the detector does not face the source across the z axis")
    tilts = gantry.swapaxes(1, 2) @ np.stack([poses.across, normal, poses.up], axis=2)
    yaw_deg, pitch_deg, roll_deg = scipy.spatial.transform.Rotation.from_matrix(tilts).as_euler("ZXY", degrees=True).T
    detector_mm = radius_mm or _mean(gaps_mm - forwards_mm)
    axis_mm = _mean(detector_mm - gaps_mm if radius_mm else -forwards_mm)
    by_view = {
        "column_offset_mm": _dot(poses.centre_mm - pivot_mm, poses.across),
        "row_offset_mm": _dot(poses.centre_mm - pivot_mm, poses.up),
        "source_column_offset_mm": sideways_mm,
        "source_row_offset_mm": 0 * z_mm,
        "source_radial_offset_mm": -forwards_mm - axis_mm,
        "detector_radial_offset_mm": gaps_mm - (detector_mm - axis_mm),
        "detector_roll_deg": roll_deg,
        "detector_pitch_deg": pitch_deg,
        "detector_yaw_deg": yaw_deg,
    }
    keys = {"angles_deg": angles_deg, "source_to_isocentre_mm": axis_mm, "source_to_detector_mm": detector_mm}
    keys |= {name: without_rounding(values) for name, values in by_view.items()}
    return keys | path_keys(angles_deg, z_mm, feed_mm_per_turn)


def path_keys(angles_deg: Floats, z_mm: Floats, feed_mm_per_turn: float | None = None) -> dict[str, Any]:
    """The start, the steady feed and the offsets that put the source at `z_mm`.

    By default a path is a helix if it rises evenly, or over a turn or more by far more than it wobbles.
    """
    unwrapped_deg = np.unwrap(angles_deg, period=360.0)
    turns = np.abs(unwrapped_deg - unwrapped_deg[0]) / 360
    if feed_mm_per_turn is None:
        slope_mm = float(np.polyfit(turns, z_mm, 1)[0]) if np.ptp(turns) else 0.0
        rise_mm, wobble_mm = abs(slope_mm) * turns.max(), np.ptp(z_mm - slope_mm * turns)
        is_even = wobble_mm <= 2 * SURE_HELIX_MM or (turns.max() > 0.9 and rise_mm > 4 * wobble_mm)
        feed_mm_per_turn = _mean(np.array(slope_mm)) if is_even and rise_mm > 2 * SURE_HELIX_MM else 0.0
    left_mm = z_mm - feed_mm_per_turn * turns
    offsets_mm = without_rounding(left_mm - left_mm.mean())
    return {"feed_mm_per_turn": feed_mm_per_turn, "start_z_mm": _mean(left_mm), "z_offset_mm": offsets_mm}


def without_rounding(values: Floats) -> Floats:
    """The values, with one that is steady but for rounding errors made exactly so."""
    if np.abs(values).max() < ROUNDING:
        return np.zeros_like(values)
    return np.full_like(values, _mean(values)) if np.ptp(values) < ROUNDING else values


def _mean(values: Floats) -> float:
    return round(float(values.mean()), 8) + 0.0


def _dot(one: Floats, other: Floats) -> Floats:
    return (one * other).sum(axis=-1)
