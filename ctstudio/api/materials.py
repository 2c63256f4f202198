"""Materials for a script."""

from os import PathLike
from types import NoneType

from ctstudio.common.errors import checked_number, checked_path, error_context, issue_warnings, require_type
from ctstudio.io import material_table
from ctstudio.io.tables.sheets import with_sheet
from ctstudio.physics import library
from ctstudio.physics.implausible_materials import check_compositions
from ctstudio.physics.material import Material


def find_material(name: str, density_g_cm3: float | None = None) -> Material:
    """Look up a material by its name or its formula.

    Parameters
    ----------
    name : str
        A tissue, plastic, metal, phantom insert, NIST compound or element, or a chemical formula.
    density_g_cm3 : float, optional
        The mass density in g/cm³, in place of the usual one. A formula needs it.

    Returns
    -------
    Material

    Raises
    ------
    InputError
        If no material has that name, or the density is missing or not possible.

    Warns
    -----
    AccuracyWarning
        If the formula or the density is implausible.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.find_material("acrylic").name
    'PMMA'
    >>> round(ct.find_material("CaCO3", 2.71).electron_density, 2)
    2.44
    """
    require_type(name, str, "name", "a material's name or formula")
    density_g_cm3 = None if density_g_cm3 is None else checked_number(density_g_cm3, "density_g_cm3")
    with error_context(field="name"):
        material = library.find_material(name, density_g_cm3)
    issue_warnings(check_compositions([material]))
    return material


def open_materials(path: str | PathLike[str], *, sheet: str | None = None) -> tuple[Material, ...]:
    """Read a table of materials.

    Parameters
    ----------
    path : path
        A table with the columns ``name`` and ``density_g_cm3``. The composition is in ``formula``, in
        ``percent_by_mass``, or in one column for each element.
    sheet : str, optional
        The sheet of a workbook. By default it is the one that has those columns.

    Returns
    -------
    tuple of Material
        One for each row.

    Raises
    ------
    InputError
        If the table cannot be read, a column is missing, or a row describes no material.

    Warns
    -----
    AccuracyWarning
        If a row is skipped, a name is repeated, the file may be cut short, or a formula or a density is implausible.

    Examples
    --------
    >>> import csv
    >>> import ctstudio as ct
    >>> with open("mine.csv", "w", newline="") as table:
    ...     csv.writer(table).writerows([["name", "density_g_cm3", "formula"], ["Chalk", 2.71, "CaCO3"]])
    >>> [material.name for material in ct.open_materials("mine.csv")]
    ['Chalk']
    """
    require_type(sheet, (str, NoneType), "sheet", "a sheet's name")
    materials = material_table.open_materials(with_sheet(checked_path(path), sheet) if sheet else checked_path(path))
    issue_warnings(check_compositions(materials))
    return materials
