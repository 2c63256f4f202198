"""What the checks share: a scratch folder, the reconstructed demo, and ways to end."""

import multiprocessing
from collections.abc import Callable
from functools import cached_property
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from ctstudio.common.errors import InputError
from ctstudio.common.held_signals import start_without_interrupts
from ctstudio.core.volume import Volume
from ctstudio.recon.methods import reconstruct
from ctstudio.simulation.demo import Demo
from ctstudio.simulation.demos import make_demo

Value = TypeVar("Value")
DEMO = "phantom"
PATIENCE_S = 600.0


class Failed(Exception):
    """A part ran, and its result is wrong."""


class Skipped(Exception):
    """A check cannot run here. The message says why."""


class SelfTestBench:
    """The scratch folder and the reconstructed demo that the checks share."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def demo(self) -> Demo:
        return make_demo(DEMO)

    @cached_property
    def volume(self) -> Volume:
        return reconstruct(self.demo.scan)


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failed(otherwise)


def describe(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, Failed | InputError) else f"{type(error).__name__}: {text}"


def in_new_process(work: Callable[..., Value], *arguments: Any) -> Value:
    """For what needs a fresh start, or may abort its process."""
    context = multiprocessing.get_context("spawn")
    pipe, childs_end = context.Pipe(duplex=False)
    child = context.Process(target=_answer, args=(childs_end, work, arguments))
    start_without_interrupts(child)
    childs_end.close()
    try:
        require(pipe.poll(PATIENCE_S), f"no answer in {PATIENCE_S:g} s")
        problem, value = pipe.recv()
    except EOFError:
        child.join()
        raise Failed(f"its process ended with status {child.exitcode}") from None
    finally:
        child.kill()
        child.join()
        pipe.close()
    require(not problem, problem)
    return value


def _answer(pipe: Connection, work: Callable[..., object], arguments: tuple[Any, ...]) -> None:
    try:
        pipe.send(("", work(*arguments)))
    except Exception as error:
        pipe.send((describe(error) or "it failed", None))
