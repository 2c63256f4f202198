"""Opening the SQLite file of kept results: its tables, its version, and its locks. See docs/qa-trends.md."""

import sqlite3
import struct
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.refusals import require_not_newer

RESULTS_FORMAT = 1
APPLICATION_ID = int.from_bytes(b"CTQA")
LONGEST_WAIT_S = 30
_HEADER = struct.Struct(">16s44xi4xi")  # the mark, the user's version and the application's ID
_NOT_OURS = "is not a file of CT Studio's QA results"
_TABLES = (
    """CREATE TABLE series (
        id INTEGER PRIMARY KEY, machine TEXT NOT NULL CHECK (machine <> ''), protocol TEXT NOT NULL,
        phantom TEXT NOT NULL, quantity TEXT NOT NULL, UNIQUE (machine, protocol, phantom, quantity))""",
    """CREATE TABLE results (
        id INTEGER PRIMARY KEY AUTOINCREMENT, series INTEGER NOT NULL REFERENCES series, scanned TEXT NOT NULL,
        made TEXT NOT NULL, digest TEXT NOT NULL, source TEXT NOT NULL, fingerprint TEXT NOT NULL,
        is_left_out INTEGER NOT NULL DEFAULT 0, UNIQUE (series, fingerprint))""",
    """CREATE TABLE figures (
        result INTEGER NOT NULL REFERENCES results ON DELETE CASCADE, position INTEGER NOT NULL, test TEXT NOT NULL,
        name TEXT NOT NULL, value REAL, unit TEXT NOT NULL, decimals INTEGER NOT NULL, nominal REAL, tolerance REAL,
        allowed_change REAL, rule TEXT NOT NULL, PRIMARY KEY (result, position)) WITHOUT ROWID""",
    """CREATE TABLE baselines (
        id INTEGER PRIMARY KEY AUTOINCREMENT, result INTEGER NOT NULL REFERENCES results ON DELETE CASCADE,
        chosen TEXT NOT NULL)""",
)
# On POSIX, closing any handle of a file drops all of the process's locks on it, as the look at the header would.
_ONE_THREAD = threading.Lock()


@contextmanager
def transaction(path: Path, *, writes: bool) -> Iterator[sqlite3.Connection]:
    """Open the file for one transaction, which happens whole or not at all. Only writing makes a missing file.

    The journal is SQLite's plain one, since a write-ahead log does not work on a shared drive.
    """
    with _ONE_THREAD, error_context(file=path), _explained(path):
        is_blank = not _checked_header(path)
        if writes:
            require_writable(path)
        with closing(_connected(":memory:" if is_blank and not writes else path.absolute())) as database:
            database.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            if database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                _require_sound(database)
                yield database
            elif writes:
                yield _with_tables(database)
            else:
                with closing(_connected(":memory:")) as empty:
                    yield _with_tables(empty)
            database.execute("COMMIT")


def _connected(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=LONGEST_WAIT_S, isolation_level=None)
    database.row_factory = sqlite3.Row
    database.execute("PRAGMA foreign_keys = ON")
    return database


def _with_tables(database: sqlite3.Connection) -> sqlite3.Connection:
    for statement in (f"PRAGMA application_id = {APPLICATION_ID}", f"PRAGMA user_version = {RESULTS_FORMAT}", *_TABLES):
        database.execute(statement)
    return database


def _checked_header(path: Path) -> bytes:
    """Refuse what is not ours before SQLite sees it: merely opening a database may rewrite it from its journal."""
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER.size)
    except FileNotFoundError:
        if not path.parent.is_dir():
            raise InputError("is in a folder that does not exist") from None
        return b""
    if not any(header) and Path(f"{path}-journal").exists():  # its making is under way, or was cut short
        return header
    if header:
        mark, version, application = _HEADER.unpack(header.ljust(_HEADER.size))
        _require_ours(application if mark == b"SQLite format 3\0" else 0, version)
    return header


def _require_ours(application: int, version: int) -> None:
    if application != APPLICATION_ID:
        raise InputError(_NOT_OURS)
    require_not_newer(version, RESULTS_FORMAT)


def _require_sound(database: sqlite3.Connection) -> None:
    _require_ours(*(database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")))
    if database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
        raise sqlite3.DatabaseError("its pages do not fit together")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    except (sqlite3.Error, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise InputError(f"has been locked by another program for {LONGEST_WAIT_S} s; try again") from error
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            with suppress(OSError):
                if not path.lstat().st_size:  # SQLite has just made it
                    path.unlink()
            raise InputError(f"cannot be written: the disk is full or has failed ({error})") from error
        if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN):
            raise InputError(f"cannot be written ({error})") from error
        raise InputError(f"is damaged ({error}); restore it from a copy, or choose another file") from error
