"""The coarse levels of DIRA and one-step, tried on scans that are only declared large."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Dira, Grid, OneStep, reconstruction_steps
from ctstudio.core.beam import Bowtie
from ctstudio.recon.iterative import levels
from ctstudio.recon.spectral.dira_correction import CoarseCorrection
from tests.pairs import HIGH, LOW, fan_pair, simulate_pair, worst_dual_error
from tests.scans import SLAB, geometry, quietly, rmse

DIRA = Dira(as_stated=True)
HELIX = geometry("cone", 144, 720, rows=11, feed_mm_per_turn=24.0, start_z_mm=-24.0)
LAYOUTS = {
    "short scan": (geometry("cone", 72, 220), geometry("cone", 72, 220, 90)),
    "helix": (HELIX, HELIX),
    "half fan": (geometry(columns=71, column_offset_mm=66.0), geometry(views=201)),
    "narrower second field": (geometry(), geometry(columns=80, start_deg=95)),
}


@pytest.fixture
def declare_large(monkeypatch):
    return lambda: monkeypatch.setattr(levels, "QUICK_VOXEL_VIEWS", 0)


@pytest.fixture(scope="module", params=LAYOUTS)
def pair(request):
    layouts = LAYOUTS[request.param]
    bowties = (Bowtie(material="Al", thickness_mm=np.linspace(-3, 3, one.columns) ** 2) for one in layouts)
    beams = [replace(beam, bowtie=bowtie) for beam, bowtie in zip((LOW, HIGH), bowties, strict=True)]
    on_slab = {} if layouts[0].is_planar else {"grid": replace(SLAB, shape=(3, 47, 53))}
    return simulate_pair(*layouts, beams=beams, **on_slab)


def test_a_coarse_level_costs_no_accuracy(pair, declare_large):
    plain = list(reconstruction_steps(pair, DIRA))
    declare_large()
    quick = list(reconstruction_steps(pair, DIRA))
    assert ["Coarse image" in {step.stage for step in steps} for steps in (plain, quick)] == [False, True]
    assert [step.fraction for step in quick] == sorted(step.fraction for step in quick)
    assert quick[-1].epoch < plain[-1].epoch
    before, after = plain[-1].volume(), quick[-1].volume()
    assert worst_dual_error(after) < worst_dual_error(before) + 0.001
    assert worst_dual_error(after, "hu", 40) < worst_dual_error(before, "hu", 40) + 5  # bone reads 2500
    assert rmse(after) < 1.05 * rmse(before)
    assert len(after.warnings) <= len(before.warnings)


def test_one_step_starts_near_from_the_coarse_level_and_ends_as_well(declare_large):
    fine = {"views": 240, "columns": 170, "column_pitch_mm": 2.4}
    grid, method = Grid(shape=(1, 100, 110), voxel_mm=(2, 2, 2)), OneStep(as_stated=True, oversample=1)
    scans = simulate_pair(geometry(**fine), geometry(start_deg=90, **fine), grid)
    plain = list(reconstruction_steps(scans, method))
    declare_large()
    quick = list(reconstruction_steps(scans, method))
    assert ["Coarse image" in {step.stage for step in steps} for steps in (plain, quick)] == [False, True]
    assert [step.fraction for step in quick] == sorted(step.fraction for step in quick)
    assert quick[-1].epoch < plain[-1].epoch
    before, after = plain[-1].volume(), quick[-1].volume()
    assert worst_dual_error(after) < worst_dual_error(before) + 0.001
    assert rmse(after) < 1.05 * rmse(before)
    assert not after.warnings


def test_dira_counts_its_iterations_at_full_size_and_resumes_to_the_same_image(declare_large):
    declare_large()
    steps = list(reconstruction_steps(fan_pair(), replace(DIRA, epochs=4)))
    assert [step.epoch for step in steps if step.nll is not None] == [1, 2, 3, 4]
    assert any("starts from a solution on" in note for note in steps[-1].volume().notes)
    *_, stopped = reconstruction_steps(fan_pair(), replace(DIRA, epochs=1))
    *_, resumed = stopped.resume(4)
    assert np.array_equal(resumed.volume().pair, steps[-1].volume().pair)


def test_the_pi_method_keeps_the_papers_iterations_at_any_size(declare_large):
    scans, first = simulate_pair(HELIX, grid=SLAB), replace(DIRA, helix_rows="pi", epochs=1)
    plain = quietly(scans, first)
    declare_large()
    assert np.array_equal(quietly(scans, first).pair, plain.pair)


def test_a_correction_carries_a_mixing_of_the_images_to_detail_that_the_coarse_level_lacks():
    random, mixing = np.random.default_rng(0), np.float32([[0.3, -0.3], [0.05, -0.05]])
    coarse, fine = (random.random((2, side, side, side), np.float32) for side in (8, 16))
    correction = CoarseCorrection(coarse, coarse + np.tensordot(mixing, coarse, 1), np.ones((8, 8, 8), bool))
    assert correction.of_fbp(fine) == pytest.approx(np.tensordot(mixing, fine, 1), abs=0.002)


def test_with_no_trusted_voxel_a_correction_is_only_interpolated():
    coarse = np.ones((2, 4, 4, 1), np.float32)
    correction = CoarseCorrection(coarse, 1.1 * coarse, np.zeros((4, 4, 1), bool))
    assert correction.of_fbp(np.ones((2, 7, 8, 1), np.float32)) == pytest.approx(0.1, abs=1e-6)
