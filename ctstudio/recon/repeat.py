"""Setting up a recorded run again, and naming whatever differs from it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from ctstudio.common.digest import array_digest
from ctstudio.common.errors import InputError, error_context, suggestion
from ctstudio.core.corrections import Calibration
from ctstudio.core.provenance import InputRecord, Provenance
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.material import Material
from ctstudio.recon.methods import ALL_METHODS
from ctstudio.recon.provenance import record_setting, scan_details
from ctstudio.recon.restored_scan import restored_scan
from ctstudio.recon.settings import DEFAULT_MATERIALS, Settings
from ctstudio.version import VERSION

SHOWN_DIGITS = 19  # of a digest, with its prefix
# What a run did before there was such an option.
_IMPLIED_SETTINGS = {"scatter": "stated", "as_stated": True, "uncertainty": False}
_STATED_PARTS = {
    "geometry": "geometry",
    "beam": "beam",
    "corrections": "calibration",
    "photons_per_count": "noise level",
}


class OtherInputError(InputError):
    """The error for an input whose values are not the recorded ones."""


@dataclass
class RepeatedRun:
    """A recorded run that is being set up again. Its `notes` and `warnings` gather what differs from the record."""

    provenance: Provenance
    allow_other_input: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if (release := self.provenance.release) != VERSION:
            self.warnings.append(f"The first run was made by CT Studio {release}, and this is {VERSION}.")

    @property
    def method(self) -> type[Settings]:
        if (name := self.provenance.method) not in ALL_METHODS:
            raise InputError(f"'{name}' of CT Studio {self.provenance.release} is not in this release", field="method")
        return ALL_METHODS[name]

    @property
    def _recorded_settings(self) -> dict[str, Any]:
        implied = {name: value for name, value in _IMPLIED_SETTINGS.items() if name in self.method.options()}
        return implied | self.provenance.settings

    def held_options(self) -> dict[str, Any]:
        """Return the options whose values the record holds whole."""
        recorded = self._recorded_settings
        if unknown := sorted(recorded.keys() - self.method.options().keys()):
            release = self.provenance.release
            raise InputError(f"{', '.join(unknown)} of CT Studio {release} is not in this release", field="settings")
        with error_context(field="settings"):
            held = {name: _restored(value) for name, value in recorded.items() if _is_held(value)}
        # A record does not say whether the default's name was given on purpose.
        return held | {"materials": DEFAULT_MATERIALS} if held.get("materials") == DEFAULT_MATERIALS else held

    def settings(self, given: Mapping[str, Any]) -> Settings:
        """Return the recorded settings. `given` holds those that were recorded as a digest, and any to change."""
        options, recorded, held = self.method.options(), self._recorded_settings, self.held_options()
        for name in given.keys() - options.keys():
            raise InputError(f"is not an option of {self.method.method}{suggestion(name, options)}", field=name)
        for name in (name for name in recorded if name not in held and name not in given):
            raise InputError("was given to the first run, and is not held in the record; give it again", field=name)
        try:
            settings = self.method(**held | dict(given))
        except TypeError as error:
            raise InputError(f"hold a value of the wrong type ({error})", field="settings") from None
        for name, option in options.items():
            now = record_setting(getattr(settings, name), option.kind)
            if name not in recorded:
                self.warnings.append(f"The first run had no option {name}; here it is {now}.")
            elif name not in held and _without_name(now) != _without_name(recorded[name]):
                self._other_input(f"The {name} given is not that of the first run.", field=name)
            elif name in held and now != recorded[name]:
                self.warnings.append(f"The option {name} is not that of the first run.")
            elif name not in held and isinstance(now, dict) and now["kind"] == "object":
                self.warnings.append(f"The record cannot show whether {name} is that of the first run.")
        return settings

    def subject(self, inputs: Sequence[Scan | Volume], calibrations: Sequence[Calibration]) -> Any:
        """Return what the method is given: each input in its recorded state."""
        self.require_count(len(inputs))
        pairs = zip(inputs, self.provenance.inputs, strict=True)
        restored = tuple(self._input(given, record, calibrations) for given, record in pairs)
        return restored[0] if len(restored) == 1 else restored

    def require_count(self, count: int) -> None:
        if count != len(records := self.provenance.inputs):
            names = ", ".join(f"the {record.kind} '{record.name}'" for record in records)
            raise InputError(f"the first run took {len(records)} ({names}), and here are {count}", field="inputs")

    def finished(self, volume: Volume) -> Volume:
        """Return the result with what was found to differ."""
        return replace(volume, notes=(*volume.notes, *self.notes), warnings=(*volume.warnings, *self.warnings))

    def _input(self, given: Scan | Volume, record: InputRecord, calibrations: Sequence[Calibration]) -> Scan | Volume:
        with error_context(file=given.label if isinstance(given, Scan) else given.name):
            if isinstance(given, Scan) != (record.kind == "scan"):
                raise InputError(f"is not a {record.kind}, as '{record.name}' of the first run was")
            restored: Scan | Volume
            if isinstance(given, Scan):
                restored, is_same = _restored_either_way(given, record, calibrations)
                stated = _stated_details(given, record)
                parts = [words for name, words in _STATED_PARTS.items() if stated[name] != record.details[name]]
                if given.to_patient_axes != restored.to_patient_axes:
                    parts.append("patient's position")
            else:
                meaning = {name: record.details.get(name) for name in ("quantity", "energy_kev")}
                restored = replace(given, grid=record.grid, **meaning)  # type: ignore[arg-type]
                is_same = array_digest(given.values) == record.digest
                parts = ["quantity"] if given.label != restored.label else []
            if given.grid != record.grid:
                parts.append("grid")
            if parts:
                self.notes.append(f"The record replaces what '{given.name}' states of its {', '.join(parts)}.")
            if not is_same:
                first = f"'{record.name}' ({record.digest[:SHOWN_DIGITS]}…)"
                self._other_input(
                    f"The values of '{given.name}' are not those of the first run's {record.kind} {first}."
                )
        return restored

    def _other_input(self, sentence: str, field: str = "") -> None:
        if not self.allow_other_input:
            raise OtherInputError(sentence, field=field)
        self.warnings.append(sentence)


def _restored_either_way(given: Scan, record: InputRecord, calibrations: Sequence[Calibration]) -> tuple[Scan, bool]:
    """Restore the scan as it is read now, or else as it is stored, which is how the first run may have had it."""
    with suppress(InputError):
        if (restored := restored_scan(given, record, calibrations))[1] or not given.read_as_stored:
            return restored
    with suppress(InputError):
        if given.read_as_stored and (restored := restored_scan(given.read_as_stored(), record, calibrations))[1]:
            return restored
    return restored_scan(given, record, calibrations)


def _stated_details(scan: Scan, record: InputRecord) -> dict[str, Any]:
    """Return what the scan states. An earlier release did not record whether a bare tube's filtration was known."""
    details, recorded_beam = scan_details(scan), record.details["beam"]
    if details["beam"] and recorded_beam and "is_filtration_known" not in recorded_beam["source"]:
        details["beam"]["source"].pop("is_filtration_known", None)
    return details


def _is_held(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_held, value))
    return not isinstance(value, dict) or value.get("kind") == "material"


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_restored, value))
    try:
        return msgspec.convert(value, Material) if isinstance(value, dict) else value
    except msgspec.ValidationError as error:
        raise InputError(f"hold a damaged material: {error}") from None


def _without_name(value: Any) -> Any:
    """Return what identifies a recorded file or array, which may have been renamed since."""
    return {key: one for key, one in value.items() if key != "name"} if isinstance(value, dict) else value
