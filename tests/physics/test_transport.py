"""The photon transport, against xraylib's differential cross sections, closed forms, and MC-GPU's scatter."""

from dataclasses import replace

import numba
import numpy as np
import pytest
import xraylib
from scipy import stats

from ctstudio import Fbp, Grid, open_scan
from ctstudio.backends.projector import z_last
from ctstudio.core.beam import AntiScatterGrid, Beam, Layer, PhotonSpectrum
from ctstudio.physics.anti_scatter_grid import grid_transmission
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.physics.transport import sampling
from ctstudio.physics.transport.field import Effort, Irradiation, scatter_field, smoother, spread_views
from ctstudio.physics.transport.interactions import TOTAL, interactions
from ctstudio.physics.transport.medium import Medium, mixture_amounts, voxels_of
from ctstudio.physics.transport.panel import panel_in_view, response_of
from ctstudio.physics.transport.source import emission_of
from ctstudio.physics.transport.tracking import View, view_tally
from ctstudio.preprocess.coarse_grid import coarsened
from ctstudio.preprocess.scatter import CoarseReadings
from ctstudio.recon.progress import finished
from ctstudio.recon.scatter.mixture import corner_materials
from tests.scans import BEAM, BONE, FAT, LUNG, MUSCLE, geometry, quietly

REST_KEV = 510.999
DRAWS = 20_000


def drawn(function, material, energy_kev):
    tables, state = interactions((material,), energy_kev), np.array([7], np.uint64)
    loop = numba.njit(lambda tables, state: [function(tables, 0, energy_kev, state) for _ in range(DRAWS)])
    return np.array(loop(tables, state))


def per_sr(law, material, energy_kev, angles_rad):
    """xraylib's own differential cross section, in 1/mm/sr."""
    by_element = [
        share * np.array([law(z, energy_kev, one) for one in angles_rad]) for z, share in material.mass_fractions
    ]
    return np.sum(by_element, axis=0) * material.density_g_cm3 / 10


def assert_drawn_from(cosines, angles_rad, law):
    below = np.cumsum(law * np.sin(angles_rad))
    assert stats.kstest(np.arccos(cosines), lambda angle: np.interp(angle, angles_rad, below / below[-1])).pvalue > 1e-3


ANGLES_RAD = np.linspace(0.002, np.pi, 4000)


def test_hard_photons_scatter_as_klein_and_nishina_say():
    kept = 1 / (1 + 600 / REST_KEV * (1 - np.cos(ANGLES_RAD)))
    law = kept**2 * (kept + 1 / kept - np.sin(ANGLES_RAD) ** 2)
    assert_drawn_from(drawn(sampling.compton_cosine, WATER, 600.0), ANGLES_RAD, law)
    assert sampling.compton_energy_kev(REST_KEV, 0.0) == pytest.approx(REST_KEV / 2, rel=1e-5)


@pytest.mark.parametrize(("material", "energy_kev"), [(WATER, 30.0), (BONE, 100.0)])
@pytest.mark.parametrize(
    ("function", "law"), [(sampling.compton_cosine, xraylib.DCS_Compt), (sampling.rayleigh_cosine, xraylib.DCS_Rayl)]
)
def test_angles_follow_the_bound_electrons_and_the_form_factors(function, law, material, energy_kev):
    assert_drawn_from(drawn(function, material, energy_kev), ANGLES_RAD, per_sr(law, material, energy_kev, ANGLES_RAD))


@pytest.mark.parametrize("heading", [(0.0, 0.0, -1.0), (0.6, 0.0, 0.8), (-0.36, 0.48, 0.8)])
def test_a_turn_keeps_its_angle_and_favours_no_side(heading):
    state = np.array([1], np.uint64)
    turned = np.array([sampling.turned(heading, 0.3, state) for _ in range(3000)])
    assert np.allclose(turned @ heading, 0.3) and np.allclose(np.linalg.norm(turned, axis=1), 1)
    assert np.allclose(turned.mean(axis=0), np.multiply(0.3, heading), atol=0.04)


def test_three_curves_give_the_attenuation_of_many_materials():
    materials = (LUNG, FAT, MUSCLE, BONE, find_material("titanium"), find_material("Teflon"))
    tables, grid = interactions(materials, 120.0), Grid(shape=(6, 1, 1), voxel_mm=(1, 1, 1))
    voxels = voxels_of(Medium(grid, np.eye(6)[None, None], materials), tables)
    assert np.allclose((voxels.curves_per_mm @ voxels.components[0, 0].T)[50:], tables.per_mm[50:, :, TOTAL], rtol=0.01)


def pencil_tally(medium, energy_kev, weighting, layout, size_mm, shape, histories):
    """The signal for each mm² of the panel, from one unit of air signal along the central ray at 0°."""
    beam = Beam(source=PhotonSpectrum(energies_kev=[energy_kev], photons=[1]), weighting=weighting)
    tables, edges_mm = interactions(medium.materials, energy_kev), np.array([-0.5, 0.5])
    view = View(
        tables=tables,
        voxels=voxels_of(medium, tables),
        emission=emission_of(beam, [None], np.zeros(1), 0.0),
        response=response_of(beam, [None]),
        panel=panel_in_view(layout, 0, *size_mm),
        air=np.ones((1, 1)),
        row_edges_mm=edges_mm,
        column_edges_mm=edges_mm,
    )
    return view_tally(view, shape, histories, seed=0).sum(axis=0)[0]


def block(side_mm, depth_mm, amount=1.0):
    grid = Grid(shape=(side_mm // 4, depth_mm // 4, side_mm // 4), voxel_mm=(4, 4, 4))
    return Medium(grid, np.full((*grid.shape[1:], grid.shape[0], 1), amount), (WATER,))


def test_a_thin_slab_scatters_once_by_the_differential_cross_sections():
    energy_kev, gap_mm, thin = 60.0, 300.0, 0.01
    tally = pencil_tally(block(16, 8, thin), energy_kev, "energy", geometry("cone"), (400, 400), (8, 8), 100_000)
    places_mm = (np.arange(80) - 39.5) * 5
    angles_rad = np.arctan(np.hypot(*np.meshgrid(places_mm, places_mm)) / gap_mm)
    some_rad = np.linspace(0.005, 0.8, 400)
    compton, rayleigh = (per_sr(law, WATER, energy_kev, some_rad) for law in (xraylib.DCS_Compt, xraylib.DCS_Rayl))
    signal = np.interp(angles_rad, some_rad, rayleigh + compton / (1 + energy_kev / REST_KEV * (1 - np.cos(some_rad))))
    expected = thin * 8 * signal * np.cos(angles_rad) ** 3 / gap_mm**2
    assert tally == pytest.approx(expected.reshape(8, 10, 8, 10).mean(axis=(1, 3)), rel=0.03)


def deposited_share(side_mm, energy_kev, count=60_000):
    """The share of a pencil beam's energy that a cube of water absorbs, by plain analogue Monte Carlo."""
    random, knots_kev, angles_rad = np.random.default_rng(0), np.linspace(10, energy_kev, 36), ANGLES_RAD[4::8]
    photo, compton, rayleigh = (
        np.array([section("H2O", one) for one in knots_kev]) / 10
        for section in (xraylib.CS_Photo_CP, xraylib.CS_Compt_CP, xraylib.CS_Rayl_CP)
    )
    laws = [[per_sr(law, WATER, one, angles_rad) for one in knots_kev] for law in (xraylib.DCS_Rayl, xraylib.DCS_Compt)]
    below = np.cumsum(laws * np.sin(angles_rad), axis=-1)
    below /= below[..., -1:]
    at_mm, heading = np.tile([0, -side_mm / 2, 0], (count, 1)), np.tile([0.0, 1.0, 0.0], (count, 1))
    kev, deposited = np.full(count, energy_kev), 0.0
    while kev.size:
        parts = np.cumsum([np.exp(np.interp(kev, knots_kev, np.log(own))) for own in (photo, compton, rayleigh)], 0)
        at_mm = at_mm + heading * (random.exponential(size=kev.size) / parts[2])[:, None]
        kind = np.sum(random.random(kev.size) * parts[2] > parts, axis=0)
        is_inside = (np.abs(at_mm) < side_mm / 2).all(axis=1)
        deposited += kev[is_inside & (kind == 0)].sum()
        at_mm, heading, kev, kind = (values[is_inside & (kind > 0)] for values in (at_mm, heading, kev, kind))
        own = below[2 - kind, np.abs(kev[:, None] - knots_kev).argmin(axis=1)]
        turn_rad = angles_rad[np.sum(own < random.random((kev.size, 1)), axis=1)]
        side = np.cross(heading, random.normal(size=heading.shape))
        side /= np.linalg.norm(side, axis=1, keepdims=True)
        heading = heading * np.cos(turn_rad)[:, None] + side * np.sin(turn_rad)[:, None]
        after_kev = np.where(kind == 1, kev / (1 + kev / REST_KEV * (1 - np.cos(turn_rad))), kev)
        deposited, kev = deposited + np.sum(kev - after_kev), after_kev
    return deposited / count / energy_kev


def test_energy_is_conserved():
    """A curved detector that goes all the way round catches whatever leaves a cube of water."""
    around = geometry("cone", detector="curved", source_to_isocentre_mm=150, source_to_detector_mm=600)
    size_mm = 2 * np.pi * 600, 20 * 600
    scattered = pencil_tally(block(120, 120), 80.0, "energy", around, size_mm, (1, 1), 60_000).item() * np.prod(size_mm)
    primary, deposited = np.exp(-120 * xraylib.CS_Total_CP("H2O", 80.0) / 10), deposited_share(120, 80.0)
    assert min(scattered, primary, deposited) > 0.1
    assert scattered + primary + deposited == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("slope", [0.0, 0.02, 0.09, 0.14, 0.7])
def test_a_grid_passes_what_rays_cast_through_its_strips_do(slope):
    grid, energies_kev = AntiScatterGrid(ratio=10), np.array([40.0, 80.0, 100.0])
    places_mm = (np.arange(1000)[:, None] + 0.5) / 1000 * grid.period_mm + np.linspace(0, slope * grid.height_mm, 2000)
    in_lead = np.mean(places_mm % grid.period_mm < grid.strip_mm, axis=1, keepdims=True)
    lead, aluminium = (find_material(name).attenuation_per_mm(energies_kev) for name in ("Pb", "Al"))
    cast = np.exp(-1.2 * grid.height_mm * (in_lead * lead + (1 - in_lead) * aluminium)).mean(axis=0)
    assert grid_transmission(grid, energies_kev, slope, 1.2) == pytest.approx(cast, rel=0.01)


def rod_scatter(layout, effort=Effort(histories=1500, step_deg=45), grids=(None, None), beam=BEAM, **more):  # noqa: B008
    """The scatter of a long rod of water, which stands off the axis."""
    grid = Grid(shape=(60, 16, 16), voxel_mm=(10, 10, 10), centre_mm=(0, 0, 20))
    inside = np.hypot(grid.centres_mm(1)[:, None], grid.centres_mm(2) - 20) < 75
    medium = Medium(grid, np.broadcast_to(inside[..., None, None], (16, 16, 60, 1)).astype(float), (WATER,))
    air = ScatterGrid(layout).means(np.ones((1, layout.rows, layout.columns)))
    return finished(scatter_field(medium, Irradiation(geometry=layout, beam=beam, air=air, **more), grids, effort))


def test_the_result_goes_by_the_seed_and_not_by_the_threads(monkeypatch):
    results = []
    for threads, seed in ((1, 0), (3, 0), (1, 1)):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(rod_scatter(geometry("cone"), Effort(histories=300, step_deg=45, seed=seed)))
    assert np.array_equal(results[0], results[1]) and not np.array_equal(results[0], results[2])


def test_short_scans_helices_half_fans_and_arcs_agree_with_a_plain_turn():
    effort = Effort(histories=1500, step_deg=20)
    plain = rod_scatter(geometry("cone"), effort)[0].mean(axis=(1, 2))
    assert plain[90] > 1.05 * plain[30]  # at 270° the rod is near the detector
    for layout in (
        geometry("cone", views=70, arc_deg=210),
        geometry("cone", views=240, arc_deg=720, feed_mm_per_turn=50, start_z_mm=-50),
        geometry("cone", detector="curved"),
    ):
        own = rod_scatter(layout, effort)[0].mean(axis=(1, 2))
        assert own == pytest.approx(np.resize(plain, own.size), rel=0.08)
    half = geometry("cone", columns=56, column_offset_mm=84)
    lit_as_before = rod_scatter(half, effort, margins_mm=(0, 0, 168, 0))[0].mean()
    assert (
        lit_as_before == pytest.approx(plain.mean(), rel=0.03)
        and rod_scatter(half, effort)[0].mean() < 0.8 * lit_as_before
    )


def test_a_lower_energy_bin_counts_photons_that_left_the_tube_above_it():
    counting = replace(BEAM, weighting="counting", scintillator=Layer(material="CdTe", thickness_mm=2))
    spectrum = PhotonSpectrum(energies_kev=[59, 61], photons=[1, 1])
    low, high = (
        rod_scatter(geometry("cone"), beam=replace(counting, source=spectrum, bin_kev=bin_kev))[0].mean()
        for bin_kev in ((20, 60), (60, 120))
    )
    assert low > 1.3 * high


def test_the_smoother_keeps_a_parabola_and_views_are_followed_at_the_ends_of_an_arc():
    known, wanted = np.arange(20.0), np.array([0, 7.3, 19])
    assert smoother(wanted[:, None] - known, 2.0) @ (known - 5) ** 2 == pytest.approx((wanted - 5) ** 2, rel=0.01)
    assert {0, 69} <= set(spread_views(geometry("cone", views=70, arc_deg=210, start_deg=250), 20))


def medium_of_density(electron_density, grid, materials):
    """Electron densities as mixtures of these materials, in 56 or more voxels across. The end slices go on."""
    amounts = mixture_amounts(z_last(electron_density), [material.electron_density for material in materials])
    coarse, amounts = coarsened(amounts, grid, np.ptp(grid.bounds_mm(2)) / 56)
    return Medium(coarse, np.moveaxis(amounts, 0, -1), materials).extended(150)


@pytest.mark.parametrize(
    "name",
    ["pelvis-halffan", "pelvis-halffan-grid", "head-fullfan", "water-halffan", "water-halffan-grid", "water-fullfan"],
)
def test_the_truth_scatters_as_mc_gpu_found(shared, name):
    folder = shared / "scans" / f"mc-{name}"
    scan, truth = open_scan(folder), np.load(folder / "truth.npz")["electron_density"]
    (true,) = np.load(folder / "true-scatter.npz").values()
    # The truth covers half of the cone's height. Beyond it, FBP of the primary shows how the anatomy goes on.
    tall = replace(scan.grid, shape=(64, *scan.grid.shape[1:]))
    density = quietly(replace(scan, grid=tall, scatter=true), Fbp(window="hann")).values
    density[density < 0.1] = 0
    density[32 - len(truth) // 2 : 32 + len(truth) // 2] = truth
    medium = medium_of_density(
        density, tall, corner_materials(Fbp(materials="water" if "water" in name else "tissues"))
    )

    readings, grid = CoarseReadings(scan), AntiScatterGrid(ratio=10) if "grid" in name else None
    irradiation = Irradiation(geometry=scan.geometry, beam=scan.beam, air=readings.flat_field)
    (ours,) = finished(scatter_field(medium, irradiation, [grid], Effort(histories=4000, step_deg=8)))
    true = readings.of(true.astype(np.float32))
    errors = (ours / true - 1)[readings.signal - true < 0.8 * readings.flat_field]
    assert np.sqrt(np.mean(errors**2)) < 0.05
