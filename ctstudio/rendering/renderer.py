"""The parent's side of the child process.

Without working OpenGL, VTK ends its process or draws nothing; and in software, one frame can take
a second. In a child, neither touches the window.
"""

import math
import multiprocessing
from contextlib import suppress
from multiprocessing.connection import Connection

import numpy as np
from numpy.typing import NDArray

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.held_signals import start_without_interrupts
from ctstudio.common.threads import yield_to_others
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.rendering.request import RenderRequest

LARGEST_SIDE = 256  # voxels; larger volumes are averaged down
PATIENCE_S = 120.0
NO_OPENGL = "The 3D view needs OpenGL 3.2, which is not working here. All else works without it."


class Renderer:
    """A 3-D renderer that draws in a child process. It is for one thread at a time, apart from `close`."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy Qt's and the kernels' threads' locks
        self._pipe, childs_end = context.Pipe()
        self._child = context.Process(target=_serve, args=(childs_end,), name="ctstudio-3d", daemon=True)
        start_without_interrupts(self._child)
        childs_end.close()
        self._volume: Volume | None = None

    def render(self, volume: Volume, shot: RenderRequest) -> NDArray[np.uint8]:
        """Draw a volume, and return ``[row, column, RGB]``, top row first."""
        try:
            if volume is self._volume:
                self._pipe.send((None, shot))
            else:
                values, grid = _coarsened(volume)
                self._pipe.send((grid, shot))
                self._pipe.send_bytes(values.data.cast("B"))  # pickling would hold up the window's thread
            self._volume = volume
            if self._pipe.poll(PATIENCE_S):
                return self._pipe.recv()
        except (EOFError, OSError):
            pass
        self.close()
        raise InputError(NO_OPENGL)

    def close(self) -> None:
        self._child.kill()
        self._child.join()


def _coarsened(volume: Volume) -> tuple[Floats, Grid]:
    grid = volume.grid
    factors = [math.ceil(count / LARGEST_SIDE) for count in grid.shape]
    shape = [count // factor for count, factor in zip(grid.shape, factors, strict=True)]
    values = np.zeros(shape, np.float32)
    for starts in np.ndindex(*factors):
        values += volume.values[tuple(map(slice, starts, np.multiply(shape, factors), factors))]
    voxel_mm = np.multiply(grid.voxel_mm, factors)
    centre_mm = [grid.bounds_mm(axis)[0] + shape[axis] * voxel_mm[axis] / 2 for axis in range(3)]
    return values / math.prod(factors), Grid(shape=tuple(shape), voxel_mm=tuple(voxel_mm), centre_mm=tuple(centre_mm))


def _serve(pipe: Connection) -> None:
    from ctstudio.rendering.scene import VtkScene  # the parent never loads VTK

    yield_to_others()
    scene = VtkScene()
    with suppress(EOFError, OSError, KeyboardInterrupt):  # the parent has gone
        while scene.has_opengl:
            grid, shot = pipe.recv()
            if grid:
                scene.load(np.frombuffer(pipe.recv_bytes(), np.float32).reshape(grid.shape), grid)
            pipe.send(scene.draw(shot))
    scene.close()
