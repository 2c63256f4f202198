"""A calibration in TOML, as docs/calibration.md describes it. Each part is a table, and any may be absent."""

from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_NUMBER
from ctstudio.core.beam import CalibrationRecord
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.io.beam_file import beam_table, read_beam
from ctstudio.io.common.toml_section import TomlSection, open_toml, write_toml
from ctstudio.io.part_records import StoredPartRecord, restored_records, stored_records

Part = TypeVar("Part")

CALIBRATION_FORMAT = 2
FORMAT_WITHOUT_RECORDS = 1  # which earlier releases read too
_MAY_BE_UNBOUNDED = "mean_sd_kev"  # where the data say nothing of the spectrum
_CORRECTIONS = tuple(part.name for part in fields(Corrections))


def open_calibration(path: str | PathLike[str]) -> Calibration:
    """Read what `save_calibration` wrote."""
    with error_context(file=path):
        top = open_toml(Path(path), None, CALIBRATION_FORMAT)
        if not top.values.keys() & {"calibration", *_CORRECTIONS}:
            raise InputError("is not a calibration; 'ctstudio calibrate' makes one from a scan")
        return read_calibration(top.values, Path(path).stem, top.files)


def read_calibration(document: dict[str, Any], name: str, files: list[Path]) -> Calibration:
    """Read what `calibration_document` returned. `files` starts with the file that holds it."""
    top, beam = TomlSection(document, ("format", "calibration", "spectrum", *_CORRECTIONS, "records"), files), None
    if "calibration" in top or "spectrum" in top:
        values = top.section("calibration", None).values
        with error_context(section="calibration"):
            record = _read(values, CalibrationRecord)
        beam = replace(read_beam(top), calibration=record)
    corrections = _read({part: top.values[part] for part in _CORRECTIONS if part in top}, Corrections)
    stored = {}
    for part, values in top.section("records", None).values.items() if "records" in top else ():
        with error_context(section=f"records.{part}"):
            stored[part] = _converted(values, StoredPartRecord)
    return Calibration(name=name, beam=beam, corrections=corrections, records=restored_records(stored))


def save_calibration(calibration: Calibration, path: str | PathLike[str]) -> None:
    """Write what `calibrate` returned."""
    document = calibration_document(calibration)
    if not (calibration.corrections.parts or "calibration" in document):
        raise InputError("nothing has been measured, so there is no calibration to save", file=path)
    write_toml(document, Path(path))


def calibration_document(calibration: Calibration) -> dict[str, Any]:
    """The keys and tables of a calibration's file."""
    document, beam = {"format": FORMAT_WITHOUT_RECORDS} | _plain(calibration.corrections), calibration.beam
    if beam and beam.calibration:
        document |= {"calibration": _plain(beam.calibration), "spectrum": beam_table(beam)}
    if calibration.records:
        document |= {"format": CALIBRATION_FORMAT, "records": _plain(stored_records(calibration.records))}
    return document


def _plain(part: object) -> dict[str, Any]:
    """Turn a part into plain values. TOML has no null, so what is absent is left out."""

    def present(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: present(one) for key, one in value.items() if one is not None}
        return type(value)(map(present, value)) if isinstance(value, list | tuple) else value

    return present(msgspec.to_builtins(part, enc_hook=float))


def _read(values: dict[str, Any], kind: type[Part]) -> Part:
    part = _converted(values, kind)
    _require_bearable(values)
    _require_known(values, asdict(part))  # type: ignore[call-overload]
    return part


def _require_bearable(value: object, key: str = "") -> None:
    if isinstance(value, dict):
        with error_context(section=key):
            for name, one in value.items():
                _require_bearable(one, name)
    elif isinstance(value, list | tuple):
        for one in value:
            _require_bearable(one, key)
    elif isinstance(value, int) and abs(value) > LARGEST_NUMBER:  # it may be too long for a float
        raise InputError(f"is too large: the limit is {LARGEST_NUMBER:g}", field=key)
    elif isinstance(value, float) and not abs(value) <= LARGEST_NUMBER and key != _MAY_BE_UNBOUNDED:
        raise InputError(f"must be a finite number of at most {LARGEST_NUMBER:g}, not {value:g}", field=key)


def _converted(values: object, kind: type[Part]) -> Part:
    try:
        return msgspec.convert(values, kind)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$.")
        raise InputError(cause[0].lower() + cause[1:], field=place.rstrip("`")) from None


def _require_known(given: dict[str, Any], read: dict[str, Any]) -> None:
    """Refuse unknown keys. A misspelt one would otherwise leave its default in force."""
    for key, value in given.items():
        if key not in read:
            raise InputError(f"is not a known key; the keys here are {', '.join(read)}", field=key)
        if isinstance(value, dict):
            with error_context(section=key):
                _require_known(value, read[key])
