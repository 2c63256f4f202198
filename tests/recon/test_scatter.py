"""The choice of scatter, and the estimate by transport on small simulated scans."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ctstudio import Dira, Fbp, Grid, InputError, Polyquant, ProjectionDecomposition, reconstruction_steps
from ctstudio.core.beam import AntiScatterGrid, Layer, Tube
from ctstudio.core.corrections import Corrections, ScatterKernel
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.physics.transport.field import Effort
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.methods import plan
from ctstudio.recon.preparation import SCATTER_STAGE
from ctstudio.recon.progress import finished
from ctstudio.recon.scatter import cache as kept
from ctstudio.recon.scatter.choice import choose_scatter, with_chosen_scatter, with_estimate
from ctstudio.recon.scatter.estimate import ScatterEstimate
from ctstudio.recon.scatter.size import ScatterSize, Terms
from ctstudio.recon.self_calibration.readings.panel import with_panel_and_output
from tests.scans import BEAM, BODY, TANK_RECORD, fan_scan, geometry, quietly, simulate, worst_error

pytestmark = pytest.mark.real_transport

WIDE = geometry("cone", views=72, rows=24, row_pitch_mm=10.0, columns=64, column_pitch_mm=6.0)
GRID = Grid(shape=(2, 48, 54), voxel_mm=(10, 4, 4))
KERNEL = Corrections(scatter_kernel=ScatterKernel(amplitudes=(0.1,), widths_mm=(60.0,)))


@cache
def scattered(beam=BEAM):
    """A wide cone beam, and the scatter in it."""
    true = BODY.true_scatter(WIDE, beam, photons=1e6, effort=Effort(histories=4000, step_deg=15))
    return BODY.scan("wide", WIDE, GRID, beam, photons=1e6, scatter=true), true


@cache
def clean():
    return simulate(WIDE, GRID, photons=1e6)


def mean_error(found, true):
    return np.mean((np.asarray(found.scatter) / true - 1)[found.signal < 0.5 * found.flat])


def test_transport_corrects_every_kind_of_method_and_is_paid_for_once():
    scan, true = scattered()
    steps = list(reconstruction_steps(scan, Fbp()))
    fractions = [step.fraction for step in steps]
    assert SCATTER_STAGE in {step.stage for step in steps}
    assert fractions == sorted(fractions) and fractions[-2] < fractions[-1] == 1
    volume, told = steps[-1].volume(), quietly(replace(scan, scatter=true), Fbp())
    assert re.search(r"photon transport.*(0\.9|1\.0)\d ± 0\.\d\d.*no anti-scatter grid", " ".join(volume.notes))
    assert not volume.warnings and worst_error(volume) < worst_error(told) + 0.02
    assert worst_error(quietly(scan, Fbp(scatter="none"))) > 0.15

    swept = list(reconstruction_steps(replace(scan, name="again"), Polyquant(knees=(1.0,), quantity="mass-density")))
    assert SCATTER_STAGE not in {step.stage for step in swept}
    assert worst_error(swept[-1].volume()) < worst_error(quietly(replace(scan, scatter=true), Polyquant())) + 0.04
    assert np.array_equal(quietly(scan, Fbp(scatter="monte-carlo")).values, volume.values)


def test_two_energies_each_get_their_own():
    low = replace(BEAM, source=Tube(kvp=80, filters=(Layer(material="Al", thickness_mm=5),)))
    found, ignored = (
        quietly((scattered(low)[0], scattered()[0]), Dira(epochs=3, scatter=one)) for one in ("auto", "none")
    )
    assert sum("photon transport" in note for note in found.notes) == 2 and "amplifies" in " ".join(found.warnings)
    assert worst_error(found) < worst_error(ignored) / 2


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_grid_is_found_or_used(is_declared):
    beam = replace(BEAM, anti_scatter_grid=AntiScatterGrid(ratio=6 if is_declared else 10))
    scan, true = scattered(beam)
    if not is_declared:  # its aluminium still filters the beam
        scan = replace(
            scan, beam=replace(BEAM, source=Tube(kvp=120, filters=(Layer(material="Al", thickness_mm=6.3),)))
        )
    found = finished(with_chosen_scatter(scan, Fbp()))
    assert ("the declared 6:1 grid" if is_declared else "behind an anti-scatter grid") in found.notes[0]
    assert abs(mean_error(found, true)) < 0.12


def test_a_wrong_air_level_is_told_from_scatter():
    scan, true = scattered()
    found = finished(with_chosen_scatter(replace(scan, flat=scan.flat * 1.03), Fbp()))
    assert abs(mean_error(found, true)) < 0.1 and re.search(r"air read 0\.9[67]", " ".join(found.notes))


def test_an_output_that_was_taken_from_the_air_does_not_hide_the_scatter():
    scan, true = scattered()
    outputs = np.float32(0.8 + 0.15 * np.cos(np.radians(2 * WIDE.angles_deg)))[:, None, None]
    found = finished(with_chosen_scatter(with_panel_and_output(replace(scan, signal=scan.signal * outputs)), Fbp()))
    assert abs(mean_error(found, true * outputs)) < 0.1 and np.abs(found.flat / scan.flat / outputs - 1).max() < 0.01
    assert [one.name for one in found.estimates].count("Air level") == 1 and len(found.warnings) == 1


def test_rows_that_were_cropped_away_still_scatter():
    scan, true = scattered()
    crop = Binning(views=np.arange(WIDE.views), rows=range(8, 16), columns=range(WIDE.columns))
    assert crop.scan(scan).lit_margins_mm == (80, 80, 0, 0)
    found = finished(with_chosen_scatter(crop.scan(scan), Fbp()))
    assert abs(mean_error(found, true[:, 8:16])) < 0.1 and not found.warnings


def test_a_scan_without_scatter_comes_out_as_it_would_without_the_search():
    volume, stated = quietly(clean(), Fbp()), quietly(clean(), Fbp(scatter="stated"))
    assert np.array_equal(volume.values, stated.values) and volume.warnings == stated.warnings
    assert "show none of the scatter" in volume.notes[0] and volume.notes[1:] == stated.notes


def test_a_narrow_beam_has_too_little_to_matter():
    narrow = simulate(geometry("cone", rows=2, row_pitch_mm=1.0), Grid(shape=(1, 48, 54), voxel_mm=(1, 4, 4)))
    assert "too little scatter" in finished(with_chosen_scatter(narrow, Fbp())).notes[0]


def test_an_object_far_wider_than_the_field_leaves_the_scatter_open():
    cut = Binning(views=np.arange(WIDE.views), rows=range(WIDE.rows), columns=range(16, 48)).scan(scattered()[0])
    left = finished(with_chosen_scatter(cut, Fbp()))
    assert left.scatter is None and "do not settle whether" in left.warnings[0]
    asked = finished(with_chosen_scatter(cut, Fbp(scatter="monte-carlo")))
    assert asked.scatter is not None and "settle the amount of scatter only to" in asked.warnings[0]


@pytest.mark.parametrize(
    ("choice", "has_file", "has_kernel", "expected"),
    [
        ("auto", True, True, "file"),
        ("auto", False, True, "kernel"),
        ("auto", False, False, "transport"),
        ("stated", True, True, "file"),
        ("stated", False, False, "nothing"),
        ("kernel", True, True, "kernel"),
        ("monte-carlo", True, True, "transport"),
        ("none", True, True, "nothing"),
    ],
)
def test_each_choice_takes_its_source(choice, has_file, has_kernel, expected):
    scan = replace(
        clean(), scatter=np.ones(1) if has_file else None, corrections=KERNEL if has_kernel else Corrections()
    )
    chosen = choose_scatter(scan, Fbp(scatter=choice))
    sources = {
        "file": chosen.scan.scatter is not None,
        "kernel": chosen.scan.corrections.scatter_kernel,
        "transport": chosen.wants_transport,
    }
    assert next((name for name, is_used in sources.items() if is_used), "nothing") == expected


def test_what_allows_for_scatter_already_is_not_corrected_twice_in_silence():
    calibrated = replace(clean(), beam=replace(BEAM, scatter_fraction=0.01, calibration=TANK_RECORD))
    own_model = ProjectionDecomposition(scatter_terms=(0.01, 1, 0.01, 1))
    for scan, settings in ((calibrated, Fbp()), (clean(), own_model)):
        left, forced = choose_scatter(scan, settings), choose_scatter(scan, replace(settings, scatter="monte-carlo"))
        assert not left.wants_transport and "allows for scatter" in left.scan.notes[-1]
        assert forced.wants_transport and "corrected twice" in forced.scan.warnings[-1]
    assert not choose_scatter(fan_scan(), Fbp()).wants_transport


@pytest.mark.parametrize(
    ("changes", "choice", "cause"),
    [
        ({"beam": None}, "monte-carlo", "needs a spectrum"),
        ({"geometry": replace(WIDE, source_to_detector_mm=600.0)}, "monte-carlo", "real distance"),
        ({}, "kernel", "needs a calibration"),
    ],
)
def test_an_impossible_choice_is_refused_by_the_run_and_by_its_plan(changes, choice, cause):
    scan, settings = replace(clean(), **changes), Fbp(scatter=choice)
    for start in (lambda: next(reconstruction_steps(scan, settings)), lambda: plan(scan, settings)):
        with pytest.raises(InputError, match=f"scatter.*{cause}"):
            start()


def test_bad_settings_are_refused_before_any_transport():
    with pytest.raises(InputError, match="knees"):
        next(reconstruction_steps(clean(), Polyquant(knees=(50.0,))))


def made_up(**figures):
    cells = np.random.default_rng(0).random((WIDE.views, *ScatterGrid(WIDE).means(clean().signal[0]).shape), np.float32)
    size = ScatterSize(
        **{"terms": Terms(1.0), "case": "open", "total": 1.0, "total_sd": 0.1, "chance_of_none": 0.0} | figures
    )
    return ScatterEstimate(cells=cells, size=size, median_ratio=0.5, high_ratio=1.0)


def test_the_frames_are_the_cells_interpolated_times_each_pixels_gain():
    estimate, flat = made_up(), clean().flat.copy()
    flat[0, 5, 7] *= 0.8
    frames = with_estimate(replace(clean(), flat=flat), estimate, is_expected=False).scatter
    expected = ScatterGrid(WIDE).to_pixels(estimate.cells)
    expected[:, 5, 7] *= 0.8
    assert np.allclose(frames, expected, atol=1e-5) and np.array_equal(frames[3], frames[np.array([3])][0])


def test_far_more_scatter_than_the_object_can_send_is_warned_of():
    assert "wider than the detector" in with_estimate(clean(), made_up(total=2.0), is_expected=False).warnings[0]


def test_the_cache_tells_inputs_apart_survives_damage_and_stays_small(monkeypatch):
    scan, water = clean(), Fbp(materials="water").materials
    others = (replace(scan, flat=scan.flat * 2), replace(scan, beam=replace(BEAM, weighting="counting")))
    first, *files = (kept.cache_file(one, (water,)) for one in (scan, *others))
    assert len({first, *files, kept.cache_file(scan, ())}) == 4 and kept.recall(first) is None
    kept.remember(first, estimate := made_up())
    recalled = kept.recall(first)
    assert recalled.size == estimate.size and np.array_equal(recalled.cells, estimate.cells)
    whole = first.read_bytes()
    for damaged in (b"", whole[:1000], whole[:2000] + b"x" * 50 + whole[2050:]):
        first.write_bytes(damaged)
        assert kept.recall(first) is None
    monkeypatch.setattr(kept, "MOST_BYTES", 1.5 * len(whole))
    kept.remember(files[0], estimate)
    assert list(first.parent.iterdir()) == [files[0]]
