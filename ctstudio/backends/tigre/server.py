"""The child process. It is run as a script, perhaps by another Python, and needs NumPy and TIGRE alone.

A message is a line of JSON; if that has a "shape", so many float32 values follow.
"""

import importlib
import importlib.util
import json
import os
import sys
from typing import IO, Any

import numpy as np


def send(stream: IO[bytes], header: dict[str, Any], values: Any = None) -> None:
    shape = {} if values is None else {"shape": values.shape}
    stream.write(json.dumps(header | shape, default=lambda array: array.tolist()).encode() + b"\n")
    if values is not None:
        stream.write(np.ascontiguousarray(values, np.float32).data)
    stream.flush()


def receive(stream: Any) -> tuple[dict[str, Any], Any]:
    line = stream.readline()
    if not line.endswith(b"\n"):
        raise EOFError
    header = json.loads(line)
    values = np.empty(header.get("shape", 0), np.float32)
    if stream.readinto(values.reshape(-1).view(np.uint8)) < values.nbytes:
        raise EOFError
    return header, values


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    if not importlib.util.find_spec("tigre"):
        return send(replies, {"absent": "it is not installed; 'ctstudio manual gpu' says how to add it"})
    tigre = importlib.import_module("tigre")
    if not hasattr(tigre, "Ax"):
        return send(replies, {"absent": "the installed 'tigre' is another program of that name, from PyPI"})
    send(replies, {"cards": list(importlib.import_module("tigre.utilities.gpu").getGpuNames())})
    while True:
        header, values = receive(requests)
        geometry = tigre.geometry()
        for name, value in header["fields"].items():
            setattr(geometry, name, np.array(value) if isinstance(value, list) else value)
        operator = tigre.Ax if header["kind"] == "interpolated" else tigre.Atb
        send(replies, {}, operator(values, geometry, np.array(header["angles"], np.float32), header["kind"]))


if __name__ == "__main__":
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # TIGRE prints its errors, and they must not land among the replies
    try:
        _serve(sys.stdin.buffer, pipe)
    except (EOFError, BrokenPipeError, KeyboardInterrupt):  # the parent has gone
        sys.exit()
