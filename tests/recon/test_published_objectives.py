"""With `model_error=0`, the reported NLL is each paper's own formula. Only the projector is shared with the product."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ctstudio import Polyquant, Pwls, WaterCurveSir, find_material, reconstruction_steps
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.physics.knees import fit_attenuation
from ctstudio.physics.library import material_set
from ctstudio.physics.spectrum import detected_spectrum
from tests.scans import BEAM, SLICE, geometry, simulate

PHOTONS, SCATTER = 3e4, 100.0
GRID = replace(SLICE, shape=(1, 80, 80))  # holds all that is solved for


@cache
def scan_with_scatter():
    scan = simulate(geometry(views=60), GRID, photons=PHOTONS)
    extra = np.random.default_rng(1).poisson(SCATTER, scan.signal.shape).astype("f")
    return replace(scan, signal=scan.signal + extra, scatter=np.full(scan.signal.shape, SCATTER, "f"))


def image_and_nll(scan, method):
    """iPiano takes all views at one image, so an epoch reports the NLL of the epoch before."""
    steps = reconstruction_steps(scan, replace(method, solver="ipiano", epochs=6, oversample=1))
    ends = {step.epoch: (step.volume().values[0], step.nll) for step in steps if step.nll is not None}
    return ends[5][0], ends[6][1]


def projected(images):
    """The ``[image, view, row, column]`` line integrals, in mm, of ``[image, y, x]`` images."""
    layout = scan_with_scatter().geometry
    projector = make_projector(layout, GRID, np.ones(GRID.shape[1:], bool))
    views = np.arange(layout.views)
    return np.array([projector.forward(one.astype("f")[None, ..., None], views)[0] for one in images], float)


def poisson_nll(exponents):
    """Polyquant's equation (17) and Abella's (16), less the value of a perfect fit, from ``[energy, ...]``."""
    counts = scan_with_scatter().signal.astype(float)
    means = PHOTONS * np.tensordot(detected_spectrum(BEAM).typical, np.exp(-exponents), 1) + SCATTER
    return np.sum(means - counts * np.log(means)) - np.sum(counts - counts * np.log(counts))


def polyquants(density):
    fit = fit_attenuation(material_set("tissues"), knees=(1.0064,))
    per_mm = fit.attenuation_per_mm(density.ravel(), detected_spectrum(BEAM).energies_kev)
    return poisson_nll(projected(per_mm.T.reshape(-1, *density.shape)))


def abellas(density):
    """Equation (13), with A = 1.475 and B = 0.01 cm²/g."""
    rise = np.clip((density - 1.1) / 0.4, 0, 1)
    bone_share = 3 * rise**2 - 2 * rise**3
    soft_g_cm2, bone_g_cm2 = projected([(1 - bone_share) * density, bone_share * density]) / 10
    water_mm = 10 * (soft_g_cm2 + 1.475 * bone_g_cm2 / (1 + 0.01 / 1.475 * bone_g_cm2))
    per_mm = find_material("water").attenuation_per_mm(detected_spectrum(BEAM).energies_kev)
    return poisson_nll(np.multiply.outer(per_mm, water_mm))


def half_of_pwls(per_cm):
    """Half of equation (23), for a scan with no spectrum and so no water correction."""
    counts = scan_with_scatter().signal.astype(float)
    residuals = projected([per_cm / 10])[0] - np.log(PHOTONS / (counts - SCATTER))
    return np.sum((counts - SCATTER) ** 2 / counts * residuals**2) / 2


@pytest.mark.parametrize(
    ("method", "beam", "formula"),
    [
        (Polyquant(knees=(1.0064,)), BEAM, polyquants),
        (WaterCurveSir(quantity="mass-density", bone_a=1.475, bone_b=0.01), BEAM, abellas),
        (Pwls(), None, half_of_pwls),
    ],
    ids=["polyquant", "abella", "pwls"],
)
def test_with_no_model_error_the_nll_is_the_papers(method, beam, formula):
    scan = replace(scan_with_scatter(), beam=beam)
    image, nll = image_and_nll(scan, replace(method, model_error=0.0))
    assert nll == pytest.approx(formula(image), rel=0.005)
    image, nll = image_and_nll(scan, method)
    assert nll < 0.9 * formula(image)
