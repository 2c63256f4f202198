"""How sharp the FBP is that a solver starts from.

A solver steepens edges slowly, so a sharp start saves epochs. But it must take out that start's noise, and what it
clips of it leaves a bias. So the window is the sharpest one whose noise stays small.
"""

import math

import numpy as np

from ctstudio.core.grid import Grid
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.analytic.filtering import window_gain
from ctstudio.recon.iterative.problem import view_step_deg

SHARP_WINDOWS, SMOOTH_WINDOW = ("ram-lak", "shepp-logan", "cosine"), "hann"
MOST_NOISE = 0.1  # of the reference material's attenuation
SAMPLED_VIEWS = 16


def sharpest_quiet_window(measurements: Measurements, linearisation: Linearisation, grid: Grid) -> str:
    noise = ramp_noise(measurements, linearisation, grid)
    return next((window for window in SHARP_WINDOWS if noise * _noise_gain(window) <= MOST_NOISE), SMOOTH_WINDOW)


def ramp_noise(measurements: Measurements, linearisation: Linearisation, grid: Grid) -> float:
    """About the standard deviation in the object of FBP with the plain ramp, as a share of the reference's attenuation.

    N views of rays a width w apart, whose lengths have the variance v, give the variance π² v / (12 N w²).
    Only half a turn is counted, because a voxel may have no more.
    """
    geometry = measurements.geometry
    views = np.linspace(0, geometry.views - 1, SAMPLED_VIEWS).astype(int)
    integrals = np.maximum(measurements.line_integrals(views), 0)
    variances_mm2 = (
        measurements.counts(views) / (measurements.primary(views) * linearisation.slope_per_mm(integrals)) ** 2
    )
    weights = integrals * ~measurements.dead  # a ray counts for as much of the object as it passes
    variance_mm2 = float(np.sum(weights * variances_mm2, dtype=float)) / (float(weights.sum(dtype=float)) or 1.0)
    # A voxel that is larger than a pixel holds the mean of several rays.
    width_mm = max(min(grid.voxel_mm[1:]), geometry.isocentre_column_mm)
    rows = 1.0 if geometry.is_planar else max(grid.voxel_mm[0] / geometry.isocentre_row_mm, 1.0)
    rays = rows * width_mm / geometry.isocentre_column_mm * 180 / view_step_deg(geometry)
    return math.pi * math.sqrt(variance_mm2 / (12 * rays)) / width_mm


def _noise_gain(window: str) -> float:
    """The noise with this window over that with the plain ramp."""
    frequencies = np.linspace(0, 1, 65, dtype=np.float32)
    return float(np.linalg.norm(frequencies * window_gain(window, frequencies)) / np.linalg.norm(frequencies))
