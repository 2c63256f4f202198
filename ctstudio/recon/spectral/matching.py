"""Whether two scans measured the same rays."""

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.geometry import Geometry
from ctstudio.core.misalignment import ray_shift_pixels
from ctstudio.core.scan import Scan

SAME_PIXELS = 0.02


def ray_difference(one: Geometry, other: Geometry) -> str:
    """In words, the first thing in which they differ; nothing if no ray moves by a fiftieth of a pixel."""
    if one.shape != other.shape:
        return "numbers of views, rows or columns"
    if (one.is_parallel, one.detector) != (other.is_parallel, other.detector):
        return "kinds of beam or detector"
    pixel_mm, row_mm = one.isocentre_column_mm, one.isocentre_row_mm
    reach_mm = np.abs(one.ray_distance_mm(one.column_edges_mm)).max()
    turns_deg = (one.angles_deg - other.angles_deg + 180) % 360 - 180
    fans_rad, across_mm, along_mm = (
        np.subtract(*pair)
        for pair in zip(
            *(
                (
                    own.fan_angle_rad(own.column_edges_mm),
                    own.ray_distance_mm(own.column_edges_mm),
                    own.source_z_mm[:, None] + own.row_edges_mm / own.magnification,
                )
                for own in (one, other)
            ),
            strict=True,
        )
    )
    moves = {
        "angles": np.radians(turns_deg) * reach_mm / pixel_mm,
        "columns or distances": np.maximum(np.abs(across_mm), np.abs(fans_rad) * reach_mm) / pixel_mm,
        "heights": along_mm / row_mm * (not one.is_planar),
    }
    if not (one.is_ideal and other.is_ideal):
        moves["source offsets or tilts"] = np.array(ray_shift_pixels(one, other))
    return next((what for what, pixels in moves.items() if np.abs(pixels).max() > SAME_PIXELS), "")


def require_same_rays(low: Scan, high: Scan, what: str = "the two scans") -> None:
    if difference := ray_difference(low.geometry, high.geometry):
        raise InputError(
            f"{what} differ in their {difference}, and projection-decomposition needs the same rays in both; "
            "use dira, which does not",
            field="geometry",
            file=high.label,
        )
