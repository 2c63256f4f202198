"""A table of materials as it is typed, in which a row may not be a valid material yet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import takewhile
from pathlib import Path

from ctstudio.common.errors import InputError, error_context, require_within
from ctstudio.common.number_text import NUMBER, exact_text, parse_number
from ctstudio.io.material_table import compose, composition_text, material_cells, open_material_cells
from ctstudio.io.tables.delimited import split_cells
from ctstudio.physics.bundled import bundled_rows
from ctstudio.physics.library import MATERIAL_SETS, find_material
from ctstudio.physics.material import DENSITY_RANGE_G_CM3, Material

NAME, DENSITY, COMPOSITION = range(3)
# A two-letter symbol, or a count beside hydrogen or oxygen. Inserts called SB3 and B200 are not sulphur and boron.
_PLAINLY_A_FORMULA = re.compile(r"[A-Z][a-z]|[HO]\d+[A-Z]|[A-Z]\d*[HO]\d")


@dataclass(frozen=True)
class MaterialRow:
    """A material as it is typed. `composition` is a formula, or shares by mass such as ``H:11.2 O:88.8``."""

    name: str
    density_g_cm3: str
    composition: str
    is_fitted: bool = True

    @classmethod
    def of(cls, material: Material) -> "MaterialRow":
        bundled = (row for name in MATERIAL_SETS for row in set_rows(name) if row.name == material.name)
        own = cls(material.name, exact_text(material.density_g_cm3), composition_text(material))
        return next((row for row in bundled if row.material == material), own)

    @property
    def cells(self) -> tuple[str, str, str]:
        return self.name, self.density_g_cm3, self.composition

    @property
    def material(self) -> Material | None:
        return _read(self.cells)[0]

    @property
    def problems(self) -> dict[int, str]:
        """Why cells are bad, by column."""
        return _read(self.cells)[1]

    def renamed(self, name: str) -> "MaterialRow":
        """A row that is just what its old name filled in is filled in afresh, if the new name can."""
        fresh = MaterialRow(name, "", "", self.is_fitted).completed()
        is_as_filled = self.composition in ("", MaterialRow(self.name, "", "").completed().composition)
        if is_as_filled and self.composition and fresh.composition:
            return fresh
        return replace(self, name=name).completed()

    def completed(self) -> "MaterialRow":
        """Fill a row that has only a name from the library, or take that name as its formula."""
        if self.composition or not self.name:
            return self
        try:
            known = MaterialRow.of(find_material(self.name))
        except InputError:
            as_formula = replace(self, composition=self.name)
            return (
                as_formula if _PLAINLY_A_FORMULA.search(self.name) and COMPOSITION not in as_formula.problems else self
            )
        return replace(self, density_g_cm3=self.density_g_cm3 or known.density_g_cm3, composition=known.composition)


Rows = tuple[MaterialRow, ...]


@cache
def set_rows(name: str) -> Rows:
    return tuple(
        MaterialRow(row["name"], row["density_g_cm3"], row.get("formula") or row["percent_by_mass"])
        for row in bundled_rows(f"materials/{name}.csv")
    )


def set_name(rows: Rows) -> str | None:
    """The bundled set that the ticked rows are, if they are one."""
    ticked = tuple(row for row in rows if row.is_fitted)
    return next((name for name in MATERIAL_SETS if ticked == set_rows(name)), None)


def only_fitting(rows: Rows, wanted: Rows) -> Rows:
    """Fit `wanted` alone. The user's own rows stay, unticked; those of other bundled sets go."""
    replaceable = {row.cells for row in wanted} | {row.cells for name in MATERIAL_SETS for row in set_rows(name)}
    return (*wanted, *(replace(row, is_fitted=False) for row in rows if row.cells not in replaceable))


def with_added(rows: Rows, added: Iterable[MaterialRow]) -> Rows:
    """A row that is there already is ticked, and not listed twice."""
    new = {row.cells: row for row in added}
    kept = tuple(new.pop(row.cells, row) for row in rows)
    return (*kept, *new.values())


def fitted_materials(rows: Rows) -> tuple[Material, ...]:
    for number, row in enumerate(rows, start=1):
        if row.is_fitted and row.problems:
            raise InputError(
                f"row {number}, {row.name or 'unnamed'}: {next(iter(row.problems.values()))}", field="materials"
            )
    if not any(row.is_fitted for row in rows):
        raise InputError("none is ticked; tick what the object is made of", field="materials")
    return tuple(material for row in rows if row.is_fitted and (material := row.material))


def row_materials(rows: Rows, field: str) -> tuple[Material, ...]:
    for row in rows:
        if row.problems:
            raise InputError(f"the row of {row.name} among the materials is not valid", field=field)
    return tuple(filter(None, (row.material for row in rows)))


def is_bundled(row: MaterialRow) -> bool:
    return any(row.cells == one.cells for name in MATERIAL_SETS for one in set_rows(name))


def exported_cells(rows: Rows) -> list[tuple[str, str, str]]:
    """The ticked rows, which must be valid, with their densities in one notation."""
    pairs = zip((row for row in rows if row.is_fitted), fitted_materials(rows), strict=True)
    return [(material.name, exact_text(material.density_g_cm3), row.composition) for row, material in pairs]


def imported_rows(path: Path) -> Rows:
    """Rows with bad cells are kept, to be marked and mended in the table."""
    with error_context(file=path):
        return tuple(MaterialRow(*cells).completed() for cells in open_material_cells(path))


def pasted_rows(text: str) -> Rows:
    """Rows from a spreadsheet: under a header, as a file would have them; without, name, density and composition."""
    grid = split_cells(text)
    if not grid:
        raise InputError("there is nothing to paste; copy rows of name, density and composition first")
    titles = takewhile(lambda cells: not any(map(NUMBER.fullmatch, cells)), grid)
    if any(cell.casefold().startswith("density") for cells in titles for cell in cells):
        with error_context(file="The pasted text"):
            return tuple(MaterialRow(*cells).completed() for cells in material_cells(text))
    return tuple(_positional(cells, number) for number, cells in enumerate(grid, start=1))


def _positional(cells: Sequence[str], number: int) -> MaterialRow:
    name, density, *rest = (*cells, "")
    if len(compositions := list(filter(None, rest))) > 1:
        raise InputError(
            f"line {number} has more than a name, a density and a composition; copy the headings too",
            file="The pasted text",
        )
    return MaterialRow(name, density, "".join(compositions)).completed()


@lru_cache(maxsize=4096)
def _read(cells: tuple[str, str, str]) -> tuple[Material | None, dict[int, str]]:
    name, density, composition = (cell.strip() for cell in cells)
    problems, density_g_cm3 = {} if name else {NAME: "the name is missing"}, 1.0
    try:
        require_within(parse_number(density), *DENSITY_RANGE_G_CM3, "")
        density_g_cm3 = parse_number(density)
    except InputError as error:
        problems[DENSITY] = f"density: {error.cause}"
    try:
        material = compose(name, density_g_cm3, composition)
    except InputError as error:
        return None, problems | {
            COMPOSITION: f"composition: {error if error.cause.startswith('must') else error.cause}"
        }
    return None if problems else material, problems
