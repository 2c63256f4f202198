from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Grid
from ctstudio.recon.trust.patient import bulk_level, looks_like_patient

pytestmark = pytest.mark.quick
GRID = Grid(shape=(1, 128, 160), voxel_mm=(2.5, 2.5, 2.5))


def drawn(*ellipses):
    """Each ellipse is its value, the x and y of its centre, and its two half axes."""
    y_mm, x_mm = GRID.centres_mm(1)[:, None], GRID.centres_mm(2)
    image = np.zeros(GRID.shape)
    for value, x, y, a, b in ellipses:
        image[0, ((x_mm - x) / a) ** 2 + ((y_mm - y) / b) ** 2 < 1] = value
    return image


def cupped(image, depth):
    return image * (1 + depth * (GRID.radii_mm() / 150) ** 2)


TRUNK, DISC = (1.04, 0, 0, 160, 110), (1.0, 8, -5, 120, 120)
PATIENTS = {
    "head": drawn((1.0, 0, 0, 78, 98), (2.1, 0, 0, 72, 92), (1.03, 0, 0, 65, 85)),
    "chest": drawn(TRUNK, (0.25, -70, 0, 50, 70), (0.25, 70, 0, 50, 70), (1.6, 0, 70, 16, 16)),
    "abdomen": drawn((0.9, 0, 0, 170, 120), (1.04, 0, 5, 140, 92)),
    "hips": drawn(TRUNK, *((value, x, 0, r, r) for x in (-85, 85) for value, r in ((1.9, 30), (1.1, 25)))),
}
PHANTOMS = {
    "disc": cupped(drawn(DISC), 0.3),
    "disc with holes": drawn(DISC, *((0.1, x, y, 22, 14) for x in (-55, 0, 55) for y in (-45, 45))),
    "inserts": drawn(DISC, (0, 60, 0, 20, 20), (2.2, -60, 0, 20, 20), (0.9, 0, 60, 20, 20), (0.3, 0, -60, 15, 15)),
    "glass bottle": drawn((2.4, 0, 0, 100, 100), (1.0, 0, 0, 94, 94)),
    "round housing": drawn((0.9, 0, 0, 120, 120), (1.0, 0, 0, 95, 95)),
    "oval block with rods": cupped(drawn(TRUNK, (2.0, -70, 0, 20, 20), (2.0, 70, 0, 20, 20)), 0.15),
    "oval tank": drawn((1.12, 0, 0, 160, 110), (1.0, 0, 0, 140, 90)),
    "vacuum": drawn(),
}


@pytest.mark.parametrize("name", PATIENTS | PHANTOMS)
@pytest.mark.parametrize(("scale", "noise"), [(1.0, 0.0), (0.9, 0.05), (0.02, 0.02)])
def test_patients_are_told_from_phantoms_at_any_scale(name, scale, noise):
    image = (PATIENTS | PHANTOMS)[name] + np.random.default_rng(0).normal(0, noise, GRID.shape)
    assert looks_like_patient(scale * image, GRID) == (name in PATIENTS)


def test_one_odd_slice_makes_no_patient():
    stack, grid = np.repeat(PHANTOMS["oval tank"], 5, axis=0), replace(GRID, shape=(5, *GRID.shape[1:]))
    stack[2] = PATIENTS["hips"]
    assert not looks_like_patient(stack, grid)
    stack[3] = PATIENTS["hips"]
    assert looks_like_patient(stack, grid)


def test_the_bulk_is_neither_lung_nor_metal():
    image = PATIENTS["chest"] + drawn((9.0, 0, -60, 14, 14))
    assert bulk_level(image) == pytest.approx(1.04)
