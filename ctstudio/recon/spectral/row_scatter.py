"""Scatter with two parameters for each detector row, fitted so that the result agrees with the vendor's.

Haase and others give their model by reference only. This one is ours: with T the measured transmission, and G a
Gaussian of five pixels along the row,  scatter / flat field = α · G * (T^β · −log T).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Indices
from ctstudio.preprocess.channel import Channel

WIDTH_PIXELS = 5.0
ALPHA_RANGE, BETA_RANGE = (0.0, 10.0), (0.05, 3.0)
LEAST_PRIMARY = 0.05  # of a reading
FITTED_VIEWS = 64
FAINTEST_SHADOW = 0.2  # a line integral; a row with none has nothing to fit


@dataclass(frozen=True, eq=False)
class RowScatter:
    """The scatter of one scan, as an α and a β for each detector row.

    `rms_miss_mm` is the length of water by which the corrected data still differ from the vendor's.
    """

    alphas: Floats  # [row], or one for all
    betas: Floats
    rms_miss_mm: float = 0.0

    def __str__(self) -> str:
        row = len(self.alphas) // 2
        terms = f"α = {self.alphas[row]:.4g} and β = {self.betas[row]:.4g}"
        return f"{terms} in the central row" if row else terms

    def share_of_air(self, integrals: Floats) -> Floats:
        """Return the scatter over the flat field, ``[view, row, column]``, from uncorrected line integrals."""
        alphas, betas = (values.astype(integrals.dtype)[:, None] for values in (self.alphas, self.betas))
        sent = np.exp(-betas * integrals) * integrals
        return alphas * scipy.ndimage.gaussian_filter1d(sent, WIDTH_PIXELS, mode="nearest")

    def removed(self, integrals: Floats) -> Floats:
        """Return the line integrals without the scatter."""
        passed = np.exp(-integrals)
        return -np.log(np.maximum(passed - self.share_of_air(integrals), LEAST_PRIMARY * passed))


def fit_row_scatter(channel: Channel, vendor_mm: Floats, views: Indices) -> RowScatter:
    """Fit each row's α and β to `vendor_mm`, the lengths of water that the vendor's data give for these views."""
    integrals = channel.measurements.line_integrals(views).astype(float)
    rows, squares_mm2 = np.tile([0.0, 1.0], (integrals.shape[1], 1)), []

    def misses_mm(terms: Floats, row: int) -> Floats:
        corrected = RowScatter(terms[:1], terms[1:]).removed(integrals[:, row, None])
        return (channel.water_linearisation.length_mm(corrected)[:, 0] - vendor_mm[:, row])[
            :, ~channel.measurements.dead[row]
        ].ravel()

    for row in np.flatnonzero((integrals.max(axis=(0, 2)) > FAINTEST_SHADOW) & ~channel.measurements.dead.all(axis=1)):
        bounds = np.transpose([ALPHA_RANGE, BETA_RANGE])
        # Lengths are looked up in single precision, so the usual step of a finite difference would be lost.
        found = scipy.optimize.least_squares(
            misses_mm, [0.02, 1.0], bounds=bounds, diff_step=1e-2, x_scale=[0.02, 0.3], args=(row,)
        )
        rows[row] = found.x
        squares_mm2.append(np.mean(found.fun**2))
    return RowScatter(rows[:, 0], rows[:, 1], float(np.sqrt(np.mean(squares_mm2 or 0.0))))
