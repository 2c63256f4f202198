"""An array that is read one frame at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.common.limits import LARGEST_FRAME_PIXELS, MOST_FRAMES
from ctstudio.io.refusals import decoding

Frame = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Outputs:
    """The tube's output in each frame, as the files state it. The frames are not divided by it yet."""

    name: str  # what a message calls it
    values: Floats  # in any unit

    @property
    def is_usable(self) -> bool:
        return bool((np.isfinite(self.values) & (self.values > 0)).all())


@dataclass(frozen=True)
class Stack:
    """An array on disk or in memory that is read one frame at a time.

    `read` takes an index along the first axis. `files` hold one frame each, or one holds all.
    """

    shape: tuple[int, ...]
    read: Callable[[int], Frame]
    files: Sequence[Path]
    mean_of: int = 1  # how many stored frames went into each of these
    outputs: Outputs | None = None
    parts: "Stack | None" = None  # the frames that this one is the mean of
    needs_all_parts: bool = False  # because the views were scaled to this very mean
    unscaled: "Stack | None" = None  # the same frames as the files hold them, if the reader scales them

    def __post_init__(self) -> None:
        with error_context(file=self.files[0]):
            if not self.shape or min(self.shape) < 1:
                raise InputError("is empty")
            if self.shape[0] > MOST_FRAMES:
                raise InputError(f"holds {self.shape[0]:,} frames, and the limit is {MOST_FRAMES:,}")
            require_frame_size(*self.shape[1:])

    @property
    def as_stored(self) -> "Stack":
        """The frames that these were made from, before any scaling or averaging."""
        source = self.unscaled or self.parts
        return source.as_stored if source else self

    def frame(self, index: int) -> Floats:
        """Read one frame as float32. It may be a view of the stored array, so do not write to it."""
        with (
            error_context(file=self.files[index if len(self.files) == self.shape[0] else 0]),
            decoding("an image of its kind"),
        ):
            values = np.asarray(self.read(index))
            if values.dtype.kind not in "iuf":
                raise InputError(f"holds {values.dtype}, not real numbers")
            if values.shape != self.shape[1:]:
                raise InputError(f"has shape {values.shape}, and the other frames {self.shape[1:]}")
            with np.errstate(over="ignore", invalid="ignore"):
                return values.astype(np.float32, copy=False)

    def whole(self) -> Floats:
        with error_context(file=self.files[0]):
            require_memory(4 * math.prod(self.shape), what=f"an array of shape {self.shape}")
        values = np.empty(self.shape, np.float32)
        for index in range(len(values)):
            values[index] = self.frame(index)
        return values

    def chosen(self, indices: Sequence[int]) -> "Stack":
        files = [self.files[at] for at in indices] if len(self.files) == self.shape[0] else self.files
        return Stack(
            (len(indices), *self.shape[1:]),
            lambda at: self.read(indices[at]),
            files or self.files,
            outputs=self.outputs and replace(self.outputs, values=self.outputs.values[list(indices)]),
            unscaled=self.unscaled and self.unscaled.chosen(indices),
        )

    def within(self, rows: slice, columns: slice) -> "Stack":
        """Crop each frame. One row or column that stands for all stays as it is."""
        rows, columns = (
            kept if count > 1 else slice(1) for count, kept in zip(self.shape[1:], (rows, columns), strict=True)
        )
        sides = len(range(self.shape[1])[rows]), len(range(self.shape[2])[columns])
        if self.shape[1:] == sides:
            return self
        parts, unscaled = (one and one.within(rows, columns) for one in (self.parts, self.unscaled))
        shape = (self.shape[0], *sides)
        return replace(self, shape=shape, read=lambda at: self.frame(at)[rows, columns], parts=parts, unscaled=unscaled)

    def averaged(self) -> "Stack":
        def mean(_: int) -> Frame:
            return sum(map(self.frame, range(self.shape[0])), np.zeros(self.shape[1:])) / self.shape[0]

        outputs = self.outputs and replace(self.outputs, values=self.outputs.values.mean(keepdims=True))
        return Stack((1, *self.shape[1:]), cache(mean), self.files[:1], self.shape[0] * self.mean_of, outputs, self)

    def changed(self, change: Callable[[Floats], Frame]) -> "Stack":
        """Apply `change` to each frame as it is read. It must keep the frame's shape."""
        return Stack(self.shape, lambda at: change(self.frame(at)), self.files, self.mean_of, self.outputs)


def held(values: Frame, path: Path) -> Stack:
    """Make a stack of an array that is in memory, or mapped into it."""
    values = np.atleast_1d(values)
    return Stack(values.shape, values.__getitem__, [path])


def require_frame_size(*sides: int) -> None:
    if min(sides, default=1) < 1 or math.prod(sides) > LARGEST_FRAME_PIXELS:
        size = " × ".join(map(str, sides))
        raise InputError(f"states frames of {size} pixels, and the limit is from 1 to {LARGEST_FRAME_PIXELS:,} in all")
