"""The regions that a flag names."""

from pathlib import Path

from ctstudio.analysis.roi import OpenedRegions, Roi
from ctstudio.app.storage.session_file import is_session_path, load_session
from ctstudio.cli.status import warn
from ctstudio.common.errors import InputError
from ctstudio.core.identity import Identity
from ctstudio.io.region_file import read_regions

REGIONS_HELP = "a regions file, a table, a session, or an RTSTRUCT or its folder or zip"


def open_any_regions(path: Path, identity: Identity | None = None) -> OpenedRegions:
    """Read the regions of a session, or of any file that `read_regions` reads."""
    if not is_session_path(path):
        return read_regions(path, identity)
    if not (rois := load_session(path).document.rois):
        raise InputError("has no regions", file=path)
    return OpenedRegions(rois)


def regions_of(path: Path) -> tuple[Roi, ...]:
    """Read the regions, and warn of what the file holds besides."""
    opened = open_any_regions(path)
    for text in opened.warnings:
        warn(text)
    return opened.rois
