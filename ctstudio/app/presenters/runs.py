"""Finished, failed and unfinished runs, in one shape for the table and the plots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ctstudio.app.document import Document, Epoch, FailedRun, Record, Result
from ctstudio.app.jobs import Job
from ctstudio.app.presenters.descriptions import counted, describe_job
from ctstudio.app.session import Session
from ctstudio.common.palette import series_colour
from ctstudio.core.volume import Volume


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One row of the list of runs.

    It has a `result`, a `failure` or a `job`. Its errors are against the present truth alone.
    """

    record: Record
    colour: str = ""
    state: str
    epochs: tuple[Epoch, ...]
    rmse: float | None = None
    seconds: float
    volume: Volume | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    changes: tuple[str, ...] = ()
    result: Result | None = None
    failure: FailedRun | None = None
    job: Job | None = None

    @property
    def key(self) -> str:
        return self.record.key

    @property
    def name(self) -> str:
        return self.record.name


def runs_of(session: Session) -> list[Run]:
    """Those that have ended, in the order in which they did, and then the queue."""
    document = session.document
    ended = [_finished(document, result) for result in document.runs]
    for failure in document.failures:
        earlier = [at + 1 for at, run in enumerate(ended) if run.record.made <= (failure.record.made or "9")]
        ended.insert(max(earlier, default=0), _failed(document, failure))
    runs = [*ended, *(_under_way(document, job) for job in session.queue.jobs)]
    return [replace(run, colour=series_colour(at)) for at, run in enumerate(runs)]


def chosen_run(runs: Sequence[Run], document: Document, key: str | None) -> Run | None:
    """The run with that key, or else the latest. There is none while a truth or an imported volume is chosen."""
    fallback = runs[-1] if runs and not document.shown(key) else None
    return next((run for run in runs if run.key == key), fallback)


def _finished(document: Document, result: Result) -> Run:
    record, volume, truth = result.record, result.volume, document.truth_of(result)
    return Run(
        record=record,
        state=_ending("Done" if record.is_complete else "Cancelled", record),
        epochs=_judged_by(truth, record.epochs),
        rmse=record.errors.get(truth.key) if truth else None,
        seconds=record.seconds,
        volume=volume,
        notes=volume.notes,
        warnings=document.warnings_of(result),
        changes=tuple(document.changes_since(result)),
        result=result,
    )


def _failed(document: Document, failure: FailedRun) -> Run:
    record, preview = failure.record, failure.preview
    return Run(
        record=record,
        state=_ending("Failed", record),
        epochs=_judged_by(document.truth_for(record.recipe.source, preview) if preview else None, record.epochs),
        seconds=record.seconds,
        volume=preview,
        notes=preview.notes if preview else (),
        warnings=preview.warnings if preview else (),
        failure=failure,
    )


def _under_way(document: Document, job: Job) -> Run:
    state = job.state
    truth = document.truth_for(job.record.recipe.source, state.preview) if state.preview else None
    epochs = _judged_by(truth, state.epochs) if truth else state.epochs  # a demo's truth arrives with the result
    return Run(
        record=job.record,
        state=describe_job(job),
        epochs=epochs,
        rmse=epochs[-1].rmse if epochs else None,
        seconds=job.times_s[0],
        volume=state.preview,
        notes=state.notes,
        warnings=(*filter(None, [job.record.given_up]), *state.warnings),
        job=job,
    )


def _ending(word: str, record: Record) -> str:
    return f"{word}, {counted(len(record.epochs), 'epoch')}" if record.epochs else word


def _judged_by(truth: Result | None, epochs: tuple[Epoch, ...]) -> tuple[Epoch, ...]:
    key = truth.key if truth else ""
    return tuple(epoch if epoch.truth in (key, "") else replace(epoch, rmse=None) for epoch in epochs)
