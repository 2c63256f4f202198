"""The tube's output, glare and lag, on small scans that are given these flaws by formulas of the tests' own."""

from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest
import scipy

import ctstudio as ct
from ctstudio.app.storage.stored.corrections import StoredCorrections
from ctstudio.core.corrections import Calibration, Corrections, Glare, Lag, ScatterKernel
from ctstudio.recon.provenance import record_input, scan_details
from ctstudio.recon.restored_scan import restored_scan
from ctstudio.recon.self_calibration.readings import output
from ctstudio.recon.self_calibration.readings.panel import with_panel_and_output
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import BONE, MUSCLE, SLAB, fan_scan, geometry, quietly, simulate

OVAL = Phantom((Part("body", cylinder(10, 5, 80, 50), MUSCLE), Part("rod", cylinder(40, 0, 15), BONE, MUSCLE)))
FOAM = replace(MUSCLE, name="foam", density_g_cm3=0.05)
VIEWS = np.arange(120)
MODULATION = 0.8 + 0.15 * np.cos(VIEWS / 120 * 4 * np.pi) + np.random.default_rng(1).normal(0, 0.005, 120)


@cache
def oval(beam="fan"):
    layout = geometry(beam)
    return simulate(layout, phantom=OVAL, photons=1e6) if beam == "fan" else simulate(layout, SLAB, OVAL, photons=1e6)


def with_output(scan, factors):
    return replace(scan, signal=scan.signal * np.float32(factors).reshape(-1, 1, 1))


def with_glare(scan, share=0.06):
    """Two exponentials, which are not of the family that the fit expects."""
    layout, (rows, columns) = scan.geometry, (np.arange(1 - count, count) for count in scan.signal.shape[1:])
    radii_mm = np.hypot(rows[:, None] * layout.row_pitch_mm, columns * layout.column_pitch_mm)
    tail = np.exp(-radii_mm / 8) + 0.04 * np.exp(-radii_mm / 30)

    def spread(frames):
        wide = np.fft.rfft2(frames, tail.shape) * np.fft.rfft2(np.fft.ifftshift(tail / tail.sum()))
        return (1 - share) * frames + share * np.fft.irfft2(wide, tail.shape)[:, : layout.rows, : layout.columns]

    return replace(scan, signal=spread(scan.signal), flat=spread(scan.flat_field[:1]))


def with_lag(scan, share=0.05, starts_empty=True):
    ages = VIEWS[:, None] - VIEWS
    late = np.where(ages > 0, 0.2 * 0.8 ** np.abs(ages - 1), 0)
    if not starts_empty:
        late[:, 0] += 1 - late.sum(axis=1)
    return replace(scan, signal=(1 - share) * scan.signal + share * np.tensordot(late, scan.signal, 1))


def error(scan, true):
    """The root mean square difference of the line integrals."""
    return np.sqrt(np.mean(np.log(scan.signal / scan.flat * true.flat / true.signal) ** 2))


def found(scan, name):
    (estimate,) = (one for one in scan.estimates if one.name == name)
    return estimate


def on_a_couch():
    return simulate(phantom=Phantom((*OVAL.parts, Part("couch", cylinder(0, 85, 260, 20), FOAM))))


def in_a_foam_rest():
    body = Part("body", cylinder(0, 20, 60, 45), MUSCLE, FOAM)
    return simulate(phantom=Phantom((Part("rest", cylinder(0, 30, 85, 60), FOAM), body)))


def wrapped_in_foam():
    foam = replace(FOAM, density_g_cm3=0.02)
    parts = Part("wrap", cylinder(0, 0, 85), foam), Part("body", cylinder(0, 0, 70), MUSCLE, foam)
    return simulate(phantom=Phantom(parts), photons=1e6)


@pytest.mark.parametrize(
    "make",
    [
        fan_scan,
        lambda: oval("cone"),
        lambda: simulate(geometry(column_offset_mm=120), seed=None),
        lambda: simulate(geometry(columns=56)),
        lambda: simulate(photons=500),
        on_a_couch,
        in_a_foam_rest,
        wrapped_in_foam,
    ],
    ids=["fan", "cone", "noise-free half fan", "no air", "low dose", "couch", "foam rest", "foam wrap"],
)
def test_a_sound_scan_stays_as_it_is(make):
    scan = make()
    mended = with_panel_and_output(scan)
    assert mended.signal is scan.signal and mended.flat is scan.flat
    assert not (mended.warnings or mended.notes or mended.estimated_calibration)
    assert {one.name for one in mended.estimates} >= {"Air level", "Glare", "Lag"}


def test_another_exposure_costs_one_frame_and_is_warned_of_when_it_is_large():
    slight, large = (with_panel_and_output(with_output(oval(), factor)) for factor in (1.01, 0.5))
    assert found(slight, "Air level").value == pytest.approx(1, abs=0.05) and not slight.warnings
    assert len(large.flat) == 1 and error(large, oval()) < 5e-4 and "0.50 times the air scan" in large.warnings[0]


def test_modulation_is_mended_alike_in_a_small_scan_and_in_a_large_one(monkeypatch):
    scan = replace(with_output(oval(), MODULATION), scatter=np.float32(1))
    small = with_panel_and_output(scan)
    assert small.signal is scan.signal and error(small, oval()) < 1e-3 and "does not record" in small.warnings[0]
    monkeypatch.setattr(output, "LARGEST_FLAT_VALUES", 0)
    large = with_panel_and_output(scan)
    assert len(large.flat) == 1 and error(large, small) < 1e-5
    assert np.allclose(large.scatter / large.flat, small.scatter / small.flat, rtol=1e-4)
    assert np.array_equal(scan.signal, with_output(oval(), MODULATION).signal)


def test_views_without_air_take_their_output_from_the_others():
    true = simulate(phantom=Phantom((Part("body", cylinder(0, 0, 120, 70), MUSCLE),)))
    mended = with_panel_and_output(with_output(true, MODULATION))
    assert error(mended, true) < 0.03 and "see no air" in mended.warnings[0]


def test_jitter_is_found_with_no_air_at_all():
    true = simulate(geometry(columns=56), phantom=Phantom((Part("body", cylinder(5, 0, 90, 80), MUSCLE),)))
    scan = with_output(true, np.random.default_rng(2).normal(1, 0.02, 120))
    assert error(with_panel_and_output(scan), true) < 0.6 * error(scan, true)


@pytest.mark.parametrize("beam", ["fan", "cone"])
def test_glare_and_lag_are_told_from_drift_and_from_the_pixels_gains(beam):
    gains = np.random.default_rng(3).normal(1, 0.003, oval(beam).signal.shape[1:])
    true = replace(oval(beam), signal=oval(beam).signal * gains)
    scan = with_lag(with_glare(with_output(true, 1 - VIEWS / 4000)))
    mended = with_panel_and_output(scan)
    assert error(mended, true) < 0.25 * error(scan, true)
    for name, percent in (("Glare", 6), ("Lag", 5)):
        assert abs(found(mended, name).value - percent) < 2.5 * found(mended, name).sd < percent


@pytest.mark.parametrize("starts_empty", [True, False])
def test_a_panel_may_start_empty_or_not(starts_empty):
    mended = with_panel_and_output(with_lag(oval(), starts_empty=starts_empty))
    kept = mended.estimated_calibration.corrections
    assert kept.lag.starts_empty == starts_empty and not kept.glare and not found(mended, "Output's spread").is_applied


def test_scatter_is_not_taken_for_glare_or_for_the_output():
    true = oval("cone")
    sources = true.signal * np.log(true.flat / true.signal)
    scan = replace(true, signal=true.signal + 0.3 * scipy.ndimage.gaussian_filter(sources, (0, 16, 25)))
    mended = with_panel_and_output(scan)
    assert mended.signal is scan.signal and mended.flat is scan.flat and found(mended, "Air level").sd > 0.3


def test_a_calibration_that_was_measured_with_the_glare_keeps_it():
    kernel = Corrections(scatter_kernel=ScatterKernel(amplitudes=(0.1,), widths_mm=(60.0,)))
    scan = with_glare(oval()).with_corrections(kernel)
    mended = with_panel_and_output(scan)
    assert mended.signal is scan.signal and "is left in" in mended.notes[0]


def test_what_a_run_finds_mends_the_next_scan_as_stated(tmp_path):
    first = quietly(with_lag(with_glare(oval())), ct.Fbp())
    ct.save_calibration(first.calibration, tmp_path / "panel.toml")
    calibration, scan = ct.open_calibration(tmp_path / "panel.toml"), with_lag(with_glare(fan_scan()))
    calibrated = scan.with_calibration(calibration)
    assert error(calibrated, fan_scan()) < 0.25 * error(scan, fan_scan())
    assert restored_scan(scan, record_input(calibrated), [])[1]
    assert ct.calibrate(with_lag(with_glare(oval())), measure=["glare", "lag"]).corrections == calibration.corrections
    with pytest.raises(ct.InputError, match="corrected already"):
        calibrated.with_calibration(calibration)
    with pytest.raises(ct.InputError, match="show none"):
        ct.calibrate(oval(), measure="glare")


def test_glare_is_removed_from_fine_pixels_and_dead_ones_stay_dead():
    layout = geometry("cone", views=2, rows=45, columns=70, row_pitch_mm=1.0, column_pitch_mm=1.0)
    read = np.where(np.arange(70) < 30, 1000.0, 100.0) * np.ones(layout.shape)
    read[:, 7, 9] = 0
    scan = ct.Scan.from_arrays(read, layout, flat=1000)
    mended = scan.with_calibration(Calibration(corrections=Corrections(glare=Glare(shares=(0.1,), widths_mm=(6.0,)))))
    expected = (read - 0.1 * scipy.ndimage.gaussian_filter(read, (0, 6, 6), mode="constant")) / 0.9
    assert np.abs(mended.signal - expected)[read > 0].max() < 5 and mended.dead_pixels()[7, 9]


def test_the_parts_are_stored_and_a_record_without_them_is_as_before():
    parts = Corrections(
        glare=Glare(shares=(0.02,), widths_mm=(9.0,)), lag=Lag(shares=(0.03,), decays_views=(4.0,), starts_empty=False)
    )
    stored = msgspec.json.encode(StoredCorrections.of(parts))
    assert msgspec.json.decode(stored, type=StoredCorrections).restored() == parts
    assert not scan_details(fan_scan())["corrections"].keys() & {"glare", "lag"}
    with pytest.raises(ct.InputError, match="shares"):
        Lag(shares=(0.4, 0.4), decays_views=(1.0, 2.0))
