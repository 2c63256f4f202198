"""How the patient lies in the scanner, in the terms of DICOM's Patient Position (PS3.3 C.7.3.1.1.2)."""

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
