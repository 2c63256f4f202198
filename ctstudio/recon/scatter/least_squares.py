"""Fitting coarse images to projections, to see what no image can explain of them."""

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.recon.scatter.coarse_scan import CoarseScan

PENALTY = 0.02  # on the step between two voxels, over a voxel's own weight in the data
RESTARTS, ROUNDS = 2, 8
MATTER = 0.3  # of the object's level
EDGE_STEP = 0.02  # of water; the penalty on a larger step levels off


class ImageFit:
    """Penalised least squares for several sets of line integrals at once, with the same weights and penalty.

    The fit is linear: a mix of the sets has the same mix of the images, and of the residuals.
    `slopes_per_mm` turn lengths into line integrals. The penalty spares the edges of `guide`, a ``[y, x, z]`` image.
    Unless the tube's output `is_steady`, each view may lie off the others by a constant at no cost.
    """

    def __init__(
        self, scan: CoarseScan, weights: Floats, slopes_per_mm: Floats, guide: Floats, *, is_steady: bool
    ) -> None:
        self._projector, self._views = scan.space.projector(scan.geometry), np.arange(scan.geometry.views)
        self._weights, self._slopes_per_mm, self._is_steady = weights, slopes_per_mm, is_steady
        inside = np.broadcast_to(scan.space.support[..., None], guide.shape).astype(np.float32)
        # A ray's voxels share its weight.
        curvature = self._back(weights * self._forward(inside[None]))[0] / max(guide.shape[:2])
        penalty = np.float32(PENALTY * np.average(curvature, weights=np.maximum(guide, 0) + 1e-6 * inside))
        self._links = [penalty / (1 + (np.diff(guide, axis=axis) / EDGE_STEP) ** 2) for axis in range(3)]
        # Coarse voxels need to ring at an edge, or they would spill into the air beside it and pass for scatter.
        self._is_near_matter = scipy.ndimage.maximum_filter(guide, 5) > MATTER * np.percentile(guide, 90)
        self._steps = inside / (curvature + 6 * penalty)

    def improve(self, integrals: Floats, images: Floats) -> Floats:
        """Move ``[set, y, x, z]`` images towards the best, and return the residuals.

        Voxels in open air where the first image would be negative are held at zero in all the images.
        """
        for _ in range(RESTARTS):
            is_free = (images[0] > 0) | self._is_near_matter
            images[0] *= is_free
            is_free |= self._descent(integrals[:1] - self._forward(images[:1]), images[:1])[0] > 0
            images *= is_free
            residuals = self._conjugate_gradients(integrals, images, self._steps * is_free)
        return self._charged(residuals)

    def _conjugate_gradients(self, integrals: Floats, images: Floats, steps: Floats) -> Floats:
        residuals = integrals - self._forward(images)
        descent = self._descent(residuals, images)
        direction = steps * descent
        size = _dots(descent, direction)
        for _ in range(ROUNDS):
            projected = self._forward(direction)
            bent = self._descent(projected, -direction)
            step = size / np.maximum(_dots(direction, bent), 1e-30)
            images += step * direction
            residuals -= step * projected
            descent -= step * bent
            scaled = steps * descent
            size, last_size = _dots(descent, scaled), size
            direction = scaled + size / np.maximum(last_size, 1e-30) * direction
        return residuals

    def _descent(self, residuals: Floats, images: Floats) -> Floats:
        return self._back(self._weights * self._charged(residuals)) - self._penalty_slopes(images)

    def _charged(self, residuals: Floats) -> Floats:
        return residuals if self._is_steady else levelled(residuals, self._weights)

    def _forward(self, images: Floats) -> Floats:
        return self._projector.forward(np.ascontiguousarray(images, np.float32), self._views) * self._slopes_per_mm

    def _back(self, integrals: Floats) -> Floats:
        return self._projector.back(np.ascontiguousarray(integrals * self._slopes_per_mm, np.float32), self._views)

    def _penalty_slopes(self, images: Floats) -> Floats:
        slopes = np.zeros_like(images)
        for axis, links in enumerate(self._links, start=1):
            pulls = np.moveaxis(np.diff(images, axis=axis) * links, axis, 0)
            np.moveaxis(slopes, axis, 0)[1:] += pulls
            np.moveaxis(slopes, axis, 0)[:-1] -= pulls
        return slopes


def levelled(residuals: Floats, weights: Floats) -> Floats:
    """``[set, view, row, column]`` residuals, each view shifted so that its weighted mean is that of its set."""
    by_view = np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1e-30)
    sums = np.sum(weights * residuals, axis=(2, 3), keepdims=True)
    return residuals - (sums / by_view - sums.sum(axis=1, keepdims=True) / by_view.sum())


def _dots(one: Floats, other: Floats) -> Floats:
    return np.sum(one * other, axis=(1, 2, 3), keepdims=True)
