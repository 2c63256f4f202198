"""Materials as a table of names, densities and compositions."""

import re
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

import xraylib

from ctstudio.common.errors import InputError, error_context, require_at_most
from ctstudio.common.limits import MOST_MATERIALS
from ctstudio.common.number_text import NUMBER
from ctstudio.common.reading_warnings import warn_of
from ctstudio.common.word_lists import listed
from ctstudio.io.common.table import ParsedTable, parse_table, read_table, write_table
from ctstudio.io.common.units import density_scale
from ctstudio.io.refusals import shortened
from ctstudio.io.tables.cells import Row
from ctstudio.physics.formula import bracketed_formula
from ctstudio.physics.library import MaterialTable
from ctstudio.physics.material import HEAVIEST_ELEMENT, Material, parse_composition

Cells = tuple[str, str, str]  # name, density in g/cm³, and a formula or shares by mass
_SYMBOLS = {xraylib.AtomicNumberToSymbol(number).casefold() for number in range(1, HEAVIEST_ELEMENT + 1)}
_SHARE_WORDS = {"", "w", "wt", "mass", "percent", "fraction", "wt_percent", "by_mass", "mass_fraction", "weight"}
NAMES = ("name", "material", "insert", "plug")
OTHER_NAMES = ("tissue_name", "tissue", "substance", "rod", "sample")
DENSITIES = ("mass_density", "physical_density", "density", "specific_gravity")
_WANTED = ((NAMES, DENSITIES), (OTHER_NAMES, DENSITIES))


def open_materials(path: str | PathLike[str]) -> tuple[Material, ...]:
    """Read the columns ``name``, ``density_g_cm3``, and ``percent_by_mass``, ``formula`` or one for each element."""
    table = read_table(Path(path), *_WANTED)
    with error_context(file=path):
        require_at_most(len(table.rows), MOST_MATERIALS, "materials")
        materials = []
        for row, (name, _, composition), density in zip(
            table.rows, _cells(table, Path(path)), _densities_g_cm3(table), strict=True
        ):
            with error_context(section=f"line {row.line}"):
                materials.append(compose(name, density, composition))
        named = MaterialTable(materials)
        named.name = Path(path).name
        return named


def open_material_cells(path: Path) -> list[Cells]:
    """Read a table of materials as text, for an editor that can mark what is bad."""
    with error_context(file=path):
        return _cells(read_table(path, *_WANTED), path)


def material_cells(text: str) -> list[Cells]:
    cells = _cells(table := parse_table(text, *_WANTED), None)
    warn_of(None, table.warnings)
    return cells


def name_column(table: ParsedTable) -> int | None:
    """Find the column of names. An insert's name counts before its number or position."""
    named = [f"{word}_name" for word in NAMES[1:]]
    return table.find("name", *named, *NAMES[1:], *OTHER_NAMES)


def mass_density_scale(table: ParsedTable, column: int) -> float:
    """Return the factor to g/cm³, for a column that can be nothing else."""
    heading = table.header[column]
    if "electron" in heading.split("_"):
        raise InputError("must be headed either mass_density or electron_density", field=heading)
    if (scale := density_scale(heading)) == 1:
        table.require_unsplit(column)
    return scale


def save_materials(rows: Iterable[Cells], path: Path) -> None:
    cells = (
        (name, density, *(("", made_of) if ":" not in made_of else (made_of, ""))) for name, density, made_of in rows
    )
    write_table(path, ("name", "density_g_cm3", "percent_by_mass", "formula"), cells)


def compose(name: str, density_g_cm3: float, composition: str) -> Material:
    if not composition:
        raise InputError("give a formula such as C5H8O2, or shares by mass such as H:11.2 O:88.8")
    if ":" in composition or " " in bracketed_formula(composition):
        return Material.from_fractions(name, density_g_cm3, parse_composition(composition))
    return Material.from_formula(composition, density_g_cm3, name)


def composition_text(material: Material) -> str:
    return " ".join(f"{xraylib.AtomicNumberToSymbol(z)}:{100 * share:.6g}" for z, share in material.mass_fractions)


def composition_cells(table: ParsedTable) -> list[str]:
    """Each row's formula or shares by mass, from whichever columns hold them; empty if none do."""
    by_mass, formula = table.find("percent_by_mass", "composition"), table.find("formula", "chemical_formula")
    elements, cells = {} if by_mass is not None else _element_columns(table), []
    for row in table.rows:
        shares, compound = ("" if column is None else row.cells[column] for column in (by_mass, formula))
        spread = " ".join(f"{symbol}:{row.cells[at]}" for at, symbol in elements.items() if row.cells[at].strip("-–—"))
        cells.append(shares or spread or compound)
    return cells


def _cells(table: ParsedTable, file: Path | None) -> list[Cells]:
    name, density, compositions = name_column(table), table.find(*DENSITIES), composition_cells(table)
    if name is None or density is None or not any(compositions):
        raise table.lacks("name, density_g_cm3, and percent_by_mass or formula")
    densities = [row.cells[density] for row in table.rows]
    if mass_density_scale(table, density) != 1 or all(map(NUMBER.fullmatch, densities)):
        densities = [f"{value:.9g}" for value in _densities_g_cm3(table)]
    warn_of(file, _check_repeated_names(table, name))
    return list(zip((row.cells[name] for row in table.rows), densities, compositions, strict=True))


def _check_repeated_names(table: ParsedTable, column: int) -> Iterator[str]:
    """Case does not count, as it does not when a material is asked for by its name."""
    by_name: dict[str, list[Row]] = {}
    for row in table.rows:
        by_name.setdefault(row.cells[column].casefold(), []).append(row)
    if repeated := [
        f"'{shortened(rows[0].cells[column])}' (lines {listed([str(row.line) for row in rows])})"
        for name, rows in by_name.items()
        if name and len(rows) > 1
    ]:
        yield f"Several rows have one name: {listed(repeated)}. All are read; rename them to tell them apart."


def _densities_g_cm3(table: ParsedTable) -> list[float]:
    density = table.find(*DENSITIES)
    assert density is not None
    return (table.numbers(density) * mass_density_scale(table, density)).tolist()


def _element_columns(table: ParsedTable) -> dict[int, str]:
    """Columns headed like ``H`` or ``Ca (%)``. A stray one, such as I for the excitation energy, spoils the sum."""
    split = (re.sub(r"^(w|wt)_(?=[a-z]{1,2}$)(?!wt?$)", "", heading).partition("_") for heading in table.header)
    return {
        at: symbol.capitalize()
        for at, (symbol, _, rest) in enumerate(split)
        if symbol in _SYMBOLS and rest in _SHARE_WORDS
    }
