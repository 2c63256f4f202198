"""Choosing one of the acquisitions in a TrueBeam export, and what Scan.xml states of it."""

from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import Element

from ctstudio.common.errors import InputError
from ctstudio.common.word_lists import listed
from ctstudio.io.scans.folders import below, entries, numbered_series
from ctstudio.io.scans.header_fields import Fields
from ctstudio.io.scans.scan_header import ScanHeader


def acquisition_frames(header: ScanHeader, chosen: Path | None) -> list[Path]:
    """Return the frames in the `chosen` folder, or else those of the longest acquisition, and of the last of equals.

    If the export has several, a chosen one becomes the header's path, so that saved work finds it again.
    """
    folders: dict[Path, list[Path]] = {}
    for path in below(entries(header.path.parent, "Acquisitions"), "Proj_*.xim"):
        folders.setdefault(path.parent, []).append(path)
    if not folders:
        raise InputError("needs a folder of Acquisitions/*/Proj_*.xim beside it, and there is none")
    own = next((folder for folder in folders if chosen and folder.samefile(chosen)), None)
    used = own or max(folders, key=lambda folder: (len(folders[folder]), len(folder.name), folder.name))
    if len(folders) > 1:
        others = listed([f"{one.name} ({len(paths)} frames)" for one, paths in folders.items() if one != used])
        text = f"Acquisition {used.name} ({len(folders[used])} frames) is used, and not {others}."
        if own:
            header.path = own
            header.notes.append(text)
        else:
            header.warnings.append(f"{text} To choose another, open its own folder in Acquisitions.")
    return next(iter(numbered_series(folders[used]).values()))


def acquisition_fields(acquisitions: Element, path: Path, folder_name: str) -> Fields:
    """Gather what is stated of one acquisition, and then of all. What is stated of another is left out."""
    listed_ones = list(acquisitions.iter("acquisition"))
    own = [one for one in listed_ones if len(listed_ones) == 1 or one.get("Id", one.findtext("id")) == folder_name]
    within = {inner for one in listed_ones for inner in one.iter()}
    shared = (one for one in acquisitions.iter() if one not in within)
    # Where no folder's name is listed, the first acquisition must stand for it.
    elements = chain(*(one.iter() for one in own), shared, *(one.iter() for one in listed_ones[:1] if not own))
    return Fields(((one.tag, one.text or "") for one in elements if not len(one)), path)
