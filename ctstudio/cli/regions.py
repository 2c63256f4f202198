"""The file that --regions names."""

from pathlib import Path

from ctstudio.analysis.roi import Roi
from ctstudio.cli.status import warn
from ctstudio.io.region_file import read_regions

REGIONS_HELP = "regions from the window, a table, or an RTSTRUCT or its folder or zip"


def regions_of(path: Path) -> tuple[Roi, ...]:
    """Read the regions, and warn of what the file holds besides."""
    opened = read_regions(path)
    for text in opened.warnings:
        warn(text)
    return opened.rois
