"""From what a user typed, in a form or as flags, to values and to a method's settings."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ctstudio.common.errors import error_context
from ctstudio.io.common.array_file import ARRAY_SUFFIXES, read_array
from ctstudio.io.material_table import open_materials
from ctstudio.io.scan_file import open_scan
from ctstudio.io.tables.sheets import split_sheet
from ctstudio.io.volume_file import read_volume
from ctstudio.physics.library import MATERIAL_SETS
from ctstudio.recon.methods import all_options
from ctstudio.recon.settings import Option, Settings

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
_READERS: dict[str, Callable[[Path], object]] = {
    "vendor_low": read_array,
    "vendor_high": read_array,
    "phantom_low": open_scan,
    "phantom_high": open_scan,
}


def flag(name: str) -> str:
    return "--" + (all_options()[name].flag or name).replace("_", "-")


def parse_options(options: Mapping[str, Option], typed: Mapping[str, str]) -> dict[str, Any]:
    """`typed` is keyed like `options`. Empty text gives no value."""
    values: dict[str, Any] = {}
    for name, option in options.items():
        if text := typed.get(name, "").strip():
            with error_context(field=option.flag or name):
                values[name] = option.parse(text)
                option.check(values[name], option.flag or name)
    return values


def make_settings(method: type[Settings], typed: Mapping[str, str], **others: Any) -> Settings:
    """`others` are values for fields that are not typed."""
    values = parse_options(method.options(), typed)
    if _is_path(values.get("materials", "")):
        values["materials"] = open_materials(values["materials"])
    if path := values.get("segmentation"):
        is_array = (path := Path(path)).suffix.lower() in ARRAY_SUFFIXES
        # Any quantity will do, for labels have none.
        values["segmentation"] = read_array(path) if is_array else read_volume(path, quantity="mass-density")
    for name, read in _READERS.items():
        if name in values:
            values[name] = read(Path(values[name]))
    return method(**others | values)


def _is_path(text: str) -> bool:
    file, _ = split_sheet(Path(text))
    return text.lower().endswith(_TABLE_ENDINGS) or (text not in MATERIAL_SETS and os.path.isfile(file))
