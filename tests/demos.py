"""The demos, simulated once, and a smaller pelvis for tests that are not about the demo's own accuracy."""

from dataclasses import replace
from functools import cache

import numpy as np

from ctstudio import Grid
from ctstudio.preprocess.binning import Binning
from ctstudio.simulation.demos import make_demo

kept_demo = cache(make_demo)


def small_pelvis(binning=1):
    """A third of the views, on voxels twice as wide."""
    demo = kept_demo("pelvis")
    views, _, columns = demo.scan.geometry.shape
    fewer = Binning(views=np.arange(0, views, 3), rows=range(1), columns=range(0, columns, binning)).scan(demo.scan)
    return replace(demo, scans=(replace(fewer, grid=Grid(shape=(1, 80, 120), voxel_mm=(3.2, 3.2, 3.2))),))
