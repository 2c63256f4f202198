"""Whether a spectrum's table was cut short. A tube's spectrum falls to zero at the tube's voltage."""

import numpy as np

from ctstudio.common.arrays import Floats

FEWEST_BINS = 12  # fewer may be lines, or a sketch
FAINT_SHARE, HIGH_SHARE = 0.03, 0.5  # of the peak
SLOPE_BINS = 4
# The slope of a whole spectrum reaches zero within so many bins, or within this share of its last energy.
NEAR_BINS, NEAR_SHARE = 3, 0.05


def cut_warnings(energies_kev: Floats, densities: Floats, *, is_unended: bool) -> list[str]:
    """Warn of a spectrum that stops while it is still high.

    The bins are in the file's order, with photons per keV. In a file that `is_unended`, the last may have lost digits.
    """
    for end in (densities.size, densities.size - 1)[: 1 + is_unended]:
        if end >= FEWEST_BINS and _stops_early(energies_kev[:end], densities[:end], NEAR_BINS + densities.size - end):
            return [
                f"The spectrum may be cut short: it stops at {energies_kev[end - 1]:.4g} keV, where it still has "
                f"{100 * densities[end - 1] / densities.max():.0f} % of its peak. "
                "If it is whole, end it with a row of zero photons."
            ]
    return []


def _stops_early(energies_kev: Floats, densities: Floats, near_bins: int) -> bool:
    last, peak = densities[-1], np.quantile(densities, 0.9)  # under the characteristic lines
    if energies_kev[-1] == energies_kev.min():  # listed downward; many tables leave the faint low bins out
        return bool(last > HIGH_SHARE * peak > 0)
    if energies_kev[-1] < energies_kev.max() or not last > FAINT_SHARE * peak > 0:
        return False
    back_kev, falls = energies_kev[-1] - energies_kev[-1 - SLOPE_BINS : -1], densities[-1 - SLOPE_BINS : -1] - last
    near_kev = max(near_bins * back_kev[-1], NEAR_SHARE * energies_kev[-1])
    return bool(last > np.min(falls / back_kev) * near_kev)  # the least slope, which no characteristic line gives
