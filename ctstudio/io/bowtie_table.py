"""A bowtie's thickness at each detector column."""

from pathlib import Path

from ctstudio.common.arrays import Floats
from ctstudio.io.common.number_list import read_column


def open_bowtie_profile(path: Path) -> Floats:
    """Read one thickness a line, or a table with a column of them, in mm and in the order of its indices."""
    return read_column(path, "thickness_mm")
