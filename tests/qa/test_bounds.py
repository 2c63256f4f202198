"""Bounds on the means of regions and on path lengths, and how tables and reports show them."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.analysis.path_length import ParallelRays
from ctstudio.analysis.roi import disc
from ctstudio.analysis.statistics import measure
from ctstudio.qa.treatment import path_length_report
from tests.commands import run
from tests.trusted import CAUSE, even_uncertainty, trusted_volume

GRID = ct.Grid(shape=(20, 60, 60), voxel_mm=(2, 2, 2))
VOXEL_SD = 0.05
NOISE_BOUND = 1.96 * VOXEL_SD / math.sqrt(5**3)  # of the mean of a 10 mm cube of white noise


def water(**sizes):
    values = np.zeros(GRID.shape, np.float32)
    values[:, 5:55, 5:55] = 1
    uncertainty = even_uncertainty(GRID, "mass-density", **sizes)
    return ct.Volume(values=values, grid=GRID, quantity="mass-density", uncertainty=uncertainty)


@pytest.mark.parametrize(("radius_mm", "length_mm"), [(6, 10), (6, 0), (20, 0), (15, 30)])
def test_the_noise_part_is_that_of_the_regions_own_mean(radius_mm, length_mm):
    figures = measure(disc("A", (1, 0, 0), radius_mm, length_mm), water(noise=NOISE_BOUND))
    assert figures.bound == pytest.approx(1.96 * VOXEL_SD / math.sqrt(figures.voxels))


def test_a_small_region_gets_more_noise_than_white_noise_would_give():
    figures = measure(disc("A", (1, 0, 0), 2), water(noise=NOISE_BOUND))
    assert 1 < figures.bound / (1.96 * VOXEL_SD / math.sqrt(figures.voxels)) < 2


def test_systematic_parts_are_averaged_and_added_in_quadrature():
    for radius_mm in (5, 30):
        assert measure(disc("A", (1, 0, 0), radius_mm), water(unknowns=0.03, materials=0.04)).bound == pytest.approx(
            0.05
        )
    volume = trusted_volume()
    volume.uncertainty.parts["noise"][:] = 0
    bounds = [measure(disc("A", (3, -4, x_mm), 8), volume).bound for x_mm in (-14, 6, 26)]
    assert bounds == pytest.approx([0.004, 0.006, 0.008])
    assert math.isnan(measure(disc("A", (3, -4, 0), 8), replace(volume, uncertainty=None)).bound)


def test_a_path_sums_systematic_parts_and_the_squares_of_noise():
    def bounds(volume, **rays):
        return [one.bound for one in path_length_report([volume], ParallelRays(**rays)).sections[0].measures[:2]]

    assert bounds(water(unknowns=0.03, materials=0.04)) == pytest.approx([0.05 * 120] * 2, rel=0.01)
    assert bounds(water(materials=0.04), gantry_deg=90, stop_mm=(0, 0, 0)) == pytest.approx([0.04 * 60] * 2, rel=0.01)
    # White noise, summed along 60 voxels of 2 mm and averaged over all 20 × 50 rays, or over 5 × 5 of them.
    expected = [1.96 * VOXEL_SD * 2 * math.sqrt(60 / rays) for rays in (1000, 25)]
    assert bounds(water(noise=NOISE_BOUND)) == pytest.approx(expected, rel=0.01)


def test_commands_and_reports_show_the_bounds_of_a_saved_volume(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    volume = trusted_volume()
    ct.save_volume(volume, "v.nrrd")
    (tmp_path / "regions.csv").write_text("name,x_mm,y_mm,z_mm,radius_mm\nLeft,26,-4,3,8\n")
    bound = ct.measure(volume, "regions.csv").bounds["Left"]
    assert run("qa", "v.nrrd", "--regions", "regions.csv", "-o", "r.json", "-o", "r.csv", "-o", "r.html") == 0
    for shown in (capsys.readouterr().out, (tmp_path / "r.html").read_text("utf-8")):
        assert f"1.0000 ± {bound:.4f}" in shown and "assuming tissues" in shown
    row = next(csv.DictReader((tmp_path / "r.csv").read_text("utf-8-sig").splitlines()))
    assert (float(row["Mean"]), float(row["Mean ± (95 %)"])) == pytest.approx((1, bound), rel=1e-4)
    stored = json.loads((tmp_path / "r.json").read_text("utf-8"))
    (table,) = stored["tests"][0]["tables"]
    assert stored["rois"][0]["bound"] == stored["measures"][0]["bound"] == table["bounds"][0][1] == pytest.approx(bound)
    assert table["rows"][0][1] == 1 and stored["assumed_materials"] == "tissues"
    assert (stored["estimates"][0]["sd"], stored["goodness_of_fit"]["causes"]) == (0.8, [CAUSE])

    assert run("wepl", "v.nrrd", "--bound-map", "bound.csv") == 0
    assert "40.00 ± 0.3" in capsys.readouterr().out and (tmp_path / "bound.csv").exists()
    ct.save_volume(replace(volume, uncertainty=None), "v.nrrd")
    assert run("wepl", "v.nrrd", "--bound-map", "bound.csv") == 2
    assert run("wepl", "v.nrrd") == 0 and "±" not in capsys.readouterr().out
