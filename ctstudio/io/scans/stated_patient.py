"""What the text fields of a vendor's export state of the patient and the study."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from ctstudio.common.errors import InputError
from ctstudio.core.identity import Identity
from ctstudio.core.patient_position import checked_position
from ctstudio.io.scans.header_fields import Fields, xml_fields
from ctstudio.io.scans.scan_header import ScanHeader

POSITION_FIELDS = ("PatientPosition", "PatientOrientation")
LONGEST_TEXT = 64  # in DICOM
_DATE_FORMS = ("%Y%m%d", "%Y-%m-%d", "%d.%m.%Y")  # with slashes, the day cannot be told from the month
_TIME = re.compile(r"([01]\d|2[0-3]):([0-5]\d):([0-5]\d)")
_UID = re.compile(r"(0|[1-9]\d*)(\.(0|[1-9]\d*))+")


def add_position(header: ScanHeader, texts: Sequence[str]) -> None:
    """Set the patient's position if these statements of it are understood and agree, or else warn."""
    stated, positions = list(dict.fromkeys(filter(None, texts))), set()
    for text in stated:
        with suppress(InputError):
            positions.add(checked_position(text))
    if len(positions) == 1:
        header.patient_position = positions.pop()
    elif stated:
        header.warnings.append(
            f"The patient's position is stated as '{' and '.join(stated)[:LONGEST_TEXT]}', which is not clear. "
            "Head first and supine is assumed unless you give 'patient_position'."
        )


def xml_identity(root: Element, path: Path) -> Identity | None:
    """Return what an XML file states in an element ``Patient``, or in fields whose names begin so."""
    if (patient := next((one for one in root.iter("patient") if len(one)), None)) is not None:
        return stated_identity(xml_fields(patient, path), xml_fields(root, path))
    named = ((one.tag, one.text or "") for one in root.iter() if one.tag.startswith("patient"))
    return stated_identity(Fields(named, path), xml_fields(root, path))


def stated_identity(patient: Fields, study: Fields) -> Identity | None:
    """Return the patient and the study, or None if no patient is named. `patient` may use names such as ``ID``.

    There is no frame of reference: an export's own is that of a plan or of the couch, and our origin is the isocentre.
    """
    name_parts = (_text(patient.text(f"{part}Name", f"Patient{part}Name")) for part in ("Last", "First", "Middle"))
    name = _text(patient.text("PatientName") or "^".join(name_parts).rstrip("^"))
    if not (patient_id := _text(patient.text("PatientID", "ID"))) and not name:
        return None
    uid, sex = study.text("StudyInstanceUID", "StudyUID"), patient.text("PatientSex", "Sex").upper()
    day = study.text("AcquisitionDate", "CreationDate")
    time = _TIME.search(study.text("AcquisitionTime") or day)
    return Identity(
        patient_name=name,
        patient_id=patient_id,
        patient_birth_date=_date(patient.text("PatientBirthDate", "DateOfBirth", "DOB")),
        patient_sex=sex[0] if sex in ("M", "F", "O", "MALE", "FEMALE") else "",
        study_instance_uid=uid if _UID.fullmatch(uid) and len(uid) <= LONGEST_TEXT else "",
        study_date=_date(day),
        study_time="".join(time.groups()) if time and _date(day) else "",
    )


def _text(text: str) -> str:
    return "".join(one for one in text if one.isprintable() and one != "\\")[:LONGEST_TEXT].strip()


def _date(text: str) -> str:
    for form in _DATE_FORMS:
        with suppress(ValueError):
            return datetime.strptime(re.split(r"[T ;]", text)[0], form).date().isoformat().replace("-", "")
    return ""
