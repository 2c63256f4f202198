"""Warnings and errors in the window's words.

They are written once, for all who use the program, and so they name a scan file's keys and the command line's flags.
Stored volumes hold them as plain sentences, so the translation works on the text. It may be applied twice.
"""

import re

from ctstudio.app.presenters.descriptions import field_label, is_of_a_field
from ctstudio.common.errors import InputError
from ctstudio.io.scans.orientation import STATE_IT

CHECK_ORIENTATION = (
    "Check the letters on the image against what you know of the object, and mirror or turn it if need be."
)
_AIR = "the air region, and what the values are"
_PHRASES = {
    "its 'row_offset_mm'": "its row offset",
    STATE_IT: CHECK_ORIENTATION,
    "'flat' and 'kind'": _AIR,
    "'kind' and 'flat'": _AIR,
    "photons_per_count": "the photons per count",
    "unless you give 'patient_position'": "unless you choose the patient's position",
    "'column_offset_mm'": "the column offset",
    "'column_pitch_mm'": "the column pitch",
    "'row_pitch_mm'": "the row pitch",
    "'source_to_detector_mm'": "the distance from source to detector",
    "check 'angles_deg'": "check the angle step",
    "check 'beam'": "check the kind of beam",
    "'filters_mm'": "the filters",
    "scintillator's 'thickness_mm'": "scintillator's thickness",
    "bowtie's 'thickness_mm'": "bowtie's thickness",
    "'row_offset_mm'": "the row offset",
    "set 'reverse_rotation' or 'flip_columns'": "change the sign of the angle step, or import it with flipped columns",
    "Give the bowtie in [spectrum]": "Describe the bowtie",
    "give the scan a [spectrum], or use a calibration from 'ctstudio calibrate'": "describe the tube, or calibrate",
    "the scan's [spectrum]": "the scan's spectrum",
    ", or with 'ctstudio calibrate --measure scatter'": "",
    "'ctstudio calibrate --measure scatter'": "the Calibrate step",
    "'ctstudio calibrate'": "the Calibrate step",
    "'ctstudio scanners'": "the Calibrate step",
    "'ctstudio doctor'": "Help > Devices",
    "'ctstudio manual importing'": "the manual's page Opening projections",
    "Set 'metal' to name it": "Name it as the metal of the model fit",
    "set 'metal'": "name it as the metal of the model fit",
    "needs 'metal'": "needs the metal of the model fit to be named",
    "Set 'materials' to what it is made of": "Choose the materials that it is made of",
    "set the scatter to 'monte-carlo'": "choose Monte Carlo as the source of scatter",
    "and 'as stated' takes": "and a run with As stated ticked takes",
    "run the scan as stated": "tick As stated",
    "use 'weighted'": "set Helix to All rows, weighted",
    "choose the phantom 'water'": "choose the phantom Water cylinder",
    "Device 'auto'": "The automatic device",
    "If the scan.toml is from then, check its": "If the scan was imported then, import it again and check its",
    "'reverse_rotation'": "rotation",
    "'air_region'": "air region",
    "'centre_mm'": "grid's centre",
    "'voxel_mm'": "voxel size",
}
_PATTERNS = {
    r"only if \[spectrum\] has a line such as .*?\}": "only if you give its grid ratio",
    r',? or give --scanner ".*?"': "",
}
_PHOTONS = re.compile(r"\b\d(?:\.\d+)?e\+0[0-5](?= photons)")  # as earlier results hold them
# Errors that reading a scan file can raise too. There, the key has to be mended in the file.
_PHRASES_OF_READING = {
    "check 'dark'": "check the dark field",
    "its level as a number, or air_region": "its level as a number, or an air region",
    "cannot go with 'scatter'": "cannot go with the scan's own estimate of scatter",
    "use 'cone'": "choose Cone",
    "a modelled tube needs 'energy' or 'counting'": "a modelled tube needs Energy integrating or Photon counting",
    "must be 'counting' or 'included'": "must be Photon counting or In the table",
    "weighting = 'included' already holds": "the table already holds",
}
_AXES = r'write axes = "(.*?)" under \[data\], or axes = ".*?" if that is right after all'
_KEY_IN_A_FILE = re.compile(r"\.toml: (data|geometry|spectrum|volume|orientation)\.[\w.]+: ")
_FIELD_AFTER_A_FILE = re.compile(r"([/\\][^:]*: )([a-z_]+(?:\.[a-z_]+)*): ")


def window_words(text: str) -> str:
    """The text with the names of the window's fields in place of keys and flags.

    An error about a key in a table of a scan file keeps that key, because it has to be mended there.
    """
    phrases = _PHRASES
    if not _KEY_IN_A_FILE.search(text):
        phrases = phrases | _PHRASES_OF_READING
        text = re.sub(_AXES, r"choose \1 as the axes", text)
        text = _FIELD_AFTER_A_FILE.sub(_labelled, text, count=1)
    text = _PHOTONS.sub(lambda found: f"{float(found[0]):,.0f}", text)
    for pattern, words in _PATTERNS.items():
        text = re.sub(pattern, words, text)
    for phrase, words in phrases.items():
        text = text.replace(phrase, words)
    return text


def _labelled(found: re.Match[str]) -> str:
    """A name that is no field of the window's is a key or a column of the user's own file, and stays."""
    error = InputError("", field=found[2])
    return f"{found[1]}{field_label(error)}: " if is_of_a_field(error) else found[0]
