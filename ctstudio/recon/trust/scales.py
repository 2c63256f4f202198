"""The factor on the angles, or on the fan's width, with which a plane's views agree best."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.recon.trust.residuals import WELL_FITTED, Residuals

USUAL_ARCS_DEG = (180.0, 200.0, 220.0, 360.0)
ANGLE_FACTORS = (0.5, 0.8, 0.95, 1.05, 1.25, 2.0)
FAN_FACTORS = (0.1, 0.5, 0.8, 1.25, 2.0, 10.0, 1000.0)
FAN_ANGLES_DEG = (8.0, 15.0, 30.0, 50.0, 70.0)
REFINEMENTS = 4


class Scale(NamedTuple):
    """A factor that was tried, with the misfit that it leaves."""

    misfit: float
    factor: float


def best_angle_scale(residuals: Residuals) -> Scale:
    """A wrong step mostly comes from a wrong arc, so the usual arcs are tried too."""
    angles_deg = np.unwrap(residuals.sinogram.geometry.angles_deg, period=360.0)
    arc_deg = float(np.ptp(angles_deg)) * angles_deg.size / (angles_deg.size - 1)
    factors = (*ANGLE_FACTORS, *(usual_deg / arc_deg for usual_deg in USUAL_ARCS_DEG))
    return _best(residuals.with_angles_scaled, factors, residuals.misfit)


def best_fan_scale(residuals: Residuals) -> Scale:
    """A pitch that is stated at the isocentre is too small by the magnification."""
    factors = (*FAN_FACTORS, residuals.sinogram.geometry.magnification)
    misfit, factor = _best(residuals.with_fan_scaled, factors, residuals.misfit)
    return Scale(misfit, float(f"{factor:.2g}"))


def best_fan_angle(residuals: Residuals) -> Scale:
    """For rays that are stated to be parallel, which stand for a fan of one degree. The factor is in degrees."""
    return _best(residuals.as_fan, FAN_ANGLES_DEG, residuals.misfit)


def _best(refitted: Callable[[float], Residuals], factors: Iterable[float], stated_misfit: float) -> Scale:
    def misfit(factor: float) -> float:
        try:
            return refitted(factor).misfit
        except InputError:  # no scanner has that geometry
            return math.inf

    tried = {factor: misfit(factor) for factor in {round(one, 3) for one in factors} - {0.0, 1.0}}
    tried[1.0] = stated_misfit
    for _ in range(REFINEMENTS):  # by a parabola through the best and its neighbours
        ordered = sorted(tried)
        at = int(np.argmin([tried[one] for one in ordered]))
        three = ordered[max(at - 1, 0) : at + 2]
        squares = np.square([tried[one] for one in three])
        if len(three) < 3 or tried[three[1]] < WELL_FITTED or not np.isfinite(squares).all():
            break
        bend, slope, _ = np.polyfit(np.log(three), squares, 2)
        if bend <= 0 or (factor := round(math.exp(-slope / (2 * bend)), 3)) in tried:
            break
        tried[factor] = misfit(factor)
    return min(Scale(own, factor) for factor, own in tried.items())
