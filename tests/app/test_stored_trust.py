"""Sessions keep all that a run says of its result, and its estimates can become a calibration."""

from dataclasses import replace

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.app.document import Document, Record, Result
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.editing.swaps import with_calibration
from ctstudio.app.estimated_calibration import estimated_profile
from ctstudio.app.presenters.fit_view import MONOENERGETIC, preset_of, view_fit
from ctstudio.app.presenters.scripts import as_command, as_python
from ctstudio.app.storage.recovery import Label, Recovery, orphans
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.core.beam import Bowtie
from ctstudio.core.corrections import Alignment, BoneTerms, Corrections, Lag, PixelMap
from ctstudio.recon.provenance import scan_digest
from tests.scans import BEAM
from tests.trusted import AXIS, CAUSE, ESTIMATES, assert_same_uncertainty, trusted_volume


@pytest.fixture
def loaded(scan_file):
    return load_scan(scan_file)


def test_a_session_and_its_recovery_copy_keep_all_five(loaded, home, tmp_path):
    volume, recipe = trusted_volume(), Recipe.of(loaded)
    document = Document(recipe=recipe, results=(Result(Record(name="Run", recipe=recipe), volume),))
    save_session(document, tmp_path / "work.ctstudio")
    (recovery := Recovery(home)).keep(document, Label(title="Work"))
    recovery.folder.rename(home / "1-gone-0")
    for opened in (load_session(tmp_path / "work.ctstudio"), orphans(home)[0].load()):
        back = opened.document.runs[0].volume
        fit = back.goodness_of_fit
        assert (back.assumed_materials, back.estimates) == ("tissues", ESTIMATES)
        assert back.calibration.corrections.alignment == AXIS
        assert (fit.verdict, fit.causes, fit.angles_deg[1], fit.columns_mm[0]) == ("poor", (CAUSE,), 90, -20)
        assert np.array_equal(fit.residuals, volume.goodness_of_fit.residuals, equal_nan=True)
        assert_same_uncertainty(back.uncertainty, volume.uncertainty)


def test_the_estimates_of_a_binned_and_cropped_run_are_kept_for_the_whole_detector(loaded):
    whole, bone = loaded.scan, BoneTerms(a=1.5, b_cm2_g=0.1)
    recipe = Recipe.of(loaded).with_texts("reduction", column_binning="2", columns="8-111", view_step="3")
    recipe = recipe.with_active(corrections=Corrections(bone=bone))
    seen = recipe.scan(whole).geometry
    assert (seen.columns, seen.column_offset_mm[0]) == (52, 12)
    estimated = ct.Calibration(
        beam=replace(BEAM, bowtie=Bowtie(material="Al", thickness_mm=20 + seen.column_centres_mm[0] / 10)),
        corrections=Corrections(
            alignment=Alignment(stated_offset_mm=12, offset_mm=13.5),
            pixels=PixelMap(shape=(1, 52)),
            lag=Lag(shares=(0.02,), decays_views=(2.0,)),
        ),
    )
    result = Result(Record(name="Run", recipe=recipe), replace(trusted_volume(), calibration=estimated))
    profile = estimated_profile(result, whole)
    assert profile.corrections == Corrections(alignment=AXIS, bone=bone, lag=Lag(shares=(0.02,), decays_views=(6.0,)))
    assert profile.beam.bowtie.thickness_mm[9:-1] == pytest.approx(20 + whole.geometry.column_centres_mm[0, 9:-1] / 10)
    assert with_calibration(recipe, whole, profile).scan(whole).geometry.column_offset_mm[0] == 13.5
    assert list(profile.records) == ["spectrum", "alignment", "lag"]
    assert profile.records["lag"].scan.digest == scan_digest(whole) and "poor fit" in profile.records["lag"].warnings[0]
    ct.save_calibration(profile, ct.scanner_file(profile.name))
    assert (profile.name, estimated_profile(result, whole).name) == ("test estimated", "test estimated 2")


def test_scripts_spell_the_switches(loaded):
    recipe = Recipe.of(loaded).with_texts("settings", as_stated="false", uncertainty="true")
    assert as_command(recipe, None).endswith("--method polyquant --uncertainty uncertainty.nii.gz")
    assert "Polyquant(uncertainty=True)" in as_python(recipe, None) and "uncertainty_map()" in as_python(recipe, None)


@pytest.mark.parametrize("word", ["auto", "none"])
def test_the_presets_of_metal_name_no_material(loaded, word):
    plain = Recipe.of(loaded)
    recipe = plain.with_texts("settings", metal=word)
    assert preset_of(recipe) == "Tissues"
    assert view_fit(recipe, MONOENERGETIC).materials == view_fit(plain, MONOENERGETIC).materials
