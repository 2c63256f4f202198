"""A stand-in for the solver, whose runs take no time and wait, fail or diverge as a test wants."""

import threading
from functools import partial

import numpy as np

from ctstudio import Grid, Volume
from ctstudio.app import jobs
from ctstudio.recon.progress import Progress

GRID = Grid(shape=(1, 8, 8), voxel_mm=(1, 1, 1))
PATIENCE_S = 120


def ramp(scale=1):
    values = scale * np.arange(64, dtype=np.float32).reshape(GRID.shape)
    return Volume(values=values, grid=GRID, quantity="electron-density")


class StagedRuns:
    """Each run gives two epochs, waits while it `is_held`, and then raises `error` or ends with a third."""

    def __init__(self, monkeypatch, *, error=None, is_held=False, scale=1, at_start=lambda: None):
        self.error, self._scale, self._at_start = error, scale, at_start
        self.is_waiting, self._may_go = threading.Event(), threading.Event()
        self._running = self.most_at_once = 0
        if not is_held:
            self.release()
        monkeypatch.setattr(jobs, "reconstruction_steps", self._steps)
        monkeypatch.setattr(jobs, "PREVIEW_INTERVAL_S", 0)
        monkeypatch.setattr(jobs, "PREVIEW_SHARE", np.inf)

    def release(self):
        self._may_go.set()

    def _steps(self, _subject, _settings):
        self._running += 1
        self.most_at_once = max(self.most_at_once, self._running)
        try:
            self._at_start()
            yield from map(self._epoch, (1, 2))
            self.is_waiting.set()
            assert self._may_go.wait(PATIENCE_S)
            if self.error:
                raise self.error
            yield self._epoch(3)
        finally:
            self._running -= 1

    def _epoch(self, number):
        volume = partial(ramp, number * self._scale)
        return Progress(
            stage=f"Epoch {number}", fraction=number / 3, epoch=number, nll=self._scale / number, volume=volume
        )
