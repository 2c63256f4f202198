"""Regions as TOML, a table or a structure set, or as a phantom's inserts. See docs/phantom-files.md."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ctstudio.analysis.reference import Reference
from ctstudio.analysis.roi import LONG_SHAPES, ROUND_SHAPES, SHAPES, TURNED_SHAPES, OpenedRegions, Roi, structure_region
from ctstudio.common.errors import InputError, error_context, require_at_most, require_choice
from ctstudio.common.limits import LARGEST_TEXT_BYTES, MOST_REGIONS
from ctstudio.common.reading_warnings import collected_warnings
from ctstudio.core.identity import Identity
from ctstudio.core.volume import Volume
from ctstudio.io.common.dicom_mark import is_dicom_file
from ctstudio.io.common.text import read_bytes, text_of
from ctstudio.io.common.toml_section import TomlSection, is_number, open_toml, tables, write_toml
from ctstudio.io.material_table import compose, composition_text
from ctstudio.io.region_rows import region_rows
from ctstudio.io.structure_table import STRUCTURE_KEYS, read_structure, structure_table
from ctstudio.io.tables.sheets import split_sheet
from ctstudio.io.tables.workbook import is_workbook
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.qa.structure_checks import check_belonging

REGIONS_FORMAT = 1
REFERENCE_KEYS = ("material", "composition", "density_g_cm3", "values", "tolerances")
_PLACING_KEYS = (
    *("plane", "x_mm", "y_mm", "z_mm", "angle_deg", "distance_mm"),
    *("diameter_mm", "width_mm", "height_mm", "turn_deg", "inner_diameter_mm", "length_mm", "corners_mm", "levels"),
)
REGION_KEYS = ("name", "shape", *_PLACING_KEYS, "background", *REFERENCE_KEYS)


def read_regions(path: Path, identity: Identity | None = None) -> OpenedRegions:
    """Read a regions file, a table, or the structure sets of a file, a folder or a zip.

    Of structures in several frames of reference, those in the frame of `identity` are taken.
    """
    if not _is_dicom(path):
        with collected_warnings() as warnings:
            return OpenedRegions(open_regions(path), tuple(warnings))
    from ctstudio.io.structure_sets.reader import read_structure_sets  # pydicom is slow to load

    return read_structure_sets(path, identity)


def is_structure_set(path: Path) -> bool:
    """Whether a path is the very file of an RTSTRUCT."""
    if not (path.is_file() and _is_dicom(path)):
        return False
    from ctstudio.io.structure_sets.finding import is_set_file  # pydicom is slow to load

    return is_set_file(path)


def open_regions(path: Path) -> tuple[Roi, ...]:
    """Read a regions file or a table."""
    with error_context(file=path):
        if _is_toml(path):
            top = open_toml(path, ("format", "regions"), REGIONS_FORMAT)
            listed = tables(top, "regions", (*REGION_KEYS, *STRUCTURE_KEYS))
        else:
            listed = ((place, TomlSection(keys, REGION_KEYS, [path])) for place, keys in region_rows(path))
        rois: dict[str, Roi] = {}
        for place, table in listed:
            if len(rois) == MOST_REGIONS:
                raise InputError(f"is over the limit of {MOST_REGIONS:,} regions")
            with error_context(section=place):
                if (roi := read_region(table)).name in rois:
                    raise InputError(f"another region is called '{roi.name}'", field="name")
                rois[roi.name] = roi
        if not rois:
            raise InputError("there are none", field="regions")
        return tuple(rois.values())


def save_regions(rois: Sequence[Roi], path: Path) -> None:
    require_at_most(len(rois), MOST_REGIONS, "regions", "regions")
    listed = [region_table(roi) for roi in rois]
    if len(repr(listed)) > 0.9 * LARGEST_TEXT_BYTES:
        raise InputError("would be too large to read again; save fewer structures, or a structure set", file=path)
    write_toml({"format": REGIONS_FORMAT, "regions": listed}, path)


def save_structure_set(rois: Sequence[Roi], volume: Volume, path: Path) -> list[str]:
    """Write regions as an RTSTRUCT on the DICOM images that the volume was read from, and return warnings."""
    from ctstudio.io.structure_sets.writer import write_structure_set  # pydicom is slow to load

    require_source_series(volume)
    return [*check_belonging(rois, volume), *write_structure_set(rois, volume, path)]


def require_source_series(volume: Volume) -> None:
    series = volume.source_series
    if not (series and volume.identity and series.frame_of_reference_uid == volume.identity.frame_of_reference_uid):
        cause = (
            "a structure set must refer to DICOM images of this volume, and none are known; "
            "export the volume as DICOM, with the regions"
        )
        raise InputError(cause, file=volume.name)


def read_place(table: TomlSection) -> tuple[float, float, float]:
    """Read a place as z, y, x. It is given by x and y, or by an angle from +x toward +y and a distance."""
    z_mm = table.number("z_mm", 0)
    if "angle_deg" not in table and "distance_mm" not in table:
        return z_mm, table.number("y_mm"), table.number("x_mm")
    if "x_mm" in table or "y_mm" in table:
        raise InputError("give x_mm and y_mm, or angle_deg and distance_mm, and not both")
    angle_rad, distance_mm = math.radians(table.number("angle_deg")), table.number("distance_mm")
    return z_mm, distance_mm * math.sin(angle_rad), distance_mm * math.cos(angle_rad)


def read_region(table: TomlSection) -> Roi:
    shape = table.choice("shape", "cylinder" if table.number("length_mm", 0) else "circle")
    require_choice(shape, (*SHAPES, "structure"), "shape")
    stray_keys = _PLACING_KEYS if shape == "structure" else STRUCTURE_KEYS
    if stray := next((key for key in stray_keys if key in table), None):
        raise InputError(f"does not apply to a {shape}", field=stray)
    if shape == "structure":
        roi = structure_region(table.text("name"), read_structure(table))
        return replace(roi, reference=read_reference(table), is_background=table.flag("background"))
    corners_mm = _pairs(table, "corners_mm") if shape == "polygon" else np.ones((1, 2))
    if shape in TURNED_SHAPES:
        half_sizes_mm = table.number("height_mm") / 2, table.number("width_mm") / 2
    elif shape == "polygon":
        half_sizes_mm = float(np.abs(corners_mm[:, 1]).max()), float(np.abs(corners_mm[:, 0]).max())
    else:
        half_sizes_mm = (table.number("diameter_mm") / 2,) * 2
    low, high = _pairs(table, "levels")[0].tolist() if shape == "threshold" else (0.0, 0.0)
    return Roi(
        name=table.text("name"),
        shape=shape,
        plane=table.choice("plane", "axial").capitalize(),
        centre_mm=read_place(table),
        half_sizes_mm=half_sizes_mm,
        turn_deg=table.number("turn_deg", 0),
        inner_radius_mm=table.number("inner_diameter_mm", None if shape == "ring" else 0) / 2,
        length_mm=table.number("length_mm", None if shape in LONG_SHAPES else 0),
        corners_mm=tuple((down, across) for across, down in corners_mm.tolist()) if shape == "polygon" else (),
        levels=(low, high),
        reference=read_reference(table),
        is_background=table.flag("background"),
    )


def region_table(roi: Roi) -> dict[str, Any]:
    if roi.structure:
        named = {"name": roi.name, "shape": roi.shape} | ({"background": True} if roi.is_background else {})
        return named | reference_table(roi.reference) | structure_table(roi.structure)
    (z_mm, y_mm, x_mm), (height_mm, width_mm) = roi.centre_mm, 2.0 * np.array(roi.half_sizes_mm)
    sizes = {"diameter_mm": height_mm} if roi.shape in ROUND_SHAPES else {"width_mm": width_mm, "height_mm": height_mm}
    optional = {
        "plane": None if roi.plane == "Axial" else roi.plane.lower(),
        **(sizes if roi.shape != "polygon" else {"corners_mm": [corner[::-1] for corner in roi.corners_mm]}),
        "turn_deg": roi.turn_deg,
        "inner_diameter_mm": 2 * roi.inner_radius_mm,
        "length_mm": roi.length_mm,
        "levels": roi.levels if roi.shape == "threshold" else None,
        "background": roi.is_background,
    }
    table = {"name": roi.name, "shape": roi.shape, "x_mm": x_mm, "y_mm": y_mm, "z_mm": z_mm}
    return rounded(table | {key: value for key, value in optional.items() if value}) | reference_table(roi.reference)


def read_reference(table: TomlSection) -> Reference:
    """Read a region's reference. Its material is one of the library's, or has its composition beside it."""
    material, density_g_cm3 = None, table.number("density_g_cm3") if "density_g_cm3" in table else None
    with error_context(field="material"):
        if "composition" in table:
            name = table.text("material", table.text("name", "Material"))
            material = compose(name, table.number("density_g_cm3"), table.text("composition"))
        elif "material" in table:
            material = find_material(table.text("material"), density_g_cm3)
        elif density_g_cm3 is not None:
            raise InputError(
                "needs a material or a composition; else write values = { mass-density = … }", field="density_g_cm3"
            )
    return Reference(
        values=by_quantity(table, "values"), material=material, tolerances=by_quantity(table, "tolerances")
    )


def reference_table(reference: Reference) -> dict[str, Any]:
    table: dict[str, Any] = {"values": reference.values, "tolerances": reference.tolerances}
    if material := reference.material:
        table["material"] = material.name
        if not _is_in_library(material):
            table |= {"density_g_cm3": material.density_g_cm3, "composition": composition_text(material)}
    return {key: value for key, value in table.items() if value}


def by_quantity(table: TomlSection, key: str) -> dict[str, float]:
    if key not in table:
        return {}
    if not isinstance(table.values[key], dict):
        raise InputError("must name the quantities, as in { hu = 40, electron-density = 0.03 }", field=key)
    numbers = table.section(key, None)
    with error_context(section=key):
        return {name.lower().replace("_", "-"): numbers.number(name) for name in numbers.values}


def rounded(value: Any) -> Any:
    """Round all floats within a value to a tenth of a micrometre, for a file that people read."""
    if isinstance(value, dict):
        return {key: rounded(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(one) for one in value]
    return round(float(value), 4) + 0.0 if isinstance(value, float) else value


def _is_dicom(path: Path) -> bool:
    """Whether it is a folder, a zip or a DICOM file. What cannot be read is left to the reader of text to refuse."""
    try:
        return path.is_dir() or path.suffix.lower() in (".zip", ".dcm") or is_dicom_file(path)
    except OSError:
        return False


def _is_toml(path: Path) -> bool:
    """Tell TOML from a table by the content too, since Notepad may have added .txt to the name."""
    if path.suffix.lower() == ".toml":
        return True
    raw = read_bytes(split_sheet(path)[0])
    return not is_workbook(raw) and bool(re.search(r"(?im)^[ \t]*(format *=|\[\[regions)", text_of(raw, path)))


def _pairs(table: TomlSection, key: str) -> Any:
    value = table.values.get(key)
    rows = value if key == "corners_mm" and isinstance(value, list) else [value]
    if not (rows and all(isinstance(row, list) and len(row) == 2 and all(map(is_number, row)) for row in rows)):
        raise InputError(
            "must be a list of [horizontal, vertical]" if key == "corners_mm" else "must be [low, high]", field=key
        )
    return np.array(rows, float)


def _is_in_library(material: Material) -> bool:
    try:
        return find_material(material.name) == material
    except InputError:
        return False
