import re
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ctstudio import AccuracyWarning, Fbp, Grid, InputError, Polyquant, find_material, reconstruct, reconstruction_steps
from ctstudio.core.beam import Beam, Bowtie, PhotonSpectrum
from ctstudio.recon.analytic.filtering import WINDOWS
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import (
    BEAD,
    BEAM,
    BODY,
    BONE,
    FAT,
    LUNG,
    MUSCLE,
    SLAB,
    SLICE,
    fan_scan,
    geometry,
    mean_near,
    quietly,
    rmse,
    simulate,
    worst_error,
)

RANDOM = np.random.default_rng(0)
LAYOUTS = {
    "parallel, 180°": geometry("parallel", arc_deg=180),
    "flat fan": geometry(),
    "curved fan, quarter offset": geometry(detector="curved", column_offset_mm=0.75),
    "short scan, backwards": geometry(arc_deg=-205, start_deg=100),
    "half fan": geometry(views=180, columns=70, column_offset_mm=-66.0),
    "shuffled uneven angles": geometry(angles_deg=RANDOM.permutation(np.arange(120) * 3 + RANDOM.uniform(0, 2, 120))),
    "offsets by view": geometry(column_offset_mm=RANDOM.uniform(-6, 6, 120)),
}
LAYOUTS_3D = {
    "cone": geometry("cone"),
    "curved short cone": geometry("cone", detector="curved", arc_deg=210),
    "parallel rows": geometry("parallel", rows=12, arc_deg=180),
}
TITANIUM = find_material("titanium")
WITH_METAL = Phantom((*BODY.parts, Part("pin", cylinder(25, 40, 14), TITANIUM, MUSCLE)))
WITH_BEAD = Phantom((*BODY.parts, BEAD))


@pytest.mark.parametrize("name", LAYOUTS)
def test_fbp_of_one_energy_gives_the_attenuation(name):
    line = Beam(source=PhotonSpectrum(energies_kev=[70], photons=[1]))
    volume = reconstruct(replace(simulate(LAYOUTS[name], beam=line, seed=None), beam=None))
    assert (volume.quantity, volume.energy_kev) == ("attenuation", None)
    assert "effective attenuation" in volume.notes[0]
    assert worst_error(replace(volume, energy_kev=70)) < 0.001  # 1/cm, or 5 HU


@pytest.mark.parametrize("name", LAYOUTS)
def test_polyquant_is_quantitative_in_every_geometry_and_beats_fbp(name):
    scan = simulate(LAYOUTS[name])
    volume, baseline = reconstruct(scan), reconstruct(scan, Fbp())
    assert worst_error(volume) < 0.012
    assert worst_error(baseline, [MUSCLE, FAT, LUNG]) < 0.03  # thick bone hardens the beam past a water correction
    assert rmse(volume) < 0.8 * rmse(baseline)


@pytest.mark.real_transport  # which must find no scatter in any of these geometries
@pytest.mark.parametrize("name", [*LAYOUTS_3D, "helix"])
def test_an_object_longer_than_the_grid_is_right_in_every_slice_and_the_right_way_up(name):
    helix = geometry("cone", views=200, arc_deg=900, rows=10, feed_mm_per_turn=32.0, start_z_mm=-40.0)
    scan = simulate(LAYOUTS_3D.get(name, helix), SLAB, WITH_BEAD)
    for settings, tolerance in ((Polyquant(), 0.01), (Fbp(), 0.04)):
        volume = reconstruct(scan, settings)
        for z_mm in SLAB.centres_mm(0):
            assert mean_near(volume, 5, 0, z_mm, 14, 1) == pytest.approx(MUSCLE.electron_density, abs=tolerance)
        assert mean_near(volume, 5, -48, 10, 6, 4) > 1.6 > 1.1 > mean_near(volume, 5, -48, -10, 6, 4)


@pytest.mark.parametrize(
    ("quantity", "tolerance"), [("mass-density", 0.02), ("stopping-power", 0.02), ("attenuation", 0.002), ("hu", 10)]
)
def test_each_quantity(quantity, tolerance):
    volume = reconstruct(fan_scan(), Polyquant(quantity=quantity))
    assert worst_error(volume) < tolerance
    assert volume.values.dtype == np.float32


@cache
def water_tank():
    return simulate(phantom=Phantom((Part("tank", cylinder(0, 0, 90), find_material("water")),)), seed=None)


@pytest.mark.parametrize("method", [Polyquant, Fbp])
@pytest.mark.parametrize("energy_kev", [20, 30, 50, 70, 140])
def test_water_is_zero_hu(method, energy_kev):
    volume = quietly(water_tank(), method(quantity="hu", energy_kev=energy_kev, materials="tissues"))
    assert bool(volume.warnings) == (energy_kev < 50)  # far below the beam, tissues leave any one curve
    assert mean_near(volume, 0, 0, radius_mm=60) == pytest.approx(0, abs=2 if energy_kev >= 50 else 20)


@pytest.mark.parametrize("method", [Polyquant, Fbp])
def test_waters_density_error_on_the_tissue_curve_is_stated(method):
    density = reconstruct(water_tank(), method(materials="tissues"))
    stated_percent = float(re.search(r"would read (\S+)%", " ".join(density.notes))[1])
    assert mean_near(density, 0, 0, radius_mm=60) == pytest.approx(1 + stated_percent / 100, abs=0.002)


def test_fbps_curve_gives_the_density_of_a_thin_bone():
    phantom = Phantom((BODY.parts[0], Part("rib", cylinder(60, 0, 2.5), BONE, MUSCLE)))
    scan = simulate(
        geometry(views=360, columns=672, column_pitch_mm=0.5),
        Grid(shape=(1, 60, 300), voxel_mm=(0.5, 0.5, 0.5)),
        phantom,
    )
    volume = reconstruct(scan, Fbp(materials="tissues"))
    assert mean_near(volume, 60, 0, radius_mm=1.5) == pytest.approx(BONE.electron_density, abs=0.03)
    assert mean_near(volume, -15, 0) == pytest.approx(MUSCLE.electron_density, abs=0.005)


def test_a_grid_smaller_than_the_object_and_off_centre():
    grid = Grid(shape=(1, 20, 30), voxel_mm=(3, 3, 2.5), centre_mm=(0, -10, 30))
    assert worst_error(reconstruct(simulate(grid=grid)), [MUSCLE, BONE]) < 0.01


def test_an_object_wider_than_the_detector_is_close_and_warned_of():
    with pytest.warns(AccuracyWarning, match="leaves the 16\\d mm field of view"):
        volume = reconstruct(simulate(geometry(columns=84)))
    assert worst_error(volume) < 0.025


@pytest.mark.parametrize("radius_mm", [112, 125, 150])
@pytest.mark.parametrize("method", [Polyquant, Fbp])
def test_a_cut_off_tank_is_right_at_its_centre(method, radius_mm):
    scan = simulate(phantom=Phantom((Part("tank", cylinder(4, 0, radius_mm), find_material("water")),)))
    assert mean_near(quietly(scan, method(materials="water")), 0, 0, radius_mm=40) == pytest.approx(1, abs=0.015)


def test_a_thick_slice_that_is_partly_outside_the_cone_holds_the_mean_of_what_was_seen():
    scan = simulate(geometry("cone", views=60, rows=8), Grid(shape=(3, 40, 48), voxel_mm=(12.5, 4, 4)))
    volume = reconstruct(scan)
    for z_mm in (-12.5, 0, 12.5):
        assert mean_near(volume, 5, 0, z_mm, 14, 1) == pytest.approx(MUSCLE.electron_density, abs=0.015)


def test_metal_with_rays_that_read_zero():
    scan = simulate(geometry(views=180), phantom=WITH_METAL, photons=4000)
    assert np.count_nonzero(scan.signal == 0) > 50
    volume = reconstruct(scan, Polyquant(metal="titanium"))
    assert mean_near(volume, 25, 40, radius_mm=8) == pytest.approx(TITANIUM.electron_density, rel=0.02)
    assert worst_error(volume) < 0.03
    assert rmse(volume, WITH_METAL) < 0.5 * rmse(quietly(scan, Fbp(metal="titanium")), WITH_METAL)
    with pytest.warns(AccuracyWarning, match="If they are metal"):
        reconstruct(scan, Fbp(metal="none"))


def test_a_bowtie_and_known_scatter_are_modelled():
    scan = simulate(beam=replace(BEAM, bowtie=Bowtie(material="Al", thickness_mm=np.linspace(-6, 6, 112) ** 2)))
    scatter = np.full(scan.signal.shape, 2000.0)
    scan = replace(scan, signal=scan.signal + np.random.default_rng(0).poisson(scatter), scatter=scatter)
    assert worst_error(reconstruct(scan)) < 0.012
    assert worst_error(quietly(replace(scan, scatter=None))) > 0.05
    assert worst_error(quietly(replace(scan, beam=BEAM))) > 0.025


def test_plastics_need_their_own_fit():
    pmma, teflon = find_material("PMMA"), find_material("Teflon")
    scan = simulate(phantom=Phantom((Part("", cylinder(0, 0, 80), pmma), Part("", cylinder(30, 0, 20), teflon, pmma))))
    volume = reconstruct(scan, Polyquant(materials="plastics"))
    assert mean_near(volume, 30, 0) == pytest.approx(teflon.electron_density, abs=0.015)
    assert mean_near(volume, -30, 0) == pytest.approx(pmma.electron_density, abs=0.01)
    assert mean_near(reconstruct(scan, Polyquant(materials="tissues")), 30, 0) < teflon.electron_density - 0.2


def test_ipiano_approaches_the_same_image_with_the_papers_model():
    paper = Polyquant(knees="paper", penalty="tv", oversample=1)
    scan = simulate(photons=2e4)
    steps = list(reconstruction_steps(scan, replace(paper, solver="ipiano")))
    objective = [step.nll + step.penalty for step in steps if step.nll is not None]
    assert objective[-1] < objective[10] < objective[0]
    assert np.sqrt(np.mean((steps[-1].volume().values - reconstruct(scan, paper).values) ** 2)) < 0.01


def test_progress_rises_to_one_while_the_nll_falls():
    steps = list(reconstruction_steps(fan_scan(), Polyquant(epochs=7)))
    fractions, nll = [step.fraction for step in steps], [step.nll for step in steps if step.nll is not None]
    assert fractions == sorted(fractions)
    assert fractions[-2] < fractions[-1] == 1
    assert len(nll) == 7
    assert nll[-1] < nll[0] / 2


def test_keeping_every_step_does_not_keep_every_image():
    def bytes_held(epochs):
        tracemalloc.start()
        steps = list(reconstruction_steps(fan_scan(), Polyquant(epochs=epochs)))
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return held, len(steps)

    reconstruct(fan_scan())  # compiles, and fills the caches
    (few, few_steps), (many, many_steps) = bytes_held(2), bytes_held(20)
    assert (many - few) / (many_steps - few_steps) < SLICE.voxel_count


def test_smoothing_windows_and_bounds_act():
    scan = simulate(photons=5000)

    def noise(settings):
        return quietly(scan, settings).values[0, 26:38, 32:44].std()

    assert noise(Polyquant(smoothing=0)) > 2 * noise(Polyquant()) > 2 * noise(Polyquant(smoothing=4))
    by_window = [noise(Fbp(window=window)) for window in WINDOWS]
    assert by_window == sorted(by_window, reverse=True)
    assert noise(Fbp(cutoff=0.4)) < noise(Fbp())
    with pytest.warns(AccuracyWarning, match="upper bound"):
        bounded = reconstruct(scan, Polyquant(upper_bound=1.6)).values
    assert (bounded.min(), bounded.max()) == pytest.approx((0, 1.6), abs=1e-5)


@pytest.mark.parametrize("settings", [Polyquant(), Fbp()])
def test_dead_pixels_are_left_out(settings):
    scan = fan_scan()
    signal, flat = scan.signal.copy(), scan.flat.copy()
    signal[..., 58], flat[..., 40] = 0, 0
    with pytest.warns(AccuracyWarning, match="2 detector pixel"):
        volume = reconstruct(replace(scan, signal=signal, flat=flat), settings)
    assert rmse(volume) < 1.1 * rmse(reconstruct(scan, settings))


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda scan: replace(scan, flat=scan.flat * 0.8), "1.25 times the air scan"),
        (lambda scan: replace(scan, flat=scan.flat * 1.12), "0.89 times the air scan"),
        (lambda scan: replace(scan, geometry=geometry(column_offset_mm=9.0)), "axis is 3.00 pixels from where"),
        (lambda scan: replace(scan, scatter=np.full(1, 2e4)), "scatter exceeds"),
        (lambda scan: replace(scan, photons_per_count=1e-4), "only 20 photons"),
        (lambda scan: simulate(geometry(arc_deg=150)), "cover 150°"),
        (lambda scan: replace(scan, signal=np.minimum(scan.signal, 65535), flat=np.full(1, 65535)), "saturated"),
        (lambda scan: simulate(geometry(views=30)), "only 30 angles"),
        (lambda scan: simulate(geometry("cone", views=60, rows=6), SLAB), "4 slice"),
    ],
)
def test_doubtful_scans_are_warned_of(spoil, warning):
    assert warning in " ".join(quietly(spoil(fan_scan())).warnings)


def test_a_poor_fit_and_an_unfinished_run_are_warned_of():
    mixed = (MUSCLE, FAT, BONE, find_material("Teflon"))
    assert "off the fitted curve" in quietly(fan_scan(), Fbp(materials=mixed, knees=())).warnings[0]
    assert "not settled" in quietly(fan_scan(), Polyquant(epochs=1)).warnings[0]


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"beam": None}, Polyquant(), "spectrum: is needed by polyquant"),
        ({"beam": None}, Fbp(quantity="hu"), "spectrum: is needed for hu"),
        ({"beam": None}, Fbp(quantity="attenuation", energy_kev=60), "at 60 keV"),
        ({"grid": Grid(shape=(1, 10**6, 10**6), voxel_mm=(1, 1, 1))}, None, "volume.shape: is too large"),
        ({"grid": Grid(shape=(1, 8, 8), voxel_mm=(1, 1e-4, 1e-4))}, None, "volume.voxel_mm: .* too small"),
        ({"grid": replace(SLICE, centre_mm=(0, 500, 0))}, None, "outside the field of view"),
        ({"geometry": geometry(arc_deg=2 * np.pi)}, None, "angles_deg: .* radians"),
        ({"geometry": geometry(arc_deg=0)}, None, "angles_deg: 1 distinct"),
        ({"geometry": geometry(column_offset_mm=200.0)}, None, "column_offset_mm: no ray"),
        ({"geometry": geometry(feed_mm_per_turn=9.0)}, Fbp(helix_rows="pi"), "Tam window"),
        ({"flat": np.ones(1)}, None, "no ray is darker"),
        ({"flat": np.full(1, 1e10)}, None, "brightest rays are 2e-05 of the air scan"),
        ({}, Polyquant(upper_bound=0), "upper_bound"),
        ({}, Polyquant(materials="tisues"), "materials: .*did you mean 'tissues'"),
        ({}, Polyquant(materials=(MUSCLE, BONE, find_material("Teflon")), knees=(1.04, 1.78)), "does not rise"),
    ],
)
def test_bad_input_is_refused_before_the_first_step(changes, settings, message):
    with pytest.raises(InputError, match=f"^test: .*{message}"):
        next(reconstruction_steps(replace(fan_scan(), **changes), settings))
