"""How far a calibrated geometry is from an ideal one, and the simpler geometries that lie nearest to it.

In an *upright* geometry the detector faces the source squarely, at a steady distance, wherever the source is.
In an *ideal* one the source also keeps to its circle or helix. See docs/geometry.md.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.geometry import MISALIGNMENTS, TILTS, Geometry
from ctstudio.core.poses import ROUNDING, gantry_axes, geometry_keys, path_keys, source_angles_deg, without_rounding

NEGLIGIBLE_SHIFT_PIXELS = 0.1
LARGEST_TILT_DEG = 30.0
_NONE: dict[str, Any] = dict.fromkeys(MISALIGNMENTS, 0.0)


def about_true_source(geometry: Geometry) -> Geometry:
    """The same rays, with the angles, the distances and the heights counted from where the source really is.

    The plain keys then say as much as they can. A curved detector keeps the angles and the distances of its arc.
    """
    moves_mm = [geometry.source_row_offset_mm, geometry.z_offset_mm.mean(), geometry.detector_radial_offset_mm.mean()]
    if geometry.detector == "flat":
        moves_mm += [geometry.source_column_offset_mm, geometry.source_radial_offset_mm.mean()]
    if geometry.is_parallel or np.abs(np.hstack(moves_mm)).max() < ROUNDING:
        return geometry
    with error_context(field="geometry"):
        keys = geometry_keys(geometry.poses(), geometry.angles_deg, geometry.feed_mm_per_turn)
    for name in ("column_offset_mm", "row_offset_mm"):
        keys[name] = keys[name] + getattr(geometry, name)
    return replace(geometry, **keys)


def require_small_tilts(geometry: Geometry) -> None:
    for name in TILTS:
        if (largest_deg := np.abs((getattr(geometry, name) + 180) % 360 - 180).max()) > LARGEST_TILT_DEG:
            raise InputError(
                f"reaches {largest_deg:.0f}°, and the limit is {LARGEST_TILT_DEG:.0f}°; the source must turn about z, "
                "with the detector's rows counted along z",
                field=f"geometry.{name}",
            )


def upright(geometry: Geometry) -> Geometry:
    """The geometry with the same sources and pixels, whose detector faces the source and has the same central ray."""
    if geometry.is_ideal:
        return geometry
    keys, poses = dict(_NONE), geometry.poses()
    if geometry.is_parallel:
        keys["z_offset_mm"] = geometry.z_offset_mm
    else:
        angles_deg = source_angles_deg(poses.source_mm, geometry.angles_deg)
        radial_mm = without_rounding(np.hypot(*poses.source_mm[:, :2].T) - geometry.source_to_isocentre_mm)
        keys |= {
            "angles_deg": angles_deg,
            "source_radial_offset_mm": radial_mm,
            "detector_radial_offset_mm": -radial_mm,
        }
        keys |= path_keys(angles_deg, poses.source_mm[:, 2], geometry.feed_mm_per_turn)
    facing = replace(geometry, **keys)
    middles_mm = poses.points_mm(geometry.column_offset_mm[:, None], geometry.row_offset_mm[:, None])
    u_mm, v_mm, scale = facing.poses().shadows(middles_mm)[:, 0].T
    return replace(
        facing, column_offset_mm=without_rounding(u_mm / scale), row_offset_mm=without_rounding(v_mm / scale)
    )


def ideal(geometry: Geometry) -> Geometry:
    """The circle or helix that lies nearest. Each of its rows crosses the rotation axis where the true one does."""
    if geometry.is_ideal:
        return geometry
    facing = upright(geometry)
    return replace(facing, **_NONE, row_offset_mm=facing.row_offset_mm + facing.z_offset_mm * facing.magnification)


def nominal(geometry: Geometry) -> Geometry:
    """The geometry as code sees it that knows only the plain keys and the source's z."""
    if geometry.is_ideal:
        return geometry
    return replace(geometry, **{name: zero for name, zero in _NONE.items() if name != "z_offset_mm"})


def ray_shifts_mm(one: Geometry, other: Geometry) -> tuple[float, float]:
    """How far apart the rays of the same pixel lie, at most, within the field of view: across z, and along it."""
    radius_mm = np.abs(one.ray_distance_mm(one.column_edges_mm)).max()
    gantry, depths_mm = gantry_axes(one.angles_deg), np.array([-radius_mm, radius_mm])[:, None, None, None]

    def crossings_mm(geometry: Geometry) -> Floats:
        """Where the rays of the corners, and of the middles between them, enter and leave the field."""
        u_mm, v_mm = np.mgrid[-1:2, -1:2].reshape(2, 9) / 2
        u_mm = geometry.column_offset_mm[:, None] + u_mm * geometry.columns * geometry.column_pitch_mm
        v_mm = geometry.row_offset_mm[:, None] + v_mm * geometry.rows * geometry.row_pitch_mm * (not one.is_planar)
        poses = geometry.poses()
        ends_mm = poses.points_mm(u_mm, v_mm)
        ends_mm, steps = ends_mm @ gantry, poses.directions(ends_mm) @ gantry
        return ends_mm + steps * (depths_mm - ends_mm[..., 1:2]) / steps[..., 1:2]

    across_mm, _, along_mm = np.abs(crossings_mm(one) - crossings_mm(other)).reshape(-1, 3).max(axis=0)
    return float(across_mm), 0.0 if one.is_planar else float(along_mm)


def ray_shift_pixels(one: Geometry, other: Geometry) -> float:
    """The larger of `ray_shifts_mm`, in pixels as they sample the isocentre."""
    across_mm, along_mm = ray_shifts_mm(one, other)
    return max(across_mm / one.isocentre_column_mm, along_mm / one.isocentre_row_mm)


def have_same_rays(one: Geometry, other: Geometry) -> bool:
    """Whether one geometry may stand for the other."""
    return one is other or ray_shift_pixels(one, other) <= NEGLIGIBLE_SHIFT_PIXELS


def needs_general_projector(geometry: Geometry) -> bool:
    return not have_same_rays(geometry, upright(geometry))


def margins_mm(geometry: Geometry) -> tuple[float, float]:
    """By how much a place that is worked out from the `nominal` geometry may be off: across z, and along it."""
    if geometry.is_ideal:
        return 0.0, 0.0
    return ray_shifts_mm(geometry, nominal(geometry))


def describe_misalignment(geometry: Geometry) -> list[str]:
    """A note on which projector a geometry needs, unless it is ideal."""
    if geometry.is_ideal:
        return []
    pixels = ray_shift_pixels(geometry, upright(geometry))
    if pixels <= NEGLIGIBLE_SHIFT_PIXELS:
        return [f"The geometry is calibrated. The fast projector serves it, to within {pixels:.2f} pixels."]
    return [
        f"The geometry is calibrated, and its rays lie up to {pixels:.2g} pixels from those of an upright detector. "
        "The general projector is used, which takes longer."
    ]
