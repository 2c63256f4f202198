"""What the notes and warnings say of a transport estimate."""

import math

from ctstudio.core.beam import AntiScatterGrid
from ctstudio.core.estimate import Estimate
from ctstudio.recon.scatter.estimate import ScatterEstimate
from ctstudio.recon.self_calibration.beam.priors import SCATTER_RATIO

DOUBTFUL_SIZE = 0.25  # a standard deviation, as a share of the size
DOUBTFUL_RATIO = 0.05  # of scatter to primary; less than this is not worth a warning
AMPLIFIED_RATIO = 1.0
TOO_MUCH = 1.5  # of the open scatter
NOTABLE_AIR_ERROR, NOTABLE_REMAINDER = 0.005, 0.002


def scatter_estimate(estimate: ScatterEstimate, *, is_applied: bool) -> list[Estimate]:
    """The row for the table of estimates, if any scatter was found."""
    if not (size := estimate.size):
        return []
    ratio = estimate.median_ratio
    sd = ratio * (size.total_sd / size.total if is_applied else 1.0)
    return [Estimate(name=SCATTER_RATIO, value=ratio, sd=sd, evidence="photon transport", is_applied=is_applied)]


def scatter_notes(estimate: ScatterEstimate, declared: AntiScatterGrid | None) -> list[str]:
    size = estimate.size
    if estimate.is_negligible:
        return ["Photon transport gives too little scatter to matter in this beam, so none is corrected."]
    if size is None:
        return ["The readings show none of the scatter that photon transport gives, so none is corrected."]
    likeness = {
        "open": "as with no anti-scatter grid",
        "grid": f"as behind the declared {declared}" if declared else "as behind an anti-scatter grid",
    }.get(size.case if size.total_sd < DOUBTFUL_SIZE * size.total else "")
    notes = [
        f"Scatter is computed by photon transport. The readings hold {size.total:.2f} ± {size.total_sd:.2f} times "
        f"what would reach a bare detector{f', {likeness}' if likeness else ''}. Behind the object, the ratio of "
        f"scatter to primary is typically {estimate.median_ratio:.2f}, and reaches {estimate.high_ratio:.2f}."
    ]
    if size.terms.remainder > NOTABLE_REMAINDER:
        notes.append(f"A smooth remainder of {size.terms.remainder:.1%} of the signal is counted as scatter too.")
    return notes


def scatter_warnings(estimate: ScatterEstimate, declared: AntiScatterGrid | None) -> list[str]:
    size, warnings = estimate.size, []
    if size is None:
        return []
    if size.total_sd > DOUBTFUL_SIZE * size.total and estimate.median_ratio > DOUBTFUL_RATIO:
        warnings.append(
            f"The readings settle the amount of scatter only to {size.total_sd / size.total:.0%}, so densities may be "
            "several per cent off. Check the air scan's level" + ("." if declared else ", and declare any grid.")
        )
    elif not estimate.is_settled and estimate.median_ratio > DOUBTFUL_RATIO:
        warnings.append("The scatter and the image did not come to agree, so densities may be several per cent off.")
    if size.total > TOO_MUCH:
        warnings.append(
            f"The readings hold {size.total:.1f} times the scatter that the object can send to the detector. "
            "The beam may be wider than the detector, or the air scan may be wrong. Densities are less certain."
        )
    return warnings


def output_remarks(
    estimate: ScatterEstimate, is_level_mended: bool, is_spread_mended: bool
) -> tuple[list[str], list[str]]:
    """The notes and the warnings on what the size found of the tube's output, unless that has been mended."""
    notes, warnings = [], []
    if estimate.size and abs(estimate.size.terms.air) > NOTABLE_AIR_ERROR and not is_level_mended:
        notes.append(
            f"Without their scatter, rays in air read {math.exp(estimate.size.terms.air):.3f} times the air scan. "
            "The scatter allows for that, and the densities do not."
        )
    if not estimate.is_output_steady and not is_spread_mended:
        warnings.append(
            "The tube's output seems to change from view to view, and the air scan does not say so. "
            "The scatter and the densities are less certain."
        )
    return notes, warnings


def several_spectra_warnings(estimate: ScatterEstimate) -> list[str]:
    if estimate.high_ratio < AMPLIFIED_RATIO:
        return []
    return [
        "Behind the densest parts, the scatter is more than the primary. The difference between energies amplifies "
        "what is left of it, so dense materials may be far off. Use a grid or a narrower beam."
    ]


def doubt(estimate: ScatterEstimate) -> tuple[list[str], list[str]]:
    """The notes and the warnings for an estimate that is left unused, because there may well be no scatter."""
    text = (
        "The readings do not settle whether they hold scatter, so none is corrected. If they do, it is about "
        f"{estimate.median_ratio:.0%} of the primary, and densities are low: set the scatter to 'monte-carlo'."
    )
    return ([], [text]) if estimate.median_ratio > DOUBTFUL_RATIO else ([text], [])
