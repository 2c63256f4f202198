"""Tables of densities: an insert certificate, and a planning system's table from CT number."""

import math
from pathlib import Path

from ctstudio.analysis.reference import Reference
from ctstudio.common.errors import InputError, error_context, require_within
from ctstudio.core.density_table import DensityTable
from ctstudio.io.common.table import ParsedTable, read_table, write_table
from ctstudio.io.material_table import (
    DENSITIES,
    NAMES,
    OTHER_NAMES,
    compose,
    composition_cells,
    mass_density_scale,
    name_column,
)
from ctstudio.qa.phantom import Plug

LARGEST_DENSITY, LEAST_SPAN_HU = 25.0, 100
WATER_ELECTRONS_E23_CM3 = 3.343
_HEADINGS = {
    "electron-density": ("relative_electron", "rel_electron", "electron", "red", "rho_e", "ρe", "ρ_e"),
    "mass-density": DENSITIES,
    "stopping-power": ("stopping", "relative_stopping", "spr", "rsp"),
    "hu": ("hu", "ct_number", "hounsfield"),
}
_ANY_DENSITY = (*DENSITIES, *_HEADINGS["electron-density"], *_HEADINGS["stopping-power"])
_COLUMNS = "electron_density, mass_density or stopping_power"


def open_certificate(path: Path) -> tuple[Plug, ...]:
    table = read_table(path, (NAMES, _ANY_DENSITY), (NAMES, _HEADINGS["hu"]), (OTHER_NAMES, _ANY_DENSITY))
    with error_context(file=path):
        name, columns = name_column(table), quantity_columns(table)
        if name is None or not columns:
            raise table.lacks(f"name, and {_COLUMNS} or hu")
        plugs: dict[str, Plug] = {}
        for at, (row, made_of) in enumerate(zip(table.rows, composition_cells(table), strict=True)):
            with error_context(section=f"line {row.line}"):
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
    table = read_table(path, (_HEADINGS["hu"], _ANY_DENSITY))
    with error_context(file=path):
        columns = quantity_columns(table)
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


def quantity_columns(table: ParsedTable) -> dict[str, tuple[float, ...]]:
    """Read the columns of densities and CT numbers, by quantity, with NaN for an empty cell."""
    columns = {}
    for quantity, headings in _HEADINGS.items():
        if (at := table.find(*headings)) is None:
            continue
        words = table.header[at].split("_")
        if quantity == "electron-density" and {"cm3", "cc", "g", "1023", "23"} & set(words):
            raise InputError(
                f"must be relative to water, which has {WATER_ELECTRONS_E23_CM3} × 10²³ a cm³", field=table.header[at]
            )
        values = table.sparse_numbers(at)
        if quantity == "mass-density":
            values *= mass_density_scale(table, at)
        elif quantity != "hu":
            table.require_unsplit(at)
        for row, value in zip(table.rows, values, strict=True):
            if quantity != "hu" and not math.isnan(value):
                require_within(value, 0, LARGEST_DENSITY, f"line {row.line}, {table.header[at]}")
        columns[quantity] = tuple(values.tolist())
    return columns
