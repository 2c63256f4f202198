"""Self-calibration of the detector: zingers, blades, faulty pixels, the axis and the direction of rotation."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import special

from ctstudio import Calibration, Fbp, find_material
from ctstudio.core.corrections import Alignment, Corrections, PixelMap, pack_gains
from ctstudio.physics.material import WATER
from ctstudio.preprocess.axis_bands import BACKWARDS
from ctstudio.recon.self_calibration.readings.axis import UNSEEN, with_true_axis
from ctstudio.recon.self_calibration.readings.blades import within_blades
from ctstudio.recon.self_calibration.readings.pixels import with_even_gains, without_stuck_pixels
from ctstudio.recon.self_calibration.readings.shared_rays import with_shared_rays
from ctstudio.recon.self_calibration.readings.zingers import without_zingers
from ctstudio.recon.spectral.matching import ray_difference
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import BODY, BONE, SLAB, SLICE, fan_scan, geometry, quietly, simulate

TITANIUM, AIR = find_material("titanium"), find_material("air")
TANK = Part("", cylinder(0, 0, 90), WATER)
RODS = [(0, 0, 0.5), (3, 1, 0.5), (60, 0, 0.4), (63, 1, 0.6), (-30, -20, 12), (-30, 5.5, 12)]
PHANTOMS = {
    "body": BODY,
    "wires, and a gap between rods": Phantom((TANK, *(Part("", cylinder(*rod), TITANIUM, WATER) for rod in RODS))),
    "a hole in metal": Phantom((Part("", cylinder(5, 0, 25), TITANIUM), Part("", cylinder(20, 0, 1.2), AIR, TITANIUM))),
    "a thin tube": Phantom((Part("", cylinder(0, 0, 70), TITANIUM), Part("", cylinder(0, 0, 69), WATER, TITANIUM))),
    "nested tubes": Phantom(
        (TANK, *(Part("", cylinder(0, 0, 80 - 10 * at), *(BONE, WATER)[:: (-1) ** at]) for at in range(8)))
    ),
    "tank": Phantom((TANK,)),
}
LAYOUTS = {
    "fan": geometry(),
    "short scan": geometry(arc_deg=-205, start_deg=70),
    "half fan": geometry(columns=80, column_offset_mm=66.0),
    "half turn": geometry("parallel", arc_deg=180),
    "cone": geometry("cone", 48, rows=32, row_pitch_mm=2.0, columns=56, column_pitch_mm=6.0),
}


@cache
def exact(layout="fan", phantom="body"):
    if layout == "cone":  # the phantoms do not change along the axis
        row = simulate(replace(LAYOUTS[layout], rows=1), SLICE, PHANTOMS[phantom], seed=None)
        return replace(row, geometry=LAYOUTS[layout], grid=SLAB, signal=np.repeat(row.signal, 32, axis=1))
    return simulate(LAYOUTS[layout], SLICE, PHANTOMS[phantom], seed=None)


def noisy(scan, factors=1.0, added=0.0):
    return replace(scan, signal=np.random.default_rng(0).poisson(scan.signal * factors + added))


def shifted(scan, pixels):
    offset_mm = scan.geometry.column_offset_mm + pixels * scan.geometry.column_pitch_mm
    return replace(scan, geometry=replace(scan.geometry, column_offset_mm=offset_mm))


def mended(scan):
    for mend in (within_blades, without_zingers, without_stuck_pixels, with_true_axis, with_even_gains):
        scan = mend(scan)
    return scan


def lit(count, first, last, penumbra):
    """What blades pass of the beam, whose edges lie `first` and `last` pixels from the two sides."""
    places = np.arange(count) + 0.5
    return 0.005 + 0.995 * special.ndtr((places - first) / penumbra) * special.ndtr((count - last - places) / penumbra)


@pytest.mark.parametrize("phantom", PHANTOMS)
@pytest.mark.parametrize("layout", ["fan", "half fan", "cone"])
def test_a_sound_scan_is_left_as_it_is(layout, phantom):
    for scan in (exact(layout, phantom), noisy(exact(layout, phantom))):
        after = mended(scan)
        assert after.signal is scan.signal and after.flat is scan.flat and after.geometry is scan.geometry
        assert not after.warnings and after.estimates and not any(one.is_applied for one in after.estimates)


@pytest.mark.parametrize("layout", ["fan", "cone"])
def test_zingers_are_replaced_and_nothing_else(layout):
    scan = noisy(exact(layout))
    signal, air, middle = scan.signal.copy(), scan.flat.max(), scan.geometry.columns // 2
    signal[0, 0, 0] = signal[-1, -1, -1] = 2 * air
    signal[10, 0, middle] = 0.3 * air
    signal[20, :2, middle : middle + 2] = 3 * air
    signal[30, 0, middle - 9], signal[31, 0, middle - 7] = 0.9 * air, 4 * air
    is_hot = signal != scan.signal
    after = without_zingers(replace(scan, signal=signal))
    assert np.array_equal(after.signal != signal, is_hot) and after.estimates[-1].value == is_hot.sum()
    assert after.signal[is_hot] == pytest.approx(scan.signal[is_hot], rel=0.3)


def test_electronic_noise_is_not_taken_for_zingers():
    scan = fan_scan()
    signal = scan.signal + np.random.default_rng(0).normal(0, 0.01 * scan.flat.max(), scan.signal.shape)
    assert without_zingers(replace(scan, signal=signal, photons_per_count=1.0)).estimates[-1].value == 0


@pytest.mark.parametrize("is_in_air_scan", [False, True])
def test_blades_are_cropped_with_their_penumbra(is_in_air_scan):
    whole = exact("cone")
    passed = lit(32, 6, -9, 0.8)[:, None] * lit(56, -9, 2, 0.3)
    scatter = 0.002 * whole.flat.max()
    scan = replace(noisy(whole, passed, scatter), flat=whole.flat * passed if is_in_air_scan else whole.flat)
    after = within_blades(scan)
    below, above, before, beyond = after.shaded_pixels
    assert 8 <= below <= 9 and above == before == 0 and 2 <= beyond <= 3
    assert after.geometry.row_centres_mm == pytest.approx(whole.geometry.row_centres_mm[:, below:])
    assert np.array_equal(after.signal, scan.signal[:, below:, :-beyond])
    assert after.lit_margins_mm[:3] == pytest.approx((2 * (below - 6), 0, 0), abs=0.5)
    (warning,) = after.warnings
    assert "2 slice(s) from z = -17.5 to -12.5 mm are lost" in warning
    assert ("The air scan does not show them" in warning) != is_in_air_scan


def test_blades_that_cost_nothing_and_are_in_the_air_scan_draw_no_warning():
    whole, passed = exact("cone"), lit(32, 2, 2, 0.1)[:, None]
    after = within_blades(replace(noisy(whole, passed), flat=whole.flat * passed))
    assert after.shaded_pixels == (2, 2, 0, 0) and not after.warnings


def test_an_object_that_fills_the_lower_rows_is_no_blade():
    whole = exact("cone")
    slab = noisy(replace(whole, signal=whole.flat_field), lit(32, 10, -9, 0.3)[:, None])
    stand = noisy(whole, np.where(np.arange(32) < 8, 0.5, 1)[:, None])
    assert within_blades(slab) is slab and within_blades(stand) is stand


@pytest.mark.parametrize("pixels", [0.5, -17.0])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_wrong_offset_is_mended_with_a_warning(layout, pixels):
    scan = noisy(exact(layout))
    stated = shifted(scan, pixels)
    after, true_mm = with_true_axis(stated), scan.geometry.column_offset_mm[0]
    (estimate,), (warning,) = after.estimates, after.warnings
    assert after.geometry.column_offset_mm == pytest.approx(true_mm, abs=0.1 * scan.geometry.column_pitch_mm)
    assert abs(estimate.value - true_mm) < 3 * estimate.sd and "column_offset_mm" in warning
    assert not ray_difference(stated.with_calibration(after.estimated_calibration).geometry, after.geometry)


def test_scatter_does_not_move_the_axis_of_a_half_fan():
    slope = np.linspace(0.01, 0.05, 80) * exact().flat.max()
    after = with_true_axis(shifted(noisy(exact("half fan"), added=slope), 66 / 1.5 / 3 - 22))
    assert after.geometry.column_offset_mm == pytest.approx(66, abs=0.4) and "isocentre" in after.warnings[0]
    tank = noisy(exact("half fan", "tank"), added=slope)
    assert with_true_axis(tank).geometry is tank.geometry


def test_a_half_fan_without_edges_is_only_warned_of():
    tank = noisy(exact("half fan", "tank"))
    assert UNSEEN in with_true_axis(tank).notes and not with_true_axis(tank).warnings
    stated = shifted(tank, -12.0)
    after = with_true_axis(stated)
    assert after.geometry is stated.geometry and re.search(r"column offset near 6[56]", after.warnings[0])


@pytest.mark.parametrize("layout", ["fan", "short scan", "half fan"])
def test_a_wrong_direction_is_reversed_about_the_first_view(layout):
    scan = noisy(exact(layout))
    angles_deg = scan.geometry.angles_deg
    stated = replace(scan, geometry=replace(scan.geometry, angles_deg=2 * angles_deg[0] - angles_deg))
    after = with_true_axis(replace(shifted(stated, 1.0), warnings=(BACKWARDS,)))
    assert after.geometry.angles_deg == pytest.approx(angles_deg)
    assert after.geometry.column_offset_mm == pytest.approx(scan.geometry.column_offset_mm, abs=0.3)
    assert "direction of rotation" in after.warnings[0] and BACKWARDS not in after.warnings


def test_rings_are_weakened_where_every_gain_is_off():
    gains = np.random.default_rng(1).normal(1, 0.02, 112)
    sound = noisy(exact())
    ringed = replace(sound, signal=sound.signal * gains)
    after = with_even_gains(ringed)
    assert after.estimates[0].value == pytest.approx(2, abs=2 * after.estimates[0].sd)
    assert np.diff(np.log(after.signal[0] / sound.signal[0])).std() < 0.4 * np.diff(gains).std()
    truth, before, now = (quietly(one, Fbp(as_stated=True)).values for one in (sound, ringed, after))
    assert (now - truth).std() < 0.75 * (before - truth).std()


def test_what_is_kept_holds_for_the_whole_detector_and_includes_the_earlier_calibration():
    gains = np.ones((32, 56))
    gains[20, 2], gains[12, 22] = 1.05, 0.8
    known = np.log(gains) * (np.arange(32) == 20)[:, None]
    signal = noisy(exact("cone"), gains * lit(32, 4, -9, 0.1)[:, None] * lit(56, -9, 2, 0.1)).signal
    signal[:, 15, 30], signal[:, 16, 35] = 9000, signal[:, 16, 35] * np.random.default_rng(0).uniform(0.3, 1.7, 48)
    opened = shifted(replace(exact("cone"), signal=signal), 2.0)
    earlier = Corrections(
        pixels=PixelMap(shape=(32, 56), dead=((25, 20),), packed_gains=pack_gains(known)),
        alignment=Alignment(stated_offset_mm=12.0, offset_mm=6.0),
    )
    kept = mended(opened.with_calibration(Calibration(corrections=earlier))).estimated_calibration
    assert kept.corrections.pixels.dead == ((15, 30), (16, 35), (25, 20))
    gains[15, 30] = gains[16, 35] = gains[25, 20] = 0
    assert kept.corrections.pixels.gains() == pytest.approx(gains, abs=0.02)
    assert opened.with_calibration(kept).geometry.column_offset_mm == pytest.approx(0, abs=0.6)


def test_scans_that_share_their_rays_keep_them():
    whole = exact("cone")
    stated = tuple(shifted(noisy(whole, lit(32, rows, -9, 0.1)[:, None]), 1.0) for rows in (3, 4))
    each = mended(stated[0]), shifted(mended(stated[1]), 0.1)
    low, high = with_shared_rays(stated, each)
    assert not ray_difference(low.geometry, high.geometry) and low.shaded_pixels == (4, 0, 0, 0)
    assert low.geometry.column_offset_mm == pytest.approx(0.3, abs=0.3)
    apart = with_shared_rays(stated, (each[0], shifted(each[1], 2.0)))
    assert ray_difference(*(one.geometry for one in apart)) == "columns or distances"


def test_a_run_mends_the_detector_unless_it_is_as_stated():
    signal = fan_scan().signal.copy()
    signal[40, 0, 50] = 3 * signal.max()
    spoilt = shifted(replace(fan_scan(), signal=signal), 1.5)
    sound, own, stated = quietly(fan_scan(), Fbp()), quietly(spoilt, Fbp()), quietly(spoilt, Fbp(as_stated=True))
    assert (own.values - sound.values).std() < 0.1 * (stated.values - sound.values).std()
    assert {one.name for one in own.estimates if one.is_applied} == {"Zingers", "Column offset"}
    assert not stated.estimates and any("rotation axis" in text for text in own.warnings)
