"""Scans on which momentum is apt to swing ever wider."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Grid, OneStep, Polyquant, reconstruction_steps
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.partial_volume import curvature_gains, sharpening_for
from ctstudio.recon.setup import Setup
from tests.pairs import simulate_pair
from tests.scans import geometry, simulate

GRID = Grid(shape=(4, 32, 36), voxel_mm=(8, 6, 6))
COARSE = {"columns": 56, "column_pitch_mm": 6.0, "rows": 6}
HELIX = geometry("cone", 200, 900, feed_mm_per_turn=20.0, start_z_mm=-25.0, **COARSE)


def test_the_ends_of_a_helix_do_not_swing():
    steps = reconstruction_steps(simulate(HELIX, GRID), Polyquant(as_stated=True, epochs=6))
    values = [step.nll for step in steps if step.nll is not None]
    assert max(values / np.minimum.accumulate(values)) < 1.1


def test_where_a_helix_lacks_rays_no_pair_amplifies_photons():
    method, tall = OneStep(as_stated=True), replace(GRID, shape=(9, 32, 36))
    setup = Setup(simulate_pair(HELIX, grid=GRID), method)
    model, space = method.forward_model(setup), ImageSpace(tall)
    images, pair, bases = model.basis_images(space), space.zeros(2), space.zeros(2)
    pair[1] = 1
    images.split(pair, bases)
    end, middle = bases[:, 16, 18, 0], bases[:, 16, 18, 4]
    curves_per_mm = np.hstack([channel.spectral.curves_per_mm for channel in model.channels])
    assert min(end @ curves_per_mm) == pytest.approx(0, abs=1e-6)
    assert middle.tolist() == [0, 1]
    gradient = np.ones_like(pair)
    images.chain(pair, gradient)
    assert gradient[:, 16, 18, 0] == pytest.approx([0, end.sum()])
    assert gradient[:, 16, 18, 4].tolist() == [1, 1]


def test_steps_allow_for_sharpening_only_in_the_plane_of_a_circling_source():
    circle = geometry("cone", rows=40)
    grid = replace(GRID, shape=(31, 32, 36), voxel_mm=(circle.isocentre_row_mm, 6, 6))
    sharpening = sharpening_for(grid, circle)
    gains = curvature_gains(sharpening, grid, circle)
    rows = np.convolve([1, -1, 1], np.array([-1, 2, -1]) * sharpening.across_rows + [0, 1, 0], "valid")
    assert gains[[0, 15, -1]] == pytest.approx([1, rows[0] ** 2, 1])
    assert curvature_gains(sharpening, grid, HELIX) == pytest.approx(1)
