"""The uncertainty map, against repeated scans and known errors. benchmarks/bound_coverage.py tries many more."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

import ctstudio as ct

GEOMETRY = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 3), columns=64, column_pitch_mm=2.5)
SPECTRUM = ct.Spectrum(kvp=100, filters_mm={"Al": 6})
TANK = ct.Shape(kind="cylinder", material="water", width_mm=130)
INSIDE = np.s_[0, 20:44, 20:44]
WATER = ct.Fbp(materials="water", uncertainty=True)


@pytest.fixture(scope="module")
def scan():
    return ct.simulate(TANK, GEOMETRY, SPECTRUM, photons=1e4)


@pytest.fixture(scope="module")
def volume(scan):
    return ct.reconstruct(scan, WATER)


def part(volume, name=None):
    return volume.uncertainty.on(volume.grid, name)


def disc_means(values):
    disc = np.hypot(*np.mgrid[-2:3, -2:3]) * 2.5 <= 5
    return scipy.ndimage.convolve(values, disc[None] / disc.sum())


def test_the_noise_is_that_of_repeated_scans(volume):
    others = (ct.simulate(TANK, GEOMETRY, SPECTRUM, photons=1e4, seed=seed) for seed in range(1, 7))
    means = [disc_means(ct.reconstruct(one, ct.Fbp(materials="water", as_stated=True)).values) for one in others]
    measured = 1.96 * np.sqrt(np.var(means, axis=0, ddof=1)[INSIDE].mean())
    assert part(volume, "noise")[INSIDE].mean() == pytest.approx(measured, rel=0.2)


def test_asking_for_the_bound_leaves_the_values_alone(scan, volume):
    plain = ct.reconstruct(scan, replace(WATER, uncertainty=False))
    assert plain.uncertainty is None and np.array_equal(plain.values, volume.values)


def test_the_bound_has_the_unit_of_the_volume(scan, volume):
    numbers = ct.reconstruct(scan, replace(WATER, quantity="hu"))
    assert np.allclose(part(numbers)[INSIDE], 1000 * part(volume)[INSIDE], rtol=0.05)


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")
def test_a_filtration_that_is_taken_for_none_widens_the_bound_to_cover_its_error(scan, volume):
    bare = ct.Scan.from_arrays(scan.counts, GEOMETRY, flat=scan.flat_field[0], spectrum=ct.Spectrum(kvp=100))
    wrong = ct.reconstruct(bare, replace(WATER, as_stated=True))
    assert part(volume)[INSIDE].mean() < abs(wrong.values[INSIDE].mean() - 1) < part(wrong, "unknowns")[INSIDE].mean()


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")
def test_a_plastic_that_is_taken_for_tissue_widens_the_bound_to_cover_its_error():
    acrylic = ct.simulate(replace(TANK, material="PMMA"), GEOMETRY, SPECTRUM, photons=1e6)
    volume = ct.reconstruct(acrylic, ct.Fbp(uncertainty=True))
    error = abs(volume.values[INSIDE].mean() - ct.find_material("PMMA").quantity("electron-density"))
    assert 0.03 < error < part(volume, "materials")[INSIDE].mean()


def test_a_resumed_run_gets_its_bound_too(scan):
    *_, first = ct.reconstruction_steps(scan, ct.Polyquant(materials="water", uncertainty=True, epochs=1, oversample=1))
    *steps, last = first.resume(2)
    assert all(step.fraction < 1 for step in steps) and last.epoch == 2
    assert part(last.volume(), "smoothing")[0, 32, 4:9].max() > 3 * part(last.volume(), "smoothing")[INSIDE].mean()


def test_a_scan_without_a_spectrum_and_several_scans_are_refused(scan):
    with pytest.raises(ct.InputError, match="needed for the uncertainty"):
        next(ct.reconstruction_steps(replace(scan, beam=None), ct.Fbp(uncertainty=True)))
    with pytest.raises(ct.InputError, match="does not apply to dira"):
        ct.Dira(uncertainty=True)
