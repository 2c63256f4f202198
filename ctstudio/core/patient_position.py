"""How the patient lies in the scanner, in the terms of DICOM's Patient Position (PS3.3 C.7.3.1.1.2)."""

import re

from ctstudio.common.errors import InputError, require_type
from ctstudio.core.axis_turn import AxisTurn

POSITION_NAMES = {
    "HFS": "head first, supine",
    "HFP": "head first, prone",
    "FFS": "feet first, supine",
    "FFP": "feet first, prone",
    "HFDR": "head first, on the right side",
    "HFDL": "head first, on the left side",
    "FFDR": "feet first, on the right side",
    "FFDL": "feet first, on the left side",
}
USUAL_POSITION = "HFS"  # in which the patient's axes are the scanner's
# The patient's z, y and x, along the scanner's axes: z into the gantry, y down, and x to the right as one faces it.
_PATIENT_AXES = {
    "HFS": "+z +y +x",
    "HFP": "+z -y -x",
    "FFS": "-z +y -x",
    "FFP": "-z -y +x",
    "HFDR": "+z +x -y",
    "HFDL": "+z -x +y",
    "FFDR": "-z -x -y",
    "FFDL": "-z +x +y",
}
_WORDS = re.compile(r"(head|feet|foot)first(?:(supine|prone)|(?:onthe|decubitus)?(right|left)(?:side|decubitus)?)")


def checked_position(given: object, field: str = "patient_position") -> str:
    """Return DICOM's letters for a position that is given by them or in words. None and empty text state none."""
    if given is None:
        return ""
    require_type(given, str, field, "text, such as 'HFS' or 'feet first prone'")
    bare = re.sub(r"[\s,_-]", "", str(given))
    if words := _WORDS.fullmatch(bare.lower()):
        end, posture, side = words.groups()
        bare = f"{end[0]}f{posture[0] if posture else 'd' + side[0]}"
    if bare and bare.upper() not in POSITION_NAMES:
        choices = f"{', '.join(POSITION_NAMES)}, or words such as 'feet first prone'"
        raise InputError(f"'{given}' is not a patient's position; give one of {choices}", field=field)
    return bare.upper()


def position_text(position: str) -> str:
    """Return a position in words and letters, which says so if it is only assumed."""
    shown = position or USUAL_POSITION
    return f"{POSITION_NAMES[shown]} ({shown}{'' if position else ', assumed'})"


def to_patient_axes(position: str) -> AxisTurn:
    """Return the turn from the scanner's axes onto the patient's. An unstated position is the usual one."""
    return AxisTurn.of(_PATIENT_AXES[position or USUAL_POSITION])


def to_scanner_axes(position: str) -> AxisTurn:
    return to_patient_axes(position).inverse
