"""Scanner profiles: calibrations that are kept under a name, in the user's own folder."""

import re
from contextlib import suppress
from pathlib import Path

from ctstudio.app.storage.preferences import home_folder
from ctstudio.common.errors import InputError, suggestion
from ctstudio.core.corrections import Calibration
from ctstudio.io.calibration_file import open_calibration

LONGEST_NAME = 80


def scanner_names() -> list[str]:
    return sorted((path.stem for path in _folder().glob("*.toml")), key=str.casefold)


def scanner_file(name: str) -> Path:
    """Where the profile of this name is kept, or would be; for `open_calibration` and `save_calibration`."""
    name = name.strip()
    if not 0 < len(name) <= LONGEST_NAME or re.search(r'^\.|[\x00-\x1f<>:"/\\|?*]', name):
        raise InputError(
            f'needs up to {LONGEST_NAME} characters, without a first dot or any of < > : " / \\ | ? *', field="scanner"
        )
    with suppress(OSError):  # saving will say why
        _folder().mkdir(parents=True, exist_ok=True)
    # Some systems tell upper from lower case and some do not, so none does here.
    return _folder() / f"{next((one for one in scanner_names() if one.casefold() == name.casefold()), name)}.toml"


def open_scanner(name: str) -> Calibration:
    if not (path := scanner_file(name)).exists():
        hint = suggestion(name, scanner_names()) or "; 'ctstudio scanners' lists them"
        raise InputError(f"no profile is called '{name}'{hint}", field="scanner")
    return open_calibration(path)


def _folder() -> Path:
    return home_folder() / "scanners"
