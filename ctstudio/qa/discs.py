"""The body, round rods and small markers in one axial image, found by their shapes. Air is 0 and the body about 1."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.analysis.pictures import Picture, slice_picture
from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.qa.circles import circle_harmonics
from ctstudio.qa.phantom import Place

SMALLEST_BODY_MM = 10.0  # in radius
LARGEST_HOLE = 0.25  # of the area within all outlines
FAINTEST_ROD = 0.012
MARKER_REACH_MM = 5.0
THIN_REACH_MM = 2.6  # either side of a slice, for rods, noise and resolution
_HARMONICS = circle_harmonics(rays=48)


@dataclass(frozen=True)
class Disc:
    """The cross-section of a round rod, as it was found in an image."""

    centre_mm: Place
    radius_mm: float
    contrast: float


@dataclass(frozen=True, eq=False)
class Body:
    """The cross-section of a phantom's body, as it was found in an image."""

    centre_mm: Place
    size_mm: Place  # height and width
    mask: Mask
    is_within: Mask  # of this or any other solid shape, and clear of its skin


def slab(volume: Volume, z_mm: float, reach_mm: float = 0.0, level: float | None = None) -> Picture:
    """The mean of the slices within reach; with the body's `level` above vacuum, as a share of that."""
    values = volume.values[slices_within(volume, z_mm, reach_mm)].mean(axis=0)
    if level:
        values = (values - vacuum_value(volume.quantity)) / level
    return replace(slice_picture(volume, "Axial", 0), values=values)


def slices_within(volume: Volume, z_mm: float, reach_mm: float) -> slice:
    middle, reach = volume.grid.nearest_index(0, z_mm), int(reach_mm / volume.grid.voxel_mm[0] + 1e-3)
    return slice(max(middle - reach, 0), middle + reach + 1)


def offsets_mm(picture: Picture, place_mm: Place) -> tuple[Floats, Floats]:
    """The offsets of each pixel's centre from a place, as a column and a row."""
    down_mm, across_mm = (
        picture.corner[axis] + (np.arange(picture.values.shape[axis]) + 0.5) * picture.pitches[axis] - place_mm[axis]
        for axis in (0, 1)
    )
    return down_mm[:, None], across_mm[None]


def distances_mm(picture: Picture, place_mm: Place) -> Floats:
    return np.hypot(*offsets_mm(picture, place_mm))


def depths_mm(picture: Picture, mask: Mask) -> Floats:
    """How far inside the mask each pixel lies. The picture's edge counts as outside."""
    return scipy.ndimage.distance_transform_edt(np.pad(mask, 1), picture.pitches)[1:-1, 1:-1]


def find_body(picture: Picture) -> Body | None:
    """The thickest solid shape, without a couch or a stand that it touches. It may fill the picture."""
    solid = _filled(scipy.ndimage.gaussian_filter(picture.values, 1) > 0.5)
    inside_mm = depths_mm(picture, solid)
    if inside_mm.max() < SMALLEST_BODY_MM:
        return None
    ball_mm = 0.6 * inside_mm.max()
    cores, _ = scipy.ndimage.label(inside_mm > ball_mm)
    is_core = cores == cores.flat[inside_mm.argmax()]
    mask = solid & (scipy.ndimage.distance_transform_edt(~is_core, picture.pitches) <= ball_mm + max(picture.pitches))
    places = np.argwhere(mask)
    y_mm, x_mm = (picture.corner + (places.mean(axis=0) + 0.5) * picture.pitches).tolist()
    tall_mm, wide_mm = ((np.ptp(places, axis=0) + 1) * picture.pitches).tolist()
    return Body((y_mm, x_mm), (tall_mm, wide_mm), mask, inside_mm > 2 * max(picture.pitches))


def _filled(is_matter: Mask) -> Mask:
    """Fill the holes, but not the room between a phantom and a case that closes round it."""
    gaps, _ = scipy.ndimage.label(~is_matter)
    areas = np.bincount(gaps.ravel())
    is_solid = np.ones(areas.size, bool)
    is_solid[np.concatenate([gaps[0], gaps[-1], gaps[:, 0], gaps[:, -1]])] = False
    is_solid[0] = True
    is_solid[1:] &= areas[1:] <= LARGEST_HOLE * areas[is_solid].sum()
    return is_solid[gaps]


def contrast_map(picture: Picture, radius_mm: float) -> Floats:
    """At each pixel, the mean of a rod of that radius there, less that of a ring about it."""
    reach = np.ceil(1.6 * radius_mm / np.array(picture.pitches)).astype(int)
    from_centre_mm = np.hypot(
        *np.ix_(*(np.arange(-n, n + 1) * mm for n, mm in zip(reach, picture.pitches, strict=True)))
    )
    inside, ring = from_centre_mm <= 0.85 * radius_mm, np.abs(from_centre_mm / radius_mm - 1.35) <= 0.25
    kernel = inside / inside.sum() - ring / max(ring.sum(), 1)
    return scipy.signal.fftconvolve(picture.values, kernel.astype(np.float32), "same")


def fit_disc(picture: Picture, near_mm: Place, radius_mm: float) -> Disc | None:
    """The rod of about that radius, if there is one whose edge is round."""
    close = _cropped(picture, near_mm, 3 * radius_mm)
    if min(close.values.shape) < 5:
        return None
    smooth = scipy.ndimage.gaussian_filter(close.values, radius_mm / 14 / np.array(picture.pitches))
    centre_mm, radii_mm = np.array(near_mm), np.linspace(0.3, 1.7, 57) * radius_mm
    for _ in range(5):
        places_mm = centre_mm + _HARMONICS[:, None, 1:] * radii_mm[:, None]
        indices = np.moveaxis((places_mm - close.corner) / close.pitches - 0.5, -1, 0)
        rays = scipy.ndimage.map_coordinates(smooth, indices, order=1, mode="nearest")
        inner, outer = np.median(rays[:, :12]), np.median(rays[:, -16:])
        if abs(inner - outer) < FAINTEST_ROD:
            return None
        is_rod = np.clip(2 * (rays - outer) / (inner - outer) - 0.5, 0, 1)
        # A ray ends where it first leaves the rod, so that a neighbour further on does not count.
        is_rod *= np.cumprod((is_rod > 0) | (radii_mm < 0.6 * radius_mm), axis=1)
        edges_mm = radii_mm[0] + np.trapezoid(is_rod, radii_mm)
        circle = np.linalg.lstsq(_HARMONICS, edges_mm)[0]
        off_mm = np.abs(edges_mm - _HARMONICS @ circle)
        is_kept = off_mm <= max(3 * np.median(off_mm), 1e-6)
        circle = np.linalg.lstsq(_HARMONICS[is_kept], edges_mm[is_kept])[0]
        centre_mm = centre_mm + circle[1:]
    is_round = np.quantile(off_mm, 0.8) < 0.09 * radius_mm and abs(circle[0] / radius_mm - 1) < 0.22
    is_settled = np.hypot(*circle[1:]) < 0.03 * radius_mm and np.hypot(*(centre_mm - near_mm)) < radius_mm
    y_mm, x_mm = centre_mm.tolist()
    return Disc((y_mm, x_mm), float(circle[0]), float(inner - outer)) if is_round and is_settled else None


def find_marker(picture: Picture, near_mm: Place) -> tuple[Place, float] | None:
    """The centre of a small spot, light or dark, and how far it stands out."""
    close = _cropped(picture, near_mm, 2 * MARKER_REACH_MM)
    is_near = distances_mm(close, near_mm) <= MARKER_REACH_MM
    if not is_near.any():
        return None
    excess = np.abs(close.values - np.median(close.values))
    peak = float(excess[is_near].max())
    spots, _ = scipy.ndimage.label(excess > 0.3 * peak)
    if peak < max(0.05, 9 * np.median(excess)):
        return None
    is_spot = spots == spots.flat[(excess * is_near).argmax()]
    indices = np.array(scipy.ndimage.center_of_mass((excess - 0.3 * peak) * is_spot))
    y_mm, x_mm = (close.corner + (indices + 0.5) * close.pitches).tolist()
    return (y_mm, x_mm), peak


def _cropped(picture: Picture, centre_mm: Place, reach_mm: float) -> Picture:
    ends = (np.add(centre_mm, [[-reach_mm], [reach_mm]]) - picture.corner) / picture.pitches
    (top, left), (bottom, right) = np.clip(np.rint(ends), 0, picture.values.shape).astype(int).tolist()
    corner = picture.corner[0] + top * picture.pitches[0], picture.corner[1] + left * picture.pitches[1]
    return replace(picture, values=picture.values[top:bottom, left:right], corner=corner)
