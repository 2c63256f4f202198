"""Finished and unfinished runs, in one shape for the table and the plots."""

from dataclasses import dataclass, replace

from ctstudio.app.document import Epoch, Record, Result
from ctstudio.app.jobs import Job
from ctstudio.app.presenters.descriptions import counted, describe_job
from ctstudio.app.session import Session
from ctstudio.core.volume import Volume
from ctstudio.gui import theme


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One row of the list of runs.

    It has either a `result` or a `job`. Its errors are against the present truth alone.
    """

    record: Record
    colour: str
    state: str
    epochs: tuple[Epoch, ...]
    rmse: float | None
    seconds: float
    volume: Volume | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    changes: tuple[str, ...] = ()
    result: Result | None = None
    job: Job | None = None


def runs_of(session: Session) -> list[Run]:
    document, runs = session.document, list[Run]()
    for result in document.runs:
        record, volume = result.record, result.volume
        truth = document.truth_of(result)
        ending = "Done" if record.is_complete else "Cancelled"
        runs.append(
            Run(
                record=record,
                colour=theme.series_colour(len(runs)),
                state=f"{ending}, {counted(len(record.epochs), 'epoch')}" if record.epochs else ending,
                epochs=_judged_by(truth, record.epochs),
                rmse=record.errors.get(truth.key) if truth else None,
                seconds=record.seconds,
                volume=volume,
                notes=volume.notes,
                warnings=volume.warnings,
                changes=tuple(document.changes_since(result)),
                result=result,
            )
        )
    for job in session.queue.jobs:
        state = job.state
        truth = document.truth_for(job.record.recipe.source, state.preview) if state.preview else None
        epochs = _judged_by(truth, state.epochs) if truth else state.epochs  # a demo's truth arrives with the result
        runs.append(
            Run(
                record=job.record,
                colour=theme.series_colour(len(runs)),
                state=describe_job(job),
                epochs=epochs,
                rmse=epochs[-1].rmse if epochs else None,
                seconds=job.times_s[0],
                volume=state.preview,
                notes=state.notes,
                warnings=state.warnings,
                job=job,
            )
        )
    return runs


def _judged_by(truth: Result | None, epochs: tuple[Epoch, ...]) -> tuple[Epoch, ...]:
    key = truth.key if truth else ""
    return tuple(epoch if epoch.truth in (key, "") else replace(epoch, rmse=None) for epoch in epochs)
