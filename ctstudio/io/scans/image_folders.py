"""Scans whose projections, flat fields and dark fields lie in folders of their own."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.common.word_lists import listed
from ctstudio.io.scans.folders import entries, numbered_series
from ctstudio.io.scans.roles import role_of
from ctstudio.preprocess.redundancy import FEWEST_ANGLES

IMAGE_SUFFIXES = (".tif", ".tiff", ".png")
JOINER = " + "  # between the names of several series or folders that are averaged together
_WHEN = r"[\W\d_]*(before|after|pre|post|start|end)?[\W\d_]*"
# Some of these words are too common to tell a role, unless a folder's name says nothing else.
_FOLDER_NAMES = {
    "flat": re.compile(rf"(?i){_WHEN}(flat|air|white|bright|ob|open.?beam|ref|reference|gain|blank)s?{_WHEN}"),
    "dark": re.compile(rf"(?i){_WHEN}(dark|dc|dark.?current|offset)s?{_WHEN}"),
}
_PROJECTIONS, _SLICES = re.compile(r"(?i)proj|tomo|raw|view|radio"), re.compile(r"(?i)recon|slice|volume")


def images_in(folder: Path) -> list[Path]:
    return [one for one in entries(folder) if one.suffix.lower() in IMAGE_SUFFIXES]


def field_folders(parent: Path) -> dict[str, list[Path]]:
    """Find the folders of flat fields and of dark fields within a folder, by their names."""
    found: dict[str, list[Path]] = {}
    for folder in entries(parent):
        if folder.is_dir() and (role := _folder_role(folder.name)) and images_in(folder):
            found.setdefault(role, []).append(folder)
    return found


def projection_folder(parent: Path) -> Path | None:
    """Find the folder of projections that lies beside folders of flat or dark fields."""
    if not field_folders(parent):
        return None
    others = (one for one in entries(parent) if one.is_dir() and not _folder_role(one.name))
    counts = {one: len(images_in(one)) for one in others if not _SLICES.search(one.name)}
    full = [one for one, count in counts.items() if count >= FEWEST_ANGLES]
    named = [one for one, count in counts.items() if _PROJECTIONS.search(one.name) and (one in full or count == 1)]
    if len(candidates := named or full) > 1:
        raise InputError(f"holds several scans; open one of {listed([one.name for one in candidates])}", file=parent)
    return next(iter(candidates), None)


def field_images(folders: Sequence[Path], role: str) -> list[Path]:
    """List the flat or the dark fields in these folders. Where some files are named as such, they alone count."""
    paths = []
    for folder in folders:
        series = numbered_series(images_in(folder))
        names = [name for name in series if role_of(name) == role] or [name for name in series if not role_of(name)]
        if not names:
            raise InputError(f"holds no TIFF or PNG image that could be a {role} field", file=folder)
        paths += [one for name in names for one in series[name]]
    return paths


def named_folders(name: str, base: Path) -> list[Path]:
    """Return the folders that a scan.toml names, as in "Before + After", or none if the name is of something else."""
    for names in ([name], name.split(JOINER)):
        folders = [base / one.replace("\\", "/") for one in names]
        if name and all(map(os.path.isdir, folders)):
            return folders
    return []


def _folder_role(name: str) -> str:
    return role_of(name) or next((role for role, pattern in _FOLDER_NAMES.items() if pattern.fullmatch(name)), "")
