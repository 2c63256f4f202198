"""A connection to a scheduler that the user has started. It opens no port."""

import asyncio
import logging
import re
from collections.abc import Iterator
from contextlib import suppress

from ctstudio.cluster.errors import ClusterError
from ctstudio.recon.methods import Subject
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Settings

PATIENCE_S = 10
NO_DASK = "needs Dask, which comes with the extra 'cluster'; see 'ctstudio manual batches'"
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>\d{1,5})")


class Cluster:
    """A connection to a Dask scheduler, on whose workers reconstructions run.

    Connecting takes a moment, and raises `ClusterError`. Several threads may then ask for steps.
    """

    def __init__(self, address: str) -> None:
        self.address = address = address.strip()
        # Given no address, Dask would start a cluster of its own, and listen.
        if not (parts := _ADDRESS.fullmatch(address)) or not 0 < int(parts["port"]) < 1 << 16:
            raise ClusterError(f"'{address}' is not a scheduler's address, such as tcp://server:8786", field="cluster")
        try:
            from distributed import Client
        except ImportError as error:
            raise ClusterError(NO_DASK, field="cluster") from error
        try:
            asyncio.run(_require_scheduler(address))
            self._client = Client(address, timeout=PATIENCE_S, set_as_default=False, direct_to_workers=False)
            self.workers = len(self._client.nthreads())
        except (OSError, TypeError, RuntimeError, ImportError) as error:  # TLS without keys; mismatched versions
            raise ClusterError(f"no Dask scheduler could be reached there ({error})", file=address) from error

    @property
    def slots(self) -> int:
        """The number of runs to hand over at once.

        A kernel uses all of a machine's cores, so it is one for each worker. With no worker, one run waits for one.
        """
        return max(self.workers, 1)

    def steps(self, subject: Subject, settings: Settings) -> Iterator[Progress]:
        """Run a method on a worker, and yield its steps as `reconstruction_steps` does.

        It may also raise `WorkerLost`, and so may a step's `volume`.
        """
        from ctstudio.cluster.remote_run import RemoteRun

        for progress in RemoteRun(self._client, self.address).steps(subject, settings):
            if progress.nll is not None or not progress.fraction:  # workers come and go
                with suppress(OSError):
                    self.workers = len(self._client.nthreads())
            yield progress

    def close(self) -> None:
        if self._client.status != "running":  # Dask would print a traceback for its attempts to connect again
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        with suppress(OSError):
            self._client.close()


async def _require_scheduler(address: str) -> None:
    """Raise `OSError` unless a scheduler answers at the address.

    Dask's client would wait for ever on a port that is open and silent, as a dashboard's is.
    """
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client"), timeout=PATIENCE_S) as peer:
        try:
            kind = (await asyncio.wait_for(peer.identity(), 1.5 * PATIENCE_S))["type"]
        except TimeoutError:
            raise OSError("the port is open, but gives no answer; is it the dashboard's?") from None
    if kind != "Scheduler":
        raise OSError(f"that is a {kind.lower()}'s port")
