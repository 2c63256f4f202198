"""The sheets of an xlsx workbook as cells. Nothing of it is unpacked to disk."""

import io
import warnings
import zipfile
from typing import Any

from ctstudio.common.errors import InputError
from ctstudio.common.limits import DEEPEST_XML, LARGEST_WORKBOOK_BYTES, MOST_TABLE_CELLS, MOST_WORKBOOK_PARTS
from ctstudio.common.number_text import plain_text
from ctstudio.io.refusals import decoding
from ctstudio.io.tables.cells import COMMENT, CellGrid, Row, may_be_a_name, require_within_limits

_LAST_ROW = 1 << 20  # Excel's own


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
        grids, count = {}, 0
        for sheet, written in zip(results.worksheets, formulas.worksheets, strict=True):
            if sheet.sheet_state == "visible":
                grids[sheet.title], count = _grid(sheet, written, count)
        return grids


def _grid(sheet: Any, written: Any, count: int) -> tuple[CellGrid, int]:
    grid = CellGrid([], [])
    for one in (sheet, written):
        one.reset_dimensions()  # a stated size may be wrong
    for line, (results, formulas) in enumerate(zip(sheet.rows, written.values, strict=True), start=1):
        if line > _LAST_ROW:
            raise InputError(f"is damaged: sheet '{sheet.title}' has a row beyond {_LAST_ROW:,}")
        require_within_limits(len(grid.rows), count := count + len(results))
        cells = tuple(map(_text, results, formulas))
        if any(cells) and (mark := COMMENT.match(cells[0])):
            grid.comments.append(Row(line, (cells[0][mark.end() :].strip(), *cells[1:])))
            if may_be_a_name(cells[0]):
                grid.marked.append(Row(line, cells))
        elif any(cells):
            grid.rows.append(Row(line, cells))
    return grid, count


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
    with zipfile.ZipFile(io.BytesIO(raw)) as packed, zipfile.ZipFile(stored, "w") as plain:
        parts = packed.infolist()
        if len(parts) > MOST_WORKBOOK_PARTS or sum(part.file_size for part in parts) > LARGEST_WORKBOOK_BYTES:
            limit = f"{LARGEST_WORKBOOK_BYTES >> 20} MB unpacked in {MOST_WORKBOOK_PARTS} parts"
            raise InputError(f"is over the limit for a workbook, of {limit}")
        if "[Content_Types].xml" not in packed.namelist() or "xl/workbook.bin" in packed.namelist():
            raise InputError("is an archive but no xlsx workbook; save the table as xlsx or as CSV")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("is compressed in a way that xlsx does not allow")
            with packed.open(part) as file:
                content = file.read(part.file_size)
            try:
                counter.depth = 0
                DefusedXMLParser(target=counter, forbid_dtd=True).feed(content)
            except DefusedXmlException:
                if part.filename.endswith(".svg"):
                    continue
                raise InputError(f"declares XML entities in {part.filename}, which are never read") from None
            except ParseError:
                pass  # a picture, or damage that is reported if the part is needed
            plain.writestr(part.filename, content)
    return stored.getvalue()


class _ElementCounter:
    """A target for an XML parser that counts the elements without building them."""

    def __init__(self) -> None:
        self.depth = self._elements = 0

    def start(self, tag: str, attributes: object) -> None:
        self.depth, self._elements = self.depth + 1, self._elements + 1
        if self.depth > DEEPEST_XML or self._elements > MOST_TABLE_CELLS:
            raise InputError(
                f"is over the limit for a workbook, of {MOST_TABLE_CELLS:,} XML elements {DEEPEST_XML} deep"
            )

    def end(self, tag: str) -> None:
        self.depth -= 1
