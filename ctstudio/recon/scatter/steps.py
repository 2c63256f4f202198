"""Running a method on scans whose scatter may first have to be computed."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from ctstudio.common.errors import error_context
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.common.threads import thread_count
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.recon.cost import READING_S, TRANSPORT_S
from ctstudio.recon.progress import Progress, in_turn, reported
from ctstudio.recon.scatter.choice import ScatterChoice, choose_scatter, with_chosen_scatter
from ctstudio.recon.settings import Scans, Settings

STAGE = "Computing the scatter"
SHARE = 0.25  # of the progress bar


def steps_with_scatter(scans: Scans, settings: Settings) -> Iterator[Progress]:
    """The steps of any transport, and then the method's own."""
    work = in_turn([_of_scan(scan, settings) for scan in scans])
    try:
        next(work)
    except StopIteration as end:  # there is nothing to compute
        return settings.steps(tuple(end.value))
    return _after_transport(work, scans, settings)


def _after_transport(work: Generator[float, None, list[Scan]], scans: Scans, settings: Settings) -> Iterator[Progress]:
    # The method's first step refuses bad input before time is spent. If no scatter is found, that run goes on.
    before, start = tuple(_choice(scan, settings).scan for scan in scans), 0.0
    steps = settings.steps(before)
    steps = chain([next(steps)], steps)

    def report(fraction: float) -> Progress:
        nonlocal start
        start = fraction
        return Progress(stage=STAGE, fraction=fraction)

    yield report(0.0)
    after = yield from reported(work, report, 0.0, SHARE)
    if any(isinstance(scan.scatter, SmoothFrames) for scan in after):
        del steps
        yield from _amended(settings.steps(tuple(after)), start, (), ())
    else:
        yield from _amended(steps, start, _added("notes", before, after), _added("warnings", before, after))


def scatter_s(scans: Scans, settings: Settings) -> float:
    """The time that transport takes if there is scatter, and it has not been computed before."""
    choices = [_choice(scan, settings) for scan in scans]
    core_s = sum(TRANSPORT_S + READING_S * one.scan.signal.size for one in choices if one.wants_transport)
    return core_s / thread_count()


def _choice(scan: Scan, settings: Settings) -> ScatterChoice:
    with error_context(file=scan.label):
        return choose_scatter(scan, settings)


def _of_scan(scan: Scan, settings: Settings) -> Generator[float, None, Scan]:
    with error_context(file=scan.label):
        return (yield from with_chosen_scatter(scan, settings))


def _added(texts: str, before: Scans, after: Sequence[Scan]) -> tuple[str, ...]:
    pairs = zip(before, after, strict=True)
    return tuple(dict.fromkeys(text for old, new in pairs for text in getattr(new, texts)[len(getattr(old, texts)) :]))


def _amended(
    steps: Iterator[Progress], start: float, notes: tuple[str, ...], warnings: tuple[str, ...]
) -> Iterator[Progress]:
    """The steps, on the progress bar from `start` on, with more notes and warnings."""

    def amended_volume(volume: Callable[[], Volume]) -> Volume:
        made = volume()
        return replace(made, notes=(*notes, *made.notes), warnings=(*warnings, *made.warnings))

    def resumed(resume: Callable[[int], Iterator[Progress]], epochs: int) -> Iterator[Progress]:
        return _amended(resume(epochs), 0.0, notes, warnings)

    for step in steps:
        yield replace(
            step,
            fraction=1 - (1 - start) * (1 - step.fraction),
            notes=(*notes, *step.notes),
            warnings=(*warnings, *step.warnings),
            volume=step.volume and partial(amended_volume, step.volume),
            resume=step.resume and partial(resumed, step.resume),
        )
        del step  # or a GPU that has failed would keep its memory while the CPU starts again
