"""The client's side of one run: the same steps that a method gives on this machine."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from distributed import Client

from ctstudio.cluster import task
from ctstudio.cluster.errors import ClusterError, WorkerLost
from ctstudio.cluster.mailbox import Mailbox
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.recon.methods import Subject
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Settings

PATIENCE_S = 0.5  # after which the last step is given again, so that a cancel is seen
WORKER_CHECK_INTERVAL_S = 1.0


class RemoteRun:
    """One reconstruction on a worker, as its client sees it."""

    def __init__(self, client: Client, address: str) -> None:
        self._client, self._address = client, address
        self._worker, self._check_due_s = "", 0.0

    def steps(self, subject: Subject, settings: Settings) -> Iterator[Progress]:
        with self._started():
            yield from self._while_silent(Progress(stage="Waiting for a worker", fraction=0.0))
            self._greet(self._mailbox.receive())
            yield (progress := Progress(stage="Sending the scan", fraction=0.0))
            self._mailbox.send((subject, settings))
            while progress.fraction < 1:
                yield from self._while_silent(replace(progress, nll=None, volume=None))
                progress, has_volume = self._reply()
                note = f"Computed on the Dask worker {self._worker}."
                yield replace(progress, volume=self._volume if has_volume else None, notes=(*progress.notes, note))
                self._mailbox.send(task.NEXT_STEP)

    @contextmanager
    def _started(self) -> Iterator[None]:
        key = f"ctstudio-{uuid.uuid4().hex}"
        requests, replies = f"{key}-requests", f"{key}-replies"
        with self._connected():
            self._mailbox = Mailbox(self._client, requests, replies, self._check_worker)
            self._task = self._client.submit(task.serve, requests, replies, key=key)
            try:
                yield
            finally:
                with suppress(OSError):
                    self._task.release()
                    self._mailbox.close()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except OSError as error:
            raise ClusterError("the connection to the scheduler was lost", file=self._address) from error

    def _while_silent(self, progress: Progress) -> Iterator[Progress]:
        while not self._mailbox.has_message(PATIENCE_S):
            yield progress

    def _greet(self, greeting: task.Greeting) -> None:
        self._worker = greeting.worker
        if greeting.release != task.release():
            raise ClusterError(
                f"the worker {greeting.worker} has CT Studio {greeting.release}, and this is {task.release()}; "
                "install the same on both, and restart the worker",
                file=self._address,
            )

    def _reply(self) -> Any:
        if isinstance(reply := self._mailbox.receive(), task.Greeting):  # Dask has started the task again
            raise self._lost()
        return reply

    def _volume(self) -> Volume:
        with self._connected():
            self._mailbox.send(task.VOLUME)
            volume: Volume = self._reply()
        return replace(volume, notes=(*volume.notes, "Computed on a Dask cluster."))

    def _check_worker(self) -> None:
        if self._client.status != "running":
            raise ConnectionError
        if self._task.status == "error":
            raise self._explained(self._task.exception())
        if self._task.done():
            raise self._lost()
        if self._worker and time.monotonic() > self._check_due_s:
            self._check_due_s = time.monotonic() + WORKER_CHECK_INTERVAL_S
            if self._worker not in self._client.nthreads():
                raise self._lost()

    def _explained(self, error: BaseException) -> BaseException:
        if self._worker or isinstance(error, InputError):
            return error
        cause = "could not start the work; the scheduler and each worker need this release of CT Studio"
        return ClusterError(f"{cause} ({error!r:.200})", file=self._address)

    def _lost(self) -> WorkerLost:
        return WorkerLost(f"the worker {self._worker} was lost, perhaps for lack of memory", file=self._address)
