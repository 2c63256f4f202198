"""A bowtie's thickness at each detector column."""

from pathlib import Path

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.errors import blame
from ctstudio.formats.table import read_table


def open_bowtie_profile(path: Path) -> Floats:
    """Read one thickness in mm a line, or a table with a column of them, in the order of its column of indices."""
    table = read_table(path, one_column=True)
    with blame(file=path):
        thickness, index = table.find("thickness", "bowtie"), table.find("column", "detector_column")
        if thickness is None and (index is not None or table.width > 1):
            raise table.lacks("column and thickness_mm, or one thickness a line")
        if thickness is None or table.width == 1:
            return table.numbers(0)
        return table.numbers(thickness)[np.s_[:] if index is None else np.argsort(table.numbers(index))]
