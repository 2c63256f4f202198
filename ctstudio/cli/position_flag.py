"""The flag that states how the patient lay."""

from argparse import ArgumentParser, Namespace

from ctstudio.core.patient_position import POSITION_NAMES, checked_position

FLAG = "--patient-position"


def add_position(parser: ArgumentParser) -> None:
    about = f"how the patient lay, in place of what the files state: {', '.join(POSITION_NAMES)}, or in words"
    parser.add_argument(FLAG, metavar="POSITION", help=about)


def chosen_position(options: Namespace) -> str:
    """Return DICOM's letters, or empty text if the flag was not given or the command has none."""
    return checked_position(getattr(options, "patient_position", None), FLAG)
