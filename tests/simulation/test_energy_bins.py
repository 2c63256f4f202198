"""A photon-counting detector's energy bins, and the demo that has four."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import InputError, calibrate, find_material, open_calibration, open_scan, save_calibration
from ctstudio.io.scan_file import save_scan
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.simulation.bin_demo import IODINE_MG_ML, iodine_in_four_bins
from ctstudio.simulation.phantom import Phantom


@pytest.fixture(scope="module")
def demo():
    return iodine_in_four_bins(48, is_noisy=False)


def test_the_bins_add_up_to_one_wide_bin(demo):
    first = demo.scan
    beam, photons = replace(first.beam, bin_kev=(20, 120)), sum(float(scan.flat.max()) for scan in demo.scans)
    whole = demo.phantom.scan("all", first.geometry, first.grid, beam, photons=photons, seed=None)
    np.testing.assert_allclose(sum(scan.signal for scan in demo.scans), whole.signal, rtol=1e-4)


def test_iodine_has_its_k_edge_between_the_first_two_bins(demo):
    below, above = (detected_spectrum(scan.beam).energies_kev for scan in demo.scans[:2])
    before, after = find_material("iodine").attenuation_per_mm([below[-1], above[0]])
    assert after > 4 * before
    for name, amount_mg_ml in IODINE_MG_ML.items():
        material = demo.regions[name].material
        assert 1000 * material.density_g_cm3 * dict(material.mass_fractions)[53] == pytest.approx(amount_mg_ml)


def test_a_bin_is_saved_with_its_scan(demo, tmp_path):
    save_scan(demo.scans[1], tmp_path / "bin")
    beam = open_scan(tmp_path / "bin" / "scan.toml").beam
    assert (beam.bin_kev, beam.weighting, beam.highest_kev) == ((33.2, 50), "counting", 120)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("bin_kev = [120, 140]", "bin_kev: holds no photon"),
        ("bin_kev = [0.02, 0.05]", "bin_kev: holds no photon"),
        ("bin_kev = [1, 4]\nfilters_mm = { Al = 3 }", "bin_kev: holds no photon"),
        ("bin_kev = [50, 30]", "bin_kev: must be two thresholds"),
        ("bin_kev = 50", "bin_kev: must be two thresholds"),
        ("bin_kev = [20000, 50000]", "bin_kev: must lie between"),
        ("bin_kev = [20, 50]\nweighting = 'energy'", "weighting: must be 'counting' or 'included'"),
    ],
)
def test_a_bad_bin_is_refused(scan_file, lines, message):
    scan_file.write_text(scan_file.read_text().partition("[spectrum]")[0] + f"[spectrum]\nkvp = 120\n{lines}\n")
    with pytest.raises(InputError, match=f"scan.toml: spectrum.{message}"):
        open_scan(scan_file)


def test_a_calibration_holds_for_its_own_bin_alone(demo, tmp_path):
    scan, tank = demo.scans[2], Phantom(demo.phantom.parts[:1])
    water = tank.scan("water", scan.geometry, scan.grid, scan.beam, photons=1e6)
    save_calibration(calibrate(water, "water", measure="spectrum"), tmp_path / "bin.toml")
    calibration = open_calibration(tmp_path / "bin.toml")
    measured, true = (detected_spectrum(one.beam) for one in (scan.with_calibration(calibration), scan))
    assert measured.typical @ measured.energies_kev == pytest.approx(true.typical @ true.energies_kev, abs=1)
    for other in (demo.scans[1], demo.scans[3]):
        with pytest.raises(InputError, match="calibrate each energy bin"):
            other.with_calibration(calibration)
