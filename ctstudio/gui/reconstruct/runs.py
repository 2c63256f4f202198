"""Finished and unfinished runs, in one shape for the table and the plots."""

from dataclasses import dataclass

from ctstudio.data.volume import Volume
from ctstudio.gui import theme
from ctstudio.session.descriptions import counted, describe_job
from ctstudio.session.document import Epoch, Record, Result
from ctstudio.session.jobs import Job
from ctstudio.session.session import Session


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """Has either a `result` or a `job`."""

    record: Record
    colour: str
    state: str
    epochs: tuple[Epoch, ...]
    seconds: float
    volume: Volume | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    changes: tuple[str, ...] = ()
    result: Result | None = None
    job: Job | None = None

    @property
    def rmse(self) -> float | None:
        return self.record.rmse if self.result else self.epochs[-1].rmse if self.epochs else None


def runs_of(session: Session) -> list[Run]:
    document, runs = session.document, list[Run]()
    for result in document.runs:
        record, volume = result.record, result.volume
        ending = "Done" if record.is_complete else "Cancelled"
        runs.append(
            Run(
                record=record,
                colour=theme.series_colour(len(runs)),
                state=f"{ending}, {counted(len(record.epochs), 'epoch')}" if record.epochs else ending,
                epochs=record.epochs,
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
        runs.append(
            Run(
                record=job.record,
                colour=theme.series_colour(len(runs)),
                state=describe_job(job),
                epochs=state.epochs,
                seconds=state.seconds,
                volume=state.preview,
                notes=state.notes,
                warnings=state.warnings,
                job=job,
            )
        )
    return runs
