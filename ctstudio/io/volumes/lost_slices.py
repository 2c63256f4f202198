"""Signs that a copy of a series was not finished. A lost slice at either end leaves no gap to be found by."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctstudio.io.common.dicom_mark import PREAMBLE_BYTES
from ctstudio.io.common.members import Member
from ctstudio.io.refusals import ENDS_IN_HEADER, ENDS_IN_ZEROS

_LEAST_TAIL_SHARE = 1 / 16  # of a slice
_LEAST_ROW_SHARE = 1 / 4  # the last row of a round field is narrower
_LEAST_ROW_VALUES = 8  # a drawn phantom has fewer


def name_form(name: str) -> tuple[PurePath, str]:
    """Return what the names of a series' files share: their folder, and their letters."""
    path = PurePath(name)
    return path.parent, re.sub(r"[0-9a-f.-]{8,}|\d+", "#", path.name.lower())


def unfinished_cause(member: Member) -> str:
    """Say why a file that is not DICOM may be what a copy has left of a slice, or return nothing."""
    with member.open() as file:
        start = file.read(PREAMBLE_BYTES)
    if not start:
        return "is empty"
    if len(start) < PREAMBLE_BYTES:
        is_preamble = b"\0" in start or len(start) < 4  # and no short note
        return ENDS_IN_HEADER if is_preamble else ""
    return (
        ENDS_IN_ZEROS
        if start[-1] == 0 and b"DICM".startswith(start[-4:].rstrip(b"\0")) and not any(start[8:-4])
        else ""
    )


def zero_tail(pixels: NDArray[Any]) -> tuple[float, bool]:
    """Return the share of a slice that is zeros at its end, and whether they start in the middle of its picture."""
    is_set = pixels.ravel()[::-1] != 0
    count = int(is_set.argmax()) if is_set.any() else pixels.size
    if count < _LEAST_TAIL_SHARE * pixels.size:
        return count / pixels.size, False
    width = pixels.shape[-1]
    row = pixels.ravel()[: pixels.size - count][-width:]
    return count / pixels.size, np.count_nonzero(row) > _LEAST_ROW_SHARE * width and len(set(row)) > _LEAST_ROW_VALUES


def zero_tail_warnings(tails: Sequence[tuple[float, bool]], names: Sequence[str]) -> tuple[str, ...]:
    """Plain pixels have no checksum, but a slice whose picture stops where its neighbour's goes on is suspect."""
    for at, (share, is_abrupt) in enumerate(tails):
        if is_abrupt and share > min(near for near, _ in tails[max(at - 1, 0) : at + 2]) + _LEAST_TAIL_SHARE:
            return (
                f"The last {share:.0%} of a slice in {PurePath(names[at]).name} is zeros, unlike the slice next to it. "
                "The file may be a copy that was not finished.",
            )
    return ()
