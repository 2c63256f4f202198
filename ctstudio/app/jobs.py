"""One reconstruction that runs on a background thread, and is watched from another."""

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import rmse
from ctstudio.analysis.statistics import measure
from ctstudio.app.document import Epoch, FailedRun, Record, Result
from ctstudio.app.editing.beam_draft import check_voltage
from ctstudio.app.editing.edited_scan import EditedScan
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.run_clock import RunClock
from ctstudio.cluster.connection import Cluster
from ctstudio.cluster.errors import WorkerLost
from ctstudio.common.errors import InputError
from ctstudio.core.patient_position import to_patient_axes
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.preprocess.channel import Channel, channels_at_hand
from ctstudio.recon.methods import reconstruction_steps
from ctstudio.recon.preparation import PREPARATION_STAGES
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Scans
from ctstudio.version import VERSION

PREVIEW_INTERVAL_S = 0.3
PREVIEW_SHARE = 0.1  # of the run's time, at most
MOST_ATTEMPTS = 3  # a run that ends three workers is likely what ends them

Status = Literal["waiting", "running", "paused", "done", "cancelled", "failed"]
Inspected = Sequence[tuple[EditedScan, Channel]]
_TRUTH_LOCK = threading.Lock()  # jobs that run side by side must not each make one


@dataclass(frozen=True, kw_only=True)
class JobState:
    """How far a run has come. It is replaced whole at each step, so that a watcher needs no lock."""

    status: Status = "waiting"
    stage: str = "Preparing"
    fraction: float = 0.0
    attempt: int = 1  # more, after workers were lost
    seconds: float = 0.0
    seconds_left: float | None = None
    stamp_s: float | None = None  # when `seconds` was read, on the monotonic clock
    epochs: tuple[Epoch, ...] = ()
    preview: Volume | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    results: tuple[Result, ...] = ()  # at the end: the volume, after a demo's truth if that had to be made
    error: BaseException | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ("done", "cancelled", "failed")

    @property
    def is_past_scatter(self) -> bool:
        return self.fraction > 0 and self.stage not in PREPARATION_STAGES


@dataclass(frozen=True)
class Suspended:
    """A finished run whose solver is still in memory."""

    key: str
    continued: Callable[[int], Iterator[Progress]]


class Job:
    """One reconstruction, which can be paused and cancelled.

    `earlier` is the result that this run continues, and `results` gives those among which its truth may be.
    Without `has_previews`, only the last step's volume is made. What is `inspected` is not read again.
    """

    def __init__(
        self,
        record: Record,
        scans: Mapping[Source, LoadedScan],
        results: Callable[[], Sequence[Result]],
        earlier: Result | None = None,
        rois: Sequence[Roi] = (),
        *,
        cluster: Cluster | None = None,
        has_previews: bool = True,
        inspected: Inspected = (),
    ) -> None:
        self.record, self.state, self.cluster = record, JobState(), cluster
        self._settings = record.recipe.make_settings()
        self._scans, self._results, self._earlier = scans, results, earlier
        self._rois, self._has_previews, self._inspected = rois, has_previews, inspected
        self.clock = RunClock(has_epochs="epochs" in self._settings.options())
        self._is_cancelled, self._may_go = False, threading.Event()
        self._may_go.set()

    @property
    def is_paused(self) -> bool:
        return not self._may_go.is_set()

    @property
    def times_s(self) -> tuple[float, float | None]:
        """The time that has gone by, and that which is left. Both move between the steps too."""
        state = self.state
        since_s = time.monotonic() - state.stamp_s if state.status == "running" and state.stamp_s else 0.0
        left_s = state.seconds_left if state.fraction else self.clock.seconds_left()  # the plan may have come late
        return state.seconds + since_s, left_s and self.clock.counted_down(left_s, since_s)

    def costs_as(self, recipe: Recipe) -> bool:
        """Whether the plan of that recipe holds for this run."""
        return not (self.cluster or self._earlier or {*self.record.recipe.changes_from(recipe)} - {"smoothing"})

    def hold(self, is_held: bool) -> None:
        self._may_go.clear() if is_held and not self._is_cancelled else self._may_go.set()

    def cancel(self) -> None:
        self._is_cancelled = True
        self._may_go.set()

    def continues(self, suspended: Suspended) -> bool:
        return bool(self._earlier and suspended.key == self._earlier.key and not self.cluster)

    def run(self, suspended: Suspended | None, made_truths: list[Result]) -> tuple[JobState, Suspended | None]:
        """Return the last state, and the solver if it can go on. `made_truths` is shared with other jobs."""
        attempt = 1
        while True:
            try:
                at_hand = channels_at_hand([channel for _, channel in self._inspected])
                with at_hand, closing(self._steps(suspended)) as steps:  # which frees a worker at once
                    suspended = self._follow(steps, made_truths)
                return self._ended(made_truths), suspended
            except WorkerLost as error:
                if attempt == MOST_ATTEMPTS:
                    error.cause += f"; that has ended this run {attempt} times"
                    raise
                attempt += 1
                self.state = replace(self.state, stage="Starting again", fraction=0.0, epochs=(), attempt=attempt)

    def failed(self, error: BaseException) -> JobState:
        """The last state of a run that ended in `error`. An image that has diverged is of no use, and is dropped."""
        preview = self.state.preview
        is_useful = preview and _is_finite(preview)
        return replace(self.state, status="failed", error=error, preview=preview if is_useful else None)

    def as_failed(self, cause: str) -> FailedRun:
        """The run as far as it has come."""
        state = self.state
        return FailedRun(record=self._record_so_far(), cause=cause, stage=state.stage, preview=state.preview)

    def _record_so_far(self) -> Record:
        return replace(
            self.record,
            is_complete=False,
            epochs=self.state.epochs,
            seconds=self.state.seconds,
            made=datetime.now().astimezone().isoformat(timespec="seconds"),
            made_by=VERSION,
        )

    def _steps(self, suspended: Suspended | None) -> Generator[Progress, None, None]:
        """Without the earlier run's solver, its epochs are repeated, which gives the same image."""
        if suspended and self._earlier:
            earlier = self._earlier.record
            self.state = replace(self.state, epochs=earlier.epochs, seconds=earlier.seconds)
            yield from suspended.continued(int(self.record.recipe.settings["epochs"]))
        else:
            steps = self.cluster.steps if self.cluster else reconstruction_steps
            yield from steps(self._subject(), self._settings)

    def _subject(self) -> Scan | Scans:
        recipe, earlier = self.record.recipe, [edited for edited, _ in self._inspected]
        scans = [EditedScan.of(self._scans[one.source], one, recipe.grid, earlier).scan for one in recipe.used_channels]
        return tuple(scans) if len(scans) > 1 else scans[0]

    def _follow(self, steps: Iterator[Progress], made_truths: list[Result]) -> Suspended | None:
        zero_s, preview_due_s = time.monotonic() - self.state.seconds, 0.0
        self.clock.restart()
        self.state = replace(self.state, stamp_s=time.monotonic())
        for progress in steps:
            is_last, state = progress.fraction == 1 or self._is_cancelled, self.state
            preview = state.preview
            truth = self._truth(preview, made_truths) if preview else None
            is_judged = progress.nll is not None and (truth or not preview or self._has_references)
            is_wanted = self._has_previews and (is_last or is_judged or time.monotonic() >= preview_due_s)
            if progress.volume and (is_wanted or progress.fraction == 1):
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
            self.clock.note(seconds, progress)
            self.state = replace(
                state,
                stage=progress.stage,
                fraction=progress.fraction,
                seconds=seconds,
                seconds_left=self.clock.seconds_left(),
                stamp_s=zero_s + seconds,
                preview=preview,
                notes=progress.notes,
                warnings=progress.warnings,
            )
            if is_last:
                break
            zero_s += self._wait_while_paused()
        return Suspended(self.record.key, progress.resume) if progress.resume else None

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
            self.state = replace(self.state, status="running", stamp_s=time.monotonic())
        return time.monotonic() - started_s

    def _truth(self, volume: Volume, made_truths: list[Result]) -> Result | None:
        source = self.record.recipe.source
        demo = self._scans[source].demo
        with _TRUTH_LOCK:
            known = (*self._results()[::-1], *made_truths)
            truth = next((one for one in known if one.is_truth_of(source, volume)), None)
            if truth is None and demo and (volume.energy_kev or volume.quantity != "attenuation"):
                turn = to_patient_axes(volume.patient_position)  # a demo's phantom lies in the scanner's frame
                values = demo.phantom.truth(turn.inverse.grid(volume.grid), volume.quantity, volume.energy_kev)
                values = replace(values.turned(turn), patient_position=volume.patient_position)
                truth = Result(Record(name="Truth", recipe=self.record.recipe, is_truth=True), values)
                made_truths.append(truth)
        return truth

    def _ended(self, made_truths: list[Result]) -> JobState:
        state, volume = self.state, self.state.preview
        is_complete = state.fraction == 1
        if volume is None:
            return replace(state, status="cancelled")
        if not _is_finite(volume):
            raise InputError("The image is no longer made of finite numbers; check the scan and the settings")
        warnings, channels = list(filter(None, [self.record.given_up])), self.record.recipe.used_channels
        if not is_complete:
            warnings.append(f"Cancelled at '{state.stage}': this image is unfinished, and its values may be far off.")
        for channel in channels:
            for text in check_voltage(self._scans[channel.source].scan.beam, channel.beam.beam()):
                warnings.append(f"{channel.source.name}: {text}" if len(channels) > 1 else text)
        volume = replace(volume, warnings=(*warnings, *volume.warnings))
        record = replace(
            self._record_so_far(),
            is_complete=is_complete,
            errors={truth.key: rmse(volume, truth.volume)} if (truth := self._truth(volume, made_truths)) else {},
        )
        return replace(
            state, status="done" if is_complete else "cancelled", results=(*made_truths, Result(record, volume))
        )


def _is_finite(volume: Volume) -> bool:
    """Takes no memory, which may just have run out."""
    return bool(np.isfinite(volume.values.min()) and np.isfinite(volume.values.max()))
