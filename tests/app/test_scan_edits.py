"""Editing, binning and cropping a scan must leave its object where it is, at the density that it has."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import Fbp, InputError, Polyquant
from ctstudio.app.editing.scan_edits import edited_geometry, edited_grid, geometry_texts, typed_reduction
from ctstudio.core.beam import Bowtie
from ctstudio.preprocess.channel import BadPixelCounts, Channel, count_bad_pixels
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.methods import plan
from ctstudio.recon.quick_slice import quick_slice
from tests.scans import (
    BEAM,
    BONE,
    LUNG,
    PLACES,
    SLAB,
    SLICE,
    TANK_RECORD,
    fan_scan,
    geometry,
    mean_near,
    quietly,
    rmse,
    simulate,
    worst_error,
)

HELIX = geometry("cone", views=240, arc_deg=720, feed_mm_per_turn=40, start_z_mm=-40, row_offset_mm=2.0)


def reduced(scan, **typed):
    return typed_reduction(scan.geometry, typed).scan(scan)


@given(
    st.integers(1, 5), st.integers(1, 4), st.integers(0, 30), st.integers(0, 6), st.integers(1, 4), st.integers(0, 20)
)
def test_each_bin_lies_at_the_middle_of_its_pixels(across, along, first_column, first_row, step, last_dropped):
    typed = {"column_binning": across, "row_binning": along, "view_step": step, "dropped_views": f"0-{last_dropped}"}
    typed |= {"columns": f"{first_column} to 100", "rows": f"{first_row}–15"}
    reduction = typed_reduction(HELIX, {name: str(text) for name, text in typed.items()})
    less, views = reduction.geometry(HELIX), reduction.views
    assert views.tolist() == [view for view in range(0, 240, step) if view > last_dropped]
    assert less.source_z_mm == pytest.approx(HELIX.source_z_mm[views])
    for name, bins in (("column_centres_mm", reduction.columns), ("row_centres_mm", reduction.rows)):
        middles_mm = [getattr(HELIX, name)[0, first : first + bins.step].mean() for first in bins]
        assert getattr(less, name)[0] == pytest.approx(middles_mm)


def test_a_binned_cropped_scan_with_a_bowtie_and_dead_pixels_gives_the_same_densities():
    beam = replace(BEAM, bowtie=Bowtie(material="Al", thickness_mm=20 * np.linspace(-1, 1, 240) ** 2))
    scan = simulate(geometry(views=200, columns=240, column_pitch_mm=1.5), beam=beam)
    scan.signal[:, :, [100, 131]] = 0
    volume = quietly(reduced(scan, column_binning="2", columns="13-235", dropped_views="7, 90-91"))
    assert not volume.warnings
    assert worst_error(volume) < 0.012
    assert rmse(volume) < 0.02


def test_cropping_does_not_change_a_calibrations_scatter():
    scan = replace(fan_scan(), beam=replace(BEAM, scatter_fraction=0.01, calibration=TANK_RECORD))
    whole, cropped = (
        Measurements(one).scatter(np.arange(120)).mean() for one in (scan, reduced(scan, columns="6-105"))
    )
    assert cropped == pytest.approx(whole, rel=1e-3)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"rows": "4"}, "at least two rows"),
        ({"columns": "3-5, 9"}, "one span"),
        ({"columns": "0-112"}, "within 0-111"),
        ({"dropped_views": "10-90"}, "half a turn"),
        ({"dropped_views": "0-239"}, "leave no view"),
        ({"row_binning": "17"}, "more than the 16"),
    ],
)
def test_impossible_reductions_are_refused(typed, message):
    with pytest.raises(InputError, match=message):
        typed_reduction(HELIX, typed)


def test_a_geometry_retyped_as_it_is_shown_is_unchanged_and_edits_keep_its_patterns():
    wobble = np.sin(np.arange(240))
    uneven = replace(HELIX, angles_deg=(300 + HELIX.angles_deg + wobble / 4) % 360, column_offset_mm=3 + wobble)
    same = edited_geometry(uneven, geometry_texts(uneven))
    assert same.angles_deg % 360 == pytest.approx(uneven.angles_deg, abs=1e-3)
    assert same.source_z_mm == pytest.approx(uneven.source_z_mm, abs=1e-3)
    step = geometry_texts(uneven)["angle_step_deg"]
    turned = edited_geometry(uneven, {"angle_step_deg": f"-{step}", "first_angle_deg": "0", "column_offset_mm": "0"})
    assert turned.angles_deg == pytest.approx(-HELIX.angles_deg - wobble / 4, abs=1e-3)
    assert turned.column_offset_mm == pytest.approx(wobble - wobble.mean())


def test_a_grid_is_typed_as_x_y_z_and_keeps_its_field():
    assert edited_grid(SLAB, {"shape": "108 × 48 × 4"}).voxel_mm == (10, 4, 2)
    assert edited_grid(SLAB, {"voxel_mm": "1,5 2 2.5", "centre_mm": "1, 2, 3"}) == replace(
        SLAB, shape=(16, 96, 144), voxel_mm=(2.5, 2, 1.5), centre_mm=(3, 2, 1)
    )
    assert edited_grid(SLICE, {"voxel_mm": "1 1 1"}).shape[0] == 1


@pytest.mark.parametrize("layout", [geometry("cone"), HELIX])
def test_the_quick_slice_shows_the_inserts_where_they_are(layout):
    volume = quick_slice(simulate(layout, SLAB))
    lung, muscle, bone = (mean_near(volume, *place) for place in (PLACES[LUNG], (5, 0), PLACES[BONE]))
    assert (lung, muscle, bone) == pytest.approx((0.08, 0.21, 0.48), rel=0.15)


def test_the_census_tells_zero_saturated_and_dead_apart():
    assert count_bad_pixels(fan_scan()) == BadPixelCounts(0, 0, 0)
    signal = np.minimum(fan_scan().signal, 150_000)
    signal[:, 0, 50], signal[3, 0, 60] = 0, 0
    assert count_bad_pixels(replace(fan_scan(), signal=signal)) == BadPixelCounts(
        1, int((fan_scan().signal >= 150_000).sum()), 1
    )


def test_a_plan_names_the_grid_and_the_energies_that_the_run_uses():
    scan = fan_scan()
    planned = plan(scan, Polyquant(epochs=2), Channel(scan))
    assert (
        f"Solving on {planned.grid}, with 2 basis image(s) and {len(planned.energies_kev)} energies."
        in quietly(scan).notes
    )
    assert plan(scan, Fbp(), Channel(scan)).seconds < planned.seconds


def test_a_half_fan_survives_a_gap_and_fbp_does_not_pass_off_a_thin_overlap():
    scan = simulate(geometry(views=240, columns=64, column_offset_mm=(32 - 6.3) * 3))
    gapped = quietly(reduced(scan, dropped_views="100-106"))
    assert worst_error(gapped) < 0.012
    assert [("miss" in warning, "1 gap" in warning) for warning in gapped.warnings] == [(True, False), (False, True)]
    assert not quietly(reduced(scan, columns="3-63"), Fbp()).warnings
    assert "2.3 pixels past the axis" in quietly(reduced(scan, columns="4-63"), Fbp()).warnings[0]
    with pytest.raises(InputError, match="too few for fbp"):
        quietly(reduced(scan, columns="5-63"), Fbp())
    with pytest.raises(InputError, match="columns: must include the column on which the axis"):
        reduced(scan, columns="7-63")
