"""The sharpness of the FBP that a small problem starts from."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Fbp, Grid, Polyquant
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.iterative import first_window
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import BEAM, BODY, MUSCLE, geometry, quietly, rmse, simulate

GRID = Grid(shape=(1, 100, 110), voxel_mm=(4, 2, 2))
LAYOUT = geometry("parallel", views=180, arc_deg=180, columns=128, column_pitch_mm=2.0)
DISC = Phantom((Part("", cylinder(0, 0, 80), MUSCLE),))


def rays_of(scan):
    channel = Channel(scan)
    return channel.measurements, channel.water_linearisation, GRID


def test_the_noise_that_is_foreseen_is_that_of_the_plain_ramp():
    quiet, noisy = (simulate(LAYOUT, GRID, DISC, BEAM, photons=photons) for photons in (1e8, 1e4))
    images = [
        quietly(one, Fbp(window="ram-lak", materials="water", as_stated=True)).values[0] for one in (quiet, noisy)
    ]
    measured = np.std((images[1] - images[0])[GRID.radii_mm() < 60])
    assert 1 < first_window.ramp_noise(*rays_of(noisy)) / measured < 2  # the back projection smooths a little


@pytest.mark.parametrize(("photons", "window"), [(1e6, "ram-lak"), (2e3, "cosine"), (300, "hann")])
def test_a_noisier_scan_gets_a_smoother_window(photons, window):
    assert first_window.sharpest_quiet_window(*rays_of(simulate(LAYOUT, GRID, DISC, BEAM, photons=photons))) == window


def test_a_quiet_scan_comes_nearer_in_its_first_epochs_and_ends_as_well(monkeypatch):
    scan, settings = simulate(LAYOUT, GRID, BODY, BEAM, photons=1e5), Polyquant(as_stated=True, oversample=1)

    def errors():
        return [rmse(quietly(scan, replace(settings, epochs=epochs)), BODY) for epochs in (4, None)]

    early, final = errors()
    monkeypatch.setattr(first_window, "SHARP_WINDOWS", ())
    smooth_early, smooth_final = errors()
    assert early < 0.95 * smooth_early
    assert final < 1.01 * smooth_final
