"""The patient, the study and the frame of reference under which a volume is filed as DICOM."""

from dataclasses import replace

from ctstudio.core.frame_of_reference import derived_uid
from ctstudio.core.identity import Identity
from ctstudio.core.volume import Volume
from ctstudio.io.common.dicom_dates import dicom_moment
from ctstudio.io.common.identity_rules import conforming

UNIDENTIFIED = "Unidentified"


def filed_identity(volume: Volume) -> Identity:
    """Return the volume's identity as it is written. What it lacks follows from its frame of reference.

    So all volumes of one scan share a patient and a study, and those of two scans do not.
    """
    frame = volume.frame_of_reference_uid()
    identity = replace(conforming(volume.identity or Identity())[0], frame_of_reference_uid=frame)
    if not identity.patient_id:
        name = identity.patient_name or UNIDENTIFIED
        identity = replace(identity, patient_name=name, patient_id=placeholder_id(frame))
    if not identity.study_instance_uid:
        date, time = dicom_moment(volume.acquired) if not identity.study_date else (identity.study_date, "")
        identity = replace(
            identity,
            study_instance_uid=derived_uid("study", frame, identity.patient_id),
            study_id=identity.study_id or "1",
            study_date=date,
            study_time=identity.study_time or time,
        )
    return identity


def placeholder_id(frame_of_reference_uid: str) -> str:
    return f"CTS-{derived_uid('patient', frame_of_reference_uid)[-12:]}"
