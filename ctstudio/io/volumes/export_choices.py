"""What a user can choose of an export, checked as soon as it is chosen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ctstudio.analysis.roi import Roi
from ctstudio.common.errors import InputError, error_context, require_choice, require_within
from ctstudio.core.identity import Identity
from ctstudio.io.common.identity_rules import LONG_BYTES, checked_field, checked_line, fitted_line
from ctstudio.io.volumes.planning_numbers import (
    DENSITIES_FOR_PLANNING,
    NUMBERS,
    OWN_VALUES,
    require_table_writable,
)

LARGEST_SERIES_NUMBER = 2**31 - 1
FARTHEST_ISOCENTRE_MM = 1e4


@dataclass(frozen=True)
class PickedSeries:
    """What an export needs to know of the series that it takes its identity from."""

    identity: Identity
    patient_position: str
    bounds_mm: tuple[tuple[float, float], ...]  # the lowest and the highest z, y and x


@dataclass(frozen=True, kw_only=True)
class ExportChoices:
    """The choices for one export. The defaults keep all that the volume states.

    `typed` holds fields of an `Identity` by name. They go on top of the picked series', or else the volume's own.
    `isocentre_mm` is where the volume's origin lies in the frame that is taken, as z, y, x.
    """

    is_anonymous: bool = False
    picked: PickedSeries | None = None
    keeps_own_frame: bool = False
    isocentre_mm: tuple[float, ...] | None = None
    typed: Mapping[str, str] = field(default_factory=dict, repr=False)
    numbers: str = OWN_VALUES
    series_description: str = ""
    series_number: int | None = None
    rois: tuple[Roi, ...] = ()  # to be written with the series, as a structure set

    def __post_init__(self) -> None:
        require_choice(self.numbers, NUMBERS, "numbers")
        object.__setattr__(self, "typed", {name: checked_field(name, text) for name, text in self.typed.items()})
        with error_context(field="series_description"):
            checked_line(self.series_description)
        if self.series_number is not None:
            require_within(self.series_number, 0, LARGEST_SERIES_NUMBER, "series_number")
        if self.is_anonymous and (self.picked or self.typed):
            raise InputError("does not go with a patient, a study or a series to take them from", field="anonymous")
        if self.keeps_own_frame and not self.picked:
            raise InputError("needs a series to take the patient from", field="own_frame")
        if self.picked and not (self.keeps_own_frame or self.picked.identity.frame_of_reference_uid):
            cause = "that series states no frame of reference; take its patient and study alone"
            raise InputError(cause, field="identity_from")
        if self.isocentre_mm is not None:
            self._check_isocentre(self.isocentre_mm)

    def _check_isocentre(self, place_mm: tuple[float, ...]) -> None:
        if not self.taken_frame:
            raise InputError("needs a frame of reference that is taken from a series", field="isocentre_mm")
        if len(place_mm) != 3 or not math.hypot(*place_mm) < FARTHEST_ISOCENTRE_MM:
            raise InputError("must be three numbers in mm, within 10 m of the origin", field="isocentre_mm")

    @property
    def taken_frame(self) -> str:
        """The UID of the frame that the user asserts the volume to lie in, if there is one."""
        picked = self.picked.identity.frame_of_reference_uid if self.picked and not self.keeps_own_frame else ""
        return self.typed.get("frame_of_reference_uid") or picked

    @property
    def needs_dicom(self) -> bool:
        """Any format can be anonymous, but no other has a place for the rest."""
        return self != ExportChoices(is_anonymous=self.is_anonymous)

    def require_suited(self, path: Path, *, is_dicom: bool) -> None:
        if self.numbers != OWN_VALUES and is_dicom:
            require_table_writable(path)
        if self.needs_dicom and not is_dicom:
            cause = (
                "only DICOM holds a patient, a series, regions or numbers for planning; name a folder with no ending"
            )
            raise InputError(cause, field="output", file=path)

    def for_companion(self, quantity: str, title: str, *, is_dicom: bool) -> "ExportChoices":
        """Return the choices for a further image of the same run, such as its uncertainty."""
        if not is_dicom:
            return ExportChoices(is_anonymous=self.is_anonymous)
        return replace(
            self,
            numbers=self.numbers if quantity in DENSITIES_FOR_PLANNING else OWN_VALUES,
            series_description=fitted_line(title, LONG_BYTES) if self.is_anonymous else "",
            series_number=None,
            rois=(),
        )


AS_STATED = ExportChoices()
