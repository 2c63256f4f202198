"""Simulated scans with scatter by photon transport."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.api import simulating
from ctstudio.core.beam import AntiScatterGrid
from ctstudio.physics.transport.field import Effort, scatter_field
from ctstudio.simulation import scatter as simulated
from ctstudio.simulation.material_maps import ShapeMap
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.scatter_demo import pelvis
from ctstudio.simulation.shapes import Cuboid, Ellipsoid, cylinder
from tests.scans import BEAM, BODY, BONE, MUSCLE, SLAB, geometry

CONE, FAN = (geometry(beam, views=2, columns=28, column_pitch_mm=12.0) for beam in ("cone", "fan"))
SPECTRUM = ct.Spectrum(kvp=120, filters_mm={"Al": 5})
TRUNK = ct.Shape(kind="cylinder", material=MUSCLE, width_mm=190, height_mm=160)
QUICK = Effort(histories=3000, step_deg=90.0)


@pytest.fixture(autouse=True)
def few_histories(monkeypatch):
    monkeypatch.setattr(simulating, "USUAL_EFFORT", QUICK)


def scatter_of(phantom, layout=CONE, spectrum=SPECTRUM, **others):
    more, less = (ct.simulate(phantom, layout, spectrum, noise=False, scatter=one, **others) for one in (True, False))
    return more.counts - less.counts


def voxels_of(shape, grid):
    return ct.DigitalPhantom.from_volume(ct.DigitalPhantom.from_shapes([shape]).truth(grid), MUSCLE)


def test_a_thin_rod_scatters_as_klein_and_nishina_say():
    # Far from the rod's shadow, photons of 300 keV have had one Compton collision with a free electron.
    layout = geometry(views=1, columns=31, column_pitch_mm=24.0, row_pitch_mm=12.0)
    rod = ct.Shape(kind="cylinder", material=ct.find_material("water", 0.05), width_mm=16)
    line = ct.Spectrum(energies_keV=[300], photons=[1], weighting="counting")
    square_mm2 = 300**2 + layout.column_centres_mm[0] ** 2
    cosines = 300 / np.sqrt(square_mm2)
    kept = 1 / (1 + 300 / 511 * (1 - cosines))
    mm2_per_sr = 2.818e-12**2 / 2 * kept**2 * (kept + 1 / kept - 1 + cosines**2)
    electrons = 0.05 * 3.343e20 * math.pi * 8**2 * 12 / 1.5
    expected = 1e5 * 1.5**2 * electrons * mm2_per_sr * cosines / square_mm2
    found, outer = scatter_of(rod, layout, line)[0, 0], np.r_[2:10, 21:29]
    assert found[outer].sum() == pytest.approx(expected[outer].sum(), rel=0.04)


def test_scatter_is_added_before_the_noise_and_the_scan_does_not_state_it():
    mean = ct.simulate(TRUNK, CONE, SPECTRUM, scatter=True, noise=False, seed=3)
    noisy, plain = (ct.simulate(TRUNK, CONE, SPECTRUM, scatter=one, seed=3) for one in (True, False))
    assert np.array_equal(noisy.counts, noisy.counts.round())
    assert np.sqrt(np.mean((noisy.counts - mean.counts) ** 2 / mean.counts)) == pytest.approx(1, abs=0.1)
    assert noisy.counts[..., 12:16].mean() > 1.1 * plain.counts[..., 12:16].mean()
    assert noisy.scatter is None and np.array_equal(noisy.flat_field, plain.flat_field)


def test_scatter_follows_its_seed_and_shares_no_seed_with_the_estimator(monkeypatch):
    seeds = []

    def watched(medium, exposure, grids, effort):
        seeds.append(effort.seed)
        return scatter_field(medium, exposure, grids, effort)

    monkeypatch.setattr(simulated, "scatter_field", watched)
    first, again, other = (scatter_of(TRUNK, seed=seed) for seed in (0, 0, 2**70 + 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert min(seeds) > 7


def test_shapes_voxels_and_nested_parts_scatter_alike():
    short = replace(TRUNK, length_mm=60, x_mm=12, z_mm=20, turn_deg=30)
    grid = ct.Grid(shape=(30, 100, 110), voxel_mm=(2, 2, 2), centre_mm=(20, 0, 10))
    solid = Ellipsoid(centre_mm=(12, 0, 20), semi_axes_mm=(95, 80, math.inf), length_mm=60, turn_deg=30)
    nested = Phantom((Part("", solid, MUSCLE),)).true_scatter(CONE, BEAM, photons=1e5, effort=QUICK)
    exact = scatter_of(short)
    for other in (scatter_of(voxels_of(short, grid)), nested):
        assert np.abs(other - exact).mean() < 0.05 * exact.mean()


def test_what_lies_beyond_the_cone_scatters_too():
    lit, long, endless = (scatter_of(replace(TRUNK, length_mm=mm)).mean() for mm in (64, 1e5, None))
    assert long == endless > 1.02 * lit


def test_the_one_slice_of_a_fan_beam_goes_on_along_z():
    grid = ct.Grid(shape=(1, 44, 50), voxel_mm=(0.5, 4, 4), centre_mm=(70, 0, 0))
    assert scatter_of(voxels_of(TRUNK, grid), FAN).mean() == pytest.approx(scatter_of(TRUNK, FAN).mean(), rel=0.05)


def test_a_declared_grid_stops_much_of_the_scatter():
    bare, behind = (
        BODY.true_scatter(CONE, replace(BEAM, anti_scatter_grid=grid), photons=1e5, effort=QUICK).mean()
        for grid in (None, AntiScatterGrid(ratio=10, strips_along="columns"))
    )
    assert 0.15 < behind / bare < 0.6


def test_a_phantoms_scan_holds_its_true_scatter():
    true = BODY.true_scatter(CONE, BEAM, photons=1e5, effort=QUICK)
    plain, *others = (
        BODY.scan("", CONE, SLAB, BEAM, photons=1e5, seed=None, scatter=one) for one in (None, QUICK, true)
    )
    for scan in others:
        assert scan.counts - plain.counts == pytest.approx(true, rel=1e-3)


def test_a_medium_holds_all_of_a_turned_box_and_of_what_replaces_it():
    box = Cuboid(centre_mm=(30, -20, 5), semi_axes_mm=(60, 20, 25), turn_deg=-35)
    rod = replace(cylinder(30, -20, 15), length_mm=30)
    medium = ShapeMap((box, rod), (MUSCLE, BONE)).medium(CONE)
    volumes_mm3, rod_mm3 = medium.amounts.sum(axis=(0, 1, 2)) * math.prod(medium.grid.voxel_mm), math.pi * 15**2 * 30
    assert volumes_mm3 == pytest.approx([120 * 40 * 50 - rod_mm3, rod_mm3], rel=0.02)


def test_the_parts_of_the_pelvis_are_nested():
    points = tuple(np.random.default_rng(0).uniform(-1, 1, (3, 200_000)) * [[180], [115], [230]])
    owners = np.full(200_000, "", object)
    for part in pelvis().parts:
        inside = part.shape.contains(points)
        assert set(owners[inside]) == {part.within.name if part.within else ""}, part.name
        owners[inside] = part.material.name


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (geometry("parallel", views=2), "needs a fan or a cone beam"),
        (replace(CONE, source_to_detector_mm=600), "needs the detector at its real distance. It is 0 mm"),
        (replace(CONE, source_to_detector_mm=680), "needs the detector .* 80 mm .* reaches 9. mm"),
    ],
)
def test_a_geometry_without_real_distances_is_refused(layout, message):
    with pytest.raises(ct.InputError, match=f"^scatter: {message}"):
        ct.simulate(TRUNK, layout, SPECTRUM, scatter=True)
