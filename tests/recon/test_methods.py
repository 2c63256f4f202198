"""The methods beside Polyquant, and the penalties that all statistical ones take."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xraylib
from scipy import optimize

from ctstudio import (
    Fbp,
    Grid,
    Impact,
    InputError,
    JosephSpital,
    MonoSir,
    Polyquant,
    PolySir,
    Pwls,
    WaterCurveSir,
    find_material,
)
from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.physics import attenuation_models as models
from ctstudio.physics.knees import fit_attenuation
from ctstudio.physics.library import material_set
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import bone_terms
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.regularisers import GGMRF_STEP, Regularisation
from ctstudio.recon.setup import Setup
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.calibration_objects import SOFT_BEAM, TWO_BONES, dark_band
from tests.scans import (
    BODY,
    BONE,
    FAT,
    LUNG,
    MUSCLE,
    PLACES,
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

WATER = find_material("water")
STATISTICAL = Pwls, MonoSir, PolySir, Impact, WaterCurveSir


@cache
def two_bones():
    return simulate(phantom=TWO_BONES, beam=SOFT_BEAM, photons=1e6)


@pytest.mark.parametrize(
    ("method", "band", "bone_error"),
    [(Impact, 0.01, 0.04), (PolySir, 0.008, 0.03), (WaterCurveSir, 0.016, 0.05), (JosephSpital, 0.012, 0.06)],
)
def test_methods_that_model_bone_remove_the_dark_band(method, band, bone_error):
    volume = quietly(two_bones(), method(quantity="mass-density"))
    assert abs(dark_band(volume)) < band
    assert mean_near(volume, 50, 0) == pytest.approx(1.92, abs=bone_error)
    assert mean_near(volume, 0, 50) == pytest.approx(1.0, abs=0.025)


def test_those_that_do_not_keep_it_and_one_energy_leaves_cupping_too():
    pwls, mono = (
        quietly(two_bones(), method(quantity="hu", materials="water", upper_bound=5000)) for method in (Pwls, MonoSir)
    )
    assert min(dark_band(pwls), dark_band(mono)) > 20
    assert "ignores beam hardening" in mono.warnings[0]
    tank = simulate(phantom=Phantom(TWO_BONES.parts[:1]), beam=SOFT_BEAM)
    pwls, mono = (quietly(tank, method(materials="water")) for method in (Pwls, MonoSir))
    assert (mean_near(pwls, 0, 0), mean_near(pwls, 78, 0, radius_mm=7)) == pytest.approx((1, 1), abs=0.005)
    assert mean_near(mono, 78, 0, radius_mm=7) - mean_near(mono, 0, 0) > 0.03


@pytest.mark.parametrize("method", STATISTICAL)
def test_each_works_on_a_helix_with_a_curved_detector(method):
    layout = geometry(
        "cone",
        90,
        720,
        columns=56,
        column_pitch_mm=6.0,
        rows=6,
        detector="curved",
        feed_mm_per_turn=16.0,
        start_z_mm=-16.0,
    )
    scan = simulate(layout, Grid(shape=(3, 32, 36), voxel_mm=(8, 6, 6)))
    assert worst_error(quietly(scan, method(oversample=1, epochs=12)), [MUSCLE, LUNG, FAT]) < 0.06


def test_joseph_spital_sees_bone_outside_the_grid_of_a_cone():
    scan = simulate(geometry("cone"), replace(SLAB, shape=(2, 40, 10)), TWO_BONES, SOFT_BEAM, 1e6)
    assert (
        abs(dark_band(quietly(scan, JosephSpital()))) < 0.012 < 0.03 < dark_band(quietly(scan, Fbp(materials="water")))
    )


@pytest.mark.parametrize("method", [Pwls, PolySir, WaterCurveSir])
def test_gradients_match_finite_differences(method):
    settings = method()
    setup = Setup((simulate(geometry(views=12), photons=3000),), settings)
    likelihood = settings.data_term([setup.channels[0].measurements], settings.forward_model(setup), ImageSpace(SLICE))
    image = np.random.default_rng(0).choice([0.2, 0.9, 1.37, 2.6], (1, 64, 72, 1), p=[0.7, 0.1, 0.1, 0.1]).astype("f")
    views = [np.arange(12)]
    likelihood.end_epoch(image, 0)
    gradient = likelihood.value_and_gradient(image, views)[1].copy()
    for level in np.unique(image):
        nudge = np.float32(0.004) * (image == level)
        up, down = (likelihood.value_and_gradient(image + sign * nudge, views)[0] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(gradient * nudge, dtype=float), rel=0.01)


def test_pwls_and_mono_sir_give_the_effective_attenuation_of_an_unknown_beam_and_the_others_refuse():
    scan = replace(fan_scan(), beam=None)
    expected = mean_near(quietly(scan, Fbp()), *PLACES[MUSCLE])
    for method in (Pwls, MonoSir):
        volume = quietly(scan, method(epochs=6))
        assert (volume.label, mean_near(volume, *PLACES[MUSCLE])) == (
            "Effective attenuation (1/cm)",
            pytest.approx(expected, rel=0.02),
        )
    for method in (PolySir, Impact, WaterCurveSir, JosephSpital):
        with pytest.raises(InputError, match=f"spectrum: is needed by {method.method}"):
            quietly(scan, method())


def test_poly_sir_follows_a_supplied_segmentation_and_checks_it():
    is_bone = Phantom(TWO_BONES.parts[2:]).truth(SLICE, "mass-density").values > 0.46
    volume = quietly(two_bones(), PolySir(quantity="mass-density", segmentation=is_bone))
    assert mean_near(volume, 50, 0) == pytest.approx(1.92, abs=0.1)
    assert mean_near(volume, -50, 0) > 2.5  # taken for dense water
    assert "The segmentation misses 5" in " ".join(volume.warnings)
    both = quietly(two_bones(), PolySir(segmentation=is_bone, bone_threshold=300, epochs=1))
    assert ["thresholds do not set" in " ".join(one.warnings) for one in (volume, both)] == [False, True]
    assert mean_near(quietly(two_bones(), PolySir(quantity="mass-density", bone_threshold=9000, epochs=4)), 50, 0) > 2.5
    for labels, cause in (
        (is_bone[:, 1:], "has shape"),
        (2 * is_bone, "needs 'metal'"),
        (0.5 * is_bone, "may hold only"),
    ):
        with pytest.raises(InputError, match=f"segmentation: .*{cause}"):
            quietly(two_bones(), PolySir(segmentation=labels))


@pytest.mark.parametrize("method", [PolySir, Impact])
def test_a_metal_gets_its_own_class_or_segment(method):
    titanium = find_material("titanium")
    scan = simulate(phantom=Phantom((*BODY.parts, Part("pin", cylinder(10, -45, 12), titanium, MUSCLE))), photons=1e6)
    volume = quietly(scan, method(metal="titanium", quantity="mass-density"))
    assert mean_near(volume, 10, -45, radius_mm=7) == pytest.approx(titanium.density_g_cm3, rel=0.04)


def test_a_and_b_can_be_set_and_two_tissues_say_what_they_cannot_do():
    volume = quietly(two_bones(), JosephSpital(quantity="mass-density", bone_a=1.0, bone_b=0.0))
    assert volume.values == pytest.approx(
        quietly(two_bones(), Fbp(quantity="mass-density", materials="water")).values, abs=1e-3
    )
    assert "only soft tissue and bone" in quietly(two_bones(), JosephSpital(metal="titanium")).warnings[0]
    with pytest.raises(InputError, match="knees: do not apply"):
        WaterCurveSir(knees=(1.0,))


@pytest.mark.parametrize(("kvp", "papers_a"), [(80, 1.8), (100, 1.475), (120, 1.4), (140, 1.3)])
def test_a_from_the_spectrum_is_near_abellas_table_i(kvp, papers_a):
    beam = Beam(source=Tube(kvp=kvp, filters=(Layer(material="Al", thickness_mm=2.5),)), weighting="counting")
    assert bone_terms(detected_spectrum(beam), 200).a == pytest.approx(papers_a, rel=0.08)


SHOWN = [FAT, MUSCLE, BONE, find_material("PMMA")]
ENERGIES_KEV = np.linspace(20, 120, 21)


def fit_at_60_kev():
    return fit_attenuation(material_set("tissues"), "attenuation", energy_kev=60)


def residuals_per_cm(name):
    return models.residual_norms_per_cm(models.other_models(fit_at_60_kev())[name], SHOWN)


def curves_per_cm(materials, energies_kev=ENERGIES_KEV):
    return np.array([10 * one.attenuation_per_mm(energies_kev) for one in materials])


def two_effects():
    return np.array([(30 / ENERGIES_KEV) ** 3, [xraylib.CS_KN(kev) for kev in ENERGIES_KEV]])


def test_water_and_bone_have_the_residuals_of_the_papers_tables():
    assert residuals_per_cm("Water") == pytest.approx([0.27, 0.015, 6.9, 0.35], rel=0.05)
    assert residuals_per_cm("Bone") == pytest.approx([3.7, 3.8, 0, 4.6], rel=0.03, abs=1e-9)


def test_the_photoelectric_compton_residuals_are_those_of_equation_8():
    """They are smaller than the paper's, so the equation is fitted again here, in another way."""

    def misses(constants, materials):
        (k1, k2, n), (photoelectric, compton) = constants, two_effects()
        modelled = [
            one.electron_density * (k1 * (one.effective_atomic_number / 7) ** n * photoelectric + k2 * compton)
            for one in materials
        ]
        return modelled - curves_per_cm(materials)

    best = optimize.least_squares(lambda one: misses(one, material_set("tissues")).ravel(), [0.1, 0.3, 3]).x
    expected = np.linalg.norm(misses(best, SHOWN), axis=1)
    assert residuals_per_cm("Photoelectric–Compton") == pytest.approx(expected, rel=0.01)
    assert (expected < [0.15, 0.28, 0.97, 0.24]).all()


def test_impacts_residuals_are_those_of_equation_14():
    def design(materials):
        x = curves_per_cm(materials, [60.0])
        return np.kron(np.maximum(x - [0, *fit_at_60_kev().knees], 0), two_effects().T)

    tissues = material_set("tissues")
    best = np.linalg.lstsq(design(tissues), curves_per_cm(tissues).ravel())[0]
    expected = np.linalg.norm((design(SHOWN) @ best).reshape(len(SHOWN), -1) - curves_per_cm(SHOWN), axis=1)
    assert residuals_per_cm("IMPACT") == pytest.approx(expected, rel=0.01)
    assert (expected[:3] < [0.029, 0.03, 0.15]).all()


def test_a_logistic_knee_is_equation_5_of_the_earlier_paper():
    sharp = fit_attenuation(material_set("tissues"), knees=(1.0083,))
    fit, x = replace(sharp, steepness=40.0), np.linspace(0, 2, 41)
    low, high, higher = fit.attenuation_per_mm([0.2, 1.9, 2.0], [60.0])[:, 0]
    alpha, beta, share = low / 0.2, (higher - high) / 0.1, 1 / (1 + np.exp(-40 * (x - 1.0083)))
    expected = (1 - share) * alpha * x + share * (beta * x + 1.0083 * (alpha - beta))
    assert fit.attenuation_per_mm(x, [60.0])[:, 0] == pytest.approx(expected, abs=1e-9)
    assert np.interp(x, fit.corners, fit.attenuation_per_mm(fit.corners, [60.0])[:, 0]) == pytest.approx(
        expected, rel=2e-3, abs=1e-9
    )
    volume = quietly(fan_scan(), Polyquant(knee_steepness=200, epochs=8))
    assert "logistic knees" in " ".join(volume.notes)
    assert worst_error(volume) < 0.02


@pytest.mark.parametrize(
    ("regularisation", "potential"),
    [
        (Regularisation(kind="huber", huber_step=0.3), lambda t: np.where(t < 0.3, t**2 / 0.6, t - 0.15)),
        (Regularisation(kind="ggmrf", ggmrf_power=1.3), lambda t: GGMRF_STEP * (t / GGMRF_STEP) ** 1.3 / 1.3),
    ],
)
def test_a_smooth_penalty_has_its_value_and_its_step_ends_where_the_gradient_is_zero(regularisation, potential):
    random = np.random.default_rng(1)
    target, weight, step = (random.uniform(low, 2 * low, (5, 4, 3)).astype(np.float32) for low in (1, 0.05, 0.7))

    def value(image):
        steps = [np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in range(3)]
        return np.sum(weight * potential(np.linalg.norm(steps, axis=0)))

    penalty, result = (
        regularisation.regulariser(ImageSpace(Grid(shape=(3, 5, 4), voxel_mm=(1, 1, 1))), weight, step, 9.0),
        np.zeros_like(target),
    )
    assert penalty.end_epoch(target) == pytest.approx(value(target), rel=1e-5)
    penalty.proximal(target, result, rounds=500)
    nudges = 1e-5 * np.eye(target.size).reshape(-1, *target.shape)
    slopes = np.reshape([(value(result + one) - value(result - one)) / 2e-5 for one in nudges], target.shape)
    assert (result - target) / step == pytest.approx(-slopes, abs=2e-4)
    assert np.abs(slopes).max() > 0.05


@pytest.mark.parametrize("penalty", ["huber", "ggmrf", "wavelet"])
def test_each_penalty_lowers_the_error_and_keeps_the_densities(penalty):
    scan = simulate(photons=1e4)
    volume, unpenalised = (
        quietly(scan, Pwls(penalty=penalty, smoothing=one, epochs=12, oversample=1)) for one in (1, 0)
    )
    assert rmse(volume) < 0.75 * rmse(unpenalised)
    assert worst_error(volume, [MUSCLE, FAT, LUNG]) < 0.03


def test_uniform_resolution_blurs_the_dark_centre_and_the_bright_rim_alike():
    body = Part("", cylinder(0, 0, 100), WATER)
    faint = find_material("water", 1.03)
    wires = Phantom((body, *(Part("", cylinder(x, 1.5, 2), faint, WATER) for x in (1.5, 88.5))))
    scans = [
        simulate(phantom=one, grid=replace(SLICE, shape=(1, 72, 72)), photons=5e3, seed=None)
        for one in (wires, Phantom((body,)))
    ]

    def rim_over_centre(keep_even):
        settings = WaterCurveSir(
            materials="water", keep_even=keep_even, huber_step=1.0, smoothing=10, oversample=1, epochs=15
        )
        response = np.subtract(*(quietly(scan, settings).values[0, 36] for scan in scans))
        return response[65] / response[36]

    assert abs(rim_over_centre("resolution") - 1) < (rim_over_centre("noise") - 1) / 2
