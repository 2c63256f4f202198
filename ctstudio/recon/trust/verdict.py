"""The goodness of fit: whether any image explains a scan as it is described, and if not, why."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.goodness_of_fit import VERDICTS, GoodnessOfFit
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.trust import causes, fine_faults
from ctstudio.recon.trust.residuals import WELL_FITTED, KnownPhysics, Residuals, root_mean_square
from ctstudio.recon.trust.sinogram import sinograms

GOOD_MISFIT, FAIR_MISFIT = 1.0, 2.0
NOISIER = 2.0
ZINGER_RESIDUAL = -3.0  # marks a block that holds one


def goodness_of_fit(channel: Channel, physics: KnownPhysics) -> GoodnessOfFit:
    """Judge one scan by a few of its planes."""
    support = channel.object_support
    planes = [Residuals(one, support, physics) for one in sinograms(channel.measurements, support.radius_mm)]
    worst = max(planes, key=lambda plane: plane.misfit)
    shown, fine_causes = zip(*map(_with_fine_faults, planes), strict=True)
    found = [causes.BAD_VIEWS] if support.bad_views else _smooth_causes(worst)
    found += [cause for own in fine_causes for cause in own]
    if fine_faults.has_shaded_rows(channel.measurements):
        found.append(causes.BLADES)
    misfit = max(map(root_mean_square, shown))
    if not found and fine_faults.has_wrong_air(worst.sinogram):
        found = [causes.AIR]
    if not found and misfit > WELL_FITTED and fine_faults.noise_ratio(worst.sinogram) > NOISIER:
        found = [causes.NOISE]
    if not found and misfit > GOOD_MISFIT:
        found = [causes.UNKNOWN]
    is_poor = misfit > (GOOD_MISFIT if causes.DIRECTION in found else FAIR_MISFIT)  # that one mirrors the image
    # Planes may differ in their blocks, and are shown on those of the worst.
    columns_mm = worst.blocks.u_mm.mean(axis=0)
    rows = [
        _resampled(values, plane.blocks.u_mm.mean(axis=0), columns_mm)
        for plane, values in zip(planes, shown, strict=True)
    ]
    return GoodnessOfFit(
        verdict="poor" if is_poor else "fair" if found else "good",
        misfit=misfit,
        causes=tuple(dict.fromkeys(found)),
        residuals=np.stack(rows, axis=1, dtype=np.float32),
        angles_deg=tuple(worst.blocks.angles_deg.tolist()),
        columns_mm=tuple(columns_mm.tolist()),
    )


def worst_fit(fits: Sequence[GoodnessOfFit], titles: Sequence[str]) -> GoodnessOfFit:
    """The fit of the worst of several scans, with the causes of all. One that not all have is named by its scan."""
    ranked = sorted(
        zip(fits, titles, strict=True), key=lambda pair: (-VERDICTS.index(pair[0].verdict), -pair[0].misfit)
    )
    named = (
        cause if all(cause in other.causes for other in fits) else f"{title}: {cause}"
        for fit, title in ranked
        for cause in fit.causes
    )
    return replace(ranked[0][0], causes=tuple(dict.fromkeys(named)))


def _smooth_causes(plane: Residuals) -> list[str]:
    if plane.misfit <= WELL_FITTED:
        return []
    found = causes.likely_causes(plane)
    # A small misfit counts only if its pattern is one that no sound scan leaves.
    return found if plane.misfit > GOOD_MISFIT else [one for one in found if one not in (causes.BEAM, causes.METAL)]


def _with_fine_faults(plane: Residuals) -> tuple[Floats, list[str]]:
    """The plane's residuals, in which a block shows its finer fault where that is the larger, and those faults."""
    blocks, values, found = plane.blocks, plane.values, []
    if (stripes := fine_faults.stripes(blocks.view_means(plane.sinogram.integrals))).any():
        sizes = np.copysign(np.sqrt(stripes**2 @ blocks.shares), stripes @ blocks.shares)
        values = np.where(np.abs(sizes) > np.abs(values), sizes, values)
        found.append(causes.GAIN)
    if (is_hot := fine_faults.zingers(plane.sinogram)).any():
        values = np.where(blocks.holding(is_hot), np.minimum(values, ZINGER_RESIDUAL), values)
        found.append(causes.ZINGERS)
    return values, found


def _resampled(values: Floats, own_mm: Floats, wanted_mm: Floats) -> Floats:
    if np.array_equal(own_mm, wanted_mm):
        return values
    return np.array([np.interp(wanted_mm, own_mm, view) for view in values])
