"""Each test of a phantom, and the path length, against a fault of known size."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy

from ctstudio import Grid, InputError, Volume, check_phantom
from ctstudio.analysis.path_length import ParallelRays, path_lengths_mm
from ctstudio.core.density_table import DensityTable
from ctstudio.core.table_conversion import converted_by_table
from ctstudio.qa.checks.noise import noise_spectrum
from ctstudio.qa.treatment import path_length_report
from tests.phantoms import CATPHAN, catphan, figures, polar


@pytest.mark.parametrize(("pixel_mm", "blur_mm"), [(0.5, 0.35), (0.5, 0.8), (1.0, 0.6)])
def test_the_mtf_of_a_gaussian_blur(pixel_mm, blur_mm):
    report = check_phantom(
        catphan(pixel_mm=pixel_mm, blur_mm=blur_mm, z_mm=(-4, 4), shift_mm=(0.2, 0.37)), "catphan504"
    )
    expected = [math.sqrt(-math.log(level) / 2) / (math.pi * blur_mm) for level in (0.5, 0.1)]
    assert list(figures(report, "MTF").values()) == pytest.approx(expected, rel=0.03)
    assert "outside the volume" in next(one.about for one in report.sections if one.outcome == "not run")


def test_the_noise_spectrum_of_white_and_of_filtered_noise():
    white = np.random.default_rng(0).normal(0, 7, (400, 32, 32))
    sd, frequencies, power = noise_spectrum(white + np.arange(32.0) ** 2, (0.5, 0.4))
    assert (sd, frequencies[-1]) == pytest.approx((7, 1), rel=0.01)
    assert power[2:] == pytest.approx(49 * 0.5 * 0.4, rel=0.05)  # the fitted surface takes from the first two
    smooth = scipy.ndimage.gaussian_filter(white, (0, 1, 1), mode="wrap")
    _, frequencies, power = noise_spectrum(smooth, (0.5, 0.5))
    assert power[2:8] == pytest.approx(49 * 0.25 * np.exp(-((np.pi * frequencies[2:8]) ** 2)), rel=0.1)


def test_cupping_noise_and_a_shadow_about_the_densest_insert():
    shadow = (*polar(-60, 58.7), 16, -12, 12, -0.05)
    volume = catphan(noise=0.012, more=[shadow, (*polar(-60, 58.7), 6.25, -12, 12, 0.05)])
    volume.values[:5] += 60 * (volume.grid.radii_mm() / 53) ** 2 * (volume.grid.radii_mm() < 75)
    report = check_phantom(volume, "catphan504")
    rise = 60 * (1 + 50 / 53**2)  # the mean of r² over a circle of 10 mm adds 50 mm²
    assert figures(report, "Uniformity and cupping")["Cupping"] == pytest.approx(6000 / (1010 + rise), abs=0.15)
    assert figures(report, "Noise")["Standard deviation"] == pytest.approx(12, rel=0.03)
    ring = figures(report, "Ring about the densest insert")
    assert (ring["Mean error"], ring["RMS error"]) == pytest.approx((-50, math.hypot(50, 12)), abs=2)
    assert [one.title[:4] for one in report.sections if one.verdict == "fail"] == ["Unif", "Ring"]


def test_the_density_table_turns_the_phantom_into_its_densities():
    report = check_phantom(volume := catphan(), "catphan504")
    densities = check_phantom(converted_by_table(volume, report.density_table, "electron-density"), "catphan504").means
    assert [densities[name] for name in CATPHAN] == pytest.approx([row[2] for row in CATPHAN.values()], abs=0.005)
    short = DensityTable(name="short.csv", hu=(-100, 100), columns={"mass-density": (0.9, 1.1)})
    assert len(converted_by_table(volume, short, "mass-density").warnings) == 2
    with pytest.raises(InputError, match=r"short\.csv: needs two or more values of stopping power"):
        converted_by_table(volume, short, "stopping-power")


def balls(*parts, voxel_mm=(2, 1.5, 1)):
    """Each is x, y, z, a radius and what it adds."""
    grid = Grid(shape=tuple(round(120 / size) for size in voxel_mm), voxel_mm=voxel_mm)
    z, y, x = np.meshgrid(*map(grid.centres_mm, range(3)), indexing="ij", sparse=True)
    inside = [
        (np.clip((r - np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2)) / 2 + 0.5, 0, 1), v)
        for a, b, c, r, v in parts
    ]
    return Volume(
        values=sum(one * value for one, value in inside).astype(np.float32), grid=grid, quantity="stopping-power"
    )


def along(picture, up_mm, across_mm):
    return picture.values[picture.pixel_at(up_mm, across_mm)]


@pytest.mark.parametrize(("gantry_deg", "couch_deg"), [(0, 0), (37, 0), (200, 50)])
def test_the_path_through_a_ball_is_its_chord(gantry_deg, couch_deg):
    (picture,), _ = path_lengths_mm(
        [balls((0, 0, 0, 50, 1.2), voxel_mm=(1.2, 1, 0.8))], ParallelRays(gantry_deg=gantry_deg, couch_deg=couch_deg)
    )
    up, across = (
        picture.corner[at] + (np.arange(picture.values.shape[at]) + 0.5) * picture.pitches[at] for at in (0, 1)
    )
    out = np.hypot(up[:, None], across)
    assert picture.values[out < 40] == pytest.approx(2.4 * np.sqrt(2500 - out[out < 40] ** 2), abs=0.3)


@pytest.mark.parametrize(
    ("gantry_deg", "couch_deg", "upstream", "letters"),
    [(0, 0, (0, -25, 0), "RLSI"), (90, 0, (25, 0, 0), "APSI"), (270, 90, (0, 0, 25), "PALR")],
)
def test_rays_come_from_the_side_that_iec_names_and_stop_at_the_plane(gantry_deg, couch_deg, upstream, letters):
    water, rays = (0, 0, 0, 50, 1.0), ParallelRays(gantry_deg=gantry_deg, couch_deg=couch_deg, stop_mm=(0, 0, 0))
    with_bone = balls(water, (*upstream, 10, 0.7), (*np.negative(upstream), 10, -0.9))
    section = path_length_report([with_bone, balls(water, voxel_mm=(1.5, 2, 2))], rays).sections[0]
    assert [along(one.picture, 0, 0) for one in section.images] == pytest.approx([64, 50, 14], abs=0.25)
    assert section.images[0].picture.letters == letters


def test_objects_that_lie_apart_are_warned_of():
    assert (
        "5.0 mm apart"
        in path_length_report([balls((5, 0, 0, 40, 1)), balls((0, 0, 0, 40, 1))], ParallelRays()).warnings[0]
    )


def test_a_ray_that_leaves_the_grid_in_matter_is_blank_and_ct_numbers_are_refused():
    cut = balls((0, 40, 0, 40, 1.0))
    (picture,), _ = path_lengths_mm([cut], ParallelRays())
    assert np.isnan(along(picture, 0, 0)) and along(picture, 0, 37) > 20
    assert "of the rays through the object leave the grid" in path_length_report([cut], ParallelRays()).warnings[0]
    with pytest.raises(InputError, match="until it is converted"):
        path_lengths_mm([replace(cut, quantity="hu")], ParallelRays())
