"""Filtration, bowtie, a changed beam and metal, against scans that were simulated with them and do not state them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.recon.progress import finished
from ctstudio.recon.self_calibration.beam.estimation import estimated_beam, with_usual_filtration

GEOMETRY = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 2), columns=96, column_pitch_mm=2.5)
BOWTIE_MM = 20 * np.linspace(-1, 1, 96) ** 2


def rod(material, width_mm, height_mm=None, x_mm=0):
    return ct.Shape(kind="cylinder", material=material, width_mm=width_mm, height_mm=height_mm, x_mm=x_mm)


PATIENT = (rod("adipose", 220, 160), rod("muscle", 180, 120), rod("bone", 44, x_mm=50), rod("muscle", 34, x_mm=50))
TANK = (rod("water", 200),)


@cache
def readings(shapes, aluminium_mm=6, has_bowtie=False, scatter_fraction=0.0):
    bowtie = {"material": "Al", "thickness_mm": BOWTIE_MM} if has_bowtie else None
    spectrum = ct.Spectrum(kvp=90, filters_mm={"Al": aluminium_mm}, bowtie=bowtie, scatter_fraction=scatter_fraction)
    return ct.simulate(list(shapes), GEOMETRY, spectrum, photons=2e6)


def described(scan, **spectrum):
    return ct.Scan.from_arrays(scan.counts, GEOMETRY, flat=scan.flat_field[0], spectrum=ct.Spectrum(kvp=90, **spectrum))


def outcome(scan, **options):
    settings = ct.Fbp(**options)
    return finished(estimated_beam(with_usual_filtration(scan, settings), scan, settings))


def estimate(found, name):
    return next(one for one in found.estimates if one.name.startswith(name))


@pytest.mark.parametrize("true_mm", [2.5, 12])
@pytest.mark.parametrize(("shapes", "materials", "evidence"), [(PATIENT, "tissues", "muscle"), (TANK, "water", "flat")])
def test_the_filtration_is_found_from_the_voltage_alone(shapes, materials, evidence, true_mm):
    scan = outcome(described(readings(shapes, true_mm)), materials=materials).scan
    found = estimate(scan, "Filtration")
    assert abs(found.value - true_mm) < 2 * found.sd < 0.6 * true_mm
    assert evidence in found.evidence and not scan.warnings and scan.beam.bowtie is None


def test_a_bowtie_is_read_from_the_air_scan_and_can_be_kept(tmp_path):
    scan = described(readings(TANK, has_bowtie=True))
    volume = ct.reconstruct(scan, ct.Fbp(materials="water"))
    ct.save_calibration(volume.calibration, tmp_path / "kept.toml")
    kept = ct.open_calibration(tmp_path / "kept.toml")
    assert np.abs(kept.beam.bowtie.thickness_mm - BOWTIE_MM).max() < 1
    again = ct.reconstruct(scan.with_calibration(kept), ct.Fbp(materials="water", as_stated=True))
    assert np.allclose(again.values, volume.values, atol=1e-4)
    assert np.abs(volume.values[0, 48, 16:80].reshape(8, 8).mean(axis=1) - 1).max() < 0.005


def test_dual_energy_warns_of_an_estimated_filtration():
    scan, settings = described(readings(PATIENT)), ct.Dira()
    found = finished(estimated_beam(with_usual_filtration(scan, settings), scan, settings))
    assert "amplifies" in found.scan.warnings[0] and found.scan.beam.is_filtration_known


def test_a_named_density_is_no_anchor():
    scan, light = described(readings(TANK, 10)), ct.find_material("water", density_g_cm3=0.9)
    volume = ct.reconstruct(scan, ct.Fbp(materials=light, quantity="mass-density"))
    assert volume.values[0, 30:66, 30:66].mean() == pytest.approx(1, abs=0.007)


def test_as_stated_takes_no_filter_and_says_so():
    scan = described(readings(TANK))
    found = outcome(scan, materials="water", as_stated=True).scan
    assert found.beam is scan.beam and not found.estimates and "filtration is not stated" in found.warnings[0]


@pytest.mark.parametrize(("shapes", "materials"), [(PATIENT, "tissues"), (TANK, "water"), (TANK, "tissues")])
def test_a_beam_that_is_stated_rightly_is_left_alone(shapes, materials):
    found = outcome(scan := readings(shapes), materials=materials)
    assert found.scan.beam is scan.beam and not found.scan.warnings and found.metal is None
    assert found.scan.estimates and not any(one.is_applied for one in found.scan.estimates)


def test_a_beam_that_has_changed_is_mended_only_for_a_named_material():
    scan = described(readings(TANK, scatter_fraction=0.004), filters_mm={"Al": 6})
    named, unnamed = outcome(scan, materials="water").scan, outcome(scan, materials="plastics").scan
    assert named.beam.scatter_fraction == pytest.approx(0.004, rel=0.1) and "makes it flat" in named.warnings[0]
    assert unnamed.beam is scan.beam and "one named material" in unnamed.warnings[0]
    with_bone = described(readings((*TANK, rod("bone", 40)), scatter_fraction=0.004), filters_mm={"Al": 6})
    assert outcome(with_bone, materials="water").scan.beam is with_bone.beam
    assert outcome(scan, materials="water", scatter="none").scan.beam is scan.beam


@pytest.mark.parametrize(("true", "taken"), [("Ti-6Al-4V", "Titanium"), ("Cobalt-chrome", "Stainless steel")])
def test_metal_is_found_and_its_kind_is_said_to_be_a_guess(true, taken):
    scan = readings((*PATIENT, rod(true, 14, x_mm=-40)))
    found = outcome(scan)
    assert found.metal.name == taken and "taken for" in found.scan.warnings[0]
    assert not any(outcome(scan, **off).metal for off in ({"metal": "none"}, {"as_stated": True}, {"metal": true}))


def test_teeth_and_wrong_lengths_are_not_taken_for_metal():
    assert outcome(readings((*PATIENT, rod("Teeth", 14, x_mm=-40)))).metal is None
    small = replace(GEOMETRY, column_pitch_mm=0.25)
    assert outcome(replace(readings(TANK), geometry=small, grid=small.default_grid())).metal is None
