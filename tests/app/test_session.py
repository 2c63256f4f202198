"""The open work without a window: edits, undo, jobs and what a result knows of its inputs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import InputError, Polyquant, find_material, reconstruct
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.beam_options import BEAM_OPTIONS
from ctstudio.app.editing.material_rows import MaterialRow, pasted_rows, set_rows
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.scan_edits import GEOMETRY_OPTIONS, GRID_OPTIONS, REDUCTION_OPTIONS
from ctstudio.app.editing.source import load_scan
from ctstudio.app.history import History
from ctstudio.app.presenters import fit_view
from ctstudio.app.presenters.review import Reviewer
from ctstudio.common.number_text import parse_numbers
from ctstudio.core.beam import Beam, Bowtie, Layer, PhotonSpectrum
from ctstudio.io.beam_file import beam_table
from ctstudio.io.scan_file import open_scan, save_scan
from ctstudio.physics.library import MATERIAL_SETS, material_set
from tests.scans import BEAM, LUNG, PLACES, SAMPLES, fan_scan, mean_near, quietly


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("session") / "scan"
    save_scan(fan_scan(), folder)
    return load_scan(folder)


def finish(session):
    session.queue.wait()
    return [job.state for job in session.collect()]


def set_texts(session, part, **texts):
    session.edit("Edit", recipe=session.recipe.with_texts(part, **texts))


@given(st.lists(st.sampled_from(["push", "undo", "redo"]), max_size=40))
def test_history_agrees_with_two_stacks(moves):
    history, past, future = History(-1), [-1], []
    for number, move in enumerate(moves):
        if move == "push":
            history.push("Edit", number)
            past, future = [*past, number], []
        elif move == "undo":
            history.undo()
            future += [past.pop()] if len(past) > 1 else []
        else:
            history.redo()
            past += [future.pop()] if future else []
        assert (history.present, bool(history.undoable), bool(history.redoable)) == (
            past[-1],
            len(past) > 1,
            bool(future),
        )


def test_a_gesture_is_one_step_and_a_result_outlives_undo(session):
    for text in ("2", "3"):
        session.edit("Drag", "drag", recipe=session.recipe.with_texts("settings", epochs=text))
    session.reconstruct()
    finish(session)
    session.undo()
    (result,) = session.document.results
    assert session.recipe.settings == {}
    assert session.document.changes_since(result) == ["epochs"]
    assert len(result.record.epochs) == 3


def test_an_unedited_recipe_gives_what_the_api_gives(session, loaded):
    session.reconstruct()
    assert np.array_equal(finish(session)[0].preview.values, reconstruct(loaded.scan).values)


@pytest.mark.parametrize("is_solver_kept", [True, False])
def test_continuing_gives_exactly_a_longer_run(session, loaded, is_solver_kept):
    set_texts(session, "settings", epochs="3")
    session.reconstruct()
    finish(session)
    first = session.document.results[0]
    if not is_solver_kept:
        session.reconstruct()
        finish(session)
    assert session.queue.can_go_on(first.key) == is_solver_kept
    set_texts(session, "settings", smoothing="9")
    session.continue_run(first, 4)
    longer = finish(session)[0].results[-1]
    expected = quietly(loaded.scan, Polyquant(epochs=7))
    assert np.array_equal(longer.volume.values, expected.values)
    assert (longer.volume.notes, longer.volume.warnings) == (expected.notes, expected.warnings)
    assert [epoch.number for epoch in longer.record.epochs] == list(range(1, 8))


def test_a_failed_job_does_not_hold_up_the_next(session):
    set_texts(session, "settings", metal="unobtainium")
    session.reconstruct()
    set_texts(session, "settings", metal="", epochs="1")
    session.reconstruct()
    failed, done = finish(session)
    assert "no material is called" in str(failed.error)
    assert session.document.results == done.results


def test_only_edits_that_bear_on_a_result_mark_it(loaded):
    old = Recipe.of(loaded)
    unticked = (*old.materials, MaterialRow("Ice", "0.9", "H2O", is_fitted=False))
    for harmless in (
        old.with_texts("settings", smoothing="1,0", window="hann", energy_kev="50"),
        replace(old, materials=unticked, method="polyquant").with_active(beam=replace(old.beam, table=(("60", "1"),))),
    ):
        assert harmless.changes_from(old) == []
    for edited, words in (
        (old.with_texts("geometry", first_angle_deg="1"), "geometry"),
        (old.with_texts("reduction", view_step="2"), "pixels or views used"),
        (old.with_texts("grid", centre_mm="1 0 0"), "grid"),
        (old.with_texts("settings", metal="Gold"), "metal"),
        (old.with_active(beam=old.beam.with_fields(kvp="100")), "spectrum"),
        (replace(old, materials=old.materials[1:]), "materials"),
        (replace(old, method="fbp"), "method"),
    ):
        assert edited.changes_from(old) == [words]


@pytest.mark.parametrize(
    "beam",
    [
        BEAM,
        open_scan(SAMPLES / "scan-format-1").beam,
        Beam(
            source=PhotonSpectrum(energies_kev=np.array([40.1, 70]), photons=np.array([1, 2])),
            weighting="counting",
            scintillator=Layer(material="GOS", thickness_mm=0.25),
            bowtie=Bowtie(material="Teflon", thickness_mm=np.array([3, 1 / 3, 7])),
            scatter_fraction=0.01,
        ),
    ],
)
def test_a_beam_survives_being_a_draft(beam):
    expected, table = beam_table(beam), beam_table(BeamDraft.of(beam).beam())
    assert table.pop("photons", []) == pytest.approx(expected.pop("photons", []), rel=1e-14)
    assert table == expected


def test_a_metal_of_the_users_own_gets_the_segment(loaded):
    recipe = Recipe.of(loaded).with_texts("settings", metal="Zirconia")
    settings = replace(recipe, materials=(*recipe.materials, MaterialRow("Zirconia", "6.05", "ZrO2"))).make_settings()
    assert settings.metal.density_g_cm3 == 6.05
    assert len(settings.materials) == 52


def test_knees_stay_at_their_materials_when_the_quantity_changes(loaded):
    lung, bone = find_material("lung"), find_material("bone")
    recipe = fit_view.with_knees(Recipe.of(loaded), [lung.electron_density, bone.electron_density])
    recipe = fit_view.with_settings(recipe.with_texts("settings", upper_bound="3"), quantity="hu")
    assert recipe.make_settings().knees == pytest.approx(
        [one.quantity("attenuation", 70) for one in (lung, bone)], rel=2e-3
    )
    assert recipe.make_settings().upper_bound is None
    for typed in ("1", "", "5", "50"):
        recipe = fit_view.with_settings(recipe, energy_kev=typed)
    assert recipe.make_settings().knees == pytest.approx(
        [one.quantity("attenuation", 50) for one in (lung, bone)], rel=3e-3
    )


def test_a_tube_that_contradicts_the_scan_is_warned_of_and_an_unknown_one_is_not_guessed(session, loaded):
    session.edit(
        "Edit", recipe=replace(session.recipe, method="fbp").with_active(beam=session.recipe.beam.with_fields(kvp="80"))
    )
    (warning,) = Reviewer().review(session.recipe, {loaded.source: loaded}).steps["Spectrum"].warnings
    assert "the scan's own 120 keV" in warning
    session.reconstruct()
    assert warning in finish(session)[0].results[0].volume.warnings
    with pytest.raises(InputError, match="kvp: is missing"):
        BeamDraft().with_source("tube").beam()


def test_renaming_refills_a_library_row_and_keeps_a_typed_one():
    assert MaterialRow("", "", "").renamed("Water").renamed("PMMA").material == find_material("PMMA")
    assert MaterialRow("Mine", "1.1", "H2O").renamed("PMMA").cells == ("PMMA", "1.1", "H2O")


@pytest.mark.parametrize(
    ("text", "numbers"),
    [("0.4,1.05", (0.4, 1.05)), ("0,4 1,05", (0.4, 1.05)), ("0,4; 1", (0.4, 1)), ("1, 2", (1, 2)), ("1,2", None)],
)
def test_a_list_of_knees_is_read_or_called_ambiguous(text, numbers):
    if numbers:
        assert parse_numbers(text) == numbers
    else:
        with pytest.raises(InputError, match="one number or two"):
            parse_numbers(text)


def test_the_density_error_shown_is_the_one_that_a_reconstruction_makes(loaded):
    recipe = fit_view.with_preset(Recipe.of(loaded), "The paper's two segments")
    view = fit_view.view_fit(recipe, Reviewer().review(recipe, {loaded.source: loaded}).exposure)
    measured = mean_near(quietly(loaded.scan, recipe.make_settings()), *PLACES[LUNG]) / LUNG.electron_density - 1
    assert measured > 0.03
    assert view.density_errors[view.materials.index(LUNG)] == pytest.approx(measured, abs=0.012)


@pytest.mark.parametrize(
    "text",
    [
        "Ice\t0.92\tH2O",
        "Ice;0,92;H2O\r\n\r\n",
        "Ice,0.92,H:11.19 O:88.81",
        "Inserts\nFormula\tName\tDensity (kg/m3)\nH2O\tIce\t920\n",
        "Material\tDensity\tH (%)\tC (%)\tO (%)\nIce\t0,92\t11,19\t\t88,81",
        "Water\t0.92",
    ],
)
def test_rows_are_pasted_in_the_usual_layouts(text):
    (row,) = pasted_rows(text)
    assert row.material.electron_density == pytest.approx(0.92, abs=3e-4)


def test_every_bundled_row_is_the_librarys_material():
    for name in MATERIAL_SETS:
        assert tuple(row.material for row in set_rows(name)) == material_set(name)


TEXTS = st.one_of(
    st.text(max_size=8),
    st.sampled_from(
        ["0", "-1", "1e308", "1e-300", "nan", "1,500", "3-1", "0-999", "2", "5 5 5", "1e9 1 1", "cone", "parallel"]
    ),
)
FIELDS = [
    *(
        (part, name)
        for part, options in (("geometry", GEOMETRY_OPTIONS), ("reduction", REDUCTION_OPTIONS))
        for name in options
    ),
    *(("grid", name) for name in GRID_OPTIONS),
    *(("settings", name) for name in Polyquant.options()),
    *(("beam", name) for name in BEAM_OPTIONS),
]


@given(st.lists(st.tuples(st.sampled_from(FIELDS), TEXTS), min_size=1, max_size=2))
def test_any_text_in_any_field_is_planned_or_named_as_a_problem(loaded, edits):
    recipe = Recipe.of(loaded)
    for (part, name), text in edits:
        is_beam = part == "beam"
        recipe = (
            recipe.with_active(beam=recipe.beam.with_fields(**{name: text}))
            if is_beam
            else recipe.with_texts(part, **{name: text})
        )
    review = Reviewer().review(recipe, {loaded.source: loaded})
    assert (review.plan is None) == any(step.problem for step in review.steps.values())


@given(st.text('HO2:,.;\t\n 1e-"(densityname', max_size=40))
def test_any_pasted_text_gives_rows_or_one_message(text):
    try:
        rows = pasted_rows(text)
    except InputError as error:
        assert error.cause
    else:
        assert all(bool(row.problems) == (row.material is None) for row in rows)


def test_an_abbreviation_is_not_taken_for_a_formula():
    rows = pasted_rows("PS\t1.05\nSB3\t1.82\nB200\t1.15\nH2O\t1\nCaCO3\t2.7\nCH2\t0.9")
    assert [row.composition for row in rows] == ["C8H8", "", "", "H2O", "CaCO3", "CH2"]
