"""Noticing a map of a detector's pixels that was measured with the rows in the other order."""

import numpy as np

from ctstudio.common.arrays import Floats

SAMPLED_VIEWS, FEWEST_PIXELS = 16, 8  # the latter of each side
CLEARLY_ALIKE = 6.0  # standard errors, or standard deviations of a pixel
FAINTEST_FAULT = 0.02  # in the line integral
UPSIDE_DOWN = (
    "The calibration's map of the pixels fits this scan only with its rows reversed, so expect rings. An earlier "
    "release read Varian's and Elekta's rows in the other order. Measure the pixels again."
)


def is_upside_down(gains: Floats, signal: Floats, flat: Floats) -> bool:
    """Whether the fixed pattern in the readings is clearly that of the gains with their rows reversed."""
    if min(gains.shape) < FEWEST_PIXELS:
        return False
    views = np.s_[:: 1 + len(signal) // SAMPLED_VIEWS]
    own, air = signal[views].mean(axis=0), np.broadcast_to(flat[views].mean(axis=0), gains.shape)
    pattern = _ripple(np.log(np.maximum(np.divide(own, air, out=np.zeros_like(own), where=air > 0), 1e-6)))
    usual = float(np.median(np.abs(pattern))) / 0.6745
    is_faulty = np.abs(pattern) > CLEARLY_ALIKE * usual + FAINTEST_FAULT
    is_dead, expected = gains[:, 1:-1] == 0, _ripple(np.log(np.where(gains > 0, gains, 1)))
    if is_dead.any():
        found, found_reversed = (is_faulty[dead].mean() for dead in (is_dead, is_dead[::-1]))
        if found_reversed > max(0.5, 2 * found):
            return True
    # Signs alone, so that the object's edges count for no more than any other pixel.
    likeness, likeness_reversed = (np.sum(np.sign(pattern) * np.sign(one)) for one in (expected, expected[::-1]))
    return bool(likeness_reversed > max(CLEARLY_ALIKE * np.sqrt(np.count_nonzero(expected)), 2 * likeness))


def _ripple(values: Floats) -> Floats:
    """Return each inner pixel less the mean of the two beside it in its row."""
    return values[:, 1:-1] - (values[:, :-2] + values[:, 2:]) / 2
