"""Typed access to TOML tables, which refuses keys that nothing would read."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context, suggestion, too_large
from ctstudio.common.limits import LARGEST_NUMBER
from ctstudio.common.undecodable import with_stand_ins
from ctstudio.io.common.atomic import write_file
from ctstudio.io.common.number_list import read_column
from ctstudio.io.common.text import read_text
from ctstudio.io.common.toml_text import parse_toml
from ctstudio.io.refusals import missing_file, require_not_newer, shortened
from ctstudio.io.tables.sheets import split_sheet


class TomlSection:
    """One table of a TOML file, whose values are read by their types.

    Errors name the key alone: read it inside ``error_context(section=…)``.
    """

    def __init__(self, values: object, known: Iterable[str] | None, files: list[Path]) -> None:
        if not isinstance(values, dict):
            raise InputError("is missing" if values is None else f"must be a table, not {_shown(values)}")
        self.values: dict[str, Any] = values if known is None else _in_known_case(values, known := list(known))
        self.files = files  # the TOML file, then each file that it has led to; shared by all its sections
        for key in self.values:
            if known is not None and key not in known:
                hint = suggestion(key, known) or f"; the keys here are {', '.join(known)}"
                raise InputError(f"is not a known key{hint}", field=key)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def section(self, key: str, known: Iterable[str] | None) -> "TomlSection":
        with error_context(section=key):
            return TomlSection(self.values.get(key), known, self.files)

    def number(self, key: str, default: float | None = None) -> float:
        value = self._get(key, default)
        if not is_number(value):
            _refuse_absurd([value], key)
            raise InputError(f"must be a number, not {_shown(value)}", field=key)
        return float(value)

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default)
        if not isinstance(value, str):
            raise InputError(f"must be text in quotes, not {_shown(value)}", field=key)
        return value

    def flag(self, key: str) -> bool:
        value = self._get(key, False)
        if not isinstance(value, bool):
            raise InputError(f"must be true or false, not {_shown(value)}", field=key)
        return value

    def choice(self, key: str, default: str | None = None) -> str:
        return self.text(key, default).strip().lower()

    def path(self, key: str) -> Path:
        path = self.files[0].parent / self.text(key).replace("\\", "/")
        file = split_sheet(path)[0]
        if not os.path.isfile(file):  # which, unlike Path's, takes an overlong name for a missing one
            raise missing_file(path, key)
        self.files.append(file)
        return path

    def numbers(self, key: str, default: object = None) -> Floats:
        """A number, a list of numbers, or the name of a file that lists them."""
        value = self._get(key, default)
        if isinstance(value, str):
            return read_column(self.path(key), key)
        values = value if isinstance(value, list) else [value]
        if not all(map(is_number, values)):
            _refuse_absurd(values, key)
            raise InputError("must be a number, a list of numbers or a file's name", field=key)
        return np.array(values, dtype=float)

    def _get(self, key: str, default: object) -> Any:
        value = self.values.get(key, default)
        if value is None:
            raise InputError("is missing", field=key)
        return value


def _shown(value: object) -> str:
    return shortened(repr(value))


def _in_known_case(values: dict[str, Any], known: list[str]) -> dict[str, Any]:
    spellings, spelt = {key.lower(): key for key in known}, {}
    for key, value in values.items():
        if (name := key if key in known else spellings.get(key.lower(), key)) in spelt:
            raise InputError("is given twice", field=name)
        spelt[name] = value
    return spelt


def tables(top: TomlSection, key: str, known: Sequence[str]) -> Iterator[tuple[str, TomlSection]]:
    """Each of a list of tables, with the name of its place for messages."""
    listing = top.values.get(key, [])
    if not isinstance(listing, list):
        raise InputError(f"must be a list of tables, each headed [[{key}]]", field=key)
    for number, values in enumerate(listing, start=1):
        with error_context(section=(place := f"{key}[{number}]")):
            table = TomlSection(values, known, top.files)
        yield place, table


def is_number(value: Any) -> bool:
    """Whether it is a number of a size that arithmetic can bear. NaN is left to each field's own check."""
    return type(value) in (int, float) and not abs(value) > LARGEST_NUMBER


def _refuse_absurd(values: list[Any], key: str) -> None:
    for value in values:
        if type(value) in (int, float) and not is_number(value):
            raise too_large(value, key)


def open_toml(path: Path, known: Iterable[str] | None, newest_format: int) -> TomlSection:
    """Read a file's top level, whose ``format`` must be a version that this release knows."""
    with error_context(file=path):
        values = _in_known_case(parse_toml(read_text(path)), ["format"])
        version = values.get("format")
        if is_number(version):
            require_not_newer(values["format"], newest_format)
        top = TomlSection(values, known, [path])
        if version not in range(1, newest_format + 1):
            raise InputError(f"must be a version: write 'format = {newest_format}' on the first line", field="format")
        return top


def write_toml(values: dict[str, Any], path: Path) -> None:
    write_toml_text(tomli_w.dumps(values), path)


def write_toml_text(text: str, path: Path) -> None:
    write_file(path, with_stand_ins(text).replace("\n", os.linesep).encode())
