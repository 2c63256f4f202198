"""The lowest and the highest count that each pixel stores, from a few frames."""

from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.io.scans.stack import Stack

SAMPLED_FRAMES = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class Extremes:
    """What some frames of a stack hold as they are stored, before any scaling and with their dark field."""

    lowest: Floats  # [row, column]
    highest: Floats
    times_highest: Indices  # in how many of the frames the pixel has its highest count
    frame_peaks: list[tuple[float, int]]  # each frame's largest count, and how many pixels have it

    @classmethod
    def of(cls, stack: Stack) -> "Extremes":
        stored, frame_peaks = stack.as_stored, []
        lowest, highest = (np.full(stored.shape[1:], start, np.float32) for start in (np.inf, -np.inf))
        times_highest = np.zeros(stored.shape[1:], np.uint8)
        for frame in map(stored.frame, sampled(stored.shape[0])):
            times_highest *= frame <= highest
            np.minimum(lowest, frame, out=lowest)
            np.maximum(highest, frame, out=highest)
            times_highest += frame == highest
            frame_peaks.append((float(peak := frame.max()), int(np.count_nonzero(frame == peak))))
        return cls(lowest=lowest, highest=highest, times_highest=times_highest, frame_peaks=frame_peaks)

    @property
    def frames(self) -> int:
        return len(self.frame_peaks)


def sampled(count: int) -> list[int]:
    """Return the indices of a few frames, from the first to the last."""
    return sorted({*np.linspace(0, count - 1, SAMPLED_FRAMES).round().astype(int).tolist()})
