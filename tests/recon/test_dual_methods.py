import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from ctstudio import (
    Dira,
    Fbp,
    ImageDecomposition,
    InputError,
    OneStep,
    ProjectionDecomposition,
    calibrate,
    find_material,
    reconstruction_steps,
)
from ctstudio.core.beam import Bowtie
from ctstudio.physics.tissue_classes import DEFAULT_CLASSES
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.setup import Setup
from ctstudio.recon.spectral.polynomials import CUBIC, QUARTIC, Polynomials
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.pairs import HIGH, LOW, fan_pair, simulate_pair, with_single_scatter, worst_dual_error
from tests.scans import BODY, BONE, FAT, LUNG, MUSCLE, PLACES, SLAB, SLICE, geometry, mean_near, quietly, rmse

WATER, POLYETHYLENE = find_material("Water"), find_material("Polyethylene")
METHODS = Dira(), ProjectionDecomposition(), ImageDecomposition(), OneStep(oversample=1)
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda one: one.method)
TANK = Phantom(
    (
        Part("water", cylinder(0, 0, 95), WATER),
        *(Part("bone", cylinder(*place), BONE, WATER) for place in ((45, 0, 24), (-40, 25, 12))),
    )
)


@each_method
def test_each_method_gives_every_quantity_with_no_materials_named(method):
    volume = quietly(fan_pair()[::-1], method)
    assert not volume.warnings
    assert worst_dual_error(volume) < 0.004
    assert worst_dual_error(volume, "stopping-power") < 0.01
    assert worst_dual_error(volume, "mass-density") < 0.015
    hardening = 2.5 if method.method == "image-decomposition" else 1
    assert worst_dual_error(volume, "effective-atomic-number") < 0.2 * hardening
    assert worst_dual_error(volume, "hu", 40) < 25 * hardening
    assert worst_dual_error(volume, "hu", 140) < 6
    parts = {name: mean_near(image, *PLACES[BONE]) for name, image in volume.basis_images().items()}
    assert parts.pop("Mineral bone") == pytest.approx(BONE.density_g_cm3, abs=0.04)
    assert max(map(abs, parts.values())) < 0.04


def test_one_step_is_the_least_noisy_and_takes_rays_that_differ():
    pair = simulate_pair(geometry(), geometry(views=100, start_deg=95), photons=3e4)
    one_step, dira = (quietly(pair, method) for method in (OneStep(), Dira()))
    assert rmse(one_step) < 0.5 * rmse(dira)
    assert worst_dual_error(one_step) < 0.01


@pytest.mark.parametrize("method", [METHODS[0], METHODS[3]], ids=lambda one: one.method)
def test_a_narrower_second_detector_does_not_spoil_the_middle(method):
    volume = quietly(simulate_pair(geometry(), geometry(columns=80, start_deg=95)), method)
    assert worst_dual_error(volume) < 0.004
    assert mean_near(volume, 86, 0, radius_mm=4) == pytest.approx(MUSCLE.quantity("electron-density"), abs=0.04)
    assert np.array_equal(volume.lacks_data[0], SLICE.radii_mm() > 79.3)


def test_the_gradient_of_the_joint_likelihood():
    method, views = OneStep(), [np.arange(12), np.arange(14)]
    setup = Setup(simulate_pair(geometry(views=12), geometry(views=14, columns=80), photons=1e3), method)
    space = ImageSpace(SLICE, SLICE.radii_mm() < 100)
    likelihood = method.data_term([one.measurements for one in setup.channels], method.forward_model(setup), space)
    image, direction = (np.random.default_rng(0).uniform(0.5, 1, (2, 2, 64, 72, 1)) * space.support[..., None]).astype(
        "f"
    )
    for component in range(2):
        along = np.zeros_like(image)
        along[component] = direction[component]
        ahead, behind = (likelihood.value_and_gradient(image + size * along, views)[0] for size in (0.01, -0.01))
        slope = np.sum(likelihood.value_and_gradient(image, views)[1] * along)
        assert slope == pytest.approx((ahead - behind) / 0.02, rel=3e-3)


def test_polynomials_follow_the_bowtie_and_reach_negative_lengths():
    bowtie = Bowtie(material="Al", thickness_mm=25 * np.linspace(-1, 1, 112) ** 2)
    plastic = Phantom((Part("plastic", cylinder(25, 0, 70), POLYETHYLENE),))
    pair = simulate_pair(phantom=plastic, beams=[replace(beam, bowtie=bowtie) for beam in (LOW, HIGH)])
    without = tuple(replace(scan, beam=beam) for scan, beam in zip(pair, (LOW, HIGH), strict=True))
    right, wrong = (quietly(scans, ProjectionDecomposition()) for scans in (pair, without))
    expected = POLYETHYLENE.quantity("hu", 40)
    for x_mm in (-25, 25, 75):
        assert mean_near(right.converted("hu", 40), x_mm, 0) == pytest.approx(expected, abs=4)
    assert abs(mean_near(wrong.converted("hu", 40), 75, 0) - expected) > 20
    assert mean_near(right.basis_images()["Mineral bone"], 25, 0) < -0.1


def with_scatter(scan, alphas, betas):
    """By the product's own model, so this tests the fit alone. The scatter depends on the reading that includes it."""
    primary = passed = scan.signal / scan.flat
    for _ in range(30):
        sent = np.c_[alphas] * passed ** np.c_[betas] * -np.log(passed)
        passed = primary + ndimage.gaussian_filter1d(sent, 5, mode="nearest")
    return replace(scan, signal=passed * scan.flat)


def vendor_data(scan):
    """Free of scatter, and corrected to water of 0.2 /cm, by a table of simulated slabs."""
    depths_mm = np.linspace(1, 500, 60)
    thin = geometry("parallel", views=1, columns=4, column_pitch_mm=0.01)
    slabs = [Phantom((Part("", cylinder(0, 0, mm / 2), WATER),)) for mm in depths_mm]
    table = [-np.log(one.scan("", thin, SLICE, scan.beam, photons=1, seed=None).signal.mean()) for one in slabs]
    return 0.02 * np.interp(-np.log(scan.signal / scan.flat), [0, *table], [0, *depths_mm])


def test_scatter_that_was_added_is_recovered_row_by_row():
    clean = simulate_pair(geometry("cone", rows=3, row_pitch_mm=8.0), grid=replace(SLAB, shape=(1, 48, 54)))
    terms = ([0.02, 0.04, 0.06], [0.9, 0.8, 1.1]), ([0.05, 0.03, 0.02], [1.0, 1.2, 0.7])
    pair = tuple(with_scatter(scan, *own) for scan, own in zip(clean, terms, strict=True))
    fit = ProjectionDecomposition(
        vendor_low=vendor_data(clean[0]), vendor_high=vendor_data(clean[1]), vendor_water=(0.2,)
    )
    mended = quietly(pair, fit)
    found = re.findall(r"α = ([\d.]+) and β = ([\d.]+)", " ".join(mended.notes))
    assert np.array(found, float) == pytest.approx(np.array(terms)[..., 1], rel=0.02)
    assert worst_dual_error(mended, "hu", 40) < 25
    assert not mended.warnings
    assert worst_dual_error(quietly(pair, ProjectionDecomposition()), "hu", 40) > 200
    wrongly_scaled = quietly(pair, replace(fit, vendor_water=(0.22,)))
    assert any("is their scale right" in text for text in wrongly_scaled.warnings)


def test_the_row_model_removes_most_of_a_scatter_that_it_did_not_make():
    low, high = fan_pair()
    pair = with_single_scatter(low, 55, share=0.1), with_single_scatter(high, 85, share=0.1)
    fit = ProjectionDecomposition(vendor_low=vendor_data(low), vendor_high=vendor_data(high), vendor_water=(0.2,))
    ignored, mended = quietly(pair, ProjectionDecomposition()), quietly(pair, fit)
    assert worst_dual_error(mended) < 0.01 < 0.05 < worst_dual_error(ignored)
    assert worst_dual_error(mended, "hu", 70) < 7 < 40 < worst_dual_error(ignored, "hu", 70)
    assert not mended.warnings


def test_scatter_terms_can_be_given():
    pair = tuple(with_scatter(scan, [alpha], [0.9]) for scan, alpha in zip(fan_pair(), (0.04, 0.02), strict=True))
    assert worst_dual_error(quietly(pair, ProjectionDecomposition(scatter_terms=(0.04, 0.9, 0.02, 0.9))), "hu", 40) < 25


@cache
def conventional(form):
    """The method, calibrated on `TANK`, and scans of `BODY`. None of the four scans has a spectrum."""
    fine = geometry(views=180, columns=224, column_pitch_mm=1.5)
    low, high = (replace(scan, beam=None) for scan in simulate_pair(fine, phantom=TANK))
    pair = tuple(replace(scan, beam=None) for scan in fan_pair())
    return pair, ProjectionDecomposition(polynomials=form, phantom_low=low, phantom_high=high)


def test_the_cubic_removes_beam_hardening_with_no_spectra():
    pair, method = conventional("cubic")
    volume = quietly(pair, method)
    assert worst_dual_error(volume) < 0.006
    # Electron density hardly shows hardening. In these two, linear polynomials miss by 96 and 21.
    assert worst_dual_error(volume, "hu", 40) < 15
    assert worst_dual_error(volume, "hu", 70) < 8
    assert any("several per cent" in text for text in volume.warnings)
    with pytest.raises(InputError, match="swapped"):
        quietly(pair, replace(method, phantom_low=method.phantom_high, phantom_high=method.phantom_low))


def test_the_quartic_has_the_errors_that_the_manual_gives_for_its_form():
    volume = quietly(*conventional("quartic"))
    errors = {one: mean_near(volume, *PLACES[one]) - one.quantity("electron-density") for one in PLACES}
    assert errors == pytest.approx({MUSCLE: -0.012, BONE: -0.008, LUNG: 0.018, FAT: -0.067}, abs=0.005)
    assert any("per cent" in text for text in volume.warnings)


def haases_cubic(low, high):
    terms = [high**k * low**m for k in range(4) for m in range(4) if 1 <= k + m <= 3]
    return terms, terms


def haases_quartic(low, high):
    higher = [(high - low) ** k for k in (2, 3, 4)]
    return [high + low, *higher], [high - low, *higher]


@pytest.mark.parametrize(("powers", "equations"), [(CUBIC, haases_cubic), (QUARTIC, haases_quartic)])
def test_the_conventional_polynomials_are_the_least_squares_fits_of_haases_equations(powers, equations):
    rng = np.random.default_rng(0)
    integrals, lengths_mm = rng.uniform(0, 4, (2, 60)), rng.uniform(0, 200, (2, 60))
    fit = Polynomials.fitted(powers, integrals[..., None], lengths_mm, np.ones(60))
    designs = map(np.transpose, equations(integrals[0] / fit.ratio, integrals[1]))
    expected = [design @ np.linalg.lstsq(design, own)[0] for design, own in zip(designs, lengths_mm, strict=True)]
    assert fit.lengths_mm(integrals) == pytest.approx(np.array(expected), abs=0.01)


def ct_numbers(energy_kev, phantom=BODY):
    return replace(phantom.truth(SLICE, "hu", energy_kev), energy_kev=None, name=f"at {energy_kev}")


def test_two_volumes_are_decomposed_at_energies_that_regions_give():
    regions = ImageDecomposition(water_region=(0, -50, 0, 12), calcium_region=(45, 0, 0, 12))
    measured = quietly((ct_numbers(58, TANK), ct_numbers(81, TANK)), regions)
    assert measured.decomposition.energies_kev == pytest.approx((58, 81), abs=0.1)
    volume = quietly((ct_numbers(58), ct_numbers(81)), ImageDecomposition(effective_energies=(58, 81)))
    assert worst_dual_error(volume) < 0.002
    assert not volume.warnings
    swapped = quietly((ct_numbers(81), ct_numbers(58)), ImageDecomposition(effective_energies=(58, 81)))
    assert "swapped" in swapped.warnings[0]


@pytest.mark.parametrize(
    ("settings", "stated_kev", "words"),
    [
        ({"effective_energies": (80, 140)}, (None, None), "If the voltages were typed"),
        ({"effective_energies": (60, 90)}, (58, 81), "The files state 58 and 81 keV"),
        ({"water_region": (-10, 45, 0, 9), "calcium_region": (48, -15, 0, 9)}, (None, None), "water region reads"),
        ({"effective_energies": (58, 81), "classes": DEFAULT_CLASSES.replace("100", "3000")}, (58, 81), "thresholds"),
    ],
)
def test_likely_mistakes_with_two_volumes_are_warned_of(settings, stated_kev, words):
    low, high = (replace(ct_numbers(kev), energy_kev=own) for kev, own in zip((58, 81), stated_kev, strict=True))
    assert words in quietly((low, high), ImageDecomposition(**settings)).warnings[0]


def test_the_usual_basis_keeps_its_classes_however_it_is_spelt():
    usual, spelt = (quietly(fan_pair(), ImageDecomposition(basis=text)) for text in (None, "bone + WATER"))
    assert spelt.decomposition.classes == usual.decomposition.classes


def test_one_step_takes_a_scatter_kernel():
    layout, grid = geometry("cone", 60, rows=12, row_pitch_mm=8.0), replace(SLAB, shape=(2, 48, 54))
    pair = []
    for scan in simulate_pair(layout, grid=grid):
        scatter = 0.1 * ndimage.gaussian_filter(
            -scan.signal * np.log(scan.signal / scan.flat), (0, 6, 16), mode="constant"
        )
        whole = replace(scan, signal=scan.signal + scatter, scatter=scatter)
        pair.append(replace(whole, scatter=None).with_calibration(calibrate(whole, measure="scatter", view_step=10)))
    assert worst_dual_error(quietly(tuple(pair), OneStep(oversample=1))) < 0.01  # 0.1 without it


def test_regions_calibrate_two_scans_too():
    regions = ImageDecomposition(water_region=(0, -50, 0, 12), calcium_region=(45, 0, 0, 12))
    volume = quietly(simulate_pair(phantom=TANK), regions).converted("hu", 40)
    assert mean_near(volume, 45, 0) == pytest.approx(BONE.quantity("hu", 40), rel=0.005)


def moved(volume):
    return replace(volume, grid=replace(volume.grid, centre_mm=(0, 0, 2)))


REFUSED = {
    "too alike to separate": lambda low, high: ((low, replace(high, beam=LOW)), Dira()),
    "too alike to tell apart": lambda *pair: (pair, OneStep(basis="Water + Muscle")),
    "Water and Muscle tissue and Blood": lambda *pair: (
        pair,
        Dira(classes="A: Lipid + Water; B from 0: Water + Muscle + Blood"),
    ),
    "angles.*use dira": lambda low, high: ((low, replace(high, geometry=geometry(start_deg=0.5))), METHODS[1]),
    "spectrum: is needed": lambda low, high: ((low, replace(high, beam=None)), Dira()),
    "needs two scans": lambda low, _: (low, Dira()),
    "one scan": lambda *pair: (pair, Fbp()),
    "vendor_high: is needed": lambda low, high: ((low, high), ProjectionDecomposition(vendor_low=low.signal)),
    "volumes have no spectra": lambda *_: ((ct_numbers(58), ct_numbers(81)), METHODS[2]),
    "needs projections": lambda *_: ((ct_numbers(58), ct_numbers(81)), Dira()),
    "one grid": lambda *_: ((ct_numbers(58), moved(ct_numbers(81))), METHODS[2]),
    "CT numbers are needed": lambda *_: ((ct_numbers(58), BODY.truth(SLICE, "mass-density")), METHODS[2]),
    "one solid material": lambda *_: (
        (ct_numbers(58), ct_numbers(81)),
        ImageDecomposition(water_region=(0, 0, 0, 9), calcium_region=(30, -15, 0, 12)),
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_separated_is_refused(words):
    with pytest.raises(InputError, match=words):
        quietly(*REFUSED[words](*fan_pair()))


@each_method
def test_starved_rays_give_no_nan(method):
    pair = simulate_pair(photons=150)
    assert (pair[0].signal == 0).mean() > 0.02
    volume = quietly(pair, method)
    for quantity in ("electron-density", "stopping-power", "effective-atomic-number"):
        assert np.isfinite(volume.converted(quantity).values).all()
    if method.method == "one-step":
        assert worst_dual_error(volume) < 0.08
    else:
        assert "almost no photons" in volume.warnings[0]


def test_motion_and_swapped_spectra_are_noticed():
    low, high = fan_pair()
    turned = quietly((low, replace(high, geometry=geometry(start_deg=2))), METHODS[2])
    assert "0.4 voxels apart" in turned.warnings[0]
    swapped = quietly((replace(low, beam=HIGH), replace(high, beam=LOW)), METHODS[2])
    assert "no material could give" in swapped.warnings[0]


@pytest.mark.parametrize("method", [METHODS[0], METHODS[3]], ids=lambda one: one.method)
def test_going_on_gives_what_a_longer_run_would(method):
    *_, short = reconstruction_steps(fan_pair(), replace(method, epochs=2))
    *_, continued = short.resume(3)
    assert np.array_equal(continued.volume().values, quietly(fan_pair(), replace(method, epochs=3)).values)
