"""Tables of densities: an insert certificate, and a planning system's table from CT number."""

import math
from pathlib import Path

from ctstudio.analysis.reference import Reference
from ctstudio.data.density_table import DensityTable
from ctstudio.data.errors import InputError, blame, require_within
from ctstudio.formats.material_table import compose, composition_cells
from ctstudio.formats.table import Table, read_table, write_table
from ctstudio.qa.phantom import Plug

LARGEST_DENSITY, LEAST_SPAN_HU = 25.0, 100
WATER_ELECTRONS_E23_CM3 = 3.343
_HEADINGS = {
    "electron-density": ("relative_electron", "rel_electron", "electron", "red", "rho_e", "ρe", "ρ_e"),
    "mass-density": ("mass_density", "physical_density", "density", "specific_gravity"),
    "stopping-power": ("stopping", "relative_stopping", "spr", "rsp"),
    "hu": ("hu", "ct_number", "hounsfield"),
}
_COLUMNS = "electron_density, mass_density or stopping_power"


def open_certificate(path: Path) -> tuple[Plug, ...]:
    table = read_table(path)
    with blame(file=path):
        name, columns = table.find("name", "insert", "material", "plug"), _columns(table)
        if name is None or not columns:
            raise table.lacks(f"name, and {_COLUMNS} or hu")
        plugs: dict[str, Plug] = {}
        for at, (row, made_of) in enumerate(zip(table.rows, composition_cells(table), strict=True)):
            with blame(section=f"line {row.line}"):
                title = row.cells[name]
                values = {key: column[at] for key, column in columns.items() if not math.isnan(column[at])}
                if not (title and values) or title in plugs:
                    raise InputError("needs a name of its own, and a value")
                if made_of and "mass-density" not in values:
                    raise InputError("has a composition, and so needs a mass density")
                material = compose(title, values["mass-density"], made_of) if made_of else None
                plugs[title] = Plug(name=title, reference=Reference(values=values, material=material))
        return tuple(plugs.values())


def open_density_table(path: Path) -> DensityTable:
    table = read_table(path)
    with blame(file=path):
        columns = _columns(table)
        if "hu" not in columns or len(columns) < 2 or any(map(math.isnan, columns["hu"])):
            raise table.lacks(f"hu, and {_COLUMNS}")
        if len(set(columns["hu"])) < len(table.rows):
            raise InputError("gives one CT number twice")
        if max(columns["hu"]) - min(columns["hu"]) < LEAST_SPAN_HU:
            raise InputError(f"its CT numbers span under {LEAST_SPAN_HU} HU; write them without marks for thousands")
        return DensityTable(name=path.name, hu=columns.pop("hu"), columns=columns)


def save_density_table(table: DensityTable, path: Path) -> None:
    header = ("hu", *(quantity.replace("-", "_") for quantity in table.columns), "insert")
    numbers = ([round(value, 4) for value in column] for column in (table.hu, *table.columns.values()))
    write_table(path, header, zip(*numbers, table.materials, strict=True))


def _columns(table: Table) -> dict[str, tuple[float, ...]]:
    """By quantity, with NaN for an empty cell."""
    columns = {}
    for quantity, headings in _HEADINGS.items():
        if (at := table.find(*headings)) is None:
            continue
        words = table.header[at].split("_")
        if quantity == "electron-density" and {"cm3", "cc", "g", "1023"} & set(words):
            raise InputError(
                f"must be relative to water, which has {WATER_ELECTRONS_E23_CM3} × 10²³ a cm³", field=table.header[at]
            )
        filled = Table(table.header, tuple(row for row in table.rows if row.cells[at].strip("-–")))
        by_line = dict(zip((row.line for row in filled.rows), filled.numbers(at).tolist(), strict=True))
        scale = 1e-3 if "kg" in words or "mg" in words else 1.0
        for line, value in by_line.items() if quantity != "hu" else ():
            require_within(value * scale, 0, LARGEST_DENSITY, f"line {line}, {table.header[at]}")
        columns[quantity] = tuple(by_line.get(row.line, math.nan) * scale for row in table.rows)
    return columns
