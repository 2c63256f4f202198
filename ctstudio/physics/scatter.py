"""Scatter as a blur of what each ray sends on (after Ohnesorge, Flohr and Klingenbeck-Regn, Eur. Radiol. 9, 1999).

Scatter is smooth, so it is worked out on a coarse grid of detector cells and interpolated.
"""

import math

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.corrections import ScatterKernel
from ctstudio.core.geometry import Geometry

MOST_CELLS = 64  # along the detector's longer side
LEAST_TRANSMISSION = 1e-6
MOST_ROUNDS, CONVERGED = 60, 1e-5


class ScatterGrid:
    """The coarse grid of detector cells on which scatter is computed.

    Values are means over a cell's pixels, ``[..., row, column]``.
    """

    def __init__(self, geometry: Geometry, side_mm: float | None = None) -> None:
        sides = (geometry.rows, geometry.row_pitch_mm), (geometry.columns, geometry.column_pitch_mm)
        cell_mm = self.side_mm = side_mm or max(count * pitch_mm for count, pitch_mm in sides) / MOST_CELLS
        self._edges_mm, self._averages, self._interpolations = [], [], []
        for count, pitch_mm in sides:
            edges = np.linspace(0, count, min(count, math.ceil(count * pitch_mm / cell_mm)) + 1).round()
            pixels, centres = np.arange(count) + 0.5, (edges[1:] + edges[:-1]) / 2
            inside = (pixels > edges[:-1, None]) & (pixels < edges[1:, None])
            self._edges_mm.append(edges * pitch_mm)
            self._averages.append((inside / inside.sum(axis=1, keepdims=True)).astype(np.float32))
            self._interpolations.append(
                np.array([np.interp(pixels, centres, one) for one in np.eye(centres.size)], np.float32)
            )
        # From the detector's middle: the edges of the rows of cells, and of the columns.
        self.edges_mm = [edges_mm - edges_mm[-1] / 2 for edges_mm in self._edges_mm]
        self.columns_mm = (self._edges_mm[1][1:] + self._edges_mm[1][:-1]) / 2 + geometry.column_edges_mm[:, 0].mean()

    def means(self, frames: Floats) -> Floats:
        return self._averages[0] @ frames @ self._averages[1].T

    def row_weights(self, rows: Mask) -> Floats:
        """Weights by which the rows of cells add up to the sum over these rows of pixels."""
        return self._interpolations[0][:, rows].sum(axis=1)

    def column_means(self, by_column: Floats) -> Floats:
        return by_column if len(by_column) == 1 else self._averages[1] @ by_column

    def to_pixels(self, cells: Floats) -> Floats:
        return self._interpolations[0].T @ cells.astype(np.float32) @ self._interpolations[1]

    def smooth_frames(self, cells: Floats, gains: Floats) -> SmoothFrames:
        """`to_pixels` times each pixel's gain, to be worked out when it is needed."""
        up, across = (np.arange(len(weights), dtype=np.float32) @ weights for weights in self._interpolations)
        return SmoothFrames(cells.astype(np.float32), up, across, gains.astype(np.float32))

    def to_bins(self, cells: Floats, rows: range, columns: range) -> Floats:
        """The means of `to_pixels` over bins. The ranges hold each bin's first pixel, and their steps are its size."""
        up, across = (
            weights[:, bins.start : bins.start + len(bins) * bins.step]
            .reshape(len(weights), -1, bins.step)
            .mean(axis=2)
            for weights, bins in zip(self._interpolations, (rows, columns), strict=True)
        )
        return up.T @ cells.astype(np.float32) @ across

    def scatter(self, kernel: ScatterKernel, flat_field: Floats, transmission: Floats, angles_deg: Floats) -> Floats:
        """Compute the scatter from the primary's transmission, as ``[view, row, column]`` in the flat field's unit."""
        passed = np.clip(transmission, LEAST_TRANSMISSION, 1)
        integrals = np.abs(np.log(passed, dtype=float))
        depths = np.sum(integrals**3, axis=(1, 2)) / np.maximum(np.sum(integrals**2, axis=(1, 2)), 1e-9)
        factors = np.exp(-kernel.gamma * depths) * (kernel.view_factors.at(angles_deg) if kernel.view_factors else 1)
        sent = flat_field * np.exp(-kernel.alpha * integrals) * integrals**kernel.beta * factors[:, None, None]
        total = np.zeros(sent.shape)
        for amplitude, width_mm in zip(kernel.amplitudes, kernel.widths_mm, strict=True):
            along, across = (_blur(edges_mm, width_mm, kernel.edges == "open") for edges_mm in self._edges_mm)
            total += amplitude * (along @ sent @ across.T)
        return total

    def scatter_within(self, kernel: ScatterKernel, flat_field: Floats, signal: Floats, angles_deg: Floats) -> Floats:
        """The scatter that, with its own primary, adds up to `signal`. The primary stays positive throughout."""
        flat_field, signal = np.maximum(flat_field, 1e-30), np.maximum(signal, LEAST_TRANSMISSION * flat_field + 1e-30)
        primary = signal.astype(float)
        for _ in range(MOST_ROUNDS):
            scatter = self.scatter(kernel, flat_field, primary / flat_field, angles_deg)
            primary, last = primary * signal / (primary + scatter), primary
            if np.abs((primary - last) / signal).max() < CONVERGED:
                break
        return scatter


def _blur(edges_mm: Floats, width_mm: float, is_open: bool) -> Floats:
    """``[to, from]``: the share of a Gaussian about each cell's centre that lies over each cell."""
    if edges_mm.size == 2:  # one row tells nothing of the spread along the axis, which the amplitude then holds
        return np.ones((1, 1))
    below = scipy.special.ndtr((edges_mm - (edges_mm[1:] + edges_mm[:-1])[:, None] / 2) / width_mm)
    if is_open:
        below[:, 0], below[:, -1] = 0, 1
    return np.diff(below)
