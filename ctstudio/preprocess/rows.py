"""A few rows of a scan, as the nearest ideal scanner would have read them."""

import itertools
from collections.abc import Callable

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.geometry import Geometry
from ctstudio.core.misalignment import have_same_rays, ideal
from ctstudio.core.ray_map import RayMap
from ctstudio.core.scan import Scan

RowReader = Callable[[Floats | SmoothFrames], Floats]


def row_reader(scan: Scan, views: Indices, rows: Indices) -> RowReader:
    """What takes these ``[view, row]`` from any of the scan's arrays, on the detector of its `ideal` geometry.

    One view may stand for all, in `rows` and in the result.
    """
    geometry, nearest = scan.geometry, ideal(scan.geometry)
    rows = np.broadcast_to(rows, (views.size, rows.shape[-1]))
    corners = None if have_same_rays(geometry, nearest) else _corners(scan, nearest, views, rows)

    def read(values: Floats | SmoothFrames) -> Floats:
        if isinstance(values, SmoothFrames):  # too smooth for a tilt to matter
            return np.stack([values.one_row(views, own) for own in rows.T], axis=1)
        whole = np.broadcast_to(values, geometry.shape)
        if corners:
            parts = (whole[views[:, None, None], row, column] * share for row, column, share in corners)
            return np.asarray(sum(parts), np.float32)
        is_steady = len(values) == 1 and not np.ptp(rows, axis=0).any()
        return whole[:1, rows[0]] if is_steady else whole[views[:, None], rows]

    return read


def one_row_geometry(geometry: Geometry, views: Indices) -> Geometry:
    """That of one row from `row_reader`, taken to lie in the plane of the source."""
    flat = {"rows": 1, "row_offset_mm": 0.0, "feed_mm_per_turn": 0.0, "start_z_mm": geometry.start_z_mm}
    return ideal(geometry).of_views(views, **flat)


def _corners(scan: Scan, wanted: Geometry, views: Indices, rows: Indices) -> list[tuple[Indices, Indices, Floats]]:
    """The four pixels round each wanted ray, and their shares. A dead pixel has none."""
    live, sides = ~scan.dead_pixels(), []
    pixels = RayMap(wanted, scan.geometry).pixels(views, rows.astype(float))
    for places, count in zip(pixels, live.shape, strict=True):
        below, share = np.divmod(np.clip(places, 0, count - 1), 1)
        sides.append([(below.astype(int), 1 - share), (np.minimum(below + 1, count - 1).astype(int), share)])
    pairs = itertools.product(*sides)
    return [(row, column, up * across * live[row, column]) for (row, up), (column, across) in pairs]
