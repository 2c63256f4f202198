"""A stand-in for photon transport, whose scatter is known and whose pace a test sets, and a scan to use it on."""

import time
from dataclasses import replace
from functools import cache

import numpy as np

from ctstudio import Grid
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.recon.scatter import choice
from ctstudio.recon.scatter.estimate import ScatterEstimate
from ctstudio.recon.scatter.size import ScatterSize, Terms
from tests.scans import geometry, simulate

SCATTER_COUNTS = 3000.0


@cache
def clean_cone(seed=0):
    layout = geometry("cone", views=60, columns=56, column_pitch_mm=6.0, rows=8, row_pitch_mm=8.0)
    return simulate(layout, Grid(shape=(2, 24, 28), voxel_mm=(8, 8, 8)), seed=seed)


def scattered_cone(counts=SCATTER_COUNTS, seed=0):
    return replace(clean_cone(seed), signal=clean_cone(seed).signal + counts)


class HeldTransport:
    """It finds `SCATTER_COUNTS` in every pixel. While `is_held`, it goes on reporting that it is half done."""

    def __init__(self, monkeypatch):
        self.is_held, self.started, self.steps = False, 0, 0
        monkeypatch.setattr(choice, "estimate_scatter", self._estimate)

    def _estimate(self, scan, _materials):
        self.started += 1
        yield 0.5
        while self.is_held:
            time.sleep(0.01)
            self.steps += 1
            yield 0.5
        yield 1.0
        cells = ScatterGrid(scan.geometry).means(np.full(scan.geometry.shape, SCATTER_COUNTS, np.float32))
        size = ScatterSize(Terms(open=1.0), "open", total=1.0, total_sd=0.02, chance_of_none=0.0)
        return ScatterEstimate(cells=cells, size=size, median_ratio=0.4, high_ratio=0.9)
