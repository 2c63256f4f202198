from dataclasses import replace

import numpy as np
import pytest

from ctstudio import AccuracyWarning, InputError, Polyquant, calibrate, find_material, reconstruct
from ctstudio.core.beam import Beam, Bowtie, Tube
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.calibration_objects import FINE, HARD_BEAM, TANK, WATER
from tests.scans import (
    BEAM,
    BODY,
    FAT,
    LUNG,
    MUSCLE,
    SLAB,
    SLICE,
    fan_scan,
    geometry,
    mean_near,
    quietly,
    simulate,
    worst_error,
)

WITH_INSERT = Phantom((*TANK.parts, Part("insert", cylinder(40, 0, 22), find_material("Teflon", 1.35), WATER)))


def without_beam(scan):
    return replace(scan, beam=None)


@pytest.mark.parametrize("beam_kind", ["fan", "cone"])
def test_a_water_tank_calibrates_an_unknown_beam_for_tissue(beam_kind):
    tank = simulate(geometry(beam_kind, **FINE), SLICE if beam_kind == "fan" else SLAB, TANK, HARD_BEAM)
    found = calibrate(without_beam(tank), "water", kvp=120)
    beam, truth = found.beam, detected_spectrum(HARD_BEAM)
    assert beam.source.mean_kev == pytest.approx(truth.typical @ truth.energies_kev, abs=2.5)
    assert beam.scatter_fraction < 0.002
    assert beam.calibration.longest_path_mm == pytest.approx(184, abs=1)
    body = without_beam(simulate(beam=HARD_BEAM))
    volume = reconstruct(body.with_calibration(found))
    assert worst_error(volume, [MUSCLE, FAT, LUNG]) < 0.01
    assert worst_error(volume) < 0.03


def test_scatter_is_found_and_follows_the_object():
    def scattering(phantom):
        scan = simulate(geometry(**FINE), phantom=phantom, seed=None)
        passed = scan.signal / scan.flat
        fraction = 0.1 * np.mean(-passed * np.log(passed), axis=(1, 2), keepdims=True)
        signal = np.random.default_rng(0).poisson(scan.flat * ((1 - fraction) * passed + fraction))
        return replace(scan, signal=signal), fraction.mean()

    (tank, fraction), (smaller, _) = scattering(TANK), scattering(Phantom((Part("", cylinder(0, 0, 75), WATER),)))
    found, settings = calibrate(tank, "water"), Polyquant(materials="water", oversample=1)
    assert found.beam.scatter_fraction == pytest.approx(fraction, rel=0.15)
    assert mean_near(reconstruct(smaller.with_calibration(found), settings), 0, 0) == pytest.approx(1, abs=0.02)
    assert mean_near(quietly(smaller, replace(settings, as_stated=True)), 0, 0) < 0.9


def test_the_scans_bowtie_is_kept():
    bowtie = Bowtie(material="Al", thickness_mm=np.linspace(-5, 5, 224) ** 2)
    true_beam, nominal = replace(HARD_BEAM, bowtie=bowtie), replace(BEAM, bowtie=bowtie)
    found = calibrate(replace(simulate(geometry(**FINE), phantom=TANK, beam=true_beam), beam=nominal), "water")
    body = replace(simulate(geometry(**FINE), beam=true_beam), beam=nominal)
    assert worst_error(reconstruct(body.with_calibration(found))) < 0.02 < worst_error(quietly(body))


def test_an_estimated_voltage_and_a_thin_phantom_are_warned_of(monkeypatch):
    monkeypatch.setattr("ctstudio.calibration.beam.TRIAL_KVP", (80.0, 120.0))
    rod = simulate(geometry(**FINE), phantom=Phantom((Part("rod", cylinder(0, 0, 40), WATER),)))
    with pytest.warns(AccuracyWarning):
        found = calibrate(without_beam(rod), "water")
    with pytest.warns(AccuracyWarning) as caught:
        reconstruct(without_beam(fan_scan()).with_calibration(found), Polyquant(epochs=1))
    said = " ".join(str(warning.message) for warning in caught)
    assert "voltage was not given" in said
    assert "thicker object" in said


def test_a_calibration_at_another_voltage_is_refused():
    found = calibrate(simulate(phantom=TANK), "water")
    with pytest.raises(InputError, match="reaches 80 keV and the calibration 120"):
        simulate(beam=Beam(source=Tube(kvp=80))).with_calibration(found)


@pytest.mark.parametrize(
    ("layout", "phantom", "arguments", "cause"),
    [
        (geometry(), BODY, {"material": "water"}, "that the object is uniform"),
        (geometry(**FINE), WITH_INSERT, {"material": "water"}, "not of one material"),
        (geometry(columns=70), TANK, {"material": "water"}, "wholly in the field of view"),
        (geometry(arc_deg=120), TANK, {"material": "water"}, "half a turn"),
        (geometry(), TANK, {"material": "Al"}, "no tube of up to 120 keV explains"),
        (geometry(), TANK, {"material": "water", "density_g_cm3": 1.22}, r"residual 0\.0[01]\d, mean 1\d\d keV"),
        (geometry(), TANK, {"material": "water", "kvp": 80}, "kvp: is 80, but"),
        (geometry(), TANK, {"material": "wader"}, "material: .*did you mean 'Water'"),
        (geometry(), TANK, {"material": "water", "kvp": 120_000}, "kvp"),
    ],
)
def test_a_scan_that_cannot_calibrate_is_refused(layout, phantom, arguments, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(simulate(layout, phantom=phantom), **arguments)
