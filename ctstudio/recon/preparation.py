"""Running a method on scans that may first be self-calibrated, and have their scatter computed."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

from ctstudio.common.errors import error_context
from ctstudio.core.corrections import Calibration
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.recon.cost import bounding_s, checks_s, transport_s
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress, Result, in_turn, reported, resuming_through
from ctstudio.recon.scatter.choice import ScatterChoice, choose_scatter, with_chosen_scatter
from ctstudio.recon.self_calibration.beam.estimation import estimated_beam, with_usual_filtration
from ctstudio.recon.self_calibration.beam.outcome import BeamOutcome
from ctstudio.recon.self_calibration.readings.mends import mended_readings
from ctstudio.recon.self_calibration.readings.shared_rays import with_shared_rays
from ctstudio.recon.settings import Scans, Settings
from ctstudio.recon.uncertainty.steps import require_boundable, with_uncertainty

READINGS_STAGE, SCATTER_STAGE = "Checking the readings", "Computing the scatter"
BEAM_STAGE = "Checking the beam"
# All that come before the method's own, with where each starts and ends on the progress bar.
PREPARATION_STAGES = {READINGS_STAGE: (0.0, 0.02), SCATTER_STAGE: (0.02, 0.27), BEAM_STAGE: (0.27, 0.29)}
_MODELLED_PARTS = ("signal", "flat", "scatter", "geometry", "grid", "beam", "photons_per_count")


class _Findings(NamedTuple):
    """What the stages before the method add to its volumes."""

    estimates: tuple[Estimate, ...]
    calibration: Calibration | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, scans: Scans, notes: tuple[str, ...] = (), warnings: tuple[str, ...] = ()) -> "_Findings":
        estimates = tuple(chain.from_iterable(scan.estimates for scan in scans))
        return cls(estimates, scans[0].estimated_calibration if len(scans) == 1 else None, notes, warnings)


def prepared_steps(scans: Scans, settings: Settings) -> Iterator[Progress]:
    """The steps of self-calibration and of any transport, and then the method's own."""
    # The method's first step refuses bad input before time is spent. If the scans stay as they are, that run goes on.
    before = tuple(_choice(scan, settings).scan for scan in scans)
    steps = settings.steps(before)
    steps = chain([next(steps)], steps)
    require_boundable(scans, settings)
    outcomes, start = yield from _stages(scans, settings)
    after, metal = tuple(outcome.scan for outcome in outcomes), outcomes[0].metal
    if not metal and all(map(_is_modelled_alike, before, after)):
        found = _Findings.of(after, _added("notes", before, after), _added("warnings", before, after))
    else:
        settings, found = replace(settings, metal=metal) if metal else settings, _Findings.of(after)
        steps = settings.steps(tuple(replace(own, stated=stated) for own, stated in zip(after, scans, strict=True)))
    steps = _amended(steps, start, found)
    if settings.uncertainty:
        steps = with_uncertainty(steps, outcomes[0], settings)
    del outcomes, after  # so that a method can let go of mended readings
    yield from steps


def _stages(scans: Scans, settings: Settings) -> Generator[Progress, None, tuple[list[BeamOutcome], float]]:
    """Report the stages before the method. Return what they made of each scan, and where the progress bar stands."""
    start = 0.0

    def stage(name: str, tasks: list[Generator[float, None, Result]]) -> Generator[Progress, None, list[Result]]:
        def report(fraction: float) -> Progress:
            nonlocal start
            start = fraction
            return Progress(stage=name, fraction=fraction)

        first, last = PREPARATION_STAGES[name]
        if name == BEAM_STAGE:  # it follows at once where there was no scatter to compute
            first, last = start, start + last - first
        return reported(in_turn(list(map(_about, scans, tasks))), report, first, last)

    mended = list(scans)
    if not settings.as_stated:
        mended = yield from stage(READINGS_STAGE, list(map(mended_readings, scans)))
        mended = list(with_shared_rays(scans, tuple(mended)))
    tasks = [with_chosen_scatter(with_usual_filtration(scan, settings), settings) for scan in mended]
    scattered = yield from stage(SCATTER_STAGE, tasks)
    fits = [estimated_beam(scan, stated, settings) for scan, stated in zip(scattered, mended, strict=True)]
    outcomes = yield from stage(BEAM_STAGE, fits)
    return outcomes, start


def with_preparation(plan: Plan, scans: Scans, settings: Settings) -> Plan:
    """A method's plan, with the times of what comes before and after the method."""
    choices = [_choice(scan, settings) for scan in scans]
    return replace(
        plan,
        memory=plan.memory if settings.as_stated else plan.memory.with_mends(),
        checks_s=0.0 if settings.as_stated else sum(map(checks_s, scans)),
        scatter_s=sum(transport_s(one.scan) for one in choices if one.wants_transport),
        bounding_s=bounding_s(scans[0]) if settings.uncertainty else 0.0,
        is_planar=scans[0].geometry.is_planar,
    )


def _choice(scan: Scan, settings: Settings) -> ScatterChoice:
    with error_context(file=scan.label):
        return choose_scatter(scan, settings)


def _about(scan: Scan, work: Generator[float, None, Result]) -> Generator[float, None, Result]:
    with error_context(file=scan.label):
        return (yield from work)


def _is_modelled_alike(one: Scan, other: Scan) -> bool:
    return all(getattr(one, part) is getattr(other, part) for part in _MODELLED_PARTS)


def _added(texts: str, before: Scans, after: Sequence[Scan]) -> tuple[str, ...]:
    pairs = zip(before, after, strict=True)
    return tuple(
        dict.fromkeys(text for old, new in pairs for text in getattr(new, texts) if text not in getattr(old, texts))
    )


def _amended(steps: Iterator[Progress], start: float, found: _Findings) -> Iterator[Progress]:
    """The steps, on the progress bar from `start` on, with what was found before them."""
    estimates, calibration, notes, warnings = found

    def amended_volume(volume: Callable[[], Volume]) -> Volume:
        made = volume()
        return replace(
            made,
            notes=(*notes, *made.notes),
            warnings=(*warnings, *made.warnings),
            estimates=estimates,
            calibration=calibration,
        )

    resumed = partial(_amended, start=0.0, found=found)
    for step in steps:
        yield replace(
            resuming_through(step, resumed),
            fraction=max(start, 1 - (1 - start) * (1 - step.fraction)),  # rounding must not take a step back
            notes=(*notes, *step.notes),
            warnings=(*warnings, *step.warnings),
            volume=step.volume and partial(amended_volume, step.volume),
        )
        del step  # or a GPU that has failed would keep its memory while the CPU starts again
