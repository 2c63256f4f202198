"""Reconstructions that wait their turn on one background thread, and are watched from another."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import rmse
from ctstudio.analysis.statistics import measure
from ctstudio.compute.threads import yield_to_others
from ctstudio.data.volume import Volume
from ctstudio.reconstruction.methods import reconstruction_steps
from ctstudio.reconstruction.progress import Progress
from ctstudio.session.beam_view import about_voltage
from ctstudio.session.document import Epoch, Record, Result
from ctstudio.session.source import LoadedScan, Source
from ctstudio.version import VERSION

PREVIEW_INTERVAL_S = 0.3
PREVIEW_SHARE = 0.1  # of the run's time, at most
ENOUGH_TO_JUDGE = 0.03  # of the progress bar, before the time left is estimated

Status = Literal["waiting", "running", "paused", "done", "cancelled", "failed"]


@dataclass(frozen=True, kw_only=True)
class JobState:
    """Replaced whole at each step, so that a watcher needs no lock."""

    status: Status = "waiting"
    stage: str = "Preparing"
    fraction: float = 0.0
    seconds: float = 0.0
    seconds_left: float | None = None
    epoch_s: float | None = None
    epochs: tuple[Epoch, ...] = ()
    preview: Volume | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    results: tuple[Result, ...] = ()  # at the end: the volume, after a demo's truth if that had to be made
    error: BaseException | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ("done", "cancelled", "failed")


@dataclass(frozen=True)
class _Suspended:
    key: str
    continued: Callable[[int], Iterator[Progress]]


class Job:
    """`earlier` is the result that this run continues, and `results` gives those among which its truth may be."""

    def __init__(
        self,
        record: Record,
        scans: Mapping[Source, LoadedScan],
        results: Callable[[], Sequence[Result]],
        earlier: Result | None = None,
        rois: Sequence[Roi] = (),
    ) -> None:
        self.record, self.state = record, JobState()
        self._settings = record.recipe.make_settings()
        self._scans, self._results, self._earlier = scans, results, earlier
        self._rois = rois
        self._is_cancelled, self._may_go = False, threading.Event()
        self._may_go.set()

    @property
    def is_paused(self) -> bool:
        return not self._may_go.is_set()

    def _cancel(self) -> None:
        self._is_cancelled = True
        self._may_go.set()

    def _steps(self, suspended: _Suspended | None) -> Iterator[Progress]:
        """Without the earlier run's solver, its epochs are repeated, which gives the same image."""
        if suspended and self._earlier and suspended.key == self._earlier.key:
            earlier = self._earlier.record
            self.state = replace(self.state, epochs=earlier.epochs, seconds=earlier.seconds)
            return suspended.continued(int(self.record.recipe.settings["epochs"]))
        return self._fresh_steps()

    def _fresh_steps(self) -> Iterator[Progress]:
        yield from reconstruction_steps(self.record.recipe.subject(self._scans), self._settings)

    def _run(self, steps: Iterator[Progress], made_truths: list[Result]) -> _Suspended | None:
        zero_s, preview_due_s, marks = time.monotonic() - self.state.seconds, 0.0, list[tuple[float, float]]()
        for progress in steps:
            is_last, state = progress.fraction == 1 or self._is_cancelled, self.state
            preview = state.preview
            truth = self._truth(preview, made_truths) if preview else None
            is_judged = progress.nll is not None and (truth or not preview or self._has_references)
            if progress.volume and (is_last or is_judged or time.monotonic() >= preview_due_s):
                started_s = time.monotonic()
                preview = progress.volume()
                preview_due_s = started_s + max(PREVIEW_INTERVAL_S, (time.monotonic() - started_s) / PREVIEW_SHARE)
                truth = self._truth(preview, made_truths)
            seconds = time.monotonic() - zero_s
            if progress.nll is not None:
                epoch = Epoch(number=progress.epoch, nll=progress.nll, penalty=progress.penalty or 0.0)
                if preview and truth:
                    epoch = replace(epoch, rmse=rmse(preview, truth.volume), truth=truth.key)
                if preview and is_judged:
                    epoch = replace(epoch, biases=self._biases(preview, truth))
                # After a GPU has failed, the CPU counts from the first epoch again.
                state = replace(state, epochs=(*state.epochs[: epoch.number - 1], epoch))
            if progress.epoch or "epochs" not in self._settings.options():
                marks[1:] = [(seconds, progress.fraction)]  # the first and the latest
            self.state = replace(
                state,
                stage=progress.stage,
                fraction=progress.fraction,
                seconds=seconds,
                seconds_left=_seconds_left(marks),
                epoch_s=(seconds - marks[0][0]) / progress.epoch if progress.epoch and not self._earlier else None,
                preview=preview,
                notes=progress.notes,
                warnings=progress.warnings,
            )
            if is_last:
                break
            zero_s += self._wait_while_paused()
        return _Suspended(self.record.key, progress._continued) if progress._continued else None

    @property
    def _has_references(self) -> bool:
        return any(roi.reference.material or roi.reference.values for roi in self._rois)

    def _biases(self, volume: Volume, truth: Result | None) -> dict[str, float]:
        biases = {roi.name: measure(roi, volume, truth.volume if truth else None).bias for roi in self._rois}
        return {name: bias for name, bias in biases.items() if math.isfinite(bias)}

    def _wait_while_paused(self) -> float:
        started_s = time.monotonic()
        if self.is_paused:
            self.state = replace(self.state, status="paused")
            self._may_go.wait()
            self.state = replace(self.state, status="running")
        return time.monotonic() - started_s

    def _truth(self, volume: Volume, made_truths: list[Result]) -> Result | None:
        source = self.record.recipe.source
        demo = self._scans[source].demo
        truth = next((one for one in (*self._results()[::-1], *made_truths) if one.is_truth_of(source, volume)), None)
        if truth is None and demo and (volume.energy_kev or volume.quantity != "attenuation"):
            values = demo.phantom.truth(volume.grid, volume.quantity, volume.energy_kev)
            truth = Result(Record(name="Truth", recipe=self.record.recipe, is_truth=True), values)
            made_truths.append(truth)
        return truth

    def _ended(self, made_truths: list[Result]) -> JobState:
        state, volume = self.state, self.state.preview
        is_complete = state.fraction == 1
        if volume is None:
            return replace(state, status="cancelled")
        unfinished = f"Cancelled at '{state.stage}': this image is unfinished, and its values may be far off."
        sides = self.record.recipe.sides()
        voltage = (
            f"{side.source.name}: " * (len(sides) > 1) + text
            for side in sides
            for text in about_voltage(self._scans[side.source].scan.beam, side.beam.beam())
        )
        volume = replace(volume, warnings=(*[unfinished] * (not is_complete), *voltage, *volume.warnings))
        record = replace(
            self.record,
            is_complete=is_complete,
            errors={truth.key: rmse(volume, truth.volume)} if (truth := self._truth(volume, made_truths)) else {},
            epochs=state.epochs,
            seconds=state.seconds,
            made=datetime.now().astimezone().isoformat(timespec="seconds"),
            made_by=VERSION,
        )
        return replace(
            state, status="done" if is_complete else "cancelled", results=(*made_truths, Result(record, volume))
        )


class JobQueue:
    """A paused job holds up those behind it. The last run's solver is kept until the next run starts."""

    def __init__(self) -> None:
        self.jobs: tuple[Job, ...] = ()  # until `take_ended` hands them over
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._suspended: _Suspended | None = None
        self._made_truths: list[Result] = []  # for the jobs that were queued before these were handed over

    @property
    def current(self) -> Job | None:
        return next((job for job in self.jobs if not job.state.has_ended), None)

    @property
    def holds_memory(self) -> bool:
        """Whether a run's memory will be freed before the next one starts."""
        return bool(self.current or self._suspended)

    def can_go_on(self, key: str) -> bool:
        """Whether that result could be continued from where it stopped."""
        suspended = self._suspended
        return bool(suspended and suspended.key == key and not self.current)

    def add(self, job: Job) -> None:
        with self._lock:
            self.jobs += (job,)
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="ctstudio-jobs")
                self._thread.start()

    def toggle_pause(self) -> None:
        """Hold the run in hand at its next step, or let it go on."""
        if job := self.current:
            job._may_go.set() if job.is_paused or job._is_cancelled else job._may_go.clear()

    def cancel(self, job: Job) -> None:
        """A running job stops at its next step, and keeps its image."""
        with self._lock:
            job._cancel()
            if job.state.status == "waiting":
                job.state = JobState(status="cancelled")

    def cancel_all(self) -> None:
        for job in reversed(self.jobs):
            self.cancel(job)

    def take_ended(self) -> list[Job]:
        with self._lock:
            ended = [job for job in self.jobs if job.state.has_ended]
            self.jobs = tuple(job for job in self.jobs if job not in ended)
            return ended

    def wait(self) -> None:
        if thread := self._thread:
            thread.join()

    def _work(self) -> None:
        yield_to_others()
        while job := self._next():
            try:
                steps, self._suspended = job._steps(self._suspended), None
                self._suspended = job._run(steps, self._made_truths)
                job.state = job._ended(self._made_truths)
            except Exception as error:  # whatever it is, the jobs behind it must run
                job.state = replace(job.state, status="failed", error=error)

    def _next(self) -> Job | None:
        with self._lock:
            if job := self.current:
                job.state = replace(job.state, status="running")
            else:
                self._thread, self._made_truths = None, []
            return job


def _seconds_left(marks: list[tuple[float, float]]) -> float | None:
    """From the pace since the steady part of the run began."""
    if not marks or marks[-1][1] - marks[0][1] < ENOUGH_TO_JUDGE:
        return None
    (first_s, first), (last_s, last) = marks[0], marks[-1]
    return (1 - last) * (last_s - first_s) / (last - first)
