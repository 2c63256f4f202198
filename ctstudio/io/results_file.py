"""Keeping results in their SQLite file, and reading them back."""

import sqlite3
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import datetime
from pathlib import Path

import msgspec

from ctstudio.common.errors import InputError, require_at_most
from ctstudio.common.limits import MOST_KEPT_RESULTS
from ctstudio.common.undecodable import printable
from ctstudio.io.reports.kept import StoredFigure
from ctstudio.io.results_database import transaction
from ctstudio.qa.history import seconds_of
from ctstudio.qa.trends.results import Filing, KeptResult, Series, folded

_FIGURE_COLUMNS = "result", "position", *StoredFigure.__struct_fields__


@dataclass(frozen=True)
class Receipt:
    """What became of a result that was handed in. It `is_repeat` if its scan had been analysed before."""

    number: int
    filing: Filing
    is_new: bool
    is_repeat: bool = False


class _StoredResult(msgspec.Struct):
    """A row of the table of results."""

    id: int
    scanned: str
    made: str
    digest: str
    source: str
    is_left_out: int


def read_filings(path: Path) -> list[Filing]:
    with transaction(path, writes=False) as database:
        return sorted(_filings(database).values(), key=lambda one: one.key)


def read_series(path: Path, filing: Filing) -> Series:
    """Return the results of a filing; none if it is unknown."""
    with transaction(path, writes=False) as database:
        found = _find(database, filing)
        if not found:
            return Series(filing)
        chosen = (
            "SELECT result FROM baselines JOIN results ON results.id = result WHERE series = ? ORDER BY baselines.id"
        )
        baselines = tuple(row[0] for row in database.execute(chosen, found[:1]))
        return Series(found[1], _results(database, *found), baselines)


def keep_results(path: Path, results: Sequence[KeptResult], *, as_baseline: bool = False) -> list[Receipt]:
    """Keep all of the results or, after a failure, none. One that the file holds already is not added again."""
    if not all(one.filing.machine for one in results):
        raise InputError("must be named, since results are filed by machine", field="machine")
    with transaction(path, writes=True) as database:
        for found in filter(None, (_find(database, filing) for filing in {one.filing for one in results})):
            _results(database, *found, with_figures=False)  # nothing is added to a damaged series
        receipts = [_keep(database, one) for one in results]
        (most,) = database.execute("SELECT max(n) FROM (SELECT count(*) AS n FROM results GROUP BY series)").fetchone()
        require_at_most(most or 0, MOST_KEPT_RESULTS, "results of one machine, protocol and phantom")
        for receipt in receipts if as_baseline else ():
            _choose_baseline(database, receipt.number)
        return receipts


def choose_baseline(path: Path, number: int) -> None:
    with transaction(path, writes=True) as database:
        _choose_baseline(database, number)


def leave_out(path: Path, number: int, *, is_left_out: bool = True) -> None:
    with transaction(path, writes=True) as database:
        _change(database, "UPDATE results SET is_left_out = ? WHERE id = ?", is_left_out, number)


def remove_result(path: Path, number: int) -> None:
    with transaction(path, writes=True) as database:
        _change(database, "DELETE FROM results WHERE id = ?", number)
        database.execute("DELETE FROM series WHERE id NOT IN (SELECT series FROM results)")


def _change(database: sqlite3.Connection, statement: str, *values: int) -> None:
    """The last of the values is the number of a result."""
    if not (0 < values[-1] < 1 << 63 and database.execute(statement, values).rowcount):
        raise InputError(f"holds no result {values[-1]}")


def _choose_baseline(database: sqlite3.Connection, number: int) -> None:
    _change(database, "UPDATE results SET is_left_out = 0 WHERE id = ?", number)
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    database.execute("INSERT INTO baselines (result, chosen) VALUES (?, ?)", (number, now))


def _filings(database: sqlite3.Connection) -> dict[int, Filing]:
    rows = database.execute("SELECT id, machine, protocol, phantom, quantity FROM series")
    return {row[0]: Filing(*map(str, row[1:])) for row in rows}


def _find(database: sqlite3.Connection, filing: Filing) -> tuple[int, Filing] | None:
    return next((pair for pair in _filings(database).items() if pair[1].key == filing.key), None)


def _results(
    database: sqlite3.Connection,
    series: int,
    filing: Filing,
    *,
    with_figures: bool = True,
    like: KeptResult | None = None,
) -> tuple[KeptResult, ...]:
    """All of a series; or only those that may be of the same scan as `like`."""

    def result(stored: _StoredResult) -> KeptResult:
        rows = database.execute("SELECT * FROM figures WHERE result = ? ORDER BY position", (stored.id,))
        figures = msgspec.convert(list(map(dict, rows)) if with_figures else [], list[StoredFigure])
        return KeptResult(
            filing=filing,
            scanned=stored.scanned,
            made=stored.made,
            digest=stored.digest,
            source=stored.source,
            figures={(one.test, one.name): one.restored() for one in figures},
            number=stored.id,
            is_left_out=bool(stored.is_left_out),
        )

    alike = "AND (fingerprint = ? OR digest = nullif(?, '') OR scanned = nullif(?, ''))" if like else ""
    marks = (like.fingerprint, like.digest, like.scanned) if like else ()
    rows = database.execute(f"SELECT * FROM results WHERE series = ? {alike} ORDER BY id", (series, *marks))
    try:
        return tuple(map(result, msgspec.convert(list(map(dict, rows)), list[_StoredResult])))
    except (msgspec.ValidationError, InputError) as error:
        raise sqlite3.DataError(str(error)) from error


def _new_series(database: sqlite3.Connection, filing: Filing) -> tuple[int, Filing]:
    """A machine keeps the spelling that it was first given."""
    spellings = (one.machine for one in _filings(database).values() if folded(one.machine) == folded(filing.machine))
    filing = Filing(next(spellings, filing.machine), *astuple(filing)[1:])
    adding = "INSERT INTO series (machine, protocol, phantom, quantity) VALUES (?, ?, ?, ?)"
    return database.execute(adding, astuple(filing)).lastrowid or 0, filing


def _keep(database: sqlite3.Connection, result: KeptResult) -> Receipt:
    series, filing = _find(database, result.filing) or _new_series(database, result.filing)
    earlier = {one.number: one for one in _results(database, series, filing, with_figures=False, like=result)}
    finding = "SELECT id FROM results WHERE series = ? AND fingerprint = ?"
    if same := database.execute(finding, (series, result.fingerprint)).fetchone():
        kept = earlier[same[0]]
        has_rivals = any(kept.is_of_same_scan(one) for one in earlier.values() if one is not kept)
        if has_rivals and seconds_of(result.made) > seconds_of(kept.made):  # the tester has gone back to this analysis
            database.execute("UPDATE results SET made = ? WHERE id = ?", (result.made, kept.number))
        return Receipt(kept.number, filing, is_new=False)
    adding = "INSERT INTO results (series, scanned, made, digest, source, fingerprint) VALUES (?, ?, ?, ?, ?, ?)"
    values = series, result.scanned, result.made, result.digest, printable(result.source), result.fingerprint
    number = database.execute(adding, values).lastrowid or 0
    database.executemany(
        f"INSERT INTO figures ({', '.join(_FIGURE_COLUMNS)}) VALUES ({', '.join('?' * len(_FIGURE_COLUMNS))})",
        [
            (number, position, *msgspec.structs.astuple(StoredFigure.of(test, measure)))
            for position, ((test, _), measure) in enumerate(result.figures.items())
        ],
    )
    return Receipt(number, filing, is_new=True, is_repeat=any(map(result.is_of_same_scan, earlier.values())))
