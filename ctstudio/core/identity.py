"""Whose images these are, as DICOM says it."""

import re
from dataclasses import dataclass, fields, replace

from ctstudio.common.errors import require_type

_PLACEHOLDER_ID = re.compile(r"CTS-\d{12}|CTSTUDIO")  # the second is that of every series of the first release


@dataclass(frozen=True, kw_only=True, repr=False)
class Identity:
    """The patient, the study and the frame of reference that a scan or a volume belongs to.

    Each field holds the text of the DICOM attribute of that name. An empty field is unknown.

    Parameters
    ----------
    patient_name, referring_physician_name : str, optional
        Written as ``"Family^Given"``, in any script.
    patient_id, issuer_of_patient_id : str, optional
        The patient's number, and who gave it.
    patient_birth_date, study_date : str, optional
        Written as ``"19700131"``.
    patient_sex : str, optional
        ``"F"``, ``"M"`` or ``"O"``.
    study_instance_uid : str, optional
        The UID that the series of one study share.
    study_id, study_description, accession_number : str, optional
        What people call the study.
    study_time : str, optional
        Written as ``"235900"``.
    frame_of_reference_uid : str, optional
        The UID that series share if their coordinates agree.

    Raises
    ------
    TypeError
        If a field is not text.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.Identity(patient_name="Phantom^Pelvis", patient_id="QA-7").patient_id
    'QA-7'
    """

    patient_name: str = ""
    patient_id: str = ""
    issuer_of_patient_id: str = ""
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

    def __post_init__(self) -> None:
        for one in fields(self):
            require_type(getattr(self, one.name), str, one.name, "text")

    def without_frame(self) -> "Identity":
        """The same patient and study, for coordinates that are not those of this frame of reference."""
        return replace(self, frame_of_reference_uid="")

    def __repr__(self) -> str:
        """Name no patient, since this text may end up in a log."""
        return f"Identity(frame_of_reference_uid={self.frame_of_reference_uid!r}, ...)"

    @property
    def names_a_patient(self) -> bool:
        """Whether it has an ID that CT Studio did not make up."""
        return bool(self.patient_id) and not _PLACEHOLDER_ID.fullmatch(self.patient_id)

    def stated(self) -> dict[str, str]:
        """The fields that are known, by name."""
        return {name: text for name, text in vars(self).items() if text}
