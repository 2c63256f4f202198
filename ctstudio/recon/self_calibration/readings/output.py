"""The tube's output in each view, against that of the air scan: drift, jitter, modulation and another exposure."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.free_memory import require_memory
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.preprocess.bad_views import abrupt_views, name_views
from ctstudio.recon.self_calibration.readings.air_fit import fit_air
from ctstudio.recon.self_calibration.readings.air_rays import FEWEST_VIEWS_OF_AIR, AirRays, BinnedReadings, find_air

AIR_LEVEL, OUTPUT_SPREAD = _NAMES = "Air level", "Output's spread"
SMOOTH_VIEWS = 9  # through which all but jitter follows a parabola
FEWEST_VIEWS_FOR_JITTER = 60  # with fewer, the object itself changes as quickly
SHARED_JITTER = 0.7  # a correlation
LARGEST_FLAT_VALUES = 1 << 24  # of an air scan for each view
# The rest are logarithms, or shares of the air scan.
LEAST_LEVEL, LEAST_SPREAD = 0.003, 0.002  # that are worth mending
SURE = 3.0  # standard deviations
LEAST_SD, UNSEEN_SD = 1e-4, 0.02  # of any level, and of one that no ray shows
SCATTER_ERROR = 0.1  # of the scatter that is known
USUAL_SCATTER, SCATTER_SWING = 0.17, 0.4  # in air, over the most that there may be: its mean, and its range in a scan
FAINT_MATTER = 0.15  # the most that a couch takes
LARGE_LEVEL, LARGE_RANGE = 0.03, 0.08  # that are a fault of the input
BAD_VIEW = 0.3  # how far a single view is off before it is named
MOST_BLIND_SHARE = 0.1  # of the views, that may see no air before the output there is in doubt


@dataclass(frozen=True, kw_only=True, eq=False)
class TubeOutput:
    """The logarithm of each view's output as it is to be applied, and what was measured."""

    logs: Floats
    level: float
    level_sd: float
    spread: float  # root mean square about the level
    spread_sd: float
    blind_share: float  # of the views, which see no air
    is_level_applied: bool
    is_spread_applied: bool


def measured_output(
    readings: BinnedReadings, rays: AirRays, *, level_sd: float, most_scatter: float, has_faint_matter: bool
) -> TubeOutput:
    """Return as much of the air's level and its changes as nothing but the output can explain.

    `level_sd` comes from what was taken out of the readings. The air may still hold up to `most_scatter`.
    """
    has_air = rays.has_air
    if np.count_nonzero(has_air) < FEWEST_VIEWS_OF_AIR:
        return _jitter_alone(readings)

    def in_air(values: Floats) -> Floats:
        return np.einsum("vrc,vrc->v", np.broadcast_to(values, rays.is_air.shape), rays.is_air, dtype=float)[has_air]

    air = in_air(readings.flat)
    scatter = np.zeros(air.size) if readings.scatter is None else in_air(readings.scatter) / air
    seen = np.log(np.maximum(in_air(readings.signal) / air - scatter, 1e-6))
    noise = float(np.sqrt(np.mean(in_air((readings.flat * rays.noise) ** 2) / air**2)))
    logs = _bridged(seen, has_air, readings.mean_logs)
    # The noise holds the pixels' gains, which are alike in all views.
    level_sd = math.hypot(LEAST_SD, level_sd, SCATTER_ERROR * scatter.mean(), noise / 2)
    spread_sd = math.hypot(level_sd / 2, noise / 2)

    slow, explained = _smoothed(logs), SCATTER_SWING * most_scatter + FAINT_MATTER * has_faint_matter
    if np.ptp(slow[has_air]) < explained:
        changes = logs - slow
        is_sure = changes[has_air].std() > 1.5 * noise and _is_shared(changes, readings)
    else:
        changes = logs - logs.mean()
        is_sure = changes[has_air].std() > SURE * spread_sd
    spread = float(changes[has_air].std())
    is_spread_applied = bool(is_sure and spread > LEAST_SPREAD)

    mean = float(logs.mean() if is_spread_applied else seen.mean())
    if has_faint_matter:  # the brightest rays are the likeliest to miss it
        mean = float(np.percentile((rays.brightest - changes * is_spread_applied)[has_air], 90))
        level_sd = math.hypot(level_sd, float(np.median(rays.noise)), LEAST_LEVEL)
        spread_sd = math.hypot(spread_sd, float(slow.std()) / 2)
    margin, usual_scatter = max(LEAST_LEVEL, SURE * level_sd), USUAL_SCATTER * most_scatter
    is_level_applied = not -margin < mean < most_scatter + margin
    level = mean - (usual_scatter if is_level_applied else min(max(mean, 0.0), most_scatter))
    return TubeOutput(
        logs=changes * is_spread_applied + level * is_level_applied,
        level=level,
        level_sd=math.hypot(level_sd, usual_scatter / 2),
        spread=math.sqrt(max(spread**2 - noise**2, 0)),
        spread_sd=math.hypot(spread_sd, usual_scatter / 4),
        blind_share=1 - float(has_air.mean()),
        is_level_applied=is_level_applied,
        is_spread_applied=is_spread_applied,
    )


def mended_output(scan: Scan) -> tuple[bool, bool]:
    """Whether the air scan's level has been estimated and applied, and whether its change from view to view has."""
    applied = {one.name for one in scan.estimates if one.is_applied}
    return AIR_LEVEL in applied, OUTPUT_SPREAD in applied


def with_output_beside_scatter(scan: Scan, scatter_sd: float) -> Scan:
    """Measure the output again, now that the scan's scatter is known to that share, or is known to be none."""
    earlier = [one for one in scan.estimates if one.name == AIR_LEVEL]
    if not earlier or (scan.scatter is None and (earlier[0].sd or 0) < 100 * LEAST_LEVEL / SURE):
        return scan  # it cannot be measured, or the air showed that it holds next to no scatter
    readings = BinnedReadings.of(scan)
    rays = find_air(readings)
    if np.count_nonzero(rays.has_air) < FEWEST_VIEWS_OF_AIR:
        return scan
    scatter = 0.0 if readings.scatter is None else float((readings.scatter / readings.air)[rays.is_air].mean())
    has_faint_matter = fit_air(readings, rays).has_faint_matter
    output = measured_output(
        readings, rays, level_sd=scatter_sd * scatter, most_scatter=0.0, has_faint_matter=has_faint_matter
    )
    return with_output(scan, output, "the rays in air, less their scatter" if scatter else "the rays in air")


def with_output(scan: Scan, output: TubeOutput, evidence: str, *, owns_signal: bool = False) -> Scan:
    """The scan with the output applied, on top of any that is already. If it `owns_signal`, that may be changed."""
    earlier = {one.name: one for one in scan.estimates if one.name in _NAMES and one.is_applied}
    level, spread = (earlier[name].value / 100 if name in earlier else 0.0 for name in _NAMES)
    if output.is_level_applied or AIR_LEVEL not in earlier:
        level = (1 + level) * math.exp(output.level) - 1
    if output.is_spread_applied or OUTPUT_SPREAD not in earlier:
        spread = math.hypot(spread, output.spread)
    if output.blind_share == 1:
        evidence = "neighbouring views, as none sees air"
    estimates = [
        Estimate(name=name, value=100 * value, sd=100 * sd, unit="%", evidence=evidence, is_applied=is_applied)
        for name, value, sd, is_applied in (
            (AIR_LEVEL, level, output.level_sd, output.is_level_applied or AIR_LEVEL in earlier),
            (OUTPUT_SPREAD, spread, output.spread_sd, output.is_spread_applied or OUTPUT_SPREAD in earlier),
        )
    ]
    if any(one.name in _NAMES for one in scan.estimates):
        scan = replace(
            scan,
            estimates=tuple(one for one in scan.estimates if one.name not in _NAMES),
            notes=tuple(note for note in scan.notes if note.partition(":")[0] not in _NAMES),
        )
    return scan.with_estimates(*estimates, warning=_warning(output), **_scaled(scan, output, owns_signal))


def _scaled(scan: Scan, output: TubeOutput, owns_signal: bool) -> dict[str, Any]:
    """The arrays that change. An air scan for each view keeps the noise exact, but a large scan cannot afford one."""
    if not output.is_spread_applied:
        return {"flat": scan.flat * np.float32(math.exp(output.level))} if output.is_level_applied else {}
    factors = np.exp(output.logs).astype(np.float32)[:, None, None]
    if scan.geometry.views * scan.flat[0].size <= LARGEST_FLAT_VALUES:
        return {"flat": scan.flat * factors}
    mean = factors.mean()
    inverses, scatter = mean / factors, scan.scatter
    require_memory(
        scan.signal.nbytes * ((not owns_signal) + isinstance(scatter, np.ndarray)), what="mending the output"
    )
    if isinstance(scatter, SmoothFrames):
        scatter = replace(scatter, cells=scatter.cells * inverses)
    elif scatter is not None:
        scatter = scatter * inverses
    signal = np.multiply(scan.signal, inverses, out=scan.signal if owns_signal else None)
    return {"flat": scan.flat * mean, "signal": signal, "scatter": scatter}


def _warning(output: TubeOutput) -> str:
    changes = output.logs - np.median(output.logs)
    is_bad = abrupt_views(-changes) & (np.abs(changes) > BAD_VIEW)
    if not is_bad.any():
        return _range_warning(output)
    bad = (
        f"The exposure of {name_views(np.flatnonzero(is_bad).tolist())} is about "
        f"{math.exp(np.median(changes[is_bad])):.2g} times that of the others. Such bad views are scaled to match, "
        "but may leave streaks."
    )
    logs = output.logs[~is_bad]
    others = replace(output, logs=logs, level=output.level + logs.mean() - output.logs.mean())
    return f"{bad} {_range_warning(others)}".rstrip()


def _range_warning(output: TubeOutput) -> str:
    lowest, highest = np.exp(np.percentile(output.logs, [1, 99]))
    if math.log(highest / lowest) > LARGE_RANGE:
        blind = (
            f" But {output.blind_share:.0%} of the views see no air, so their output is inferred, "
            "and densities may be several per cent off."
        )
        return (
            f"The tube's output changes from view to view, between {lowest:.2f} and {highest:.2f} times that of the "
            "air scan, and the scan does not record it. Each view is scaled to allow for that."
        ) + blind * (output.blind_share > MOST_BLIND_SHARE)
    if output.is_level_applied and abs(output.level) > LARGE_LEVEL:
        return (
            f"Rays beside the object read {math.exp(output.level):.2f} times the air scan, which is scaled to match. "
            "Check 'flat' and 'kind'. If those rays pass through a holder or a tank, run the scan as stated."
        )
    return ""


def _smoothed(series: Floats) -> Floats:
    """Savitzky and Golay's filter along the first axis. SciPy's own takes half a second to import."""
    size = min(SMOOTH_VIEWS, len(series) - 1 + len(series) % 2)
    powers, half = np.vander(np.arange(size), 3), size // 2
    fits = powers @ np.linalg.pinv(powers)
    smooth = scipy.ndimage.correlate1d(series, fits[half], axis=0)
    smooth[:half] = np.tensordot(fits[:half], series[:size], 1)
    smooth[-half:] = np.tensordot(fits[-half:], series[-size:], 1)
    return smooth


def _is_shared(jitter: Floats, readings: BinnedReadings) -> bool:
    """Whether the whole of each view has the jitter that its air has."""
    whole = readings.mean_logs - _smoothed(readings.mean_logs)
    is_alike = jitter @ whole > SHARED_JITTER * np.linalg.norm(jitter) * np.linalg.norm(whole)
    return jitter.size >= FEWEST_VIEWS_FOR_JITTER and bool(is_alike)


def _bridged(seen: Floats, has_air: Mask, mean_logs: Floats) -> Floats:
    """Every view's output, from that of the views that see air.

    A view's mean logarithm is its output less its mean line integral, which is smooth. So it shows the jitter. The
    slow part comes from whichever of the output and the mean line integral changes less where both are known.
    """
    if has_air.all():
        return seen
    views = np.arange(has_air.size)
    integrals = seen - mean_logs[has_air]
    by_output = np.interp(views, views[has_air], _smoothed(seen)) + mean_logs - _smoothed(mean_logs)
    by_integrals = mean_logs + np.interp(views, views[has_air], integrals)
    unsteadiness = [
        np.var(series - np.polyval(np.polyfit(views[has_air], series, 1), views[has_air]))
        for series in (seen, integrals)
    ]
    logs = by_output + (by_integrals - by_output) * unsteadiness[0] / (sum(unsteadiness) + 1e-12)
    logs[has_air] = seen
    return np.asarray(logs)


def _jitter_alone(readings: BinnedReadings) -> TubeOutput:
    """With no ray in air, only the change that all of a view shares against its neighbours can be told."""
    logs = readings.logs[:, :: max(1, readings.logs.shape[1] // 4)]
    quick = logs - _smoothed(logs)
    # The object's own quick changes differ between the thirds of the panel.
    thirds = np.array([np.median(part, axis=(1, 2)) for part in np.array_split(quick, 3, axis=2)])
    jitter, noise = thirds.mean(axis=0), float(np.sqrt(thirds.var(axis=0, ddof=1).mean() / 3))
    is_applied = jitter.size >= FEWEST_VIEWS_FOR_JITTER and bool(jitter.std() > max(LEAST_SPREAD, SURE * noise))
    return TubeOutput(
        logs=jitter * is_applied,
        level=0.0,
        level_sd=UNSEEN_SD,
        spread=math.sqrt(max(jitter.var() - noise**2, 0)),
        spread_sd=UNSEEN_SD / 2,
        blind_share=1.0,
        is_level_applied=False,
        is_spread_applied=is_applied,
    )
