"""The patient of an XVI scan. As in Plastimatch, the position is that of the planning CT which the scan refers to."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.common.number_text import parse_number
from ctstudio.core.identity import Identity
from ctstudio.io.common.dicom_file import HEADER, read_dicom_file, without_remarks
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.folders import below, entries
from ctstudio.io.scans.header_fields import Fields, xml_fields
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stated_patient import POSITION_FIELDS, add_position, stated_identity, xml_identity

MOST_TRIED_FILES = 20  # of a planning CT's folder, which also holds its structures and its plan
# Three entries of the matrix that lays the scan onto the planning CT, and their values if the patient lay feet first.
_PLACES, _FEET_FIRST = [2, 5, 8], (1, 1, -1)


def add_patient(header: ScanHeader, settings: Fields, listing: Element) -> None:
    """Add the identity and the position, from the INI files, _Frames.xml and the planning CT."""
    known = [asdict(one) for one in (xml_identity(listing, header.path), stated_identity(settings, settings)) if one]
    if known:
        header.identity = Identity(**{name: text for one in known for name, text in one.items() if text})
    texts = [fields.text(name) for fields in (settings, xml_fields(listing, header.path)) for name in POSITION_FIELDS]
    if not any(texts) and (planned := _planned_position(header.path, settings.text("ReferenceUID"))):
        texts = [planned]
        header.notes.append(f"The planning CT in CT_SET gives the patient's position as {planned}.")
    add_position(header, texts)
    if _is_feet_first(settings) and not header.patient_position.startswith("FF"):
        header.patient_position = f"FF{header.patient_position[2:] or 'S'}"
        header.warnings.append(
            "XVI's registration shows that the patient lay feet first, which no other file states. "
            f"{header.patient_position} is assumed unless you give 'patient_position'."
        )


def _planned_position(folder: Path, reference_uid: str) -> str:
    """Read the position from patient/CT_SET/<UID>, for the frames in patient/IMAGES/img_<UID>."""
    sets = entries(folder.absolute().parent.parent, "CT_SET")
    own = [one for ct_set in sets for one in entries(ct_set) if one.name == reference_uid]
    for path in below(own, "*", depth=1)[:MOST_TRIED_FILES]:
        with suppress(InputError), decoding("DICOM"), without_remarks():
            if (header := read_dicom_file(path, HEADER)) and (position := header.get("PatientPosition")):
                return str(position)
    return ""


def _is_feet_first(settings: Fields) -> bool:
    with suppress(InputError):
        matrix = np.array([parse_number(word) for word in settings.text("OnlineToRefTransformUnMatched").split()])
        return matrix.size == 16 and np.allclose(matrix[_PLACES], _FEET_FIRST, atol=0.01)
    return False
