"""The automatic grey window, rulers, histograms, and errors within the body."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Grid, InputError, Volume
from ctstudio.analysis.histogram import histogram_of
from ctstudio.analysis.roi import disc
from ctstudio.analysis.rulers import Ruler
from ctstudio.analysis.statistics import measure
from ctstudio.analysis.windows import window_levels
from ctstudio.core.volume import ALL_QUANTITIES, vacuum_value
from ctstudio.qa.method_comparison import rms_in_body

GRID = Grid(shape=(3, 100, 100), voxel_mm=(3, 2, 2))
_, Y, X = np.meshgrid(*map(GRID.centres_mm, range(3)), indexing="ij")


def discs(*parts):
    """Each part is its x, its radius and its value, and covers those before it."""
    values = np.zeros(GRID.shape, np.float32)
    for x_mm, radius_mm, value in parts:
        values[np.hypot(X - x_mm, Y) < radius_mm] = value
    return values


def density(values):
    return Volume(values=values, grid=GRID, quantity="mass-density")


OBJECTS = {  # with the values that must be neither black nor white
    "chest": (discs((0, 80, 1), (-40, 30, 0.26), (40, 30, 0.26)), (0.26, 1)),
    "head": (discs((0, 70, 1), (0, 62, 2.5), (0, 54, 1)), (1, 2.5)),
    "implant": (discs((0, 80, 1), (40, 20, 1.5), (40, 10, 9)), (1, 1.5)),
    "lattice": (np.where((X % 12 < 2) | (np.hypot(X, Y) > 46), discs((0, 54, 0.8), (0, 46, 0.3)), 0), (0.3, 0.8)),
    "small rod": (discs((50, 8, 1)), (1,)),
}


@pytest.mark.parametrize("name", OBJECTS)
@pytest.mark.parametrize(("quantity", "scale"), [("hu", 1000), ("attenuation", 0.03), ("effective-atomic-number", 7)])
def test_the_automatic_window_shows_each_part_of_any_object(name, quantity, scale):
    (values, shown), vacuum = OBJECTS[name], vacuum_value(quantity)
    noisy = values + np.random.default_rng(0).normal(0, 0.02, GRID.shape)
    low, high = window_levels(Volume(values=vacuum + scale * noisy, grid=GRID, quantity=quantity), "Automatic")
    greys = (vacuum + scale * np.array(shown) - low) / (high - low)
    assert np.all((greys > 0.07) & (greys < 0.95))
    assert low >= vacuum and high < vacuum + 1.4 * scale * max(shown)


def test_the_automatic_window_shows_a_trace_of_an_agent():
    iodine = Volume(values=discs((30, 8, 0.005)), grid=GRID, quantity="partial-density")
    assert window_levels(iodine, "Automatic") == pytest.approx((0, 0.0056), abs=1e-4)


@pytest.mark.parametrize("value", [0, -2000, 3, math.nan])
def test_the_automatic_window_has_a_width_whatever_the_values(value):
    grid = replace(GRID, shape=(1, 2, 4))
    for quantity in ALL_QUANTITIES:
        low, high = window_levels(Volume(values=np.full(grid.shape, value), grid=grid, quantity=quantity), "Automatic")
        assert -math.inf < low < high < math.inf


def test_the_error_in_the_body_counts_the_lungs_and_not_the_air_outside():
    truth = discs((0, 80, 1), (0, 40, 0))
    outside, inside = (density(truth + 0.1 * where) for where in (np.hypot(X, Y) >= 80, np.hypot(X, Y) < 40))
    assert rms_in_body([outside, inside], density(truth)) == pytest.approx([0, 0.05], abs=1e-3)


def test_a_ruler_gives_lengths_and_angles():
    def ruler(*points_mm):
        return Ruler(name="R", points_mm=points_mm)

    assert ruler((1, 0, 0), (1, 30, 40)).reading == "50.0 mm"
    assert ruler((0, 0, 0), (0.03, 0.04, 0.0)).reading == "0.05 mm"
    assert ruler((0, 0, 9), (0, 0, 0), (5, 0, -5)).reading == "135.0°"
    assert ruler((0, 0, 0), (0, 0, 0), (5, 0, -5)).reading == "–"
    with pytest.raises(InputError, match="two or three"):
        ruler((0, 0, 0))


def test_a_flat_region_has_an_area_in_its_own_plane_and_a_solid_one_none():
    ramp, circle = density(X), disc("C", (0, 0, 0), 30)
    figures = measure(circle, ramp)
    assert (figures.minimum, figures.maximum) == (-29, 29)
    assert figures.area_mm2 == pytest.approx(math.pi * 30**2, rel=0.02)
    assert measure(replace(circle, plane="Coronal"), ramp).area_mm2 == 3 * 3 * 60
    assert math.isnan(measure(disc("C", (0, 0, 0), 30, length_mm=9), ramp).area_mm2)


def test_a_histogram_holds_every_voxel_and_whole_numbers_fill_it_evenly():
    values = np.random.default_rng(1).normal(size=900)
    found = histogram_of(values)
    assert found.counts == tuple(np.histogram(values, 30)[0])
    assert found.edges[[0, -1]] == pytest.approx([values.min(), values.max()])
    assert set(histogram_of(np.arange(90.0).repeat(50)).counts) == {100}
    assert histogram_of(np.full(5, 1.5)).counts == (5,) and not histogram_of(np.array([np.nan])).counts
