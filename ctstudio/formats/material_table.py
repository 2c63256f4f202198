"""Materials as a table of names, densities and compositions."""

from os import PathLike
from pathlib import Path

from ctstudio.data.errors import blame
from ctstudio.formats.table import read_table
from ctstudio.physics.material import Material, parse_composition


def open_materials(path: str | PathLike[str]) -> tuple[Material, ...]:
    """Read the columns ``name``, ``density_g_cm3``, and ``percent_by_mass`` or ``formula``."""
    table = read_table(Path(path))
    with blame(file=path):
        name, density = table.find("name", "material"), table.find("density")
        by_mass, formula = table.find("percent_by_mass", "composition"), table.find("formula")
        if name is None or density is None or (by_mass is None and formula is None):
            raise table.lacks("name, density_g_cm3, and percent_by_mass or formula")
        g_cm3_per_unit = 1e-3 if "kg" in table.header[density].split("_") else 1.0
        materials = []
        for row, density_g_cm3 in zip(table.rows, (table.numbers(density) * g_cm3_per_unit).tolist(), strict=True):
            shares, compound = ("" if column is None else row.cells[column] for column in (by_mass, formula))
            with blame(section=f"line {row.line}"):
                if shares or not compound:
                    materials.append(Material.from_fractions(row.cells[name], density_g_cm3, parse_composition(shares)))
                else:
                    materials.append(Material.from_formula(compound, density_g_cm3, row.cells[name]))
        return tuple(materials)
