"""A declared anti-scatter grid goes wherever its beam goes."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import ctstudio
from ctstudio import InputError
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.beam_words import describe_beam
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.editing.swaps import with_calibration, without_part
from ctstudio.app.presenters.scripts import needs_session_file
from ctstudio.app.storage.session_file import load_session
from ctstudio.calibration.beam import WedgeStep, beam_from_wedge
from ctstudio.core.beam import AntiScatterGrid
from ctstudio.io.scan_file import save_scan
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import beam_in_place_of
from ctstudio.recon.provenance import record_provenance
from ctstudio.recon.repeat import RepeatedRun
from tests.calibration_objects import TANK
from tests.scans import BEAM, SAMPLES, simulate

GRID = AntiScatterGrid(
    ratio=12, lines_per_cm=40, strip_mm=0.05, strip_material="W", interspace_material="C", strips_along="columns"
)
GRIDDED = replace(BEAM, anti_scatter_grid=AntiScatterGrid(ratio=15, lines_per_cm=30))
SCAN, CALIBRATION = SAMPLES / "scan-format-1-cone", SAMPLES / "calibration-format-1-grid.toml"


def declared(folder, text):
    """The sample scan, whose last table is its spectrum, with a grid."""
    shutil.copytree(SCAN, folder)
    with (folder / "scan.toml").open("a") as file:
        file.write(f"anti_scatter_grid = {text}\n")
    return folder


def mean_kev(beam):
    spectrum = detected_spectrum(beam)
    return spectrum.typical @ spectrum.energies_kev


def test_every_file_holds_the_whole_grid(tmp_path):
    calibration, bare = ctstudio.open_calibration(CALIBRATION), ctstudio.open_scan(SCAN)
    scan = replace(bare, beam=replace(bare.beam, anti_scatter_grid=GRID))
    ctstudio.save_calibration(calibration, tmp_path / "again.toml")
    save_scan(scan, tmp_path / "scan")
    repeat = RepeatedRun(ctstudio.Provenance.from_json(record_provenance(scan, ctstudio.Fbp()).to_json()))
    beams = (
        ctstudio.open_calibration(tmp_path / "again.toml").beam,
        ctstudio.open_scan(tmp_path / "scan").beam,
        load_session(SAMPLES / "session-format-3.ctstudio").document.recipe.beam.beam(),
        BeamDraft.of(scan.beam).beam(),
        repeat.subject([bare], ()).beam,
    )
    assert [beam.anti_scatter_grid for beam in beams] == [GRID] * 5
    assert all("12:1 grid" in describe_beam(beam) for beam in beams)
    assert "states of its beam" in repeat.notes[0]


def test_the_grid_outlasts_every_other_edit_of_the_beam(tmp_path):
    loaded = load_scan(declared(tmp_path / "scan", "{ ratio = 8, strip_mm = 0.03 }"))
    recipe, whole, own = Recipe.of(loaded), loaded.scan, AntiScatterGrid(ratio=8, strip_mm=0.03)
    other = ctstudio.open_calibration(CALIBRATION)
    other = replace(other, beam=replace(other.beam, source=whole.beam.source, bowtie=None))
    calibrated = with_calibration(recipe, whole, other)
    drafts = (
        recipe.beam.with_fields(scintillator="CsI"),
        recipe.beam.with_source("unknown").with_source("tube"),
        recipe.beam.with_table(whole.beam.source).with_fields(weighting="counting"),
        calibrated.beam,
        without_part(calibrated, whole, "").beam,
    )
    assert [draft.beam().anti_scatter_grid for draft in drafts] == [own] * 5
    cleared = recipe.with_active(beam=recipe.beam.with_fields(grid_ratio=""))
    assert cleared.beam.in_effect() == Recipe.of(load_scan(SCAN)).beam.in_effect()
    assert with_calibration(cleared, whole, other).beam.beam().anti_scatter_grid == GRID
    # A script can name the scan's file only while that states the grid in use.
    assert [needs_session_file(one, {loaded.source: loaded}) for one in (recipe, cleared)] == [False, True]
    assert cleared.changes_from(recipe) == ["spectrum"]


def test_a_calibrated_beam_keeps_the_grid_and_is_not_hardened_twice():
    spectrum, grid = detected_spectrum(GRIDDED), GRIDDED.anti_scatter_grid
    found = ctstudio.calibrate(simulate(phantom=TANK, beam=GRIDDED), "water", measure=["spectrum", "water-curve"])
    steps = [
        WedgeStep(material, mm, np.exp(-mm * material.attenuation_per_mm(spectrum.energies_kev)) @ spectrum.typical)
        for material in map(ctstudio.find_material, ("PMMA", "Al"))
        for mm in (3, 10, 30, 60)
    ]
    assert mean_kev(GRIDDED) > mean_kev(BEAM) + 2
    for beam in (found.beam, beam_from_wedge("wedge", steps, GRIDDED, None).beam):
        assert beam.anti_scatter_grid == grid
        assert mean_kev(beam) == pytest.approx(mean_kev(GRIDDED), abs=1)
    assert beam_in_place_of(GRIDDED, found.corrections.water_curve).anti_scatter_grid == grid


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10", ": must be a table"),
        ("{ lines_per_cm = 40 }", ".ratio: is missing"),
        ("{ ratio = '10:1' }", ".ratio: must be a number"),
        ("{ ratio = 0.1 }", ".ratio: must"),
        ("{ ratio = 10, strip_mm = 36 }", ".strip_mm: leaves no gap"),
        ("{ ratio = 10, strip_material = 'Leed' }", ".strip_material: "),
        ("{ ratio = 10, interspace_material = 'Pb' }", ": passes less than 1% of the primary beam"),
        ("{ ratio = 10, strips_along = 'z' }", ".strips_along: 'z' is not one of"),
    ],
)
def test_a_bad_grid_is_refused_with_its_file_and_field(tmp_path, text, message):
    with pytest.raises(InputError, match=f"scan.toml: spectrum.anti_scatter_grid{message}"):
        ctstudio.open_scan(declared(tmp_path / "scan", text))


@pytest.mark.parametrize(
    ("name", "text", "field"),
    [
        ("grid_ratio", "0", "grid_ratio"),
        ("strip_mm", "36", "strip_mm"),
        ("strip_material", "Leed", "strip_material"),
        ("interspace_material", "Pb", "anti_scatter_grid"),
    ],
)
def test_a_badly_typed_grid_is_refused_with_its_field(name, text, field):
    with pytest.raises(InputError) as caught:
        BeamDraft.of(GRIDDED).with_fields(**{name: text}).beam()
    assert caught.value.field == f"spectrum.{field}"
