"""Leaving out the frames of a linac's export that are damaged or unexposed, as its first and last ones often are."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.common.word_lists import listed
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame

Read = TypeVar("Read")

UNEXPOSED, PARTLY_BLANK = "is not exposed", "is partly blank"
FAINTEST = 0.05  # of a dim frame's bright pixels, or of the usual reading of a monitor
SAMPLED_FRAMES, SAMPLED_LINES, BRIGHT_PERCENTILE = 8, 64, 99
LARGEST_LOST_SHARE = 0.1  # of the frames within the scan
MOST_DAMAGED_AT_ENDS = 2  # as starting and stopping may leave them


def readable(paths: Sequence[Path], read: Callable[[Path], Read]) -> tuple[dict[Path, Read], dict[Path, str]]:
    """Return what was read from each sound file, and the fault of each other one."""
    sound, faults = {}, {}
    for path in paths:
        try:
            sound[path] = read(path)
        except InputError as error:
            faults[path] = error.cause
    return sound, faults


def odd_sizes(shapes: Mapping[Path, tuple[int, int]]) -> dict[Path, str]:
    """Return the fault of each frame whose size is not that of most."""
    usual = next(iter(Counter(shapes.values()).most_common(1)), [(0, 0)])[0]
    return {
        path: f"states {shape[1]} × {shape[0]} pixels, and the other frames {usual[1]} × {usual[0]}"
        for path, shape in shapes.items()
        if shape != usual
    }


class UsableFrames:
    """The frames of a scan that can be used, in `paths`. The others get a note at its ends, and a warning within it.

    `faults` are those that headers show. Only at the ends are the pixels judged too, because reading all is slow.
    """

    def __init__(
        self, paths: Sequence[Path], faults: Mapping[Path, str], read: Callable[[Path], Frame], header: ScanHeader
    ) -> None:
        self._read, faults = read, dict(faults)
        sound = [path for path in paths if path not in faults]
        samples = readable(sound[:: max(len(sound) // SAMPLED_FRAMES, 1)], read)[0].values()
        self._faintest = FAINTEST * float(np.percentile([_brightness(one) for one in samples] or [0], 25))
        self._usual_blank_rows = float(np.median([_blank_rows(one) for one in samples] or [0]))
        for from_the_end in (sound, sound[::-1]):
            for path in from_the_end:
                if not (fault := self._fault(path)):
                    break
                faults[path] = fault
        self.paths = [path for path in paths if path not in faults]
        self._report(paths, faults, header)

    def pixels(self, path: Path) -> Frame:
        """Read a frame. One that turns out to be unexposed is refused, since it would look like solid metal."""
        if _brightness(frame := self._read(path)) < self._faintest:
            raise InputError(f"{UNEXPOSED}; move it out of its folder", file=path)
        return frame

    def _fault(self, path: Path) -> str:
        try:
            frame = self._read(path)
        except InputError as error:
            return error.cause
        if _brightness(frame) < self._faintest:
            return UNEXPOSED
        return PARTLY_BLANK if _blank_rows(frame) > self._usual_blank_rows + len(frame) / SAMPLED_LINES else ""

    def _report(self, paths: Sequence[Path], faults: Mapping[Path, str], header: ScanHeader) -> None:
        span = paths[paths.index(self.paths[0]) : paths.index(self.paths[-1])] if self.paths else paths
        within = [path for path in span if path in faults]
        if not self.paths or len(within) > LARGEST_LOST_SHARE * len(paths):
            others = f"; {len(within) - 1} more of the {len(paths)} frames cannot be used" if len(within) > 1 else ""
            raise InputError(faults[within[0]] + others, file=within[0])
        at_ends = sorted(faults.keys() - within)
        damaged = [path for path in at_ends if faults[path] not in (UNEXPOSED, PARTLY_BLANK)]
        if len(damaged) > MOST_DAMAGED_AT_ENDS:
            header.warnings.append(
                f"{len(damaged)} of the {len(paths)} frames are missing or damaged at the ends of the scan, the first "
                f"of them {damaged[0].name}. Its folder may not have been copied whole."
            )
        for lost, texts, place in ((at_ends, header.notes, "at the ends of"), (within, header.warnings, "within")):
            if lost:
                texts.append(f"Left out {place} the scan: {listed([f'{one.name} ({faults[one]})' for one in lost])}.")


def _brightness(frame: Frame) -> float:
    rows, columns = (np.s_[:: max(side // SAMPLED_LINES, 1)] for side in frame.shape)
    inner = frame[1:-1, 1:-1] if min(frame.shape) > 2 else frame  # a panel's outermost lines may hold anything
    return float(np.percentile(inner[rows, columns], BRIGHT_PERCENTILE))


def _blank_rows(frame: Frame) -> int:
    return int((frame.max(axis=1) <= 0).sum())
