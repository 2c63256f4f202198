"""Scans of a script's own phantom."""

from dataclasses import replace

import numpy as np
import pytest

import ctstudio as ct
from tests.scans import SLAB, SLICE, geometry

WATER, BONE, LUNG = map(ct.find_material, ("water", "bone", "lung"))
TWO_LINES = ct.Spectrum(energies_keV=[40, 100], photons=[3, 1], weighting="energy")
SHAPES = [
    ct.Shape(kind="cylinder", material=WATER, width_mm=170, height_mm=130, turn_deg=20),
    ct.Shape(kind="box", material=BONE, width_mm=50, height_mm=24, length_mm=20, x_mm=60, y_mm=30, turn_deg=35),
    ct.Shape(kind="ellipsoid", material="lung", width_mm=60, length_mm=30, x_mm=25, y_mm=20),
]


def test_each_energy_is_attenuated_and_a_later_shape_replaces_an_earlier():
    layout = ct.Geometry(beam="parallel", angles_deg=[90], columns=9, column_pitch_mm=2)
    water = ct.Shape(kind="box", material=WATER, width_mm=100)
    bone = replace(water, material=BONE, width_mm=40, x_mm=60)  # 10 mm of it lie in the water
    for shapes, water_mm, bone_mm in (([water, bone], 90, 40), ([bone, water], 100, 30)):
        exponents = water_mm * WATER.attenuation_per_mm([40, 100]) + bone_mm * BONE.attenuation_per_mm([40, 100])
        scan = ct.simulate(shapes, layout, TWO_LINES, photons=1000, noise=False)
        assert scan.counts == pytest.approx(1000 * np.average(np.exp(-exponents), weights=[120, 100]), rel=1e-4)


@pytest.mark.parametrize(("beam", "grid"), [("fan", SLICE), ("cone", SLAB)])
def test_shapes_and_their_voxels_give_the_same_scan(beam, grid):
    layout = geometry(beam, views=12, rows=8 if beam == "cone" else 1)
    volume = ct.DigitalPhantom.from_shapes(SHAPES).truth(grid, "hu", 60)
    voxels = ct.DigitalPhantom.from_volume(volume, [BONE, WATER, LUNG])
    assert voxels.truth(quantity="hu", energy_kev=60).values == pytest.approx(volume.values, abs=0.01)
    exact, coarse = (ct.line_integrals(ct.simulate(one, layout, TWO_LINES, noise=False)) for one in (SHAPES, voxels))
    assert np.abs(exact - coarse).mean() < 0.015 * exact.mean()


def test_labels_reconstruct_to_their_materials():
    labels = np.zeros(SLICE.shape, np.uint8)
    labels[0, 10:54, 10:62], labels[0, 16:30, 40:56] = 1, 7
    phantom = ct.DigitalPhantom.from_labels(labels, SLICE, {1: "muscle", 7: BONE, 9: "lung"})
    scan = ct.simulate(phantom, geometry(), ct.Spectrum(kvp=120, filters_mm={"Al": 5}))
    volume = ct.reconstruct(scan, ct.Polyquant(materials="tissues"))
    assert volume.values[0, 19:27, 44:52].mean() == pytest.approx(BONE.electron_density, rel=0.015)
    assert volume.values[0, 36:48, 16:40].mean() == pytest.approx(phantom.truth().values[0, 40, 20], rel=0.01)


def test_one_material_takes_any_density():
    values = np.linspace(-0.1, 3, SLICE.voxel_count).reshape(SLICE.shape)
    phantom = ct.DigitalPhantom.from_volume(ct.Volume(values=values, grid=SLICE, quantity="mass-density"), BONE)
    per_density = BONE.electron_density / BONE.density_g_cm3
    assert phantom.truth().values == pytest.approx(values.clip(0) * per_density, abs=1e-5)


def test_the_noise_is_poissons_and_follows_its_seed():
    mean = ct.simulate(SHAPES, geometry(), TWO_LINES, noise=False).counts
    first, again, other = (ct.simulate(SHAPES, geometry(), TWO_LINES, seed=seed).counts for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert ((first - mean) / np.sqrt(mean)).std() == pytest.approx(1, abs=0.03)


def test_an_energy_bin_counts_its_share_of_the_photons():
    upper = replace(TWO_LINES, weighting="counting", bin_kev=(70, 120))
    assert ct.simulate(SHAPES, geometry(views=4), upper, photons=4e4).flat_field == pytest.approx(1e4)
