from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import Grid, InputError
from ctstudio.backends.cpu import cone
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.backends.projector import z_last
from ctstudio.simulation.phantom import filled_share
from ctstudio.simulation.shapes import Ellipsoid, view_rays
from tests import reference_projector as reference
from tests.backends.cases import ANGLES, CASES, relative_rms, systems
from tests.scans import geometry


def forward(volume, layout, grid):
    return make_projector(layout, grid).forward(z_last(volume)[None], np.arange(layout.views))[0]


@pytest.mark.parametrize("case", CASES)
def test_projections_of_an_ellipsoid_match_its_exact_chords(case):
    layout = geometry(angles_deg=ANGLES, **CASES[case])
    centre, semi_axes = (14.0, -9.0, 0.0 if layout.is_planar else 4.0), (50.0, 35.0, 1e6 if layout.is_planar else 26.0)
    shape = (1 if layout.is_planar else 45, 90, 88)
    grid = Grid(shape=shape, voxel_mm=(1.3, 0.9, 1.25), centre_mm=(centre[2], -7.0, 12.0))
    ellipsoid = Ellipsoid(centre_mm=centre, semi_axes_mm=semi_axes)
    exact = reference.project_ellipsoid(centre, semi_axes, layout, parts=6)
    assert relative_rms(forward(filled_share(ellipsoid, grid), layout, grid), exact) < 0.008
    if not layout.is_planar:  # the simulator, against the same independent rays
        simulated = ellipsoid.chords_mm(*view_rays(layout, 1, 6, 6)).reshape(layout.rows, 6, -1, 6).mean(axis=(1, 3))
        assert simulated == pytest.approx(exact[1], abs=1e-4)


@pytest.mark.parametrize("voxel_mm", [1.0, 3.0, 11.0])
@pytest.mark.parametrize("case", ["parallel", "curved fan", "flat cone"])
def test_single_voxels_smaller_and_larger_than_pixels_cast_the_right_shadow(case, voxel_mm):
    layout = geometry(angles_deg=ANGLES, **(CASES[case] | {"columns": 36, "rows": 12 if "cone" in case else 1}))
    grid = Grid(shape=(1 if layout.is_planar else 2, 3, 3), voxel_mm=(4.0, voxel_mm, voxel_mm), centre_mm=(0, 5, -4))
    volume = np.zeros(grid.shape)
    volume[0, 0, 2], volume[-1, 1, 0] = 1.0, 2.0
    assert relative_rms(forward(volume, layout, grid), reference.project(volume, layout, grid, parts=47)) < 0.03


@given(systems(), st.integers(1, 5))
def test_back_projection_is_the_adjoint(system, bases):
    layout, grid, support, random = system
    projector, views = make_projector(layout, grid, support), np.arange(layout.views)
    images = random.random((bases, *grid.shape[1:], grid.shape[0]), dtype=np.float32)
    rays = random.random((bases, *layout.shape), dtype=np.float32)
    there = np.sum(projector.forward(images, views) * rays, axis=(1, 2, 3), dtype=float)
    back = np.sum(projector.back(rays, views) * images, axis=(1, 2, 3), dtype=float)
    assert there == pytest.approx(back, rel=1e-5, abs=1e-9)


@given(systems())
def test_bases_and_views_do_not_affect_each_other(system):
    layout, grid, support, random = system
    projector, views = make_projector(layout, grid, support), np.arange(layout.views)
    images = random.random((3, *grid.shape[1:], grid.shape[0]), dtype=np.float32)
    images[1] = 0
    together = projector.forward(images, views)
    assert not together[1].any()
    assert projector.forward(images[2:], views[-1:])[0, 0] == pytest.approx(together[2, -1], rel=1e-5, abs=1e-6)


def test_depth_bins_move_no_voxel_by_more_than_the_stated_bound():
    layout = geometry("cone", views=40, rows=240, row_pitch_mm=2.0)
    grid = Grid(shape=(1, 1, 1), voxel_mm=(4.0, 0.2, 0.2), centre_mm=(120.0, 30.0, 60.0))
    by_row = forward(np.ones(grid.shape), layout, grid).sum(axis=2)
    beta = np.radians(layout.angles_deg)
    depth_mm = 600 + 30 * np.cos(beta) - 60 * np.sin(beta)
    seen_z_mm = (by_row * layout.row_centres_mm).sum(axis=1) / by_row.sum(axis=1) * depth_mm / 900
    row_quantisation_mm = 0.06
    assert np.abs(seen_z_mm - 120).max() < cone.BINNING_SHIFT * 4.0 + row_quantisation_mm


@pytest.mark.parametrize("rows_a_slice", [0.04, 0.3, 0.75, 1.0, 1.3, 1.9, 2.4, 7.0, 33.0])
def test_each_slice_gives_each_row_its_overlap_at_any_height_of_the_grid(rows_a_slice):
    random = np.random.default_rng(0)
    for slices in (*range(3, 150, 8), 230):
        rows = max(2, int(0.9 * slices * rows_a_slice))
        layout = geometry("parallel", views=1, rows=rows, row_pitch_mm=1.0, columns=9, column_pitch_mm=1.0)
        grid = Grid(shape=(slices, 1, 1), voxel_mm=(rows_a_slice, 1, 1), centre_mm=(0.37, 0, 0))
        faces, edges = np.linspace(*grid.bounds_mm(0), slices + 1), np.arange(rows + 1)[:, None] - rows / 2
        overlaps = np.maximum(np.minimum(faces[1:], edges[1:]) - np.maximum(faces[:-1], edges[:-1]), 0)
        by_slice, by_row = random.random(slices, np.float32), random.random(rows, np.float32)
        projector, views = make_projector(layout, grid), np.arange(1)
        there = projector.forward(by_slice[None, None, None], views)[0, 0].sum(axis=1)
        back = projector.back(np.broadcast_to(by_row[:, None], (1, 1, rows, 9)), views).ravel()
        assert there == pytest.approx(overlaps @ by_slice, abs=1e-3)
        assert back == pytest.approx(by_row @ overlaps, abs=1e-3)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(
    "plane", [(9, 40), (130, 170)]
)  # threads share out the views of one, and the tiles of the other
def test_batches_of_views_leave_nothing_in_the_buffers_that_they_share(threads, plane, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    layout, views, random = geometry("cone", views=53, rows=5), np.arange(53), np.random.default_rng(0)
    grid = Grid(shape=(19, *plane), voxel_mm=(1, 1, 1))
    projector, images = make_projector(layout, grid), random.random((1, *plane, 19), np.float32)
    frames, parts = projector.forward(images, views), np.split(views, [3, 30])
    assert np.allclose(frames, np.concatenate([projector.forward(images, part) for part in parts], axis=1), rtol=1e-5)
    assert np.allclose(projector.back(frames, views), sum(projector.back(frames[:, part], part) for part in parts))
    whole, in_parts = np.zeros((2, *images.shape[1:]), np.float32)
    make_projector(layout, grid).add_back_filtered(frames[0], views, whole)
    for part in parts:
        projector.add_back_filtered(frames[0, part], part, in_parts)
    assert whole.any() and np.allclose(whole, in_parts, atol=0)


def test_two_threads_can_project_at_once():
    layout, grid = geometry("cone", views=12), Grid(shape=(8, 40, 40), voxel_mm=(4, 4, 4))
    volume = np.random.default_rng(0).random(grid.shape)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: forward(volume, layout, grid), range(6)))
    assert all(np.array_equal(result, results[0]) for result in results)


def test_a_grid_that_reaches_the_source_and_a_view_that_is_not_there_are_refused():
    with pytest.raises(InputError, match="path of the source"):
        make_projector(geometry(), Grid(shape=(1, 10, 10), voxel_mm=(1, 100, 100)))
    with pytest.raises(IndexError):
        make_projector(geometry(), Grid(shape=(1, 2, 2), voxel_mm=(1, 1, 1))).forward(np.ones((1, 2, 2, 1)), [120])
