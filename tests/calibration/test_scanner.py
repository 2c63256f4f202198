"""Measuring a scanner beyond its beam from one material, and keeping that as a profile."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import ctstudio
from ctstudio import AccuracyWarning, Calibration, Fbp, InputError, Polyquant, Pwls, calibrate, find_material
from ctstudio.analysis.reference import Reference
from ctstudio.analysis.roi import Roi
from ctstudio.app.calibrating import Bench
from ctstudio.app.calibration_request import Request
from ctstudio.app.editing import swaps
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.core.corrections import Alignment, Corrections
from ctstudio.io.scan_file import save_scan
from ctstudio.io.wedge_table import open_wedge
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import beam_of, bone_terms, water_line_integrals
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.channel import Channel
from ctstudio.simulation import phantom as simulation
from ctstudio.simulation.demos import make_demo
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder, subsamples, view_rays
from tests.calibration_objects import FINE, HARD_BEAM, SOFT_BEAM, TANK, TWO_BONES, WATER, dark_band, misstated
from tests.scans import (
    BEAM,
    BODY,
    BONE,
    FAT,
    LUNG,
    MUSCLE,
    PLACES,
    SAMPLES,
    SLAB,
    SLICE,
    fan_scan,
    geometry,
    mean_near,
    quietly,
    simulate,
    worst_error,
)

PROFILE = SAMPLES / "calibration-format-1-all.toml"


@pytest.mark.parametrize(
    "layout",
    [
        geometry(),
        geometry(detector="curved", arc_deg=-360),
        geometry(arc_deg=215, start_deg=70),
        geometry("parallel", arc_deg=180),
        geometry(columns=80, column_offset_mm=66.0),
        geometry("cone", 180, 720, rows=6, feed_mm_per_turn=16.0, start_z_mm=-16.0),
    ],
    ids=["fan", "curved", "short", "half turn", "half fan", "helix"],
)
def test_the_axis_is_found_to_a_fifth_of_a_pixel(layout):
    scan = simulate(layout, SLICE if layout.is_planar else SLAB, photons=5e4)
    for pixels in (0.3, -6.7):
        mended = misstated(scan, pixels).with_calibration(calibrate(misstated(scan, pixels), measure="axis"))
        assert mended.geometry.column_offset_mm == pytest.approx(
            layout.column_offset_mm, abs=0.2 * layout.column_pitch_mm
        )
        assert mended.corrections.alignment.tilt_deg == 0


def test_a_tilted_detector_is_found_and_levelled(monkeypatch):
    def tilted_rays(layout, view, per_row, per_column):
        """Straight from the definition: the detector's rows rise towards its last column."""
        u = subsamples(layout.column_centres_mm[view], layout.column_pitch_mm, per_column)
        turned = (u + 1j * subsamples(layout.row_centres_mm[view], layout.row_pitch_mm, per_row)[:, None]) * np.exp(
            1j * math.radians(1.5)
        )
        across = (turned.real + 900j) * np.exp(1j * math.radians(layout.angles_deg[view]))
        length = np.hypot(abs(across), turned.imag)
        return view_rays(layout, view, 1, 1)[0], (across.real / length, across.imag / length, turned.imag / length)

    layout = geometry("cone", 60, rows=28, row_pitch_mm=6.0)
    upright = simulate(layout, SLAB, seed=None)
    monkeypatch.setattr(simulation, "view_rays", tilted_rays)
    scan = misstated(simulate(layout, SLAB), 2.0)
    mended = scan.with_calibration(found := calibrate(scan, measure="axis"))
    assert found.corrections.alignment.tilt_deg == pytest.approx(1.5, abs=0.1)
    assert found.corrections.alignment.offset_mm == pytest.approx(0, abs=0.3)
    before, after = (
        np.log(one.signal / one.flat * upright.flat / upright.signal)[:, 2:-2].std() for one in (scan, mended)
    )
    assert after < 0.6 * before


def test_an_axis_that_cannot_be_found_or_used_is_refused():
    with pytest.raises(InputError, match="no ray was measured from both sides"):
        calibrate(simulate(geometry(arc_deg=130)), measure="axis")
    noise = replace(fan_scan(), signal=np.random.default_rng(0).poisson(1e5, fan_scan().signal.shape))
    with pytest.raises(InputError, match="opposite rays agree at no offset"):
        calibrate(noise, measure="axis")
    shifted = Calibration(corrections=Corrections(alignment=Alignment(stated_offset_mm=0.0, offset_mm=3.0)))
    assert misstated(fan_scan(), -1).with_calibration(shifted).geometry.column_offset_mm == pytest.approx(3.0)
    with pytest.raises(InputError, match="column_offset_mm: is 60, and the calibration's axis"):
        misstated(fan_scan(), -20).with_calibration(shifted)
    with pytest.raises(InputError, match="corrected already"):
        fan_scan().with_calibration(shifted).with_calibration(shifted)


def test_faulty_pixels_are_found_on_one_scan_and_their_rings_leave_another():
    gains = np.ones(224)
    gains[[70, 95, 96, 130, 160]] = 1.03, 0.96, 0.98, 1.015, 0.9

    def spoilt(scan):
        signal = scan.signal * gains
        signal[..., 60], signal[..., 141] = 0, 4000
        signal[..., 85] *= np.random.default_rng(0).uniform(0.5, 1.5, signal.shape[:2])
        return replace(scan, signal=signal)

    found = calibrate(
        spoilt(simulate(geometry(**FINE), phantom=Phantom((Part("", cylinder(25, 0, 70), WATER),)), photons=1e6)),
        measure="pixels",
    )
    pixels = found.corrections.pixels
    assert pixels.dead == ((0, 60), (0, 85), (0, 141))
    assert np.delete(pixels.gains()[0] - gains, [60, 85, 141]) == pytest.approx(0, abs=0.005)
    body = simulate(geometry(**FINE), photons=1e6)
    clean, ringed, mended = (
        quietly(one, Fbp(as_stated=True)).values for one in (body, spoilt(body), spoilt(body).with_calibration(found))
    )
    assert (mended - clean).std() < 0.15 * (ringed - clean).std()
    with pytest.raises(InputError, match="pixels: were measured on a detector of 224 × 1"):
        fan_scan().with_calibration(found)


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")
@pytest.mark.parametrize("photons", [1e4, 1e7])
@pytest.mark.parametrize("columns", [112, 224])
def test_the_edges_of_a_centred_phantom_are_not_taken_for_rings(photons, columns):
    centred = Phantom((Part("", cylinder(0, 0, 92), WATER), Part("", cylinder(0, 0, 20), BONE, WATER)))
    scan = simulate(geometry(columns=columns, column_pitch_mm=336 / columns), phantom=centred, photons=photons)
    assert calibrate(scan, measure="pixels").corrections.pixels.gains() == pytest.approx(1, abs=0.003)


@cache
def scattering(phantom, seed=0):
    """Blurred pixel by pixel, with a kernel that the product's two Gaussians only approach."""
    scan = simulate(
        geometry("cone", 60, rows=12, row_pitch_mm=8.0), replace(SLAB, shape=(2, 48, 54)), phantom, seed=None
    )
    sent = -scan.signal * np.log(scan.signal / scan.flat)
    scatter = sum(0.06 * ndimage.gaussian_filter(sent, (0, mm / 8, mm / 3), mode="constant") for mm in (25, 60, 120))
    return replace(scan, signal=np.random.default_rng(seed).poisson(scan.signal + scatter), scatter=scatter)


@pytest.mark.parametrize("source", ["estimate", "object"])
def test_a_scatter_kernel_from_one_scan_mends_another(source, tmp_path):
    tank, body = scattering(TANK), replace(scattering(BODY), scatter=None)
    np.save(tmp_path / "few.npy", tank.scatter[::10])
    known = {"scatter": tmp_path / "few.npy", "view_step": 10} if source == "estimate" else {"material": "water"}
    mended = body.with_calibration(calibrate(replace(tank, scatter=None), measure="scatter", **known))
    assert mended.corrections.scatter_kernel.view_factors is None
    settings = Polyquant(oversample=1, epochs=6)
    assert worst_error(quietly(mended, settings), [MUSCLE, FAT, LUNG]) < 0.02
    assert worst_error(quietly(body, Fbp(scatter="none")), [MUSCLE, FAT, LUNG]) > 0.08


def test_scatter_is_estimated_again_from_the_image_and_survives_a_crop():
    whole = scattering(BODY)
    scan = replace(whole, scatter=None).with_calibration(calibrate(whole, measure="scatter", view_step=10))
    first = Channel(scan).measurements.scan
    assert np.std(first.scatter / whole.scatter) < 0.02
    moved = replace(scan, geometry=replace(scan.geometry, source_to_detector_mm=1000.0))
    assert ["another detector distance" in "".join(Channel(one).warnings) for one in (scan, moved)] == [False, True]
    cropped = Binning(views=np.arange(60), rows=range(3, 9), columns=range(112)).scan(scan)
    assert cropped.scatter == pytest.approx(first.scatter[:, 3:9])

    # The image cannot follow one view that reads too bright, so it predicts that view's true scatter.
    seen, update = [], ctstudio.preprocess.scatter.KernelScatter.update
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "ctstudio.preprocess.scatter.KernelScatter.update",
            lambda self, image, scatter: (update(self, image, scatter), seen.append(scatter[7].mean())),
        )
        signal = scan.signal.copy()
        signal[7, :, 30:80] *= 2
        spoilt = replace(scan, signal=signal, grid=replace(SLAB, shape=(12, 48, 54)))
        quietly(spoilt, Pwls(oversample=1, epochs=8))
    truth, from_readings = whole.scatter[7].mean(), Channel(spoilt).measurements.scan.scatter[7].mean()
    assert abs(seen[-1] - truth) < 0.4 * abs(from_readings - truth)


def test_the_half_fan_pelvis_needs_only_a_tenth_of_its_scatter(shared):
    scan = ctstudio.open_scan(shared / "scans" / "pelvis-cone-halffan")
    withheld = replace(scan, scatter=None).with_calibration(calibrate(scan, measure="scatter", view_step=10))
    assert np.std(Channel(withheld).measurements.scan.scatter / scan.scatter) < 0.02


def test_a_voltage_wrong_by_10_kv_is_mended_by_the_tank_demo():
    tank = make_demo("tank").scan
    found = calibrate(tank, "water", inserts=["Mineral bone"], measure="spectrum")
    true_beam = replace(tank.beam, source=replace(tank.beam.source, kvp=120))
    body = replace(simulate(beam=true_beam, photons=1e6), beam=tank.beam)
    truth = np.array([material.electron_density for material in PLACES])
    wrong, mended = (
        np.abs([mean_near(volume, *place) for place in PLACES.values()] / truth - 1).max()
        for volume in (quietly(body), quietly(body.with_calibration(found)))
    )
    assert mended < 0.01 < 0.02 < wrong
    with pytest.raises(InputError, match="no part of the object reads as Lung"):
        calibrate(simulate(phantom=TWO_BONES), "water", inserts=["Mineral bone", "lung"])


def write_wedge(path, beam, steps):
    spectrum = detected_spectrum(beam)
    readings = (
        900 * np.exp(-find_material(name).attenuation_per_mm(spectrum.energies_kev) * mm) @ spectrum.typical
        for name, mm in steps
    )
    rows = "".join(f"{name},{mm / 10},{reading:.5g}\n" for (name, mm), reading in zip(steps, readings, strict=True))
    path.write_text(f"Material,Thickness (cm),Reading\n,0,900\n{rows}")
    return path


def test_a_step_wedge_gives_the_spectrum_and_says_how_well(tmp_path):
    thin = [("PMMA", mm) for mm in (2, 5, 10)]
    wide = [*(("PMMA", mm) for mm in (20, 50, 100, 200)), *(("Al", mm) for mm in (3, 10, 25, 50))]
    found = calibrate(None, kvp=120, wedge=write_wedge(tmp_path / "wide.csv", HARD_BEAM, wide))
    with pytest.warns(AccuracyWarning, match="say little about bone"):
        vague = calibrate(None, kvp=120, wedge=write_wedge(tmp_path / "thin.csv", HARD_BEAM, thin))
    truth = detected_spectrum(HARD_BEAM)
    for beam in (found.beam, vague.beam):
        assert beam.source.mean_kev == pytest.approx(
            truth.typical @ truth.energies_kev, abs=3 * beam.calibration.mean_sd_kev
        )
    assert 4 * found.beam.calibration.mean_sd_kev < vague.beam.calibration.mean_sd_kev
    assert worst_error(quietly(replace(simulate(beam=HARD_BEAM), beam=None).with_calibration(found))) < 0.02


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("thickness,reading\n0,9\n1,8\n2,7\n3,6", "must name its unit"),
        ("thickness_mm,reading\n1,8\n2,7\n3,6", "row of thickness 0"),
        ("thickness_mm,transmission\n1,80\n2,70\n3,60", "exceeds one"),
        ("thickness_mm,reading\n0,9\n1,18\n2,7\n3,6", "line 3: needs a thickness"),
        ("thickness_mm,reading\n0,9\n1,8", "has 1 step"),
        ("thickness_mm,transmission\n10,0.01\n20,0.9\n30,0.2", "no tube of up to"),
    ],
)
def test_a_wedge_that_cannot_be_trusted_is_refused(tmp_path, text, cause):
    (tmp_path / "wedge.csv").write_text(text)
    with pytest.raises(InputError, match=f"wedge.csv: .*{cause}"):
        calibrate(None, "Al", kvp=120, wedge=tmp_path / "wedge.csv")


def test_a_water_curve_from_pmma_and_a_and_b_from_bone_need_no_spectrum():
    def unknown(phantom):
        return replace(simulate(geometry(**FINE), phantom=phantom, beam=SOFT_BEAM, photons=1e6), beam=None)

    found = calibrate(
        unknown(Phantom((Part("", cylinder(4, 0, 100), find_material("PMMA")),))), "PMMA", kvp=80, measure="water-curve"
    )
    truth, depths_mm = detected_spectrum(SOFT_BEAM), np.array([80.0, 150, 200])
    curve = detected_spectrum(beam_of(found.corrections.water_curve))
    assert found.beam is None
    assert water_line_integrals(curve, depths_mm) == pytest.approx(water_line_integrals(truth, depths_mm), rel=0.015)

    with pytest.raises(InputError, match="reaches 120 keV and the calibration 80"):
        fan_scan().with_calibration(found)
    bones = unknown(TWO_BONES)
    uncalibrated = quietly(bones.with_calibration(found), ctstudio.JosephSpital(materials="tissues"))
    assert "inferred from the water curve" in uncalibrated.warnings[-1]
    found = calibrate(bones, measure="bone", known=found, bone_g_cm3=1.92)
    terms, expected = found.corrections.bone, bone_terms(truth, 190)
    assert (terms.a, terms.b_cm2_g) == (pytest.approx(expected.a, rel=0.04), pytest.approx(expected.b_cm2_g, rel=0.3))
    volume = quietly(bones.with_calibration(found))
    assert "Water-curve SIR" in volume.name
    assert abs(dark_band(volume)) < 0.02  # from 0.08 with the water curve alone
    assert mean_near(volume, 50, 0) == pytest.approx(BONE.electron_density, rel=0.02)
    with pytest.raises(InputError, match="no dense bone"):
        calibrate(unknown(TANK), measure="bone", known=found, bone_g_cm3=1.92)


def test_the_measured_disc_takes_the_cupping_out_of_the_one_with_holes(shared):
    disc, holes = (ctstudio.open_scan(shared / "scans" / f"measured-acrylic-{name}") for name in ("disc", "holes"))
    disc = Binning(views=np.arange(0, 720, 4), rows=range(1), columns=range(560)).scan(disc)
    holes = Binning(views=np.arange(0, holes.geometry.views, 3), rows=range(1), columns=range(560)).scan(holes)
    found = calibrate(disc, "PMMA", density_g_cm3=1.19, kvp=45, measure="water-curve")
    settings = ctstudio.WaterCurveSir(materials="PMMA", quantity="mass-density", oversample=1, epochs=3)
    image = quietly(holes.with_calibration(found), settings).values[0]
    fraction = np.load(shared / "scans" / "measured-acrylic-holes" / "truth.npz")["acrylic_fraction"][0]
    solid, depth = (
        ndimage.binary_erosion(fraction > 0.99, iterations=4),
        ndimage.distance_transform_edt(ndimage.binary_fill_holes(fraction > 0.5)),
    )
    assert image[solid & (depth > 80)].mean() == pytest.approx(image[solid & (depth < 20)].mean(), rel=0.02)


def test_a_curve_through_measured_inserts_mends_the_methods_that_need_one():
    scan = replace(simulate(beam=HARD_BEAM, photons=1e6), beam=BEAM)
    rois = [
        Roi(
            name=one.name,
            shape="sphere",
            plane="Axial",
            centre_mm=(0, y, x),
            half_sizes_mm=(10, 10),
            reference=Reference(material=one),
        )
        for one, (x, y) in PLACES.items()
    ]
    mended = scan.with_calibration(Bench(scan, Request(rois=rois)).measure("density").calibration)
    assert worst_error(quietly(mended, Fbp())) < 0.006 < 0.05 < worst_error(quietly(scan, Fbp()))
    assert worst_error(quietly(mended, Fbp(quantity="mass-density", knees="paper"))) < 0.008
    assert "measured with fbp" in quietly(mended, Pwls(epochs=2)).warnings[0]
    assert quietly(mended, Polyquant(epochs=2)).values == pytest.approx(quietly(scan, Polyquant(epochs=2)).values)


def test_curves_from_tissues_and_from_a_table(tmp_path):
    assert (
        worst_error(
            quietly(fan_scan().with_calibration(calibrate(None, measure="density")), Fbp()), [MUSCLE, FAT, LUNG]
        )
        < 0.015
    )
    (tmp_path / "table.csv").write_text("hu,mass_density\n-100,0.95\n0,1.0\n100,1.25\n200,1.15\n1000,1.6")
    with pytest.warns(AccuracyWarning, match="misses the point at"):
        found = calibrate(None, measure="density", density_table=tmp_path / "table.csv")
    assert found.corrections.density_curve.table.columns == {"mass-density": pytest.approx((0, 0.95, 1, 1.2, 1.2, 1.6))}
    with pytest.raises(InputError, match="quantity: the calibration's density curve gives mass-density, and not"):
        quietly(fan_scan().with_calibration(found), Fbp())
    (tmp_path / "table.csv").write_text("hu,mass_density\n0,0\n1024,1\n2024,1.5")
    with pytest.raises(InputError, match="gives 0 HU a mass density of 0,"):
        calibrate(None, measure="density", density_table=tmp_path / "table.csv")


def test_a_kernel_replaces_an_even_fraction_unless_that_was_measured_beside_it():
    tank = replace(scattering(TANK), scatter=None, beam=replace(BEAM, scatter_fraction=0.02))
    kernel = calibrate(scattering(TANK), measure="scatter", view_step=10)
    assert mean_near(quietly(tank.with_calibration(kernel), Fbp(materials="water")), 0, 0) == pytest.approx(1, abs=0.01)
    both = calibrate(tank, "water", known=kernel, measure="spectrum")
    assert both.beam.scatter_fraction < 0.002
    without_kernel = quietly(tank.with_calibration(Calibration(beam=both.beam)), Fbp(scatter="stated"))
    assert "kernel that is not in use" in without_kernel.warnings[0]


def test_a_wrong_material_is_warned_of_and_so_is_what_it_leaves_behind():
    tank = simulate(phantom=TANK, photons=1e6)
    with pytest.warns(AccuracyWarning, match="for the stated one. Check the material"):
        mistaken = calibrate(tank, "PMMA")
    with pytest.warns(AccuracyWarning, match="perhaps out of date now: Water curve"):
        mended = calibrate(tank, "water", known=mistaken, measure="spectrum")
    assert mended.beam.source.photons == pytest.approx(calibrate(tank, "water").beam.source.photons)
    said = " ".join(quietly(tank.with_calibration(mended), ctstudio.JosephSpital(bone_a=2.5)).warnings)
    assert "The water curve and the calibrated spectrum differ" in said
    assert "A is 2.50, where the beam suggests 1." in said
    shaped = replace(tank, flat=tank.flat * np.hanning(132)[10:-10], signal=tank.signal * np.hanning(132)[10:-10])
    assert "as behind a bowtie" in quietly(shaped.with_calibration(mended), Fbp()).warnings[0]
    metal = Phantom((*TANK.parts, Part("", cylinder(40, 0, 20), find_material("titanium"), WATER)))
    with pytest.raises(InputError, match="metal, or of another density"):
        calibrate(simulate(phantom=metal, photons=1e7), measure="bone", bone_g_cm3=1.92)


def test_a_recipe_keeps_its_typed_tube_and_the_parts_that_suit_another_scan(tmp_path):
    def loaded(name, scan):
        save_scan(scan, tmp_path / name)
        return load_scan(tmp_path / name)

    tank = loaded("tank", replace(simulate(geometry(**FINE), phantom=TANK), beam=None))
    typed = replace(Recipe.of(tank), settings={"segmentation": "old.npy"})
    typed = typed.with_active(beam=typed.beam.with_source("tube").with_fields(kvp="120", anode_deg="9"))
    found = calibrate(tank.scan, "water", kvp=120, measure=["pixels", "spectrum"])
    recipe = swaps.with_parts(typed, tank.scan, found)
    assert swaps.without_part(recipe, tank.scan, "").beam == typed.beam
    moved, words = swaps.for_another_scan(recipe, loaded("body", fan_scan()))
    assert (moved.beam.calibration, moved.corrections.pixels, moved.settings) == (found.beam.calibration, None, {})
    assert "Dropped from the calibration: Dead pixels and rings (pixels were measured on a detector of 224" in words


def test_the_sample_profile_opens_whole_and_is_saved_as_it_was(tmp_path):
    profile = ctstudio.open_calibration(PROFILE)
    own = profile.corrections
    assert (own.bone.a, own.alignment.tilt_deg, own.scatter_kernel.gamma, own.water_curve.depths_mm[-1]) == (
        1.45,
        0.25,
        0.1,
        200,
    )
    assert own.pixels.gains() == pytest.approx(np.array([[1, 0, 1.02], [0.97, 1, 1]]), abs=1e-4)
    assert own.density_curve.table.hu == (-1000, 0, 1500)
    ctstudio.save_calibration(profile, ctstudio.scanner_file("Linac 1, tête"))
    again = ctstudio.open_calibration(ctstudio.scanner_file(" linac 1, TÊTE"))
    assert (again.name, again.corrections, again.beam.calibration) == ("Linac 1, tête", own, profile.beam.calibration)
    for name in ("", "../up", "a/b", ".hidden"):
        with pytest.raises(InputError, match="scanner: needs up to"):
            ctstudio.scanner_file(name)
    (tmp_path / "slip.toml").write_text(PROFILE.read_text().replace("tilt_deg", "tilt"))
    with pytest.raises(
        InputError,
        match=r"slip.toml: alignment.tilt: is not a known key; the keys here are stated_offset_mm, offset_mm, tilt_deg",
    ):
        ctstudio.open_calibration(tmp_path / "slip.toml")


def test_an_absurd_whole_number_in_a_profile_is_refused(tmp_path):
    (path := tmp_path / "far.toml").write_text(PROFILE.read_text().replace("= 0.6", f"= {2**63 - 1}"))
    with pytest.raises(InputError, match=r"far\.toml: alignment\.offset_mm: is too large"):
        ctstudio.open_calibration(path)


@given(st.data())
def test_a_damaged_profile_or_wedge_is_read_or_refused_in_one_line(tmp_path, data):
    sample, read = data.draw(
        st.sampled_from(
            [(PROFILE, ctstudio.open_calibration), (SAMPLES / "wedge.csv", lambda path: open_wedge(path, None))]
        )
    )
    lines = sample.read_text().splitlines()
    at = data.draw(st.integers(0, len(lines) - 1))
    value = data.draw(st.sampled_from(["nan", "-1", "0", "1e300", "[]", '"x"', "[[9, 9]]", "[0, -5]", "{}"]))
    lines[at] = (
        lines[at].partition("=")[0] + f"= {value}" if "=" in lines[at] else lines[at].rpartition(",")[0] + f",{value}"
    )
    (tmp_path / sample.name).write_text("\n".join(lines) + "\n")
    try:
        assert read(tmp_path / sample.name)
    except InputError as error:
        assert str(error).startswith(str(tmp_path / sample.name))
