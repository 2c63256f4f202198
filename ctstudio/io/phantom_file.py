"""A phantom as TOML, and the ones that ship with the product. See docs/phantom-files.md."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from ctstudio.analysis.reference import Reference
from ctstudio.common.arrays import require_finite
from ctstudio.common.errors import InputError, error_context, require_choice, suggestion
from ctstudio.io.common.toml_section import TomlSection, open_toml, tables, write_toml
from ctstudio.io.low_contrast_table import low_contrast_table, read_low_contrast
from ctstudio.io.own_values_tables import OWN_KEYS, own_values_tables, read_own_values
from ctstudio.io.region_file import (
    REFERENCE_KEYS,
    REGION_KEYS,
    by_quantity,
    read_place,
    read_reference,
    read_region,
    reference_table,
    region_table,
    rounded,
)
from ctstudio.io.sharpness_tables import read_line_pairs, read_ramps
from ctstudio.physics.bundled import RESOURCES
from ctstudio.physics.library import find_material, material_set
from ctstudio.qa.phantom import Insert, Limits, PhantomDefinition, Plug, Uniformity, hole_name, name_key

PHANTOM_FORMAT = 1
_KEYS = (
    *("format", "name", "source", "layout", "body", "every_insert", "inserts", "core_diameter_mm", "low_contrast"),
    *("plug_set", "plugs", "ramps", "line_pairs", "markers", "uniformity", "ring", "tolerances"),
)
_INSERT_KEYS = (*REGION_KEYS, "rod_diameter_mm", "contrast", "shift_x_mm", "shift_y_mm")
_PLACE_KEYS = ("x_mm", "y_mm", "z_mm", "angle_deg", "distance_mm")
BUNDLED_PHANTOMS = RESOURCES / "phantoms"


def phantom_paths(own_folder: Path) -> dict[str, Path]:
    """List the phantom files by their stems. A user's file stands in for a bundled one of the same name."""
    return {path.stem: path for folder in (BUNDLED_PHANTOMS, own_folder) for path in sorted(folder.glob("*.toml"))}


def phantom_path(name: str, own_folder: Path) -> Path:
    """A file, or the name of a known phantom in any case and spacing."""
    if name.lower().endswith(".toml"):
        return Path(name)
    known = phantom_paths(own_folder)
    if path := {name_key(stem): path for stem, path in known.items()}.get(name_key(name)):
        return path
    alike = [stem for stem in known if name_key(stem).startswith(name_key(name))]
    nearest = suggestion(name, known, 0.75) if len(alike) < 2 else ""
    hint = nearest or f"; there are {', '.join(alike or known)}"
    raise InputError(f"no phantom is called '{name}'{hint}", field="phantom")


def open_phantom(path: Path) -> PhantomDefinition:
    top = open_toml(path, (*_KEYS, *OWN_KEYS), PHANTOM_FORMAT)
    with error_context(file=path):
        layout = top.choice("layout", "fixed")
        require_choice(layout, ("fixed", "free"), "layout")
        body, ring = (
            _optional(top, "body", ("width_mm", "height_mm", "density")),
            _optional(top, "ring", REFERENCE_KEYS),
        )
        usual, inserts = _optional(top, "every_insert", _INSERT_KEYS), []
        for at, (place, table) in enumerate(tables(top, "inserts", _INSERT_KEYS)):
            with error_context(section=place):
                inserts.append(_read_insert(table, {"name": hole_name(at)} | usual.values))
        with error_context(section="every_insert"):
            hole = (
                _read_insert(usual, {"name": "", "x_mm": 0, "y_mm": 0}) if layout == "free" and usual.values else None
            )
        with error_context(section="body"):
            is_sized = "width_mm" in body or "height_mm" in body
            body_mm = (body.number("height_mm", body.number("width_mm")), body.number("width_mm")) if is_sized else None
            density = body.number("density", 1)
        with error_context(section="ring"):
            ring_reference = read_reference(ring)
        return PhantomDefinition(
            name=top.text("name"),
            source=" ".join(top.text("source", "").split()),
            body_mm=body_mm,
            body_density=density,
            inserts=tuple(inserts),
            is_free=layout == "free",
            hole=hole,
            core_diameter_mm=top.number("core_diameter_mm", 0),
            plugs=_read_plugs(top, layout == "free"),
            low_contrast=read_low_contrast(top),
            ramps=read_ramps(top),
            line_pairs=read_line_pairs(top),
            markers_mm=_read_markers(top),
            uniformity=_read_numbers(top, "uniformity", Uniformity) if "uniformity" in top else None,
            ring_reference=ring_reference,
            limits=_read_numbers(top, "tolerances", Limits),
            own=read_own_values(top),
        )


def save_phantom(phantom: PhantomDefinition, path: Path) -> None:
    body = dict(zip(("height_mm", "width_mm"), phantom.body_mm or (), strict=False))
    values = {
        "format": PHANTOM_FORMAT,
        "name": phantom.name,
        "source": phantom.source,
        "layout": "free" if phantom.is_free else "fixed",
        "core_diameter_mm": phantom.core_diameter_mm,
        "body": rounded(body | {"density": phantom.body_density}),
        "tolerances": {key: limit for key, limit in asdict(phantom.limits).items() if limit not in (None, {})},
        "uniformity": phantom.uniformity and asdict(phantom.uniformity),
        "low_contrast": phantom.low_contrast and low_contrast_table(phantom.low_contrast),
        "ramps": phantom.ramps and asdict(phantom.ramps),
        "line_pairs": phantom.line_pairs and asdict(phantom.line_pairs),
        "ring": reference_table(phantom.ring_reference),
        "every_insert": phantom.hole
        and {key: value for key, value in _insert_table(phantom.hole).items() if key not in ("name", *_PLACE_KEYS)},
        "inserts": [_insert_table(insert) for insert in phantom.inserts],
        "markers": [
            rounded(dict(zip(("x_mm", "y_mm", "z_mm"), place[::-1], strict=True))) for place in phantom.markers_mm
        ],
        "plugs": [{"name": plug.name} | reference_table(plug.reference) for plug in phantom.plugs],
        **own_values_tables(phantom.own),
    }
    write_toml({key: value for key, value in values.items() if value}, path)


def _optional(top: TomlSection, key: str, known: tuple[str, ...]) -> TomlSection:
    return top.section(key, known) if key in top else TomlSection({}, known, top.files)


def _read_insert(own: TomlSection, usual: dict[str, Any]) -> Insert:
    table = TomlSection(usual | own.values, None, own.files)
    roi = read_region(table)
    z_mm, y_mm, x_mm = roi.centre_mm
    return Insert(
        roi=replace(roi, centre_mm=(z_mm, y_mm + table.number("shift_y_mm", 0), x_mm + table.number("shift_x_mm", 0))),
        rod_mm=(y_mm, x_mm),
        rod_diameter_mm=table.number("rod_diameter_mm", 0),
        contrast=table.number("contrast") if "contrast" in table else None,
    )


def _insert_table(insert: Insert) -> dict[str, Any]:
    (z_mm, y_mm, x_mm), rod_mm = insert.roi.centre_mm, insert.rod_mm
    more = rounded(
        {"rod_diameter_mm": insert.rod_diameter_mm, "shift_x_mm": x_mm - rod_mm[1], "shift_y_mm": y_mm - rod_mm[0]}
    )
    contrast = {} if insert.contrast is None else {"contrast": rounded(insert.contrast)}
    table = region_table(replace(insert.roi, centre_mm=(z_mm, *rod_mm)))
    return table | {key: value for key, value in more.items() if value} | contrast


def _read_plugs(top: TomlSection, is_free: bool) -> tuple[Plug, ...]:
    """Read the plugs that the user may choose from. A free hole may always be left empty, or hold water."""
    with error_context(field="plug_set"):
        named = material_set(top.choice("plug_set")) if "plug_set" in top else ()
    plugs = {name: Reference(material=find_material(name)) for name in ("Air", "Water")} if is_free else {}
    plugs |= {material.name: Reference(material=material) for material in named}
    for place, table in tables(top, "plugs", ("name", *REFERENCE_KEYS)):
        with error_context(section=place):
            plugs[table.text("name")] = read_reference(table)
    return tuple(Plug(name=name, reference=reference) for name, reference in plugs.items())


def _read_markers(top: TomlSection) -> tuple[tuple[float, float, float], ...]:
    markers_mm = []
    for place, table in tables(top, "markers", _PLACE_KEYS):
        with error_context(section=place):
            markers_mm.append(read_place(table))
            require_finite(markers_mm[-1], "")
    return tuple(markers_mm)


def _read_numbers(top: TomlSection, key: str, kind: Any) -> Any:
    """A table whose keys are the fields of `kind`."""
    table, is_by_quantity = _optional(top, key, tuple(one.name for one in fields(kind))), vars(kind())
    with error_context(section=key):
        return kind(
            **{
                name: by_quantity(table, name) if isinstance(is_by_quantity[name], dict) else table.number(name)
                for name in table.values
            }
        )
