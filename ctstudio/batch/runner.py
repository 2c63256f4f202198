"""Working through a batch. Scans are read and volumes measured here; only the reconstruction may be elsewhere."""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ctstudio.app.document import Record, Result
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import LoadedScan, as_saved, load_scan
from ctstudio.app.job_queue import JobQueue
from ctstudio.app.jobs import Job
from ctstudio.app.storage.session_file import OpenedSession
from ctstudio.batch.changes import spelt, without_effect
from ctstudio.batch.ledger import Entry, Ledger, stamp
from ctstudio.batch.outputs import deliver, has_outputs, require_outputs_writable
from ctstudio.batch.protocol import Protocol
from ctstudio.cluster.connection import Cluster
from ctstudio.cluster.errors import ClusterError
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import describe_lack, is_lack_of_memory
from ctstudio.io.volumes.planning_numbers import require_density
from ctstudio.recon.settings import DEFAULT_QUANTITY

WATCH_S = 0.05


@dataclass(frozen=True, eq=False)
class _Running:
    """A run that has started, with its record."""

    entry: Entry
    job: Job
    queue: JobQueue  # its own, so that its solver's memory is freed before the next scan is read


class Runner:
    """The loop that starts a batch's runs and delivers their results."""

    def __init__(
        self, protocol: Protocol, ledger: Ledger, session: OpenedSession | None, cluster: Cluster | None
    ) -> None:
        self._protocol, self._ledger, self._cluster = protocol, ledger, cluster
        self._own = {one.source: one for one in session.scans} if session and not session.has_scan_changed else {}
        self._results: Sequence[Result] = session.document.results if session else ()
        self._last_read: tuple[tuple[str, ...], list[LoadedScan]] | None = None
        self._running: list[_Running] = []

    def run(self, entries: Sequence[Entry], watch: Callable[[Sequence[Job]], None]) -> Generator[Entry, None, None]:
        """Yield each entry as it ends. Closing the iterator cancels what is running."""
        # A scan that ended the last start, as by exhausting the memory, must not stand in the others' way again.
        waiting = deque(sorted(entries, key=lambda one: one.status not in ("waiting", "done")))
        try:
            while waiting or self._running:
                if ended := next((one for one in self._running if one.job.state.has_ended), None):
                    self._running.remove(ended)
                    entry, ended = self._finished(ended), None
                    yield entry
                elif waiting and len(self._running) < (self._cluster.slots if self._cluster else 1):
                    if failed := self._start(waiting.popleft()):
                        yield failed
                else:
                    watch([one.job for one in self._running])
                    time.sleep(WATCH_S)
        finally:
            for one in self._running:
                one.queue.cancel_all()
            for one in self._running:
                one.queue.wait()

    def _start(self, entry: Entry) -> Entry | None:
        """Return the entry if it has failed already."""
        entry = entry.afresh("unfinished")
        self._ledger.keep(entry)
        try:
            require_outputs_writable(entry, self._protocol, self._ledger.folder)
            scans = self._scans(entry)
            self._ledger.require_same_files(entry.swept)
            with error_context(file=scans[0].scan.label):
                recipe = self._protocol.recipe_for(scans, self._own, entry.swept)
                require_density(_quantity_of(recipe), self._protocol.export.numbers)
                record, by_source = Record(name=entry.name, recipe=recipe), {one.source: one for one in scans}
                job = Job(record, by_source, lambda: self._results, cluster=self._cluster, has_previews=False)
        except Exception as error:  # whatever it is, the scans behind it must run
            return self._failed(entry, error)
        entry.inputs = tuple(dict.fromkeys(os.path.abspath(path) for one in scans for path in one.scan.files))
        entry.inputs_stamp = stamp(entry.inputs)
        self._running.append(_Running(entry, job, JobQueue()))
        self._running[-1].queue.add(job)
        return None

    def _scans(self, entry: Entry) -> list[LoadedScan]:
        if not entry.scans:
            channels = self._protocol.own_channels(self._protocol.scans_a_run(entry.swept))
            return [self._own[one.source] for one in channels]
        if not (self._last_read and self._last_read[0] == entry.scans):
            self._last_read = None
            own = self._protocol.recipe.sources if self._protocol.recipe else []
            self._last_read = entry.scans, [as_saved(load_scan(Path(path)), own) for path in entry.scans]
        return self._last_read[1]

    def _finished(self, ended: _Running) -> Entry:
        entry, state = ended.entry, ended.job.state
        if isinstance(state.error, ClusterError):
            raise state.error
        if state.error:
            return self._failed(entry, state.error)
        *truths, result = state.results
        try:
            entry = deliver(entry, self._protocol, self._ledger.folder, result, (*self._results, *truths))
        except Exception as error:
            return self._failed(entry, error)
        unused = without_effect(result.record.recipe, self._protocol.flags | entry.swept)
        entry.warnings += tuple(f"The setting {spelt(name)} has no effect on this run." for name in unused)
        self._ledger.keep(entry)
        return entry

    def _failed(self, entry: Entry, error: BaseException) -> Entry:
        entry = entry.afresh("failed")
        if is_lack_of_memory(error):
            entry.problem = describe_lack()
        else:
            entry.problem = str(error) if isinstance(error, InputError | OSError) else f"unexpected error: {error!r}"
        if has_outputs(entry, self._protocol, self._ledger.folder):
            entry.problem += ". The files under its name are not from this run"
        self._ledger.keep(entry)
        return entry


def _quantity_of(recipe: Recipe) -> str:
    return recipe.settings.get("quantity", DEFAULT_QUANTITY) if recipe.gives_densities else "attenuation"
