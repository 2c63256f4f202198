"""The round outline of a phantom's body in each slice, and the axis that runs through those circles."""

from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.analysis.pictures import Picture
from ctstudio.common.arrays import Floats
from ctstudio.qa.circles import circle_harmonics
from ctstudio.qa.discs import Disc
from ctstudio.qa.phantom import Place
from ctstudio.qa.search_volume import SearchVolume

REACH_MM = 8.0  # either side of where the outline is expected
OFF_THE_CIRCLE_MM = 0.5
LEAST_ARC = 0.4  # of the circumference; a couch, a stand or the field of view may hide the rest
SAME_RADIUS_MM = 1.5
SHORTEST_AXIS_MM = 10.0
LARGEST_ERROR_DEG = 0.2
_HARMONICS = circle_harmonics(rays=72)


@dataclass(frozen=True)
class Axis:
    """A line through the middle of a phantom. `tilt_deg` is as in `Placement`."""

    z_mm: float
    centre_mm: Place
    tilt_deg: Place


def fit_outline(picture: Picture, near_mm: Place, radius_mm: float) -> Disc | None:
    """Fit a circle to where the body meets air, near the circle that is given."""
    reach_mm = min(REACH_MM, radius_mm / 3)
    radii_mm = radius_mm + np.linspace(-reach_mm, reach_mm, 33)
    places_mm = np.add(near_mm, _HARMONICS[:, None, 1:] * radii_mm[:, None])
    indices = np.moveaxis((places_mm - picture.corner) / picture.pitches - 0.5, -1, 0)
    rays = scipy.ndimage.map_coordinates(picture.values, indices, order=1, mode="nearest")
    inner, outer = rays[:, :4].mean(axis=1), rays[:, -2:].mean(axis=1)
    is_solid = np.clip(2 * rays / np.maximum(inner, 0.5)[:, None] - 0.5, 0, 1)
    edges_mm = radii_mm[0] + np.trapezoid(is_solid, radii_mm)
    is_edge = (inner > 0.6) & (outer < 0.25) & _is_in_view(picture, near_mm + _HARMONICS[:, 1:] * edges_mm[:, None])
    is_kept = is_edge
    for within_mm in OFF_THE_CIRCLE_MM * np.array([6, 3, 2, 1, 1]):
        if is_kept.mean() < LEAST_ARC:
            return None
        circle = np.linalg.lstsq(_HARMONICS[is_kept], edges_mm[is_kept])[0]
        is_kept = is_edge & (np.abs(edges_mm - _HARMONICS @ circle) < within_mm)
    y_mm, x_mm = (near_mm + circle[1:]).tolist()
    return Disc((y_mm, x_mm), float(circle[0]), float(np.median(inner[is_edge])))


def axis_of_body(search_volume: SearchVolume, z_mm: float, near_mm: Place, radius_mm: float) -> Axis | None:
    """Follow a round body's outline both ways from one slice. It is None if too little of that is seen."""
    centres_mm = []
    below = [coarse for coarse in reversed(search_volume.slices) if coarse.z_mm < z_mm]
    for side in (below, [coarse for coarse in search_volume.slices if coarse.z_mm >= z_mm]):
        last_mm = near_mm
        for coarse in side:
            if circle := fit_outline(coarse.picture, last_mm, radius_mm):
                last_mm = circle.centre_mm
                centres_mm.append((coarse.z_mm, *last_mm, circle.radius_mm))
    if not centres_mm:
        return None
    circles_mm = np.array(centres_mm)
    return axis_through(circles_mm[np.abs(circles_mm[:, 3] - np.median(circles_mm[:, 3])) < SAME_RADIUS_MM, :3], z_mm)


def axis_through(centres_mm: Floats, z_mm: float) -> Axis | None:
    """Fit a line to rows of z, y and x, ignoring stray ones. It is None if they do not fix its direction."""
    if len(centres_mm) < 3 or np.ptp(along_mm := centres_mm[:, 0] - z_mm) < SHORTEST_AXIS_MM:
        return None
    first, second = np.triu_indices(len(along_mm), 1)
    steps_mm = centres_mm[second] - centres_mm[first]
    slopes = np.median(steps_mm[:, 1:] / steps_mm[:, :1], axis=0)
    level_mm = centres_mm[:, 1:] - along_mm[:, None] * slopes
    y_mm, x_mm = np.median(level_mm, axis=0).tolist()
    scatter_mm = np.median(np.hypot(*(level_mm - (y_mm, x_mm)).T))
    if np.degrees(scatter_mm / (along_mm.std() * np.sqrt(len(along_mm) - 2))) > LARGEST_ERROR_DEG:
        return None
    down_deg, across_deg = np.degrees(np.arctan(slopes)).tolist()
    return Axis(z_mm, (y_mm, x_mm), (down_deg, across_deg))


def _is_in_view(picture: Picture, places_mm: Floats) -> Floats:
    """Whether places are clear of the picture's border, and of the circle at which a scanner's view ends."""
    half_mm = np.multiply(picture.values.shape, picture.pitches) / 2
    offsets_mm, margin_mm = places_mm - picture.corner - half_mm, max(picture.pitches)
    is_inside = (np.abs(offsets_mm) < half_mm - margin_mm).all(axis=1)
    return is_inside & (np.abs(np.hypot(*offsets_mm.T) - half_mm.max()) > margin_mm)
