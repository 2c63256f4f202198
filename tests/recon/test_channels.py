"""Three or more spectra in one problem, contrast agents, and the parts that all channels share."""

from dataclasses import replace

import numpy as np
import pytest

import ctstudio
from ctstudio import Dira, InputError, OneStep, Polyquant, reconstruct
from ctstudio.backends.cpu.device import CPU
from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative import data_term, levels
from ctstudio.recon.iterative.data_term import PoissonTerm
from ctstudio.recon.iterative.levels import fine_level
from ctstudio.recon.iterative.problem import ordered_subsets
from ctstudio.recon.iterative.solvers import SOLVERS
from ctstudio.recon.iterative.start import prepare
from ctstudio.recon.methods import ALL_METHODS
from ctstudio.recon.setup import Setup
from ctstudio.simulation.bin_demo import IODINE_MG_ML, iodine_in_four_bins
from tests.pairs import ALUMINIUM, HIGH, LOW, worst_dual_error
from tests.scans import BODY, MUSCLE, SLICE, fan_scan, geometry, mean_near, quietly, simulate

WITH_IODINE = "Water + Mineral bone + I"


@pytest.fixture(scope="module")
def bins():
    return iodine_in_four_bins(side=64)


@pytest.fixture(scope="module")
def voltages():
    """Three scans, each with rays of its own."""
    beams = LOW, Beam(source=Tube(kvp=110, filters=(ALUMINIUM,))), HIGH
    layouts = geometry(), geometry(views=90, start_deg=1), geometry(views=100, column_offset_mm=1.0)
    return tuple(simulate(layouts[at], SLICE, BODY, beams[at], 2e6, seed=at) for at in range(3))


def iodine_mg_ml(volume, demo):
    image = volume.basis_images()["I"]
    return {name: 1000 * mean_near(image, one.x_mm, one.y_mm, radius_mm=6) for name, one in demo.regions.items()}


@pytest.mark.parametrize("is_large", [False, True], ids=["small", "with a coarse level"])
def test_four_bins_give_iodine_apart_from_bone(bins, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(levels, "QUICK_VOXEL_VIEWS", 0)
    volume = reconstruct(bins.scans, OneStep(basis=WITH_IODINE))
    for name, found in iodine_mg_ml(volume, bins).items():
        assert found == (
            pytest.approx(IODINE_MG_ML[name], rel=0.05) if name in IODINE_MG_ML else pytest.approx(0, abs=0.2)
        )
    for quantity in ("electron-density", "mass-density"):
        for region in bins.regions.values():
            found = mean_near(volume.converted(quantity), region.x_mm, region.y_mm, radius_mm=6)
            assert found == pytest.approx(region.material.quantity(quantity), rel=0.01)


def test_three_voltages_in_any_order_default_to_one_step_and_all_count(voltages):
    low, middle, high = voltages
    volume = reconstruct((middle, high, low))
    assert volume.provenance.method == "one-step"
    assert worst_dual_error(volume) < 0.01
    too_dark = replace(middle, signal=middle.flat * (middle.signal / middle.flat) ** 1.2)
    assert worst_dual_error(quietly((low, too_dark, high), OneStep(epochs=6))) > 0.02


def term_and_image(scans, method):
    setup = Setup(scans, method)
    model = method.forward_model(setup)
    term = PoissonTerm([channel.measurements for channel in setup.channels], model, ImageSpace(setup.grid))
    image = np.random.default_rng(0).uniform(0.5, 0.6, (model.components, *term.space.image_shape)).astype(np.float32)
    return term, image, ordered_subsets(setup.geometries)[0]


def test_the_gradient_of_three_components_matches_finite_differences(bins):
    term, image, subset = term_and_image(bins.scans, OneStep(basis=WITH_IODINE))
    gradient = term.value_and_gradient(image, subset)[1].copy()
    for component in range(3):
        nudge = np.zeros_like(image)
        nudge[component, 20:40, 10:30] = 0.01
        up, down = (term.value_and_gradient(image + sign * nudge, subset)[0] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(gradient * nudge, dtype=float), rel=0.01)


def test_bins_that_share_one_projection_give_what_four_would(bins, monkeypatch):
    shared, image, subset = term_and_image(bins.scans, OneStep(basis=WITH_IODINE))
    monkeypatch.setattr(data_term, "same_ray_groups", lambda geometries: [[at] for at in range(len(geometries))])
    apart = term_and_image(bins.scans, OneStep(basis=WITH_IODINE))[0]
    assert [len(set(term.projectors.values())) for term in (shared, apart)] == [1, 4]
    (value, gradient), (other_value, other) = (term.value_and_gradient(image, subset) for term in (shared, apart))
    assert value == pytest.approx(other_value, rel=1e-6)
    assert np.abs(gradient - other).max() < 1e-5 * np.abs(other).max()


@pytest.mark.parametrize(
    ("count", "settings", "words"),
    [
        (2, OneStep(basis=WITH_IODINE), "basis: has 3 materials, and so needs as many scans"),
        (3, OneStep(basis="Water + Mineral bone + Al"), "basis: these spectra cannot tell Al.* from a mixture"),
        (3, Dira(), "dira takes two scans; 3 take one-step"),
        (3, Polyquant(), "polyquant takes one scan; 3 take one-step"),
        (2, ctstudio.ImageDecomposition(basis=WITH_IODINE), "only one-step takes more"),
    ],
)
def test_what_the_spectra_cannot_give_is_refused(voltages, count, settings, words):
    with pytest.raises(InputError, match=words):
        reconstruct(voltages[-count:], settings)


def test_an_agent_that_the_spectra_barely_show_is_warned_of():
    beams = [Beam(source=Tube(kvp=kvp, filters=(Layer(material="Al", thickness_mm=2),))) for kvp in (45, 80, 140)]
    scans = [simulate(beam=beam, photons=2e7) for beam in beams]
    assert "barely tell I" in "".join(quietly(scans, OneStep(basis=WITH_IODINE, epochs=1, oversample=1)).warnings)


def test_a_beam_that_is_stated_without_its_filter_gives_a_warning_and_does_not_run_away():
    disc = ctstudio.Shape(kind="cylinder", material="muscle", width_mm=50)
    layout = ctstudio.Geometry(beam="parallel", angles_deg={"step": 0.75}, columns=64, column_pitch_mm=1)
    low, high = (
        ctstudio.simulate(disc, layout, ctstudio.Spectrum(kvp=kvp, filters_mm={"Al": mm}))
        for kvp, mm in ((50, 0.3), (80, 1))
    )
    volume = quietly((replace(low, beam=Beam(source=Tube(kvp=50))), high), OneStep(epochs=12, oversample=1))
    assert volume.warnings
    assert 0.5 < mean_near(volume, 0, 0) < 2


def test_a_scatter_estimator_is_given_the_image_and_its_estimate_is_used(monkeypatch):
    clean = simulate(photons=2e6)
    true_scatter, middles_per_mm = np.float32(clean.signal.min()), []

    class KnowsTheScatter:
        def update(self, image, scatter):
            y, x = (image.grid.index_at(axis, 0.0) for axis in (1, 2))
            middles_per_mm.append(image.attenuation(image.basis_images[:, y, x, 0]) @ image.spectral_weights[0])
            scatter[:] = true_scatter

    scan = replace(clean, signal=clean.signal + true_scatter, scatter=np.zeros_like(clean.signal))
    settings = Polyquant(epochs=20, oversample=1)
    assert mean_near(quietly(scan, settings), 0, 0) < MUSCLE.electron_density - 0.05
    monkeypatch.setattr(Channel, "scatter_estimator", lambda *_: KnowsTheScatter())
    assert mean_near(quietly(scan, settings), 0, 0) == pytest.approx(MUSCLE.electron_density, abs=0.01)
    assert middles_per_mm[0] < middles_per_mm[-1] == pytest.approx(MUSCLE.attenuation_per_mm([58])[0], rel=0.1)


def test_with_nothing_kept_even_the_regulariser_has_one_weight():
    def spread(keep_even):
        method = Polyquant(keep_even=keep_even, penalty="tv", oversample=1)
        setup = Setup((fan_scan(),), method)
        level = fine_level(setup, SLICE, 1)
        work = prepare(setup, method.objective(setup), SOLVERS["subsets"], level, CPU)
        with pytest.raises(StopIteration) as end:
            while True:
                next(work)
        regulariser, image = end.value.value.problem.regularisers[0], np.zeros_like(end.value.value.image[0])
        penalties = []
        for y in (len(image) // 2, 6):  # the same bump in the middle, and at the rim
            image[:] = 0
            image[y, image.shape[1] // 2] = 1
            penalties.append(regulariser.end_epoch(image))
        return penalties[1] / penalties[0]

    assert spread("nothing") == pytest.approx(1)
    assert spread("noise") > 1.3


@pytest.mark.parametrize("method", ALL_METHODS.values())
def test_none_gives_an_option_its_default_and_a_wrong_type_names_it(method):
    assert method(**dict.fromkeys(method.options())) == method()
    for name, option in method.options().items():
        for wrong in (object(), {"a": 1}, 1j):
            with pytest.raises(InputError, match=option.flag or name):
                method(**{name: wrong})
