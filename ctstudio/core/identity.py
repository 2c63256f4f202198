"""Whose images these are, as DICOM says it."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, repr=False)
class Identity:
    """The patient, the study and the frame of reference that a scan or a volume belongs to.

    Each field holds the text of the DICOM attribute of that name. An empty field is unknown.
    """

    patient_name: str = ""
    patient_id: str = ""
    patient_birth_date: str = ""
    patient_sex: str = ""
    study_instance_uid: str = ""
    study_id: str = ""
    study_date: str = ""
    study_time: str = ""
    study_description: str = ""
    accession_number: str = ""
    referring_physician_name: str = ""
    frame_of_reference_uid: str = ""

    def __repr__(self) -> str:
        """Name no patient, since this text may end up in a log."""
        return f"Identity(frame_of_reference_uid={self.frame_of_reference_uid!r}, ...)"
