"""The geometries and the scan on which every back end is tried."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from ctstudio.core.grid import Grid
from ctstudio.simulation.phantom import Phantom
from tests.scans import BEAD, BODY, geometry, simulate

SMALL = Grid(shape=(4, 24, 27), voxel_mm=(10, 8, 8))
ANGLES = np.array([0.0, 17.3, 45.0, 90.0, 133.0, 251.9, 340.0])
WOBBLE = np.array([0.0, 7.0, -5.0, 3.3, -8.0, 1.0, 4.0])
CASES = {
    "parallel": {"beam": "parallel"},
    "parallel rows": {"beam": "parallel", "rows": 40, "row_pitch_mm": 2.0, "row_offset_mm": 3.0},
    "flat fan": {"beam": "fan"},
    "curved fan": {"beam": "fan", "detector": "curved", "column_offset_mm": WOBBLE},
    "wide curved fan": {"detector": "curved", "source_to_isocentre_mm": 130.0, "source_to_detector_mm": 200.0},
    "flat cone": {"beam": "cone", "rows": 40, "row_pitch_mm": 3.0},
    "half fan": {"beam": "cone", "rows": 40, "row_pitch_mm": 3.0, "column_offset_mm": 140.0},
    "wobbling cone": {"beam": "cone", "rows": 40, "column_offset_mm": WOBBLE, "row_offset_mm": WOBBLE[::-1]},
    "curved helix": {"beam": "cone", "detector": "curved", "feed_mm_per_turn": 50.0, "start_z_mm": -20.0},
    "one-row helix": {"beam": "fan", "feed_mm_per_turn": -20.0, "start_z_mm": 10.0},
}


def relative_rms(values, truth):
    return np.sqrt(np.mean((values - truth) ** 2) / np.mean(truth**2))


@st.composite
def systems(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    beam, views = draw(st.sampled_from(["parallel", "fan", "cone"])), int(random.integers(1, 6))
    layout = geometry(
        beam,
        angles_deg=random.choice([0, 45, 90, *random.uniform(-400, 400, 5)], views),
        detector="flat" if beam == "parallel" else random.choice(["flat", "curved"]),
        rows=1 if beam == "fan" else int(random.integers(1, 30)),
        columns=int(random.integers(1, 70)),
        column_pitch_mm=random.uniform(0.3, 9),
        row_pitch_mm=random.uniform(0.3, 9),
        column_offset_mm=random.uniform(-20, 20, views),
        row_offset_mm=random.uniform(-5, 5, views),
        feed_mm_per_turn=random.choice([0, 12.0]),
    )
    shape = (1 if layout.is_planar else random.integers(1, 20), *random.integers(1, 50, 2))
    grid = Grid(shape=shape, voxel_mm=random.uniform(0.3, 8, 3), centre_mm=random.uniform(-10, 10, 3))
    return layout, grid, random.random(grid.shape[1:]) < random.choice([0.5, 1.0]), random


def small_scan():
    layout = geometry("cone", views=60, rows=9, columns=45, column_pitch_mm=7.5, row_pitch_mm=9.0)
    scan = simulate(layout, SMALL, Phantom((*BODY.parts, BEAD)), photons=5e3)
    return replace(scan, signal=scan.signal + 3, scatter=np.full(layout.shape, 3.0))
