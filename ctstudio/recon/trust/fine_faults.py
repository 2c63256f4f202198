"""Faults of single readings, pixels and rows, and of the rays beside the object.

Blocks of rays would average them away, or miss them.
"""

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.readings import MEDIAN_OF_ABSOLUTE_NORMAL
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.trust.sinogram import Sinogram

ZINGER_RATIO, ZINGER_SDS = 1.6, 6.0  # over the brightest of its eight neighbours
FEWEST_ZINGERS = 3  # a gap in the object may line up with a ray or two
GAIN_ERROR = 0.006  # that sound pixels may have
NOTABLE_GAINS = 0.004  # their standard deviation, from which they are named
FEWEST_COLUMNS = 48  # with fewer, an object's own detail is in most of them
NOISE_ERROR = 0.005  # as much may be the object's own fine detail
AIR_ERROR = 0.02
SHADED, LIT = 1.5, 0.3  # line integrals of a row's brightest ray
SAMPLED_VIEWS = 5


def zingers(sinogram: Sinogram) -> Mask:
    """The readings that are far brighter than all around them, if there are enough to be sure."""
    integrals, counts, step = sinogram.integrals, sinogram.counts, np.float32(np.log(ZINGER_RATIO))
    is_dip = integrals[1:-1, 1:-1] + step < np.minimum(integrals[1:-1, :-2], integrals[1:-1, 2:])
    views, columns = np.add(np.nonzero(is_dip), 1)
    around = [(views + view, columns + column) for view in (-1, 0, 1) for column in (-1, 0, 1) if view or column]
    brightest = np.max([counts[places] for places in around], axis=0)
    is_hot = (integrals[views, columns] + step < np.min([integrals[places] for places in around], axis=0)) & (
        counts[views, columns] > np.maximum(ZINGER_RATIO * brightest, brightest + ZINGER_SDS * np.sqrt(brightest + 4))
    )
    # No gap in an object is brighter than air.
    is_sure = np.count_nonzero(is_hot) >= FEWEST_ZINGERS or (integrals[views, columns][is_hot] < -step / 2).any()
    found = np.zeros(integrals.shape, bool)
    found[views, columns] = is_hot & is_sure
    return found


def stripes(view_means: Floats) -> Floats:
    """What each column keeps in all ``[view, column]`` means, over `GAIN_ERROR`. It is zero if the gains are sound."""
    found = np.zeros(view_means.shape[1], np.float32)
    if found.size < FEWEST_COLUMNS:
        return found
    ripples = _ripples(view_means)
    # An edge moves from view to view, and so counts as noise. One that stays is in too few columns for a median.
    means, variances = ripples.mean(axis=0), ripples.var(axis=0) / len(ripples)
    beyond_noise = np.sqrt(np.maximum(means**2 - variances, 0))
    if np.median(beyond_noise) > MEDIAN_OF_ABSOLUTE_NORMAL * NOTABLE_GAINS:
        found[2:-2] = np.copysign(beyond_noise, means) / GAIN_ERROR
    return found


def noise_ratio(sinogram: Sinogram) -> float:
    """The noise of single rays, over what their photons explain."""
    if sinogram.geometry.columns < FEWEST_COLUMNS:
        return 1.0
    variances = (np.maximum(sinogram.counts, 1) / sinogram.primary**2)[:, 2:-2] + NOISE_ERROR**2
    ripples = _ripples(sinogram.integrals)
    return float(np.median(np.abs(ripples) / np.sqrt(variances))) / MEDIAN_OF_ABSOLUTE_NORMAL


def has_wrong_air(sinogram: Sinogram) -> bool:
    """Whether the rays at a side, which are level as only air is, differ from the air scan in most views."""
    outer, inner = np.median(sinogram.side_levels, axis=0).T
    return bool(((np.abs(outer) > AIR_ERROR) & (outer < LIT) & (np.abs(inner - outer) < np.abs(outer) / 5)).any())


def has_shaded_rows(measurements: Measurements) -> bool:
    """Whether an end row is dark from side to side in every view, while other rows see air."""
    geometry = measurements.geometry
    if geometry.rows == 1:
        return False
    views = np.linspace(0, geometry.views, SAMPLED_VIEWS, endpoint=False).astype(int)
    brightest = measurements.line_integrals(views).min(axis=2)
    return bool(np.median(brightest, axis=0).min() < LIT and brightest[:, [0, -1]].min(axis=0).max() > SHADED)


def _ripples(by_column: Floats) -> Floats:
    """Fourth differences across the columns, which leave independent errors as large as they are, and no object."""
    return np.diff(by_column, n=4, axis=1) / np.float32(np.sqrt(70))
