"""Regions, profiles and windows, against values that can be worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

from ctstudio import Grid, InputError, Volume, find_material
from ctstudio.analysis.outlines import outlines
from ctstudio.analysis.reference import Reference
from ctstudio.analysis.roi import ROUND_SHAPES, SHAPES, Roi, disc, voxels_in
from ctstudio.analysis.sampling import PLANE_AXES, Line, profile, value_at
from ctstudio.analysis.statistics import measure, measure_all
from ctstudio.analysis.windows import window_levels
from ctstudio.core.volume import QUANTITIES

GRID = Grid(shape=(30, 50, 60), voxel_mm=(1.5, 1, 0.8), centre_mm=(5, -3, 2))
PLACES_MM = np.meshgrid(*map(GRID.centres_mm, range(3)), indexing="ij")
RAMP = Volume(values=np.tensordot([3, -2, 1], PLACES_MM, 1).astype(np.float32), grid=GRID, quantity="hu", energy_kev=70)
NEAR = st.floats(-30, 30).map(lambda place: place + 0.0137)


@given(
    st.sampled_from(SHAPES),
    st.sampled_from(list(PLANE_AXES)),
    st.tuples(NEAR, NEAR, NEAR),
    st.floats(0.3, 20),
    st.floats(0.3, 20),
    st.floats(-180, 180),
)
@settings(max_examples=150)
def test_a_region_agrees_with_a_test_of_every_voxel(shape, plane, centre_mm, tall_mm, wide_mm, turn_deg):
    normal, down, across = (PLACES_MM[axis] - centre_mm[axis] for axis in PLANE_AXES[plane])
    in_slice, radius = np.abs(normal) < GRID.voxel_mm[PLANE_AXES[plane][0]] / 2, np.hypot(down, across)
    unturned = (across + 1j * down) * np.exp(-1j * math.radians(turn_deg))
    in_cylinder = (in_slice | (np.abs(normal) <= wide_mm)) & (radius <= tall_mm)
    inside = {
        "sphere": np.hypot(normal, radius) <= tall_mm,
        "circle": in_slice & (radius <= tall_mm),
        "ring": in_slice & (radius <= tall_mm) & (radius >= tall_mm / 2),
        "rectangle": in_slice & (np.abs(unturned.imag) <= tall_mm) & (np.abs(unturned.real) <= wide_mm),
        "ellipse": in_slice & (np.hypot(unturned.imag / tall_mm, unturned.real / wide_mm) <= 1),
        "polygon": in_slice & (down >= 0) & (across >= 0) & (down / tall_mm + across / wide_mm <= 1),
        "cylinder": in_cylinder,
        "threshold": in_cylinder & (np.abs(RAMP.values - 10.05) <= 30),
    }[shape]
    roi = Roi(
        name="",
        shape=shape,
        plane=plane,
        centre_mm=centre_mm,
        half_sizes_mm=(tall_mm, tall_mm if shape in ROUND_SHAPES else wide_mm),
        turn_deg=turn_deg,
        inner_radius_mm=tall_mm / 2,
        length_mm=2 * wide_mm,
        corners_mm=((0, 0), (tall_mm, 0), (0, wide_mm)),
        levels=(0.98005, 1.04005),
    )
    figures = measure(roi, RAMP)
    assert figures.voxels == inside.sum()
    assert figures.mean == pytest.approx(
        RAMP.values[inside].mean() if inside.any() else math.nan, abs=1e-3, nan_ok=True
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("plane", PLANE_AXES)
def test_the_outline_that_is_drawn_holds_the_voxels_that_are_measured(shape, plane):
    roi = Roi(
        name="",
        shape=shape,
        plane="Axial",
        centre_mm=(4.1, -2.3, 1.7),
        half_sizes_mm=(12, 12 if shape in ROUND_SHAPES else 7),
        turn_deg=30,
        inner_radius_mm=5,
        length_mm=9,
        corners_mm=((-9, -9), (0, 2), (-8, 11), (10, 1)),
        levels=(1.01, 1.03),
    )
    normal, vertical, horizontal = PLANE_AXES[plane]
    index, (box, inside) = GRID.index_at(normal, roi.centre_mm[normal]), voxels_in(roi, RAMP)
    measured = np.zeros(GRID.shape, bool)
    measured[box] = inside
    lines = outlines(roi, RAMP, plane, index)[shape == "threshold" :]
    if plane != "Axial" and not roi.half_depth_mm:
        assert not lines
        return
    places = np.column_stack([PLACES_MM[axis].take(index, normal).ravel() for axis in (vertical, horizontal)])
    drawn = sum(Path(line).contains_points(places).astype(int) for line in lines) % 2
    assert np.sum(drawn != measured.take(index, normal).ravel()) <= 2 < 0.1 * drawn.sum()


def test_a_reference_is_typed_or_a_material_in_the_volumes_quantity_or_another_volume():
    noise = np.random.default_rng(0).normal(0, 0.01, GRID.shape)
    density = Volume(values=np.where(PLACES_MM[2] > 0, 1.9, 1.0) + noise, grid=GRID, quantity="electron-density")
    teflon = Reference().with_typed("teflon", density).with_tolerance("2 %", density)
    rod, water = replace(disc("", (5, 0, 12), 9, 20), reference=teflon), disc("", (5, 0, -12), 9, 20)
    figures, base = measure_all([rod, replace(water, is_background=True)], density, replace(density, values=noise + 1))
    assert (figures.reference_mean, figures.tolerance) == pytest.approx(
        (1.868, 0.0374), abs=0.003
    )  # the Catphan manual
    assert (figures.verdict, figures.reference_source, base.reference_source) == ("pass", "Teflon", "volume")
    assert (figures.cnr, figures.cv_percent, base.rmse) == pytest.approx((90, 1 / 1.9, 0), rel=0.03, abs=1e-6)
    assert measure(rod, replace(density, quantity="mass-density")).verdict == "fail"

    hu = Volume(values=1000 * density.values - 1000, grid=GRID, quantity="hu")
    assert math.isnan(measure(rod, hu).reference_mean)  # no effective energy is guessed
    assert Reference().with_typed("water", hu).value_in(hu) == 0
    typed = replace(rod, reference=teflon.with_typed("950", hu))
    assert (measure(typed, hu).verdict, measure(typed, density).verdict) == ("fail", "pass")
    assert (measure(typed, hu).tolerance, measure(typed, hu).cv_percent) == pytest.approx(
        (37.4, figures.cv_percent), 0.01
    )


def test_a_tolerance_of_zero_fails_and_so_does_a_region_that_holds_nothing():
    exact = Reference(values={"hu@70": 15.001}, tolerances={"hu@70": 0.0})
    assert measure(replace(disc("", (5, 0, 0), 5), reference=exact), RAMP).verdict == "fail"
    assert measure(replace(disc("", (5, 0, 500), 5), reference=exact), RAMP).verdict == "fail"
    assert measure(replace(disc("", (5, 0, 500), 5), reference=replace(exact, values={})), RAMP, RAMP).verdict == "fail"
    assert measure(disc("", (5, 0, 0), 5), RAMP).verdict == ""
    assert [measure(disc("", (5, 0, x_mm), 5), RAMP).is_at_edge for x_mm in (19, 25)] == [False, True]


def test_a_spheres_volume_spread_and_error_are_the_analytic_ones():
    roi = Roi(name="", shape="sphere", plane="Axial", centre_mm=(4, 1, 2), half_sizes_mm=(15, 15))
    coarse = Grid(shape=(9, 9, 9), voxel_mm=(5, 5, 5), centre_mm=(4, 1, 2))
    values = np.tensordot([3, -2, 1], np.meshgrid(*map(coarse.centres_mm, range(3)), indexing="ij"), 1) - 7
    figures = measure(roi, RAMP, replace(RAMP, values=values, grid=coarse))
    assert figures.voxels * 1.2 == pytest.approx(4 / 3 * math.pi * 15**3, rel=0.01)
    assert (figures.mean, figures.sd) == pytest.approx((12, 15 * math.sqrt(14 / 5)), abs=0.15)
    assert (figures.mean - figures.reference_mean, figures.rmse) == pytest.approx((7, 7), abs=1e-4)
    assert math.isnan(measure(replace(roi, centre_mm=(4, 1, 15)), RAMP, replace(RAMP, values=values, grid=coarse)).rmse)
    with pytest.raises(InputError, match="cannot be subtracted"):
        measure(roi, RAMP, replace(RAMP, energy_kev=60))


def test_a_profile_is_in_millimetres_and_has_no_values_outside():
    distances_mm, values = profile(RAMP, Line(start_mm=(5, 0, 0), end_mm=(5, -30, 40)))
    inside = distances_mm < 31
    assert values[inside] == pytest.approx(15 + 2 * distances_mm[inside], abs=1e-3)
    assert np.isnan(values[distances_mm > 33]).all()
    assert math.isnan(value_at(RAMP, (5, 0, 40)))


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_each_window_holds_its_tissue_in_every_quantity(quantity):
    volume = replace(RAMP, quantity=quantity)
    lung, muscle, bone = (find_material(name).quantity(quantity, 70) for name in ("lung", "muscle", "bone"))
    soft, wide, dark = (window_levels(volume, name) for name in ("Soft tissue", "Bone", "Lung"))
    assert dark[0] < lung < soft[0] < muscle < soft[1] < bone < wide[1]
