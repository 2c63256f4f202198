"""The worker's side: one task a run, which takes a step only when its client asks for one."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from distributed import get_client, get_worker

from ctstudio.cluster.mailbox import Mailbox
from ctstudio.recon.methods import reconstruction_steps
from ctstudio.recon.progress import Progress
from ctstudio.version import VERSION

NEXT_STEP, VOLUME = "next step", "volume"
SHORTEST_STEP_S = 0.5  # shorter ones are joined, or the round trips would set the pace


@dataclass(frozen=True)
class Greeting:
    """A task's first message, which names its worker and the release that it runs."""

    worker: str
    release: str


class _Abandoned(Exception):
    """The signal that ends a task whose client has cancelled it or has gone."""


@cache
def release() -> str:
    """The version with a digest of the code, because two checkouts can share a version and give different densities."""
    package = Path(__file__).parents[1]
    paths = sorted(package.rglob("*.py"), key=Path.as_posix)
    source = "".join(path.read_text("utf-8") for path in paths)
    return f"{VERSION} ({hashlib.sha256(source.encode()).hexdigest()[:8]})"


def serve(requests: str, replies: str) -> None:
    """Run one reconstruction on this worker. The arguments name the queues from and to its client."""
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def check_client() -> None:
        if task.state != "executing":  # Dask cancels the tasks of a client that has died, too
            raise _Abandoned

    with closing(Mailbox(get_client(), replies, requests, check_client)) as mailbox, suppress(_Abandoned):
        mailbox.send(Greeting(worker.address, release()))
        for progress in _joined(reconstruction_steps(*mailbox.receive())):
            mailbox.send((replace(progress, volume=None, resume=None), progress.volume is not None))
            while mailbox.receive() == VOLUME:
                assert progress.volume
                mailbox.send(progress.volume())


def _joined(steps: Iterator[Progress]) -> Iterator[Progress]:
    """Every epoch's end and the last step, and a few of the others."""
    due_s = 0.0
    for progress in steps:
        if progress.nll is not None or progress.fraction == 1 or time.monotonic() >= due_s:
            yield progress
            due_s = time.monotonic() + SHORTEST_STEP_S
