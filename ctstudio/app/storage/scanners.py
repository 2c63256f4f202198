"""Scanner profiles: calibrations that are kept under a name, in the user's own folder."""

import itertools
import os
import re
from contextlib import suppress
from pathlib import Path

from ctstudio.app.storage.preferences import home_folder
from ctstudio.common.errors import InputError, suggestion
from ctstudio.core.corrections import Calibration
from ctstudio.io.calibration_file import open_calibration

LONGEST_NAME = 80


def scanner_names() -> list[str]:
    return [path.stem for path in scanner_files()]


def scanner_files() -> list[Path]:
    return sorted(_folder().glob("*.toml"), key=lambda path: path.stem.casefold())


def unused_scanner_name(wanted: str) -> str:
    """`wanted`, with a number after it if a profile has that name."""
    used = {name.casefold() for name in scanner_names()}
    names = (f"{wanted} {number}" if number > 1 else wanted for number in itertools.count(1))
    return next(name for name in names if name.casefold() not in used)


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


def calibration_path(text: str) -> Path:
    """The file that `text` names or, if there is no such file, the profile of that name."""
    known = (path for path in scanner_files() if path.stem.casefold() == text.strip().casefold())
    return Path(text) if os.path.isfile(text) else next(known, Path(text))


def open_file_or_profile(path: Path) -> Calibration:
    """Open what `calibration_path` returned."""
    if path.suffix.lower() != ".toml" and len(path.parts) == 1 and not os.path.exists(path):
        hint = suggestion(path.name, scanner_names()) or "; 'ctstudio scanners' lists the profiles"
        raise InputError(f"does not exist, and no profile has this name{hint}", file=path)
    return open_calibration(path)


def _folder() -> Path:
    return home_folder() / "scanners"
