"""The projection matrices of a scan file: a list, an array's file, or a text of their numbers."""

import re
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats, real_array
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_NUMBER
from ctstudio.core.projection_matrices import MATRICES_KEY
from ctstudio.io.common.array_file import ARRAY_SUFFIXES
from ctstudio.io.common.text import read_text
from ctstudio.io.common.toml_section import TomlSection
from ctstudio.io.scans.arrays import array_stack
from ctstudio.io.scans.header_fields import header_number

NUMBERS_A_MATRIX = 12


def read_matrices(section: TomlSection, views: int) -> Floats:
    """Return one 3 × 4 matrix for each view."""
    given = section.values[MATRICES_KEY]
    if not isinstance(given, str):
        return _by_view(real_array(given, MATRICES_KEY), views)
    path = section.path(MATRICES_KEY)
    with error_context(file=path):
        is_array = path.suffix.lower() in ARRAY_SUFFIXES
        return _by_view(array_stack(path).whole() if is_array else _numbers_in(path), views)


def _by_view(numbers: Floats, views: int) -> Floats:
    if numbers.shape == (3, 4, views) and numbers.shape[1:] != (3, 4):  # as MATLAB keeps them
        return np.moveaxis(numbers, -1, 0)
    if numbers.size != NUMBERS_A_MATRIX * views or numbers.shape[-1] not in (4, NUMBERS_A_MATRIX):
        raise InputError(
            f"hold {' × '.join(map(str, numbers.shape)) or 1} numbers, and {views} views need three rows of four each",
            field=MATRICES_KEY,
        )
    return numbers.reshape(views, 3, 4)


def _numbers_in(path: Path) -> Floats:
    """The lines of numbers, which hold a whole matrix each, or one of its rows.

    Words may stand on other lines. Twelve headings such as p11 to p34 give the order of the columns.
    """
    rows, order = [], None
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        cells = re.findall(r"""[^\s,;\[\]"']+""", line.partition("#")[0].replace("−", "-"))
        places = [found.groups() for cell in cells if (found := re.fullmatch(r"[A-Za-z]\w*?(\d)_?(\d)", cell))]
        if len(places) == len(cells) == NUMBERS_A_MATRIX:
            order = sorted(range(NUMBERS_A_MATRIX), key=places.__getitem__)
        if len(cells) < 4 or not any(re.match(r"[-+]?\.?\d", cell) for cell in cells[-2:]):
            continue
        with error_context(field=f"line {number}"):
            rows.append([header_number(cell, LARGEST_NUMBER) for cell in cells])
            if len(cells) not in (4, NUMBERS_A_MATRIX) or len(cells) != len(rows[0]):
                raise InputError(f"has {len(cells)} numbers; every line needs 12, or every line 4, with decimal points")
    if not rows:
        raise InputError("holds no line of 4 or 12 numbers", field=MATRICES_KEY)
    return np.array(rows)[:, order] if order and len(rows[0]) == NUMBERS_A_MATRIX else np.array(rows)
