"""Naming the likely causes of a misfit: each leaves a pattern, which is fitted to the residuals."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import WIDEST_FAN_ANGLE_DEG
from ctstudio.recon.trust.residuals import WELL_FITTED, Residuals, root_mean_square
from ctstudio.recon.trust.scales import best_angle_scale, best_fan_angle, best_fan_scale

DIRECTION = "The views agree far better if they are taken in the other order: check the direction of rotation."
ANGLES = "The views agree far better if each step of the angle is {:.3g} times as large: check 'angles_deg'."
FAN = (
    "The views agree far better if the fan is {:.4g} times as wide: check 'source_to_detector_mm', "
    "and that 'column_pitch_mm' is measured at the detector."
)
DIVERGENT = "The views agree far better if the rays fan out by {:.0f}° than if they are parallel: check 'beam'."
BAD_VIEWS = "Some views are unlike those around them."
AIR = "The rays beside the object differ from the air scan: it had another exposure, or scatter is not corrected."
AXIS = "The residuals are odd about the axis: check the detector's column offset."
METAL = "The residuals lie behind matter that is denser than the assumed materials: if it is metal, set 'metal'."
BEAM = (
    "The residuals are smooth and follow the object's shadow: scatter or glare is not corrected, "
    "the dark field is wrong, or the beam is harder or softer than stated."
)
LAG = "Bright rays leave a trail in later views: the detector lags."
GAIN = "The residuals stay with some pixels through all views: their gain is not that of the air scan."
OUTPUT = "The residuals are constant within each view: the tube's output changed during the scan."
MOTION = "Late views disagree with early ones about where the edges are: this looks like motion of the object."
ZINGERS = "Single readings are far brighter than all around them: these are zingers."
BLADES = "Rows at an end of the detector are dark from side to side: collimator blades or a stage may shade them."
NOISE = "The readings are far noisier than their photons explain: check photons_per_count."
UNKNOWN = (
    "Views disagree with each other in no simple pattern: this may be motion of a part of the object, "
    "or wrong angles or distances."
)

LEAST_SHARE = 0.5  # of the squared residuals, that a cause must explain
# A simpler cause is preferred to the best if it explains nearly as much, and leaves little more.
NEARLY_AS_MUCH, MORE_LEFT, NEGLIGIBLE_MISFIT = 0.8, 2.5, 0.4
MOST_CAUSES = 3
LEFT_BY_A_PATTERN = 0.25  # of the misfit, because a pattern holds only to the first order
GROSS_MISFIT = 2.0
LEFT_BY_A_SCALE = 0.4
OFFSET_STEPS = 3
TRIED_SHIFTS = (-0.12, -0.04, 0.04, 0.12)  # of the detector
GLARE_WIDTHS = (0.02, 0.08)  # of the detector
LAG_TIMES = (0.01, 0.07)  # of the scan
DARKEST = 8.0  # line integral, beyond which a pattern in counts would be ruled by noise


def likely_causes(residuals: Residuals) -> list[str]:
    """A sentence for each cause of a plane's misfit whose pattern fits, the likeliest first."""
    fit, left, causes = residuals.least_squares, residuals.values.ravel(), list[str]()
    # Only the part of a pattern that no image can explain shows in the residuals.
    traces = {cause: fit.residuals(own).reshape(len(own), -1) for cause, own in _patterns(residuals)}
    explained = max(WELL_FITTED, LEFT_BY_A_PATTERN * residuals.misfit)
    while len(causes) < MOST_CAUSES and (not causes or root_mean_square(left) > explained):
        bases = {cause: _orthonormal(own) for cause, own in traces.items()}
        shares = {cause: _explained_share(left, basis) for cause, basis in bases.items()}
        cause = _simplest(shares, root_mean_square(left))
        if not causes and (wrong := _wrong_geometry(residuals, shares, may_be_axis=cause != AXIS)):
            return [wrong]
        if not cause:
            break
        causes.append(cause)
        basis = bases[cause]
        left = left - basis @ left @ basis
        traces = {other: own - own @ basis.T @ basis for other, own in traces.items() if other != cause}
    return causes


def _wrong_geometry(residuals: Residuals, shares: dict[str, float], *, may_be_axis: bool) -> str:
    """The direction or the offset, if a new fit with another explains about as much as any pattern does."""
    misfits = {} if residuals.sinogram.geometry.is_parallel else {DIRECTION: residuals.reversed().misfit}
    is_unexplained = residuals.misfit**2 * (1 - max(shares.values())) > WELL_FITTED**2
    if may_be_axis and is_unexplained and residuals.misfit > GROSS_MISFIT:
        misfits[AXIS] = _misfit_at_best_offset(residuals)
    if is_unexplained and residuals.misfit > GROSS_MISFIT and min(misfits.values(), default=math.inf) > WELL_FITTED:
        misfits |= _misfits_at_best_scales(residuals)
    refitted = {cause: 1 - (misfit / residuals.misfit) ** 2 for cause, misfit in misfits.items()}
    cause = _simplest(
        refitted | {other: share for other, share in shares.items() if other not in refitted}, residuals.misfit
    )
    return cause if cause in refitted else ""


def _misfits_at_best_scales(residuals: Residuals) -> dict[str, float]:
    """Another step of the angle, or another width of the fan, where one leaves little of the misfit."""
    found = {ANGLES: best_angle_scale(residuals)}
    if found[ANGLES].misfit > WELL_FITTED:
        is_parallel = residuals.sinogram.geometry.is_parallel
        found |= {DIVERGENT: best_fan_angle(residuals)} if is_parallel else {FAN: best_fan_scale(residuals)}
    cause, best = min(found.items(), key=lambda pair: pair[1].misfit)
    return {cause.format(best.factor): best.misfit} if best.misfit < LEFT_BY_A_SCALE * residuals.misfit else {}


def _misfit_at_best_offset(residuals: Residuals) -> float:
    """An offset that is wrong by more than a block leaves no simple pattern, so others are tried."""
    rays = residuals.sinogram.geometry
    stated_mm, width_mm = float(rays.column_offset_mm.mean()), rays.columns * rays.column_pitch_mm
    # The axis stays on the detector, and the fan within its limit.
    room_mm = width_mm / 2
    if not rays.is_parallel:
        widest_mm = rays.u_at_distance_mm(rays.source_to_isocentre_mm * np.sin(np.radians(WIDEST_FAN_ANGLE_DEG - 1)))
        room_mm = max(min(room_mm, float(widest_mm) - width_mm / 2 - float(np.ptp(rays.column_offset_mm))), 0.0)

    def tried(shift_mm: float) -> tuple[float, Residuals]:
        shift_mm = float(np.clip(stated_mm + shift_mm, -room_mm, room_mm)) - stated_mm
        return shift_mm, residuals.shifted(shift_mm)

    shift_mm, best = min((tried(share * width_mm) for share in TRIED_SHIFTS), key=lambda pair: pair[1].misfit)
    for _ in range(OFFSET_STEPS):  # of Gauss and Newton's method
        trace = best.least_squares.residuals(best.slopes_per_mm[None]).ravel()
        shift_mm, best = tried(shift_mm + float(trace @ best.values.ravel()) / max(float(trace @ trace), 1e-30))
    return best.misfit


def _simplest(shares: dict[str, float], misfit: float) -> str:
    """The first cause that explains nearly as much as the best, or nothing if none explains enough."""
    best = max(shares.values())
    least = max(NEARLY_AS_MUCH * best, 1 - MORE_LEFT * (1 - best) - (NEGLIGIBLE_MISFIT / misfit) ** 2, LEAST_SHARE)
    return next((cause for cause, share in shares.items() if share >= least), "")


def _patterns(residuals: Residuals) -> Iterator[tuple[str, Floats]]:
    """Each cause with the ``[pattern, view, block]`` changes that it can make to the integrals, the simplest first."""
    blocks, integrals = residuals.blocks, residuals.integrals
    by_ray = np.minimum(residuals.sinogram.integrals, DARKEST)
    view_means, passed = blocks.view_means(by_ray), np.exp(-by_ray)
    slopes = residuals.slopes_per_mm
    each_view = np.eye(len(integrals))[:, :, None]

    yield AIR, np.ones_like(integrals)[None]
    yield AXIS, slopes[None]
    if (metal := residuals.metal_integrals).any():
        yield METAL, np.array([metal**2, metal * integrals, view_means**2 @ blocks.shares])
    seen = blocks.view_means(passed)
    spread = [scipy.ndimage.gaussian_filter1d(seen, share * seen.shape[1], mode="nearest") for share in GLARE_WIDTHS]
    yield BEAM, np.array([view_means**2, 1 / seen, *(own / seen - 1 for own in spread)]) @ blocks.shares
    yield LAG, np.array([blocks.means(_trail(passed, share * len(passed)) / passed - 1) for share in LAG_TIMES])
    yield GAIN, np.ones_like(integrals) * np.eye(integrals.shape[1])[:, None]
    yield OUTPUT, each_view * np.ones_like(integrals)
    yield MOTION, each_view * slopes


def _trail(passed: Floats, views: float) -> Floats:
    """The mean of each view's forerunners, whose share decays over so many views."""
    trail, kept = np.zeros_like(passed), math.exp(-1 / views)
    for view in range(1, len(passed)):
        trail[view] = kept * trail[view - 1] + (1 - kept) * passed[view - 1]
    return trail


def _orthonormal(traces: Floats) -> Floats:
    """Rows that span the same patterns."""
    traces = traces / np.maximum(np.linalg.norm(traces, axis=1, keepdims=True), 1e-30)
    squares, mixes = np.linalg.eigh(np.asarray(traces @ traces.T, float))
    is_distinct = squares > 1e-4
    return (mixes[:, is_distinct] / np.sqrt(squares[is_distinct])).T @ traces


def _explained_share(residuals: Floats, basis: Floats) -> float:
    """The share of the squared residuals that the patterns explain, beyond what so many would by chance."""
    by_chance = min(3 * len(basis) / residuals.size, 0.9)  # neighbouring blocks overlap, and the image took its part
    share = np.sum((basis @ residuals) ** 2) / max(float(residuals @ residuals), 1e-30)
    return float((share - by_chance) / (1 - by_chance))
