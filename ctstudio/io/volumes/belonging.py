"""The patient, the study and the frame of reference under which a volume is filed as DICOM."""

import uuid
from dataclasses import replace

from ctstudio.common.digest import array_digest
from ctstudio.core.identity import Identity
from ctstudio.core.volume import Volume


def filed_identity(volume: Volume) -> Identity:
    """Return the volume's identity. UIDs that it lacks are derived from its data, so they are the same each time."""
    identity = volume.identity or Identity()
    source = volume.provenance.inputs[0].digest if volume.provenance else array_digest(volume.values)
    return replace(
        identity,
        study_instance_uid=identity.study_instance_uid or _derived_uid("study", source),
        frame_of_reference_uid=identity.frame_of_reference_uid or _derived_uid("frame", source),
    )


def _derived_uid(*words: str) -> str:
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, ' '.join(words)).int}"
