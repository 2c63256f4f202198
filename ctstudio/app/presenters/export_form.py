"""The form of a DICOM export: its fields, and what their texts mean."""

from dataclasses import dataclass, field, replace

from ctstudio.analysis.roi import Roi
from ctstudio.app.editing.region_edits import parse_point
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import parse_count
from ctstudio.core.identity import Identity
from ctstudio.core.patient_position import POSITION_NAMES, position_text
from ctstudio.core.volume import Volume
from ctstudio.io.common.identity_rules import conforming
from ctstudio.io.volumes.export import VolumeExport, dicom_export
from ctstudio.io.volumes.export_choices import ExportChoices, PickedSeries
from ctstudio.io.volumes.planning_numbers import DENSITIES_FOR_PLANNING, NUMBERS, OWN_VALUES
from ctstudio.recon.settings import SWITCH_ON, Option

OWN, PICKED, ANONYMOUS = IDENTITY_SOURCES = "As the volume states", "From a series", "Anonymous"
ABOUT_ANONYMOUS = (
    "The files will hold no patient, source UID, date or file name, and so no notes and no provenance. "
    "Anonymous exports of one scan still share a frame. The images themselves are not altered."
)
_A_DATE = "year-month-day"
IDENTITY_OPTIONS = {
    "patient_name": Option(label="Name", help="in any script", kind="text", unset="Family^Given"),
    "patient_id": Option(
        label="Patient ID", help="a planning system files the series under this", kind="text", unset="one is made up"
    ),
    "patient_birth_date": Option(label="Birth date", help="as in 1970-01-31", kind="text", unset=_A_DATE),
    "patient_sex": Option(label="Sex", help="female, male or other", kind="choice", choices=("", "F", "M", "O")),
    "study_id": Option(label="Study ID", help="up to 16 characters", kind="text", unset=""),
    "study_date": Option(label="Study date", help="as in 2026-01-31", kind="text", unset=_A_DATE),
    "study_description": Option(label="Study", help="the study's description", kind="text", unset=""),
    "accession_number": Option(label="Accession", help="the accession number", kind="text", unset=""),
}
FRAME_OPTIONS = {
    "takes_frame": Option(
        label="Take its frame", help="this asserts that the series' coordinates and the volume's agree", kind="switch"
    ),
    "isocentre_mm": Option(
        label="Isocentre at",
        help="x, y and z of the scan's isocentre, which is the volume's origin, in the coordinates of that series",
        kind="text",
        unit="mm",
        unset="0 0 0",
    ),
    "patient_position": Option(
        label="Position",
        help="how the patient lay, which the volume's file does not say. It labels the series, and turns nothing",
        kind="choice",
        choices=tuple(POSITION_NAMES),
    ),
}
SERIES_OPTIONS = {
    "series_description": Option(label="Description", help="what other programs list the series as", kind="text"),
    "series_number": Option(label="Number", help="the series' number in its study", kind="text"),
    "numbers": Option(
        label="Pixels hold",
        help="a planning system reads only CT numbers, so it needs numbers that are linear in the density",
        kind="choice",
        choices=NUMBERS,
    ),
    "has_regions": Option(
        label="With the regions", help="also write the regions as a structure set, under their names", kind="switch"
    ),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class ExportForm:
    """A volume, and what the user has typed and chosen for its export. Any text may be bad."""

    volume: Volume
    rois: tuple[Roi, ...] = ()
    source: str = OWN
    picked: PickedSeries | None = None
    texts: dict[str, str] = field(default_factory=dict)

    def with_text(self, name: str, text: str) -> "ExportForm":
        return replace(self, texts={key: one for key, one in (self.texts | {name: text}).items() if one})

    def with_source(self, source: str, picked: PickedSeries | None) -> "ExportForm":
        """What was typed of one patient must not stay with the next."""
        texts = {name: text for name, text in self.texts.items() if name not in (*IDENTITY_OPTIONS, "isocentre_mm")}
        return replace(self, source=source, picked=picked, texts=texts)

    @property
    def takes_frame(self) -> bool:
        return self.source == PICKED and self.picked is not None and self.texts.get("takes_frame") in (None, SWITCH_ON)

    def hidden(self) -> set[str]:
        """The fields that have no bearing now."""
        is_shown = {
            "takes_frame": self.source == PICKED and self.picked,
            "isocentre_mm": self.takes_frame,
            "patient_position": not (self.volume.patient_position or self.volume.provenance),
            "numbers": self.volume.quantity in DENSITIES_FOR_PLANNING,
            "has_regions": self.rois,
        }
        return {name for name, is_wanted in is_shown.items() if not is_wanted}

    def defaults(self, export: VolumeExport | None) -> dict[str, str]:
        """What each field holds until it is typed in. Some follow from the last `export` that the form gave."""
        identity = {OWN: self.volume.identity, PICKED: self.picked and self.picked.identity}.get(self.source)
        texts = conforming(identity or Identity())[0].stated()
        for name in texts.keys() & {"patient_birth_date", "study_date"}:
            texts[name] = f"{texts[name][:4]}-{texts[name][4:6]}-{texts[name][6:]}"
        if export:
            given = {"series_description": export.series_description, "series_number": str(export.series_number)}
            texts |= {name: text for name, text in given.items() if name not in self.texts}
            if "patient_position" not in self.texts:
                texts["patient_position"] = export.volume.patient_position
        return texts | {"takes_frame": SWITCH_ON, "numbers": OWN_VALUES}

    def choices(self) -> ExportChoices:
        """Raises `InputError`, which names the field."""
        hidden = self.hidden()
        texts = {name: text for name, text in self.texts.items() if name not in hidden}
        if self.source == PICKED and not self.picked:
            raise InputError("Choose the series to take the patient from.")
        with error_context(field="isocentre_mm"):
            isocentre_mm = parse_point(texts["isocentre_mm"]) if "isocentre_mm" in texts else None
        with error_context(field="series_number"):
            number = parse_count(texts["series_number"]) if "series_number" in texts else None
        return ExportChoices(
            is_anonymous=self.source == ANONYMOUS,
            picked=self.picked if self.source == PICKED else None,
            keeps_own_frame=self.source == PICKED and not self.takes_frame,
            isocentre_mm=isocentre_mm,
            typed={name: text for name, text in texts.items() if name in IDENTITY_OPTIONS},
            numbers=texts.get("numbers", OWN_VALUES),
            series_description=texts.get("series_description", ""),
            series_number=number,
            rois=self.rois if texts.get("has_regions") == SWITCH_ON else (),
        )

    def positioned_volume(self) -> Volume:
        return replace(self.volume, patient_position=self.texts.get("patient_position", self.volume.patient_position))

    def export(self) -> VolumeExport:
        """Reads every voxel."""
        return dicom_export(self.positioned_volume(), self.choices())


def describe_frame(export: VolumeExport, own: Identity | None) -> str:
    """Which frame of reference the series will be in, and in which position."""
    if export.choices.taken_frame:
        whose = "The chosen series' frame"
    elif own and own.frame_of_reference_uid and not export.choices.is_anonymous:
        whose = "The frame that the volume states"
    else:
        whose = "A frame that the exports of this scan share"
    position = position_text(export.volume.patient_position)
    return f"{whose}:\n{export.volume.frame_of_reference_uid()}\nThe patient lies {position}."
