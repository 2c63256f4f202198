"""Objects of any size, both ways between a client and its task.

They pass through the scheduler, so neither side needs a port of its own or the other's files.
"""

import io
import math
import pickle
import time
from collections.abc import Callable
from typing import Any

from distributed import Client, Queue

CHUNK_BYTES = 1 << 23
MOST_WAITING_CHUNKS = 4  # which bounds the scheduler's memory
FIRST_NAP_S, LONGEST_NAP_S = 0.002, 0.05


class Mailbox:
    """One end of a two-way channel between a client and its task.

    `check_peer` is called during every wait, and raises if the other side has gone.
    """

    def __init__(self, client: Client, outgoing: str, incoming: str, check_peer: Callable[[], None]) -> None:
        self._outgoing, self._incoming = Queue(outgoing, client), Queue(incoming, client)
        self._check_peer = check_peer

    def send(self, message: object) -> None:
        whole = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        for start in range(0, len(whole), CHUNK_BYTES):
            self._wait(lambda: self._outgoing.qsize() < MOST_WAITING_CHUNKS)
            self._outgoing.put((whole[start : start + CHUNK_BYTES], start + CHUNK_BYTES >= len(whole)))

    def has_message(self, patience_s: float = math.inf) -> bool:
        return self._wait(self._incoming.qsize, patience_s)

    def receive(self) -> Any:
        whole, is_last = io.BytesIO(), False
        while not is_last:
            self.has_message()
            chunk, is_last = self._incoming.get()
            whole.write(chunk)
        return pickle.loads(whole.getbuffer())

    def close(self) -> None:
        self._outgoing.close()
        self._incoming.close()

    def _wait(self, is_ready: Callable[[], object], patience_s: float = math.inf) -> bool:
        # Polled, because the scheduler logs an error for each blocking call that times out.
        deadline_s, nap_s = time.monotonic() + patience_s, FIRST_NAP_S
        while not is_ready():
            if nap_s == LONGEST_NAP_S:
                self._check_peer()
            if time.monotonic() > deadline_s:
                return False
            time.sleep(nap_s)
            nap_s = min(1.5 * nap_s, LONGEST_NAP_S)
        return True
