"""The sheets of an xlsx workbook as cells. Nothing of it is unpacked to disk."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ctstudio.common.errors import InputError
from ctstudio.common.limits import (
    DEEPEST_XML,
    LARGEST_TEXT_BYTES,
    LARGEST_WORKBOOK_BYTES,
    MOST_TABLE_CELLS,
    MOST_WORKBOOK_PARTS,
)
from ctstudio.common.number_text import plain_text
from ctstudio.io.refusals import decoding
from ctstudio.io.tables.cells import COMMENT, CellGrid, Row, may_be_a_name, require_within_limits

_LAST_ROW = 1 << 20  # Excel's own
_MOST_LINES = 3 * _LAST_ROW  # in all sheets; even an empty one takes time
_PART_MARK = b"PK\x01\x02"


def is_workbook(raw: bytes) -> bool:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an xls workbook, or one with a password; save it as plain xlsx or as CSV")
    return raw.startswith(b"PK\x03\x04")


def sheet_grids(raw: bytes) -> dict[str, CellGrid]:
    """The visible sheets by name, with formulas as their stored results."""
    import openpyxl

    with decoding("an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        checked = _repacked(raw)
        results, formulas = (
            openpyxl.load_workbook(io.BytesIO(checked), read_only=True, data_only=is_result, keep_links=False)
            for is_result in (True, False)
        )
        grids, totals = {}, _SheetTotals()
        for sheet, written in zip(results.worksheets, formulas.worksheets, strict=True):
            if sheet.sheet_state == "visible":
                grids[sheet.title] = _grid(sheet, written, totals)
        return grids


@dataclass
class _SheetTotals:
    """What the sheets have held so far. A long text is stored once, and any number of cells may show it."""

    lines: int = 0
    cells: int = 0
    characters: int = 0

    def add(self, values: Sequence[object], filled_rows: int) -> None:
        self.lines, self.cells = self.lines + 1, self.cells + len(values)
        self.characters += sum(len(value) for value in values if isinstance(value, str))
        require_within_limits(filled_rows, self.cells)
        if self.lines > _MOST_LINES or self.characters > LARGEST_TEXT_BYTES:
            raise InputError(
                f"is over the limit for a workbook, of {LARGEST_TEXT_BYTES >> 20} MB of text "
                f"and {_MOST_LINES:,} rows with the empty ones"
            )


def _grid(sheet: Any, written: Any, totals: _SheetTotals) -> CellGrid:
    grid = CellGrid([], [])
    for one in (sheet, written):
        one.reset_dimensions()  # a stated size may be wrong
    for line, (results, formulas) in enumerate(zip(sheet.rows, written.values, strict=True), start=1):
        if line > _LAST_ROW:
            raise InputError(f"is damaged: sheet '{sheet.title}' has a row beyond {_LAST_ROW:,}")
        totals.add(formulas, len(grid.rows))
        cells = tuple(map(_text, results, formulas))
        if any(cells) and (mark := COMMENT.match(cells[0])):
            grid.comments.append(Row(line, (cells[0][mark.end() :].strip(), *cells[1:])))
            if may_be_a_name(cells[0]):
                grid.marked.append(Row(line, cells))
        elif any(cells):
            grid.rows.append(Row(line, cells))
    return grid


def _text(cell: Any, formula: object) -> str:
    """Return a cell's value as text.

    A formula that was never calculated stands as written, so that it is not taken for an empty cell.
    """
    value = formula if cell.value is None and cell.data_type == "n" else cell.value
    return "" if value is None else " ".join(plain_text(str(value)).split())


def _repacked(raw: bytes) -> bytes:
    """The same parts uncompressed, each read no further than its stated size and checked."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser, ParseError

    stored, counter = io.BytesIO(), _ElementCounter()
    if raw.count(_PART_MARK) > 2 * MOST_WORKBOOK_PARTS:  # before zipfile lists them all; a few may be by chance
        raise _over_the_limit()
    with zipfile.ZipFile(io.BytesIO(raw)) as packed, zipfile.ZipFile(stored, "w") as plain:
        parts = packed.infolist()
        if len(parts) > MOST_WORKBOOK_PARTS or sum(part.file_size for part in parts) > LARGEST_WORKBOOK_BYTES:
            raise _over_the_limit()
        if "[Content_Types].xml" not in packed.namelist() or "xl/workbook.bin" in packed.namelist():
            raise InputError("is an archive but no xlsx workbook; save the table as xlsx or as CSV")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("is compressed in a way that xlsx does not allow")
            with packed.open(part) as file:
                content = file.read(part.file_size)
            try:
                counter.begin_part()
                DefusedXMLParser(target=counter, forbid_dtd=True).feed(content)
            except DefusedXmlException:
                if part.filename.endswith(".svg"):
                    continue
                raise InputError(f"declares XML entities in {part.filename}, which are never read") from None
            except ParseError:
                pass  # a picture, or damage that is reported if the part is needed
            plain.writestr(part.filename, content)
    return stored.getvalue()


def _over_the_limit() -> InputError:
    limit = f"{LARGEST_WORKBOOK_BYTES >> 20} MB unpacked in {MOST_WORKBOOK_PARTS} parts"
    return InputError(f"is over the limit for a workbook, of {limit}")


class _ElementCounter:
    """A target for an XML parser that counts the elements without building them, and checks the order of rows."""

    def __init__(self) -> None:
        self._elements = 0
        self.begin_part()

    def begin_part(self) -> None:
        self._depth, self._last_row = 0, 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.endswith("main}row") and (stated := attributes.get("r", "")).isdecimal():
            if int(stated) <= self._last_row:  # openpyxl would drop it
                raise InputError(f"is damaged: row {stated} of a sheet follows row {self._last_row}")
            self._last_row = int(stated)
        self._depth, self._elements = self._depth + 1, self._elements + 1
        if self._depth > DEEPEST_XML or self._elements > MOST_TABLE_CELLS:
            raise InputError(
                f"is over the limit for a workbook, of {MOST_TABLE_CELLS:,} XML elements {DEEPEST_XML} deep"
            )

    def end(self, tag: str) -> None:
        self._depth -= 1
