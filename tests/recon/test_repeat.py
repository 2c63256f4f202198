"""A run that is repeated from its record gives the first volume, and whatever differs is named."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ctstudio
from ctstudio import AccuracyWarning, Calibration, Fbp, InputError, Polyquant, PolySir, find_material
from ctstudio.api.provenance import repeat_reconstruction
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.core.beam import Beam, Bowtie, Layer
from ctstudio.core.corrections import Alignment, Corrections, PixelMap, ScatterKernel, pack_gains
from ctstudio.core.provenance import Provenance
from ctstudio.io.scan_file import save_scan
from ctstudio.physics.spectrum import source_spectrum
from ctstudio.recon import provenance as recording
from ctstudio.recon.methods import ALL_METHODS, DUAL_METHODS
from ctstudio.recon.provenance import record_input, record_provenance
from ctstudio.recon.repeat import RepeatedRun
from tests.pairs import fan_pair
from tests.scans import BEAM, SAMPLES, SLAB, SLICE, fan_scan, geometry, quietly, simulate

KERNEL = ScatterKernel(amplitudes=(0.05,), widths_mm=(60.0,))
PIXELS = PixelMap(
    shape=(16, 112), dead=((3, 40),), packed_gains=pack_gains(np.random.default_rng(0).normal(0, 0.02, (16, 112)))
)
TILTED = Alignment(stated_offset_mm=0.0, offset_mm=0.7, tilt_deg=0.4)


@cache
def cone_scan():
    return simulate(geometry("cone", views=40), SLAB)


def repeated(provenance, inputs, **more):
    """Through JSON, as a file would hold the record. The warnings stay on the volume."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        return repeat_reconstruction(Provenance.from_json(provenance.to_json()), inputs, **more)


def assert_repeats(first, inputs, **more):
    again = repeated(first.provenance, inputs, **more)
    assert np.array_equal(again.values, first.values)
    assert (again.grid, again.label, again.warnings) == (first.grid, first.label, first.warnings)


@pytest.mark.parametrize("method", ALL_METHODS.values())
def test_every_method_repeats(method):
    subject = fan_pair() if method.method in DUAL_METHODS else fan_scan()
    chosen = {"epochs": 2, "smoothing": 3.0, "cutoff": 0.7, "oversample": 1, "quantity": "hu", "energy_kev": 55.0}
    assert_repeats(
        quietly(subject, method(**{name: chosen[name] for name in chosen.keys() & method.options()})), subject
    )


def test_two_volumes_repeat_and_keep_their_own_records():
    volumes = tuple(quietly(replace(scan, beam=BEAM), Fbp(quantity="hu")) for scan in fan_pair())
    volumes = tuple(replace(volume, energy_kev=None) for volume in volumes)
    first = quietly(volumes, ctstudio.ImageDecomposition(effective_energies=(55, 85)))
    assert [record.provenance for record in first.provenance.inputs] == [volume.provenance for volume in volumes]
    assert_repeats(first, [replace(volume, grid=replace(SLICE, voxel_mm=(1, 1, 1))) for volume in volumes])
    with pytest.raises(InputError, match="not those of the first run's volume"):
        repeated(first.provenance, volumes[::-1])


def test_a_record_without_the_scatter_option_repeats_with_the_stated_scatter():
    first = quietly(cone_scan(), Fbp(scatter="stated"))
    record = first.provenance
    old = replace(record, settings={name: value for name, value in record.settings.items() if name != "scatter"})
    assert "anti_scatter_grid" not in old.inputs[0].details["beam"]  # nor is it in an old record
    again = repeated(old, cone_scan())
    assert (again.provenance, again.notes, again.warnings) == (record, first.notes, first.warnings)
    assert "The option scatter is not that of the first run." in repeated(old, cone_scan(), scatter="none").warnings


def test_a_calibration_is_repeated_from_the_bare_scan():
    bare = replace(fan_scan(), beam=None)
    measured = replace(ctstudio.open_calibration(SAMPLES / "calibration-format-1.toml").beam, bowtie=None)
    scan = bare.with_calibration(Calibration(beam=measured, corrections=Corrections(scatter_kernel=KERNEL)))
    first = quietly(scan, Polyquant(epochs=2, oversample=1))
    assert_repeats(first, bare)
    assert "states of its beam, calibration" in repeated(first.provenance, bare).notes[-1]


def test_a_table_of_materials_is_not_needed_again():
    table = ctstudio.open_materials(SAMPLES / "materials.csv")
    settings = Polyquant(materials=(*table, "Water"), metal=find_material("Ti", 4.4), epochs=2, oversample=1)
    first = quietly(fan_scan(), settings)
    assert_repeats(first, fan_scan())
    assert not np.array_equal(first.values, quietly(fan_scan(), replace(settings, materials="tissues")).values)


def test_a_stopped_or_resumed_run_repeats_with_its_epochs():
    steps = ctstudio.reconstruction_steps(fan_scan(), Polyquant(oversample=1))
    stopped = next(step for step in steps if step.epoch == 3 and step.nll is not None).volume()
    *_, last = ctstudio.reconstruction_steps(fan_scan(), Polyquant(epochs=2, oversample=1))
    *_, last = last.resume(4)
    for first, epochs in ((stopped, 3), (last.volume(), 4)):
        assert first.provenance.settings["epochs"] == epochs
        assert np.array_equal(repeated(first.provenance, fan_scan()).values, first.values)


def test_three_scans_repeat():
    scans = (*fan_pair(), simulate(seed=2))
    assert_repeats(quietly(scans, ctstudio.OneStep(epochs=2, oversample=1)), scans)


def test_every_part_of_a_beam_and_a_calibration_is_restored():
    calibration = ctstudio.open_calibration(SAMPLES / "calibration-format-1-all.toml")
    bowtie, scintillator = (
        Bowtie(material="Al", thickness_mm=np.linspace(0, 3, 112)),
        Layer(material="CsI", thickness_mm=1),
    )
    beam = Beam(
        source=source_spectrum(BEAM), weighting="counting", bowtie=bowtie, scintillator=scintillator, bin_kev=(30, 60)
    )
    wobbly = geometry(angles_deg=np.arange(120) ** 1.2, column_offset_mm=np.sin(np.arange(120)))
    scan = replace(fan_scan(), beam=beam, geometry=wobbly, corrections=calibration.corrections)
    run = RepeatedRun(Provenance.from_json(record_provenance(scan, Fbp()).to_json()))
    restored = run.subject([fan_scan()], ())
    assert record_input(restored) == record_input(scan)
    assert restored.corrections == calibration.corrections


@pytest.mark.parametrize(
    ("reduction", "typed_geometry", "corrections"),
    [
        ({"column_binning": "3", "row_binning": "2"}, {}, Corrections()),
        ({"columns": "4-109", "rows": "3-12", "column_binning": "2", "dropped_views": "0-2, 17"}, {}, Corrections()),
        ({"column_binning": "2", "view_step": "3"}, {"column_offset_mm": "1.3", "angle_step_deg": "-9"}, Corrections()),
        ({"column_binning": "2"}, {"column_pitch_mm": "3.1", "source_to_detector_mm": "910"}, Corrections()),
        ({}, {"source_to_detector_mm": "910"}, Corrections(pixels=PIXELS, alignment=TILTED)),
        (
            {"columns": "6-111", "rows": "0-11", "row_binning": "2", "view_step": "2"},
            {"source_to_detector_mm": "910"},
            Corrections(pixels=PIXELS, alignment=TILTED, scatter_kernel=KERNEL),
        ),
    ],
)
def test_the_windows_edits_are_made_again_on_the_scan_as_it_opens(tmp_path, reduction, typed_geometry, corrections):
    save_scan(cone_scan(), tmp_path / "scan")
    loaded = load_scan(tmp_path / "scan" / "scan.toml")
    recipe = Recipe.of(loaded).with_active(reduction=reduction, geometry=typed_geometry, corrections=corrections)
    edited = recipe.with_texts("grid", shape="20 20 3").scan(loaded.scan)
    provenance = Provenance.from_json(record_provenance(edited, Fbp()).to_json())
    for given in (loaded.scan, edited):
        assert record_input(RepeatedRun(provenance).subject([given], ())) == record_input(edited)


def test_a_crop_that_cannot_be_worked_out_is_refused(scan_file):
    loaded = load_scan(scan_file)
    recipe = Recipe.of(loaded).with_active(reduction={"columns": "6-111"}, geometry={"column_offset_mm": "1.3"})
    with pytest.raises(InputError, match="not those of the first run's scan"):
        repeated(record_provenance(recipe.scan(loaded.scan), Fbp()), loaded.scan)


def test_a_large_map_of_gains_must_be_given_again(monkeypatch):
    monkeypatch.setattr(recording, "MOST_BYTES", 100)
    calibration = Calibration(corrections=Corrections(pixels=PIXELS))
    first = quietly(cone_scan().with_calibration(calibration), Fbp(oversample=1))
    with pytest.raises(InputError, match=r"calibration: .*too large for the record"):
        repeated(first.provenance, cone_scan())
    assert_repeats(first, cone_scan(), calibration=calibration)


def test_an_array_must_be_given_again_and_be_the_same():
    labels = (quietly(fan_scan(), Fbp()).values > 1.3).astype(np.uint8)
    first = quietly(fan_scan(), PolySir(segmentation=labels, epochs=2, oversample=1))
    assert_repeats(first, fan_scan(), segmentation=labels.astype(float))
    with pytest.raises(InputError, match="segmentation: was given to the first run"):
        repeated(first.provenance, fan_scan())
    with pytest.raises(InputError, match="segmentation given is not that of the first run"):
        repeated(first.provenance, fan_scan(), segmentation=0 * labels)


def test_another_input_is_refused_or_warned_of():
    provenance, other = record_provenance(fan_scan(), Fbp()), replace(simulate(seed=1), name="other")
    with pytest.raises(InputError, match=r"'other' are not those of the first run's scan 'test' .*allow_other_input"):
        repeat_reconstruction(provenance, other)
    with pytest.warns(AccuracyWarning, match="'other' are not those"):
        volume = repeat_reconstruction(provenance, other, allow_other_input=True)
    assert np.array_equal(volume.values, quietly(other, Fbp()).values)
    with pytest.raises(InputError, match="cannot be brought to the recorded 120 × 1 × 112"):
        repeat_reconstruction(provenance, simulate(geometry(views=60)), allow_other_input=True)
    with pytest.raises(InputError, match="the first run took 1"):
        repeat_reconstruction(provenance, fan_pair())


def test_another_release_or_option_is_named():
    provenance = record_provenance(fan_scan(), Fbp())
    older = {name: value for name, value in provenance.settings.items() if name != "window"}
    volume = repeated(replace(provenance, release="0.0.9", settings=older), fan_scan(), cutoff=0.5)
    assert [sum(words in text for text in volume.warnings) for words in ("0.0.9", "window", "cutoff")] == [1, 1, 1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "magic"}, "'magic' of CT Studio .* is not in this release"),
        ({"settings": {"sparkle": 1}}, "sparkle of CT Studio .* is not in this release"),
        ({"settings": {"cutoff": "high"}}, "wrong type|cutoff"),
        ({"settings": {"materials": {"kind": "material"}}}, "damaged material"),
        ({"inputs": (replace(record_input(fan_scan()), details={}),)}, "is damaged"),
    ],
)
def test_a_record_that_cannot_be_run_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        repeat_reconstruction(replace(record_provenance(fan_scan(), Fbp()), **change), fan_scan())
