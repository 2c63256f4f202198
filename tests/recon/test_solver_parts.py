"""The likelihood, the spectral sum and the penalty, each against plain NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Grid, InputError, Polyquant
from ctstudio.core.beam import Bowtie
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.data_term import DEFAULT_MODEL_ERROR, PoissonTerm
from ctstudio.recon.iterative.problem import ordered_subsets
from ctstudio.recon.iterative.regularisers.total_variation import TotalVariation
from ctstudio.recon.iterative.stopping import Convergence, RegionalConvergence
from ctstudio.recon.setup import Setup
from tests.scans import BEAM, SLAB, SLICE, fan_scan, geometry, simulate

SHAPED_BEAM = replace(BEAM, bowtie=Bowtie(material="Al", thickness_mm=np.linspace(-5, 5, 109) ** 2))


def likelihood_of(beam_kind, metal):
    grid = SLICE if beam_kind == "fan" else SLAB
    scan = simulate(geometry(beam_kind, views=12, columns=109), grid, beam=SHAPED_BEAM, photons=3000)
    scan, method = replace(scan, scatter=np.full(scan.signal.shape, 2.0)), Polyquant(metal=metal)
    setup = Setup((scan,), method)
    model = method.forward_model(setup)
    shape = (1, *grid.shape[1:], grid.shape[0])
    image = np.random.default_rng(0).choice([0.0, 0.2, 0.7, 1.5], shape).astype(np.float32)
    image[:, 20:24, 20:24] = 0.9 * model.output.materials.corners[-1]
    return scan, PoissonTerm([setup.channels[0].measurements], model, ImageSpace(grid)), image, [np.arange(12)]


@pytest.mark.parametrize(("beam_kind", "metal"), [("fan", None), ("cone", "titanium"), ("fan", "gold")])
def test_few_bases_and_energies_give_the_nll_of_the_whole_spectrum(beam_kind, metal):
    scan, likelihood, image, views = likelihood_of(beam_kind, metal)
    model = likelihood.model.output.materials
    per_mm = model.fit.attenuation_per_mm(model.curve.read(image[0]), model.spectrum.energies_kev)
    integrals = likelihood.projectors[0].forward(np.moveaxis(per_mm, -1, 0), views[0]).astype(float)
    mean = scan.flat * np.einsum("evrc,ce->vrc", np.exp(-integrals), model.spectrum.spectral_weights) + scan.scatter
    counts = scan.signal
    terms = mean - counts + counts * np.log(np.maximum(counts, 1) / mean)
    exact = np.sum(terms / (1 + DEFAULT_MODEL_ERROR**2 * counts))
    assert likelihood.value_and_gradient(image, views)[0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("beam_kind", "metal"), [("fan", None), ("cone", "titanium")])
def test_the_gradient_matches_finite_differences(beam_kind, metal):
    _, likelihood, image, views = likelihood_of(beam_kind, metal)
    gradient = likelihood.value_and_gradient(image, views)[1].copy()
    for level in np.unique(image):  # one segment of the fit at a time
        nudge = np.float32(0.004) * (image == level)
        up, down = (likelihood.value_and_gradient(image + sign * nudge, views)[0] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(gradient * nudge, dtype=float), rel=0.01)


def test_extra_knees_cost_no_extra_projections():
    method = Polyquant(knees=(0.38, 0.95, 1.03, 1.2, 1.8))
    bases, energies = method.forward_model(Setup((fan_scan(),), method)).channels[0].spectral.curves_per_mm.shape
    assert bases == 2
    assert energies <= 12


@pytest.mark.parametrize("edge_height", [math.inf, 1.0])
def test_total_variation_has_the_value_of_its_definition(edge_height):
    image, weight = np.random.default_rng(1).random((2, 7, 6, 5), dtype=np.float32)
    penalty = TotalVariation(
        ImageSpace(Grid(shape=(5, 7, 6), voxel_mm=(4, 1, 2))), weight, np.ones_like(image), 9, edge_height
    )
    steps = [np.diff(image, axis=axis, append=image.take([-1], axis)) / mm for axis, mm in enumerate((1, 2, 4))]
    height = np.linalg.norm(steps, axis=0)
    assert penalty.end_epoch(image) == pytest.approx(
        np.sum(weight * (np.log1p(height) if edge_height == 1 else height))
    )


@pytest.mark.parametrize("axis", range(3))
def test_the_proximal_step_shrinks_an_edge_by_the_known_amount(axis):
    # Each side of a plane edge moves by weight · step / its thickness; the box then clips.
    shape = (8, 8, 8)
    target = np.where(np.indices(shape)[axis] < 2, 1.0, 3.0).astype(np.float32)
    grid, ones = Grid(shape=shape, voxel_mm=(1, 1, 1)), np.ones(shape, np.float32)
    for upper, expected_high in ((9.0, 3 - 0.6 / 6), (2.0, 2.0)):
        result = np.zeros_like(target)
        TotalVariation(ImageSpace(grid), 0.3 * ones, 2 * ones, upper, math.inf).proximal(target, result, rounds=2000)
        assert result == pytest.approx(np.where(target == 1, 1 + 0.6 / 2, expected_high), abs=1e-3)


@pytest.mark.parametrize("views", [12, 199, 720])
def test_subsets_hold_each_view_once(views):
    counts, random = (views, 2 * views + 1), np.random.default_rng(0)
    subsets = ordered_subsets(
        [
            replace(geometry(), angles_deg=random.uniform(0, 360, count), column_offset_mm=0.0, row_offset_mm=0.0)
            for count in counts
        ]
    )
    for channel, count in enumerate(counts):
        assert sorted(np.concatenate([subset[channel] for subset in subsets])) == list(range(count))


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        (geometry(column_offset_mm=0.75), "full turn"),
        (geometry(column_offset_mm=-120.0), "full turn, half fan"),
        (geometry(views=100, arc_deg=-210, start_deg=40), "short scan, 210°"),
        (geometry("parallel", arc_deg=180), "short scan, 180°"),
        (geometry(views=240, arc_deg=720), "full turn"),
    ],
)
def test_coverage_is_recognised_and_its_weights_count_each_line_once(layout, words):
    redundancy = RedundancyWeights(layout)
    assert str(redundancy) == words
    u_mm = layout.column_centres_mm[0]
    totals = redundancy.ray_weights_rad(np.arange(layout.views)).sum(axis=0)
    mirrored = np.interp(-u_mm, u_mm, totals, left=0, right=0)
    assert (totals + mirrored)[2:-2] == pytest.approx(2 * np.pi, rel=0.01)


def test_the_noise_level_is_measured_from_the_data():
    scan = simulate(geometry(views=360), photons=2e4)
    in_volts = replace(scan, signal=scan.signal / 2e4, flat=np.ones(1), photons_per_count=None)
    assert Measurements(in_volts).photons_per_count == pytest.approx(2e4, rel=0.3)
    assert Measurements(replace(scan, photons_per_count=None)).photons_per_count == 1


@pytest.mark.parametrize(("drift", "fall", "epochs"), [(0.0, 0.01, 6), (0.01, 0.0, 6), (0.01, 0.01, 30)])
def test_a_run_ends_when_the_image_or_the_objective_stands_still(drift, fall, epochs):
    convergence, done = Convergence(np.ones(4), None, tolerance=1e-3, most_epochs=30), 0
    while not convergence.is_finished:
        done += 1
        convergence.record(np.ones(4) + drift * done, objective=1 - fall * done, drift=0.0)
    assert done == epochs
    assert bool(convergence.warnings()) == (epochs == 30)


@pytest.mark.parametrize(("fall", "drift", "epochs"), [(0.01, 0.0015, 30), (0.0, 0.0015, 6), (0.0, 0.01, 30)])
def test_one_region_that_still_moves_holds_a_run_open(fall, drift, epochs):
    convergence, done = Convergence(np.ones(4), None, tolerance=1e-3, most_epochs=30), 0
    while not convergence.is_finished:
        done += 1
        convergence.record(np.ones(4), 1 - fall * done, drift)
    assert done == epochs
    assert ("one region by 1.00%" in "".join(convergence.warnings())) == (drift == 0.01)


@pytest.mark.parametrize(
    ("place", "steps", "expected"),
    [
        (np.s_[28:36, 28:36, 4:8], (1, 2, 3), 0.01),
        (np.s_[28:36, 28:36, 4:8], (1, 0, 1), 0),
        (np.s_[28:36, 28:36, :4], (1, 2, 3), 0),
        (np.s_[:8, :8], (1, 2, 3), 0),
    ],
    ids=["creep", "swing", "below the target", "outside the field"],
)
def test_drift_is_steady_creep_where_the_result_is_read(place, steps, expected):
    grid, image = Grid(shape=(16, 64, 64), voxel_mm=(3, 3, 3)), np.full((64, 64, 16), 0.5, np.float32)
    drift = RegionalConvergence(grid, replace(grid, shape=(8, 64, 64)), 90.0, image)
    for step in steps:
        image[place] = 0.5 + 0.01 * step
        found = drift.after_epoch(image)
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_run_that_diverges_gives_no_image():
    with pytest.raises(InputError, match="diverged"):
        Convergence(np.ones(4), 5, tolerance=1e-3, most_epochs=30).record(np.ones(4), objective=math.nan, drift=0.0)
