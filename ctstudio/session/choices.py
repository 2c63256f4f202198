"""From what a user typed, in a form or as flags, to a method's settings."""

import os
from collections.abc import Mapping
from typing import Any

from ctstudio.data.errors import blame
from ctstudio.formats.material_table import open_materials
from ctstudio.physics.library import MATERIAL_SETS
from ctstudio.reconstruction.settings import Settings

_TABLE_ENDINGS = (".csv", ".tsv", ".txt")


def make_settings(method: type[Settings], typed: Mapping[str, str]) -> Settings:
    """`typed` is keyed by field name. Empty text leaves a field at its default."""
    values: dict[str, Any] = {}
    for name, option in method.options().items():
        if text := typed.get(name, "").strip():
            with blame(field=option.flag or name):
                values[name] = open_materials(text) if name == "materials" and _is_path(text) else option.parse(text)
    return method(**values)


def _is_path(text: str) -> bool:
    return text.lower().endswith(_TABLE_ENDINGS) or (text not in MATERIAL_SETS and os.path.isfile(text))
