"""Edges and small structures: the refund of the penalty, and the allowance for partial volumes."""

import numpy as np
import pytest

from ctstudio import Grid, Polyquant, reconstruction_steps
from ctstudio.backends.cpu.device import CPU
from ctstudio.backends.projector import z_last
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.partial_volume import has_partial_volumes, sharpening_for
from ctstudio.recon.iterative.regularisers import debiased_variation
from ctstudio.recon.iterative.regularisers.debiased_variation import DebiasedVariation
from ctstudio.simulation.phantom import filled_share
from ctstudio.simulation.shapes import Ellipsoid, view_rays
from tests.scans import SLICE, geometry, rmse, simulate

AS_FINE_AS_RAYS = Grid(shape=(1, 88, 100), voxel_mm=(2, 2, 2))


def denoised(noisy, weight, *, refunds):
    ones = np.ones_like(noisy)
    space = ImageSpace(Grid(shape=(1, *noisy.shape[:2]), voxel_mm=(1, 1, 1)))
    penalty, image = DebiasedVariation(space, weight * ones, ones / weight**2, 9.0, 1.0), np.zeros_like(noisy)
    penalty.proximal(noisy, image, rounds=300, step_scale=1.0)
    if refunds:
        penalty.begin_refund(image)
    for _ in range(8):
        penalty.proximal(noisy, image, rounds=100)
        penalty.end_epoch(image)
    return image


def test_the_refund_restores_a_small_discs_contrast_and_lets_no_noise_in():
    radii = np.hypot(*(np.indices((48, 48, 1))[:2] - 23.5))
    clean = (1 + np.clip(3.5 - radii, 0, 1)).astype(np.float32)
    noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape).astype(np.float32)
    plain, refunded = (denoised(noisy, 5.0, refunds=refunds) for refunds in (False, True))
    losses = [noisy[radii < 3].mean() - image[radii < 3].mean() for image in (plain, refunded)]
    assert losses[0] > 0.08
    assert abs(losses[1]) < losses[0] / 3
    assert refunded[radii > 8].std() < 0.01


def test_the_pull_is_the_refunds_derivative_whatever_the_tiles(monkeypatch):
    random = np.random.default_rng(0)
    image, weight, direction = (random.uniform(0, top, (13, 11, 4)).astype(np.float32) for top in (1, 8, 0.01))
    space = ImageSpace(Grid(shape=(4, 13, 11), voxel_mm=(2, 1, 1)))

    def refund_and_pull(values):
        penalty = DebiasedVariation(space, weight, np.ones_like(image), 9.0, 0.8)
        whole = penalty.end_epoch(values)
        penalty.begin_refund(values)
        pulled = np.zeros_like(image)
        penalty.proximal(np.full_like(image, 5), pulled, rounds=0, step_scale=0.1)
        return whole - penalty.end_epoch(values), (pulled - 5) / 0.1

    refund, pull = refund_and_pull(image)
    direction *= np.sign(pull)
    slope = (refund_and_pull(image + direction)[0] - refund_and_pull(image - direction)[0]) / 2
    assert slope == pytest.approx(np.vdot(pull, direction), rel=0.01)
    assert slope > 0.1
    monkeypatch.setattr(debiased_variation, "VOXELS_A_TILE", 1)
    monkeypatch.setattr(debiased_variation, "SMALLEST_TILE", 4)
    tiled_refund, tiled_pull = refund_and_pull(image)
    assert tiled_refund == pytest.approx(refund, rel=1e-5)
    assert tiled_pull == pytest.approx(pull, abs=1e-4)


def test_sharpening_brings_the_projection_of_true_means_nearer_to_exact_chords():
    layout, views = geometry("cone", views=5, rows=24, columns=40, row_pitch_mm=3.0), np.arange(5)
    grid = Grid(shape=(24, 36, 36), voxel_mm=(2, 2, 2))
    ball = Ellipsoid(centre_mm=(7, -9, 1.3), semi_axes_mm=(21, 17, 15))
    exact = np.array([ball.chords_mm(*view_rays(layout, view, 6, 6)) for view in views])
    exact = exact.reshape(5, 24, 6, 40, 6).mean(axis=(2, 4))
    integrals = ImageSpace(grid).projector(layout).forward(z_last(filled_share(ball, grid))[None], views)
    plain_error, sharpening = np.std(integrals[0] - exact), sharpening_for(grid, layout)
    CPU.sharpen(integrals, sharpening.across_columns, sharpening.across_rows)
    assert np.std(integrals[0] - exact) < 0.8 * plain_error


def test_more_epochs_do_not_raise_the_error_where_voxels_are_as_large_as_rays():
    scan = simulate(grid=AS_FINE_AS_RAYS)

    def errors(**options):
        steps = reconstruction_steps(scan, Polyquant(oversample=1, epochs=40, as_stated=True, **options))
        return [rmse(step.volume()) for step in steps if step.nll is not None and step.epoch in (8, 40)]

    early, late = errors()
    blocks_early, blocks_late = errors(model_error=0.0, penalty="reweighted-tv")
    assert blocks_late > 1.1 * blocks_early
    assert late < 1.01 * early
    assert late < 0.6 * blocks_late


@pytest.mark.parametrize(
    ("grid", "oversample", "expected"), [(SLICE, None, True), (SLICE, 1, False), (AS_FINE_AS_RAYS, 1, True)]
)
def test_voxels_are_uniform_only_where_the_user_keeps_coarse_ones_whole(grid, oversample, expected):
    assert has_partial_volumes(grid, geometry(column_pitch_mm=2.8), oversample) == expected
