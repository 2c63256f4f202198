from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy

from ctstudio import AccuracyWarning, Fbp, Grid, ImageDecomposition, Polyquant, find_material, reconstruct
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.recon.quick_slice import quick_slice
from ctstudio.recon.trust import causes
from ctstudio.recon.trust.blocks import Blocks
from ctstudio.recon.trust.coarse_model import Blobs
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import BEAD, BODY, MUSCLE, SLAB, fan_scan, geometry, quietly, simulate

pytestmark = pytest.mark.quick
AS_STATED = Fbp(as_stated=True)
VIEWS = np.arange(120)[:, None, None]


def fit_of(scan, settings=AS_STATED):
    return quietly(scan, settings).goodness_of_fit


@cache
def cone_scan():
    return simulate(geometry("cone", views=48, columns=56, column_pitch_mm=6.0), SLAB, Phantom((*BODY.parts, BEAD)))


def moved(x_mm, y_mm, only=None):
    """The scan of a patient who moves after view 50."""
    parts = [
        replace(part, shape=replace(part.shape, centre_mm=tuple(np.add(part.shape.centre_mm, (x_mm, y_mm, 0)))))
        if only in (None, at)
        else part
        for at, part in enumerate(BODY.parts)
    ]
    return np.where(VIEWS < 50, fan_scan().signal, simulate(phantom=Phantom(tuple(parts))).signal)


def lagging(signal):
    return 0.94 * signal + 0.06 * scipy.signal.lfilter([0, 0.2], [1, -0.8], signal, axis=0)


def with_zingers(scan):
    signal = scan.signal.copy()
    signal[[10, 45, 70, 101], 0, [40, 62, 55, 71]] = scan.flat.max()
    return signal


FLAWS = {
    "AIR": lambda scan: {"flat": scan.flat * 0.96},
    "OUTPUT": lambda scan: {"signal": scan.signal * (1 - 0.05 * VIEWS / 120)},
    "GAIN": lambda scan: {"signal": scan.signal * np.random.default_rng(1).normal(1, 0.015, 112)},
    "AXIS": lambda scan: {"geometry": geometry(column_offset_mm=1.5)},
    "DIRECTION": lambda scan: {"geometry": geometry(arc_deg=-360)},
    "BEAM": lambda scan: {"signal": scan.signal + 0.08 * (scan.signal.mean() - scan.signal)},
    "LAG": lambda scan: {"signal": lagging(scan.signal)},
    "ZINGERS": lambda scan: {"signal": with_zingers(scan)},
    "MOTION": lambda scan: {"signal": moved(2, -2)},
    "UNKNOWN": lambda scan: {"signal": moved(0, 10, only=1)},
    "NOISE": lambda scan: {"signal": scan.signal * np.random.default_rng(1).lognormal(0, 0.06, scan.signal.shape)},
}


@pytest.mark.parametrize("name", FLAWS)
def test_each_flaw_is_named_by_its_pattern(name):
    fit = fit_of(replace(fan_scan(), **FLAWS[name](fan_scan())))
    assert fit.verdict != "good"
    assert fit.causes[0] == getattr(causes, name)


@pytest.mark.parametrize("offset_mm", [9.0, -30.0])
def test_a_large_error_in_the_offset_is_named_alone(offset_mm):
    assert fit_of(replace(fan_scan(), geometry=geometry(column_offset_mm=offset_mm))).causes == (causes.AXIS,)


def test_two_flaws_are_both_named():
    scan = replace(
        fan_scan(), signal=fan_scan().signal * (1 - 0.08 * VIEWS / 120), geometry=geometry(column_offset_mm=1)
    )
    assert fit_of(scan).causes == (causes.AXIS, causes.OUTPUT)


def test_metal_is_blamed_until_it_is_named():
    rods = [Part("rod", cylinder(x_mm, 10, 13), find_material("Titanium"), MUSCLE) for x_mm in (-45, 40)]
    scan = simulate(phantom=Phantom((BODY.parts[0], *rods)), photons=1e8)
    assert fit_of(scan).causes[0] == causes.METAL
    assert fit_of(scan, replace(AS_STATED, metal="titanium")).verdict == "good"


def test_rows_behind_blades_are_named():
    signal = cone_scan().signal.copy()
    signal[:, :2] *= 0.01
    assert fit_of(replace(cone_scan(), signal=signal)).causes == (causes.BLADES,)


def with_dead_middle_rows(scan):
    flat = np.broadcast_to(scan.flat, (1, *scan.signal.shape[1:])).copy()
    flat[:, 6:9] = 0
    return replace(scan, flat=flat)


SOUND = {
    "fan": fan_scan,
    "without a beam": lambda: replace(fan_scan(), beam=None),
    "cone": cone_scan,
    "dead rows": lambda: with_dead_middle_rows(cone_scan()),
    "few photons": lambda: simulate(photons=300),
    "parallel, without noise": lambda: simulate(geometry("parallel", 60, 180), photons=1e8, seed=None),
    "short and curved": lambda: simulate(geometry(views=70, arc_deg=-205, detector="curved")),
    "half fan": lambda: simulate(geometry(columns=64, column_offset_mm=75.0)),
    "truncated": lambda: simulate(geometry(views=60, columns=60)),
    "uneven angles": lambda: simulate(geometry(angles_deg=np.random.default_rng(0).uniform(0, 360, 90))),
    "tiny": lambda: simulate(geometry(views=16, columns=20, column_pitch_mm=17.0)),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_scan_is_good(name):
    volume = quietly(SOUND[name](), AS_STATED)
    fit = volume.goodness_of_fit
    assert (fit.verdict, fit.causes) == ("good", ())
    assert fit.residuals.shape == (len(fit.angles_deg), 1, len(fit.columns_mm))
    assert np.sqrt(np.mean(fit.residuals**2)) == pytest.approx(fit.misfit, rel=1e-4)
    assert sum(note.startswith("Goodness of fit: good") for note in volume.notes) == 1


def test_a_poor_fit_is_a_warning_and_its_residuals_show_where():
    signal = fan_scan().signal.copy()
    signal[30:36] *= 1.2
    with pytest.warns(AccuracyWarning, match="The fit is poor.*output changed"):
        fit = reconstruct(replace(fan_scan(), signal=signal), AS_STATED).goodness_of_fit
    assert 90 < fit.angles_deg[fit.residuals.mean(axis=(1, 2)).argmin()] < 105


def test_an_image_that_misses_a_sound_scan_is_poor():
    volume = quietly(fan_scan(), Polyquant(upper_bound=0.6, as_stated=True, oversample=1))
    assert (volume.goodness_of_fit.verdict, volume.goodness_of_fit.misfit < 1) == ("poor", True)
    assert "The image misses the data" in volume.warnings[-1]


def test_of_two_scans_the_faulty_one_is_named():
    low = simulate(beam=Beam(source=Tube(kvp=80, filters=(Layer(material="Al", thickness_mm=5),))))
    high = replace(fan_scan(), **FLAWS["OUTPUT"](fan_scan()))
    assert fit_of((high, low), ImageDecomposition(as_stated=True)).causes == (f"High scan: {causes.OUTPUT}",)


def test_a_quick_slice_is_not_judged():
    assert quick_slice(fan_scan()).goodness_of_fit is None


@pytest.mark.parametrize("changes", [{"beam": "parallel"}, {"column_offset_mm": 20.0}, {"detector": "curved"}])
def test_a_blob_casts_the_shadow_that_the_projector_gives(changes):
    rays, grid = geometry(views=12, **changes), Grid(shape=(1, 1, 1), voxel_mm=(2, 2, 2), centre_mm=(0, -50, 35))
    blocks = Blocks(rays, 12.0, np.zeros(2, bool))
    expected = blocks.means(make_projector(rays, grid).forward(np.ones((1, 1, 1, 1)), np.arange(12))[0, :, 0])
    shadows = Blobs(np.array([35.0]), np.array([-50.0]), np.zeros(1), 2.0).projections(rays, blocks)
    assert shadows[..., 0] == pytest.approx(expected, abs=0.01 * float(expected.max()))


def test_one_row_of_smooth_frames_is_that_of_the_whole_frames():
    random, views, rows = np.random.default_rng(0), np.array([0, 2, 3]), np.array([4, 1, 4])
    cells, gains = random.random((4, 3, 3), np.float32), random.random((5, 6), np.float32)
    frames = SmoothFrames(cells, np.linspace(0, 2, 5), np.linspace(0, 2, 6), gains)
    assert frames.one_row(views, rows) == pytest.approx(frames[:][views, rows])
