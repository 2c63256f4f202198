"""The one way to write: a reader sees the old output or the whole new one, and never a part. See docs/outputs.md."""

import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ctstudio.common.context_values import holding
from ctstudio.common.errors import InputError
from ctstudio.common.held_signals import signals_held
from ctstudio.common.staging import is_being_staged, staging_folder
from ctstudio.io.common.placing import Replacement, is_empty, is_fixed_folder

_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


@dataclass
class _Output:
    """The files that take their places together."""

    over_folders: bool
    replacements: list[Replacement] = field(default_factory=list)
    stagings: ExitStack = field(default_factory=ExitStack)


_OUTPUT: ContextVar[_Output | None] = ContextVar("output", default=None)
_PERMIT: ContextVar[Callable[[], None]] = ContextVar("permit", default=lambda: None)
_WRITTEN: ContextVar[list[Path] | None] = ContextVar("written", default=None)


@contextmanager
def replacing_only_after(permit: Callable[[], None]) -> Iterator[None]:
    """Meanwhile, this thread calls `permit` just before each output takes its place. If that raises, it does not."""
    with holding(_PERMIT, permit):
        yield


@contextmanager
def noting_written(paths: list[Path]) -> Iterator[None]:
    """Meanwhile, add to `paths` each file or folder of this thread that has taken its place."""
    with holding(_WRITTEN, paths):
        yield


@contextmanager
def together(*, over_folders: bool = False) -> Iterator[None]:
    """Make one output of all that is written inside: no file takes its place until the end, and then all or none do.

    They do so in the order in which they were finished, so write the main file last. With `over_folders`, a folder
    may take the place of one that is not empty.
    """
    if _OUTPUT.get():
        yield
        return
    output = _Output(over_folders)
    with output.stagings:
        with holding(_OUTPUT, output):
            yield
        if output.replacements:
            _PERMIT.get()()
            _place(output)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write a file or a folder to; on success it becomes `path`.

    Raises `InputError`, which names `path` and the cause, if it cannot be written.
    """
    if is_being_staged(path):  # it is part of an output already
        with _explained(path):
            yield path
        return
    with together(), _explained(path):
        target = _checked_target(path)
        replacement = _staged(path, target, is_removal=False)
        assert replacement.new
        try:
            yield replacement.new
        except InputError as error:
            if Path(error.file).is_relative_to(replacement.new):
                error.file = str(path / Path(error.file).relative_to(replacement.new))
            raise
        replacement.flush()
        _current().replacements.append(replacement)


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def remove_outdated(path: Path) -> None:
    """Remove a file that belongs to an old output, when the new output takes its place."""
    if os.path.isfile(path):
        with together(), _explained(path):
            _checked_target(path)
            _current().replacements.append(_staged(path, path.absolute(), is_removal=True))


def require_writable(path: Path, *, as_folder: bool = False) -> None:
    """Refuse now what `replacing` would refuse after the long work."""
    with _explained(path):
        target, output = _checked_target(path), _OUTPUT.get()
        if as_folder and target.exists():
            if not (target.is_dir() and (is_empty(target) or (output and output.over_folders))):
                raise InputError("exists already; name a new or empty folder", file=path)
        elif target.is_dir():
            raise InputError("is a folder", file=path)
        with staging_folder(_staging_parent(target)):
            pass


def file_name(text: str) -> str:
    """A name to offer for a file, safe on every system."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:80] or "untitled"


def _current() -> _Output:
    output = _OUTPUT.get()
    assert output, "it is called within `together`"
    return output


def _checked_target(path: Path) -> Path:
    """Return where the path's links lead, unless what lies there must not be replaced."""
    target = Path(os.path.realpath(path))
    with suppress(FileNotFoundError):
        mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
            raise InputError("cannot be written: it is a device or a pipe, and not a file", file=path)
        is_mark_only = os.name == "nt" and stat.S_ISDIR(mode)  # there, a read-only folder can be written to
        if not (is_mark_only or (mode & _ANY_WRITER and os.access(target, os.W_OK))):
            raise InputError("is write-protected; allow writing, or choose another name", file=path)
    return target


def _staging_parent(target: Path) -> Path:
    return target if is_fixed_folder(target) else target.parent


def _staged(path: Path, target: Path, *, is_removal: bool) -> Replacement:
    staging = _current().stagings.enter_context(staging_folder(_staging_parent(target)))
    if os.name != "nt" and target.exists():  # the old one may be closed to other users
        with suppress(OSError):
            staging.chmod(stat.S_IMODE(staging.stat().st_mode) & ~(stat.S_IRWXG | stat.S_IRWXO))
    name = target.name if path.name in ("", os.pardir) else path.name
    return Replacement(path, target, staging, None if is_removal else staging / name)


def _place(output: _Output) -> None:
    with signals_held():
        tidying = ExitStack()
        with _explained(output.replacements[-1].path), ExitStack() as undoing:
            for one in output.replacements:
                with _explained(one.path):
                    one.carry_out(
                        undoing, tidying, is_last=one is output.replacements[-1], over_folders=output.over_folders
                    )
            undoing.pop_all()
        with suppress(OSError):
            tidying.close()
        if (written := _WRITTEN.get()) is not None:
            written += [one.path for one in output.replacements if one.new]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {_cause(error)}", file=path) from error


def _cause(error: OSError) -> str:
    """The system's own words, which a library may have wrapped in a traceback of its own."""
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, OSError) and inner.strerror:
            return inner.strerror
        inner = inner.__cause__ or inner.__context__
    return str(error).partition("\n")[0]
