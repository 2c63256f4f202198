"""What the window remembers from one start to the next, and where."""

import logging
import os
from pathlib import Path

import msgspec
import platformdirs

from ctstudio.common.errors import InputError
from ctstudio.io.common.atomic import write_file
from ctstudio.io.common.json_file import decode_json, encode_json
from ctstudio.io.common.text import read_bytes
from ctstudio.recon.machine_speed import probed_slowness

PREFERENCES_FORMAT = 1
MOST_RECENT = 8
LEAST_SLOWNESS, MOST_SLOWNESS = 0.02, 20.0


def home_folder() -> Path:
    """Holds the preferences, the log and the recovery copies."""
    return Path(os.environ.get("CTSTUDIO_HOME") or platformdirs.user_data_dir("ctstudio", appauthor=False))


class Preferences(msgspec.Struct):
    """The window's settings and recent files, as they are stored."""

    format: int = PREFERENCES_FORMAT
    theme: str = "dark"
    recent: list[str] = []
    window: bytes = b""  # Qt's own record of its size and place
    splitters: dict[str, list[int]] = {}
    slowness: float = 1.0  # this machine's run times over the planned ones
    is_pace_timed: bool = False  # whether a real run has shown that
    cluster: str = ""  # the last address that was connected to
    volume_ending: str = ".nii.gz"  # of the last volume that was exported
    dicom_numbers: str = "values"
    exports_anonymously: bool = False
    tester: str = ""  # of phantoms
    phantom_serials: dict[str, str] = {}  # by the phantom's name
    results_database: str = ""  # the file of QA results, unless it is the one in the home folder

    @classmethod
    def load(cls) -> "Preferences":
        """Nothing here is worth refusing to start for."""
        if not os.path.exists(path := home_folder() / "preferences.json"):
            return cls()
        try:
            stored = decode_json(read_bytes(path), cls, PREFERENCES_FORMAT)
        except InputError as error:
            logging.getLogger("ctstudio").warning("The preferences were not read: %s", error)
            return cls()
        if not LEAST_SLOWNESS <= stored.slowness <= MOST_SLOWNESS:
            stored.slowness, stored.is_pace_timed = 1.0, False
        stored.recent = [name for name in stored.recent if "\0" not in name][:MOST_RECENT]
        stored.results_database = stored.results_database.replace("\0", "")
        return stored

    def save(self) -> None:
        try:
            home_folder().mkdir(parents=True, exist_ok=True)
            write_file(home_folder() / "preferences.json", encode_json(self))
        except (OSError, InputError) as error:
            logging.getLogger("ctstudio").warning("The preferences were not saved: %s", error)

    def remember(self, path: Path) -> None:
        self.recent = list(dict.fromkeys([str(path.resolve()), *self.recent]))[:MOST_RECENT]

    def known_slowness(self) -> float:
        return self.slowness if self.is_pace_timed else probed_slowness()

    def learn_pace(self, slowness: float) -> None:
        """Go half way to what a run has shown, because it may have shared the machine."""
        self.slowness = min(max((self.known_slowness() * slowness) ** 0.5, LEAST_SLOWNESS), MOST_SLOWNESS)
        self.is_pace_timed = True
