"""A structure as the keys of a regions file. See docs/phantom-files.md."""

from typing import Any

import numpy as np

from ctstudio.analysis.structures.structure import DECIMALS, ContourSlab, Structure
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.toml_section import TomlSection, tables

_TEXT_KEYS = ("colour", "interpreted_type", "frame_of_reference_uid", "patient_id")
_SLAB_KEYS = ("from_mm", "to_mm", "xor", "contours")
STRUCTURE_KEYS = ("normal", *_TEXT_KEYS, "slabs")


def read_structure(table: TomlSection) -> Structure:
    slabs = []
    for place, slab in tables(table, "slabs", _SLAB_KEYS):
        with error_context(section=place):
            slabs.append(
                ContourSlab(
                    contours_mm=_contours_mm(slab.values.get("contours")),
                    from_mm=slab.number("from_mm"),
                    to_mm=slab.number("to_mm"),
                    is_xor=slab.flag("xor"),
                )
            )
    if len(normal := table.numbers("normal", [0, 0, 1]).tolist()) != 3:
        raise InputError("must be [x, y, z]", field="normal")
    texts = {key: table.text(key, "") for key in _TEXT_KEYS}
    return Structure(slabs=tuple(slabs), normal=(normal[2], normal[1], normal[0]), **texts)


def structure_table(structure: Structure) -> dict[str, Any]:
    slabs = [
        {"from_mm": slab.from_mm, "to_mm": slab.to_mm}
        | ({"xor": True} if slab.is_xor else {})
        | {"contours": [" ".join(decimal_words(one)) for one in slab.contours_mm]}
        for slab in structure.slabs
    ]
    texts = {key: getattr(structure, key) for key in _TEXT_KEYS if getattr(structure, key)}
    return {"normal": structure.normal[::-1], **texts, "slabs": slabs}


def decimal_words(contour_mm: Floats) -> list[str]:
    """The x, y and z of each point in turn, with no more figures than they need."""
    return [f"{one:z.{DECIMALS}f}".rstrip("0").rstrip(".") for one in contour_mm[:, ::-1].ravel().tolist()]


def _contours_mm(texts: Any) -> tuple[Floats, ...]:
    try:
        return tuple(np.array(text.split(), float).reshape(-1, 3)[:, ::-1] for text in texts)
    except (AttributeError, TypeError, ValueError):
        raise InputError('must be a list of texts such as "x y z x y z …"', field="contours") from None
