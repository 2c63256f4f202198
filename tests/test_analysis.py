"""Regions, profiles and windows, against values that can be worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import Grid, InputError, Volume, find_material
from ctstudio.analysis.roi import SHAPES, Roi, measure
from ctstudio.analysis.sampling import PLANE_AXES, Line, profile, value_at
from ctstudio.analysis.windows import window_levels
from ctstudio.data.volume import QUANTITIES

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
)
def test_a_region_agrees_with_a_test_of_every_voxel(shape, plane, centre_mm, tall_mm, wide_mm):
    normal, down, across = (PLACES_MM[axis] - centre_mm[axis] for axis in PLANE_AXES[plane])
    in_slice = np.abs(normal) < GRID.voxel_mm[PLANE_AXES[plane][0]] / 2
    inside = {
        "sphere": normal**2 + down**2 + across**2 <= tall_mm**2,
        "circle": in_slice & (down**2 + across**2 <= tall_mm**2),
        "rectangle": in_slice & (np.abs(down) <= tall_mm) & (np.abs(across) <= wide_mm),
    }[shape]
    sizes_mm = tall_mm, wide_mm if shape == "rectangle" else tall_mm
    figures = measure(Roi(name="", shape=shape, plane=plane, centre_mm=centre_mm, half_sizes_mm=sizes_mm), RAMP)
    assert figures.voxels == inside.sum()
    assert figures.mean == pytest.approx(
        RAMP.values[inside].mean() if inside.any() else math.nan, abs=1e-3, nan_ok=True
    )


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
