"""What makes a clinical size quick and small, tried on scans that are only declared large."""

import itertools
import re
import threading
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from ctstudio import Fbp, Grid, InputError, Polyquant, find_material, reconstruct, reconstruction_steps
from ctstudio.backends.cpu import cone, variation, voxels
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.common import free_memory
from ctstudio.common.resampling import add_doubled, halved
from ctstudio.core.beam import Beam, Bowtie, Layer, Tube
from ctstudio.preprocess.channel import Channel
from ctstudio.recon import memory
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative import levels, rough_images
from ctstudio.recon.iterative.regularisers.total_variation import TotalVariation
from ctstudio.recon.iterative.regularisers.weights import noise_weights
from ctstudio.recon.iterative.stopping import RegionalConvergence
from ctstudio.recon.methods import plan
from ctstudio.recon.solver_grid import target_solver_grid
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import (
    BEAD,
    BEAM,
    BODY,
    BONE,
    FAT,
    MUSCLE,
    SLAB,
    SLICE,
    fan_scan,
    geometry,
    mean_near,
    quietly,
    rmse,
    simulate,
    worst_error,
)

WITH_BEAD = Phantom((*BODY.parts, BEAD))
UNSPLIT = Polyquant(oversample=1)


@pytest.fixture
def declare_large(monkeypatch):
    return lambda: monkeypatch.setattr(levels, "QUICK_VOXEL_VIEWS", 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"arc_deg": -210, "views": 201, "row_offset_mm": 4.0},
        {"columns": 71, "column_offset_mm": 70.0, "detector": "curved"},
        {"arc_deg": 720, "views": 200, "feed_mm_per_turn": 30.0, "start_z_mm": -30.0},
    ],
    ids=["short scan", "half fan", "helix"],
)
def test_the_short_cuts_cost_no_accuracy(declare_large, changes):
    layout = geometry("cone", rows=21, row_pitch_mm=3.5, **changes)
    beam = replace(BEAM, bowtie=Bowtie(material="Al", thickness_mm=np.linspace(-4, 4, layout.columns) ** 2))
    scan = simulate(layout, replace(SLAB, shape=(7, 47, 53)), WITH_BEAD, replace(beam, scatter_fraction=0.002))
    plain = quietly(scan, UNSPLIT)
    declare_large()
    steps = list(reconstruction_steps(scan, UNSPLIT))
    quick = steps[-1].volume()
    assert "Coarse image" in {step.stage for step in steps}
    assert "Rows are summed 2 at a time, to match the slices." in quick.notes
    assert [step.fraction for step in steps] == sorted(step.fraction for step in steps)
    assert worst_error(quick) < worst_error(plain) + 0.004
    assert rmse(quick, WITH_BEAD) < 1.05 * rmse(plain, WITH_BEAD)


def test_a_run_waits_for_the_starved_band_between_two_metal_hips(declare_large, monkeypatch):
    hips = (Part("", cylinder(x_mm, 0, 16), find_material("titanium"), MUSCLE) for x_mm in (-90, 90))
    pelvis = Phantom((Part("", cylinder(0, 0, 180, 120), MUSCLE), Part("", cylinder(0, -10, 22), FAT, MUSCLE), *hips))
    filters = Layer(material="Al", thickness_mm=2.7), Layer(material="Ti", thickness_mm=0.89)
    beam = Beam(source=Tube(kvp=125, filters=filters), scintillator=Layer(material="CsI", thickness_mm=0.6))
    half_fan = geometry(views=240, columns=192, column_pitch_mm=2.08, column_offset_mm=160.0)
    scan = simulate(half_fan, Grid(shape=(1, 128, 192), voxel_mm=(2.08,) * 3), pelvis, beam, photons=4e6)

    def error():
        volume = quietly(scan, replace(UNSPLIT, metal="titanium"))
        return abs(mean_near(volume, 0, 0, radius_mm=5) - FAT.electron_density)

    declare_large()
    assert error() < 0.01
    monkeypatch.setattr(RegionalConvergence, "after_epoch", lambda *_: 0.0)
    assert error() > 0.02


def test_empty_columns_are_skipped_but_foam_that_casts_no_shadow_is_kept(declare_large, monkeypatch):
    foam = find_material("water", 0.03)
    scan = simulate(phantom=Phantom((Part("", cylinder(-30, 0, 50), BONE), Part("", cylinder(65, 0, 18), foam))))
    assert Channel(scan).object_support.bounds_mm(2)[1] < 45
    declare_large()
    volume = reconstruct(scan, replace(UNSPLIT, materials="tissues"))
    assert mean_near(volume, 65, 0) == pytest.approx(0.03, abs=0.006)
    monkeypatch.setattr(rough_images, "FAINTEST_MATTER", 0.1)
    assert mean_near(quietly(scan, UNSPLIT), 65, 0) == 0


@pytest.mark.parametrize(("beam", "height_mm"), [("cone", 12.0), ("parallel", -14.0)])
def test_rows_that_miss_a_thin_grid_are_left_out(beam, height_mm, monkeypatch):
    grid = Grid(shape=(2, 48, 54), voxel_mm=(4, 4, 4), centre_mm=(height_mm, 0, 0))
    scan = simulate(geometry(beam, views=60, rows=30, start_z_mm=3.0), grid, WITH_BEAD)
    cropped = reconstruct(scan, UNSPLIT)
    first, last = map(int, re.search(r"Rows (\d+) to (\d+) are used", " ".join(cropped.notes)).groups())
    assert last - first < 12
    monkeypatch.setattr(levels, "WORTH_CROPPING", 0)
    whole = reconstruct(scan, UNSPLIT)
    assert np.abs(cropped.values - whole.values).mean() < 0.002
    assert rmse(cropped, WITH_BEAD) < 1.02 * rmse(whole, WITH_BEAD)


def test_summing_rows_leaves_no_end_slice_unseen(declare_large):
    grid = Grid(shape=(9, 48, 54), voxel_mm=(8, 4, 4), centre_mm=(1.0, 0, 0))
    scan = simulate(geometry("parallel", views=60, rows=35, row_pitch_mm=2.0), grid)
    declare_large()
    assert quietly(scan, UNSPLIT).values[:, 24, 28] == pytest.approx(MUSCLE.electron_density, abs=0.02)
    scan = replace(scan, grid=replace(grid, centre_mm=(2.9, 0, 0)))
    assert quietly(scan, UNSPLIT).values[:, 24, 28] == pytest.approx(MUSCLE.electron_density, abs=0.02)


def test_a_voxel_at_the_rim_of_the_beam_gets_no_negative_weight():
    information = np.full((*SLICE.shape[1:], 1), -1e-9, np.float32)
    assert not noise_weights(information, geometry(), target_solver_grid(SLICE, 1), 1.0).any()


@pytest.mark.parametrize(("threads", "views"), [(2, 7), (9, 7), (2, 51)])
def test_a_projection_repeats_to_the_last_bit_whenever_the_threads_swap_work(threads, views, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    projector = make_projector(geometry("cone", views=views), Grid(shape=(9, 150, 170), voxel_mm=(5, 1, 1)))
    images = np.random.default_rng(0).random((2, 150, 170, 9), dtype=np.float32)

    def swapping_after(turns):
        asked = itertools.count()
        signal = SimpleNamespace(set=lambda: None, is_set=lambda: next(asked) >= turns)
        monkeypatch.setattr(cone, "threading", SimpleNamespace(Event=lambda: signal, get_ident=threading.get_ident))
        return projector.forward(images, np.arange(views))

    never = swapping_after(np.inf)
    assert all(np.array_equal(swapping_after(turns), never) for turns in (0, 5))


def test_halving_and_doubling_keep_a_ramp_in_place():
    ramp = sum(slope * index for slope, index in zip((1, 2, 3), np.indices((8, 10, 7)), strict=True)).astype(np.float32)
    again = np.zeros_like(ramp)
    add_doubled(halved(ramp), again)
    assert again[1:-1, 1:-1, 1:-2] == pytest.approx(ramp[1:-1, 1:-1, 1:-2])


@pytest.mark.parametrize("threads", [1, 3, 9])
def test_the_penalty_swept_in_strips_and_ranges_equals_whole_stages(threads, monkeypatch):
    grid, random = Grid(shape=(93, 90, 91), voxel_mm=(2, 1, 1.5)), np.random.default_rng(0)
    support = grid.radii_mm() < 70
    target, weight, step = random.random((3, 90, 91, 93), dtype=np.float32) * support[..., None]
    scales, dual = np.array([1, 1 / 1.5, 1 / 2]), np.zeros((3, *target.shape))

    def onward(image):
        return [image.take(np.arange(1, count + 1), axis, mode="clip") for axis, count in enumerate(image.shape)]

    def gradient(image):
        return np.array([(after - image) * scale for after, scale in zip(onward(image), scales, strict=True)])

    limit = weight / 9 / (1 + np.linalg.norm(gradient(target), axis=0))
    for _ in range(4):
        divergence = sum(np.diff(dual[axis], axis=axis, prepend=0) * scales[axis] for axis in range(3))
        expected = np.clip(target + step * divergence, 0, 0.9)
        dual += gradient(expected) / (4 * np.sum(scales**2) * np.max([step, *onward(step)], axis=0) + 1e-30)
        dual *= limit / np.maximum(np.linalg.norm(dual, axis=0), limit + 1e-30)

    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    monkeypatch.setattr(voxels, "VOXELS_A_THREAD", 1)
    penalty, result = TotalVariation(ImageSpace(grid, support), weight / 9, step, 0.9, 1.0), np.zeros_like(target)
    penalty.end_epoch(target)
    penalty.proximal(target, result, 3)
    assert target[0].size > 2 * variation.VOXELS_A_STRIP
    assert np.abs(result - expected).max() < 1e-5


@pytest.mark.parametrize("threads", [1, 3, 9])
def test_projections_do_not_depend_on_threads_layers_or_batches(threads, monkeypatch):
    layout, grid = geometry("cone", views=11, rows=40), Grid(shape=(45, 70, 40), voxel_mm=(3, 2, 2))
    images, views = np.random.default_rng(0).random((2, 70, 40, 45), dtype=np.float32), np.arange(11)

    def pair():
        projector = make_projector(layout, grid)
        projections = projector.forward(images, views)
        return projections, projector.back(projections, views, out=np.full_like(images, 7))

    expected = pair()
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    monkeypatch.setattr(cone, "SLICES_A_LAYER", 16)
    monkeypatch.setattr(cone, "VIEWS_A_BATCH", 4)
    found = pair()
    for one, other in zip(found, expected, strict=True):
        assert np.abs(one - other).max() < 2e-5 * other.max()
    assert np.sum(found[0] ** 2, dtype=float) == pytest.approx(np.sum(found[1] * images, dtype=float), rel=1e-5)


@pytest.mark.parametrize("settings", [replace(UNSPLIT, epochs=3), Fbp()], ids=["polyquant", "fbp"])
def test_memory_is_flat_and_near_its_estimate(settings, declare_large):
    layout = geometry("cone", views=60, rows=48, columns=192, column_pitch_mm=1.75, row_pitch_mm=1.5)
    size = 2 if settings.method == "fbp" else 1
    scan = simulate(layout, Grid(shape=(24 * size, 200 * size, 200 * size), voxel_mm=(2 / size, 1 / size, 1 / size)))
    declare_large()
    quietly(simulate(geometry("cone", views=12), SLAB), settings)  # compiles
    estimate_bytes = plan(scan, settings, Channel(scan)).memory.peak_bytes - memory.PROGRAM_BYTES - scan.signal.nbytes
    tracemalloc.start()
    held = [tracemalloc.get_traced_memory()[0] for step in reconstruction_steps(scan, settings) if step.nll is not None]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes == pytest.approx(estimate_bytes, rel=0.2)
    assert all(later < 1.01 * held[0] for later in held)


@pytest.mark.parametrize("method", [Polyquant, Fbp])
def test_a_job_that_cannot_fit_is_refused_with_a_grid_that_does(method, monkeypatch):
    scan = replace(fan_scan(), grid=Grid(shape=(1, 4000, 4500), voxel_mm=(3, 0.048, 0.048)))
    monkeypatch.setattr(memory, "free_memory_bytes", lambda: 5e6)
    with pytest.raises(InputError, match=r"^test: volume: needs .* and 5 MB is free; it would fit with") as refusal:
        next(reconstruction_steps(scan, method()))
    numbers = re.search(
        r"a grid of (\d+) × (\d+) × (\d+) voxels of (\S+) × (\S+) × (\S+) mm", str(refusal.value)
    ).groups()
    grid = Grid(shape=tuple(map(int, numbers[2::-1])), voxel_mm=tuple(map(float, numbers[:2:-1])))
    assert grid.voxel_count > 5e4 and "Check the 'voxel_mm'" in refusal.value.cause
    assert worst_error(reconstruct(replace(scan, grid=grid), method(oversample=1)), [MUSCLE]) < 0.03


def test_where_the_rays_are_too_many_binning_is_offered(monkeypatch):
    scan = simulate(geometry("cone", views=60), Grid(shape=(4, 12, 12), voxel_mm=(9, 16, 16)))
    monkeypatch.setattr(memory, "free_memory_bytes", lambda: 1e6)
    with pytest.raises(InputError, match=r"data\.binning: .* an oversampling of 1 and the detector binned 2 × 2"):
        reconstruct(scan, Polyquant(subsets=1))


def test_a_containers_limit_counts_as_the_memory(tmp_path, monkeypatch):
    (job := tmp_path / "cluster" / "job").mkdir(parents=True)
    (tmp_path / "own").write_text("1:cpu:/\n0::/cluster/job\n")
    for group, limit in ((job, "max"), (job.parent, "9000000")):
        (group / "memory.max").write_text(f"{limit}\n")
        (group / "memory.current").write_text("8000000\n")
        (group / "memory.stat").write_text("anon 5000000\nactive_file 1000000\ninactive_file 2000000\n")
    monkeypatch.setattr(free_memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(free_memory, "GROUPS", tmp_path)
    assert free_memory.free_memory_bytes() == 4e6
    (job.parent / "memory.max").unlink()
    assert free_memory.free_memory_bytes() > 1e8
