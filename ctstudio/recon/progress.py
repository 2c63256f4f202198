"""What a running method reports. To cancel a method, stop asking it for more."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from ctstudio.common.threads import in_ranges
from ctstudio.core.volume import Volume

Reported = TypeVar("Reported")
Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Progress:
    """One step of a running reconstruction.

    Attributes
    ----------
    stage : str
        What is being done, such as ``"Epoch 3"``.
    fraction : float
        The estimated share of the run that is done. It is 1 in the last step alone.
    epoch : int
        The epoch that is under way, or 0 before the first.
    nll, penalty : float or None
        The data term and the regulariser, when an epoch has just ended.
    volume : callable or None
        Once there is an image, a function that returns the volume as it stands. Call it before you ask for the next
        step. In the last step it returns the result.
    notes, warnings : tuple of str
        The run's notes and warnings so far.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=150)
    >>> scan = ct.simulate(body, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> steps = list(ct.reconstruction_steps(scan, ct.Polyquant(epochs=3)))
    >>> [step.epoch for step in steps if step.nll is not None], steps[-1].volume().quantity
    ([1, 2, 3], 'electron-density')
    """

    stage: str
    fraction: float
    epoch: int = 0
    nll: float | None = None
    penalty: float | None = None
    volume: Callable[[], Volume] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Takes the run on, from where it stands, to the given number of epochs in all.
    resume: Callable[[int], Iterator["Progress"]] | None = field(default=None, repr=False)


def resuming_through(step: Progress, amend: Callable[[Iterator[Progress]], Iterator[Progress]]) -> Progress:
    """Return the step. If its run is resumed, the further steps pass through `amend`."""
    resume = step.resume
    return replace(step, resume=resume and (lambda epochs: amend(resume(epochs))))


def reported(
    work: Generator[float, None, Result], report: Callable[[float], Reported], start: float, end: float
) -> Generator[Reported, None, Result]:
    """Run `work`, which yields its share done, and report each share as one between `start` and `end`."""
    while True:
        try:
            done = next(work)
        except StopIteration as stop:
            return stop.value
        yield report(start + (end - start) * done)


def finished(work: Generator[float, None, Result]) -> Result:
    """Run `work` to its end, and return its result."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def in_turn(tasks: Sequence[Generator[float, None, Result]]) -> Generator[float, None, list[Result]]:
    """Run tasks that yield their shares done, one after the other, and return their results."""
    results = []
    for done, task in enumerate(tasks):
        results.append((yield from reported(task, float, done / len(tasks), (done + 1) / len(tasks))))
    return results


def in_step(tasks: Sequence[Generator[float, None, Result]], *, at_once: bool) -> Generator[float, None, list[Result]]:
    """Run tasks that yield their shares done, a step of each at a time, and return their results.

    `at_once` gives each a thread, so that cores wait for each other once a step, and not after every small kernel.
    """
    shares, results = [0.0] * len(tasks), dict[int, Result]()

    def advance(start: int, stop: int) -> None:
        for at in (at for at in range(start, stop) if at not in results):
            try:
                shares[at] = next(tasks[at])
            except StopIteration as end:
                results[at] = end.value

    while len(results) < len(tasks):
        in_ranges(advance, len(tasks), smallest=1 if at_once else len(tasks))
        yield sum(shares) / len(tasks)
    return [results[at] for at in range(len(tasks))]
