"""What CT Studio writes into a volume's file beyond what the format has a place for. See docs/volumes.md."""

import json
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from ctstudio.common.digest import array_digest
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.undecodable import printable, with_texts_changed
from ctstudio.core.acquisition import Acquisition
from ctstudio.core.field_of_view import FieldOfView
from ctstudio.core.grid import Grid
from ctstudio.core.provenance import Provenance
from ctstudio.core.small_turn import SmallTurn
from ctstudio.core.uncertainty import Uncertainty
from ctstudio.core.volume import Volume
from ctstudio.io.common.json_file import decode_json
from ctstudio.io.volumes.planning_numbers import OWN_VALUES
from ctstudio.io.volumes.trust_records import EstimateRecord, UncertaintyRecord, VerdictRecord
from ctstudio.version import VERSION

DESCRIPTION_FORMAT = 2
DESCRIPTION_KEY = "CTStudio"
SAME_PLACE_MM = 0.01  # formats round a grid's place and size


class VolumeDescription(msgspec.Struct, kw_only=True, frozen=True):
    """The description of a volume that its file carries as JSON. Format 1 ends with `centre_mm`."""

    format: int = DESCRIPTION_FORMAT
    quantity: str | None = None
    energy_kev: float | None = None
    name: str = ""
    acquired: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    centre_mm: tuple[float, float, float] | None = None  # for TIFF and .npy, which have no position
    voxel_mm: tuple[float, float, float] | None = None  # for .npy
    written_by: str = ""  # the release
    digest: str = ""  # of the values, as they will be read back
    assumed_materials: str = ""
    estimates: tuple[EstimateRecord, ...] = ()
    goodness_of_fit: VerdictRecord | None = None
    uncertainty: UncertaintyRecord | None = None
    provenance: dict[str, Any] | None = None  # with a format of its own
    patient_position: str = ""
    frame_of_reference_uid: str = ""  # and nothing else of an identity
    small_turn: SmallTurn | None = None
    coverage: tuple[FieldOfView, ...] = ()
    kvp: float | None = None
    acquisition: Acquisition | None = None
    numbers: str = OWN_VALUES  # how a DICOM series' pixels stand for the values

    def is_of_grid(self, grid: Grid) -> bool:
        if not (self.voxel_mm and self.centre_mm):
            return False
        own_mm = [self.voxel_mm, self.centre_mm]
        return np.allclose([grid.voxel_mm, grid.centre_mm], own_mm, rtol=0, atol=SAME_PLACE_MM)

    def of_changed_values(self, warning: str) -> "VolumeDescription":
        """What still holds after another program has changed the values."""
        dropped: dict[str, Any] = dict.fromkeys(("provenance", "goodness_of_fit", "uncertainty", "small_turn"))
        dropped["frame_of_reference_uid"] = ""  # they may have been moved on the same grid
        return msgspec.structs.replace(self, notes=(), estimates=(), warnings=(*self.warnings, warning), **dropped)


def describe(volume: Volume, digest: str = "", numbers: str = OWN_VALUES) -> str:
    """Return one line of ASCII, without the marks that end a key in NRRD, MetaImage or ImageJ.

    A format that rounds the values gives their `digest`.
    """
    (z_mm, y_mm, x_mm), (slice_mm, row_mm, column_mm) = volume.grid.centre_mm, volume.grid.voxel_mm
    description = VolumeDescription(
        quantity=volume.quantity,
        energy_kev=volume.energy_kev and float(volume.energy_kev),
        name=volume.name,
        acquired=volume.acquired,
        notes=volume.notes,
        warnings=volume.warnings,
        centre_mm=(z_mm, y_mm, x_mm),
        voxel_mm=(slice_mm, row_mm, column_mm),
        written_by=VERSION,
        digest=digest or array_digest(volume.values),
        assumed_materials=volume.assumed_materials,
        estimates=tuple(map(EstimateRecord.of, volume.estimates)),
        goodness_of_fit=VerdictRecord.of(volume.goodness_of_fit) if volume.goodness_of_fit else None,
        uncertainty=_uncertainty_record(volume.uncertainty) if volume.uncertainty else None,
        provenance=volume.provenance.to_dict() if volume.provenance else None,
        patient_position=volume.patient_position,
        frame_of_reference_uid=volume.identity.frame_of_reference_uid if volume.identity else "",
        small_turn=volume.small_turn,
        coverage=volume.coverage,
        kvp=volume.kvp and float(volume.kvp),
        acquisition=volume.acquisition,
        numbers=numbers,
    )
    return json.dumps(with_texts_changed(msgspec.to_builtins(description), printable)).replace("=", "\\u003d")


def _uncertainty_record(uncertainty: Uncertainty) -> UncertaintyRecord:
    grid, digest = uncertainty.grid, array_digest(*uncertainty.parts.values())
    parts = tuple(uncertainty.parts)
    return UncertaintyRecord(parts=parts, voxel_mm=grid.voxel_mm, centre_mm=grid.centre_mm, digest=digest)


def read_description(text: str | None) -> VolumeDescription:
    with error_context(section=DESCRIPTION_KEY):
        return decode_json(text.encode(), VolumeDescription, DESCRIPTION_FORMAT) if text else VolumeDescription()


def with_provenance(volume: Volume, description: VolumeDescription) -> Volume:
    """Return the volume with the description's record. One that cannot be read costs a warning, not the volume."""
    if description.provenance is None:
        return volume
    try:
        return replace(volume, provenance=Provenance.from_dict(description.provenance))
    except InputError as error:
        return replace(volume, warnings=(*volume.warnings, f"The provenance is left out, since it {error.cause}."))
