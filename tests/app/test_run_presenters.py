"""What the Reconstruct and Model fit steps say of runs and fits, without a window."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import InputError
from ctstudio.analysis.roi import disc
from ctstudio.app.document import Epoch, FailedRun, Record, Result
from ctstudio.app.editing.material_rows import MaterialRow
from ctstudio.app.editing.object_materials import with_answer
from ctstudio.app.presenters import fit_figures
from ctstudio.app.presenters.fit_view import MONOENERGETIC, view_fit, with_added_knee, with_knees, without_knee
from ctstudio.app.presenters.run_differences import run_differences, value_differences
from ctstudio.app.presenters.run_summary import LONGEST_TITLE, headline, summary_rows
from ctstudio.app.presenters.runs import chosen_run, runs_of
from ctstudio.physics.material import MM_PER_CM
from ctstudio.recon.trust.materials import NOT_A_PATIENT
from tests.trusted import CAUSE, GRID, trusted_volume

UNSETTLED = "The image had not settled: epoch 3 still changed it by 1.25%, and one region by 2.50%. " + "And more. " * 9


def runs_from(session, *made):
    results = (Result(Record(name=f"Run {at}", recipe=recipe), volume) for at, (recipe, volume) in enumerate(made))
    session.edit("Run", results=tuple(results))
    return runs_of(session)


def test_a_result_is_a_few_short_rows_whose_warnings_have_remedies(session):
    warnings = (UNSETTLED, f"{NOT_A_PATIENT} Its bulk reads 1.03.", f"The fit is poor. {CAUSE}")
    (run,) = runs_from(session, (session.recipe, replace(trusted_volume(), warnings=warnings, notes=("A note.",))))
    verdict, unsettled, question, estimates, notes = rows = summary_rows(run, session.recipe)
    assert headline(run) == ("error", "Poor fit, 3 warnings (Run 0)")
    assert max(len(one.title) for one in rows) <= LONGEST_TITLE
    assert (verdict.tone, verdict.details[0]) == ("error", CAUSE)
    assert unsettled.title.endswith("by 2.50%") and unsettled.details == (UNSETTLED,)
    assert [remedy.field for remedy in unsettled.advice.remedies] == ["epochs"]
    assert question.offer == "materials" and len(estimates.details) == 2 and notes.details[0] == "A note."

    session.edit("Answer", recipe=with_answer(session.recipe, "Tissues"))
    titles = [one.title for one in summary_rows(runs_of(session)[0], session.recipe)]
    assert "Assumes tissues" in titles and question.title not in titles
    session.edit("Answer", recipe=with_answer(session.recipe, "PMMA"))
    titles = [one.title for one in summary_rows(runs_of(session)[0], session.recipe)]
    assert "Changed since: materials" in titles and question.title in titles


def test_a_failed_run_keeps_its_place_its_cause_its_image_and_its_epochs(session):
    def record(minute, **parts):
        return Record(name=f"At {minute}", recipe=session.recipe, made=f"2026-01-01T10:{minute}", **parts)

    epochs = (Epoch(number=1, nll=9.0, penalty=1.0),)
    failure = FailedRun(record=record(20, epochs=epochs), cause="The memory ran out.", preview=trusted_volume())
    session.edit("Run", results=tuple(Result(record(at), trusted_volume()) for at in (10, 30)), failures=(failure,))
    first, failed, last = runs = runs_of(session)
    assert (failed.state, failed.epochs, failed.volume) == ("Failed, 1 epoch", epochs, failure.preview)
    cause = summary_rows(failed, session.recipe)[0]
    assert (cause.tone, cause.title) == ("error", "Failed: The memory ran out") and cause.advice.remedies
    assert [chosen_run(runs, session.document, key) for key in (failed.key, None)] == [failed, last]
    assert ("Outcome", "State", "Done", "Failed, 1 epoch") in run_differences(first, failed, {})


def test_two_runs_differ_in_what_was_changed_with_both_values(session):
    old, volume = session.recipe, trusted_volume()
    new = old.with_texts("settings", smoothing="0,3", as_stated="true").with_texts("reduction", view_step="2")
    new = new.with_texts("geometry", source_to_isocentre_mm="610").with_active(beam=old.beam.with_fields(kvp="100"))
    new = replace(new, materials=(replace(old.materials[0], density_g_cm3="2.9"), *old.materials[1:]))
    good = replace(volume, estimates=(), goodness_of_fit=replace(volume.goodness_of_fit, verdict="good", misfit=0.5))
    same = old.with_texts("settings", smoothing="1.0")
    fbp = replace(with_answer(old, "PMMA"), method="fbp")
    first, second, third, fourth = runs_from(session, (old, volume), (new, good), (same, volume), (fbp, volume))
    found = {line.name: line[2:] for line in run_differences(first, second, session.scans)}
    assert found["Smoothing"] == ("1", "0.3") and found["As stated"] == ("off", "on")
    assert found["Source to axis"] == ("600 mm", "610 mm")
    assert found["Spectrum"] == ("120 kVp, 5 mm Al", "100 kVp, 5 mm Al")
    assert found["Keep one view in"] == ("1", "2") and found[old.materials[0].name][1].startswith("2.9 g/cm³")
    assert found["Filtration"] == ("6.25 ± 0.80 mm Al", "–")
    assert found["Verdict"] == ("poor, misfit 3.50", "good, misfit 0.50")
    assert not run_differences(first, third, session.scans)
    assert [line[1:] for line in run_differences(first, fourth, {})] == [
        ("Method", "Polyquant", "FBP"),
        ("Materials", "tissues", "PMMA"),
    ]


def test_values_are_compared_within_the_object_on_any_grid():
    volume = trusted_volume()
    denser = replace(volume, values=volume.values * 1.02)
    found = value_differences(denser, volume, [disc("Middle", GRID.centre_mm, 8)])
    assert [line[2:] for line in found.lines] == [
        ("1.02", "1"),
        ("+0.02", ""),
        ("0.02", ""),
        ("0.02", ""),
        ("1.02", "1"),
    ]
    inner = replace(GRID, shape=(2, 5, 5), voxel_mm=(3, 3, 3))
    bare = replace(volume, uncertainty=None, values=np.full(inner.shape, 0.9), grid=inner)
    assert value_differences(volume, bare, []).lines[1].first == "+0.1"
    for other in (trusted_volume("hu", 70), replace(bare, grid=replace(inner, centre_mm=(0, 900, 0)))):
        with pytest.raises(InputError, match=r"cannot be subtracted|no part of the object"):
            value_differences(volume, other, [])


@pytest.mark.parametrize("settings", [{}, {"quantity": "mass-density", "metal": "Ti"}, {"knee_steepness": "400"}])
def test_the_coefficients_give_the_fitted_curve(session, settings):
    fit = view_fit(session.recipe.with_texts("settings", knees="0.5, 1.1", **settings), MONOENERGETIC).fit
    header, rows = fit_figures.segments_data(fit)
    assert ("Slope (cm²/g)" if "quantity" in settings else "Slope (1/cm)") in header
    assert len(rows) == len(fit_figures.EXPORTED_KEV) * (len(fit.knees) + 1) and rows[0].start == 0
    for one in rows[::37]:
        middle = (one.start + one.end) / 2
        per_cm = fit.attenuation_per_mm([middle], [one.energy_kev]).item() * MM_PER_CM
        assert one.slope * middle + one.intercept_per_cm == pytest.approx(per_cm)


def test_the_overall_error_tells_a_better_knee_from_a_worse(session):
    def view(recipe):
        return view_fit(recipe, MONOENERGETIC)

    line = with_knees(session.recipe, [])
    bent = with_added_knee(line, view(line))
    assert without_knee(bent, view(bent), *view(bent).knees) == line
    errors = [fit_figures.mean_error(view(recipe)) for recipe in (session.recipe, bent, line)]
    assert errors == sorted(set(errors))
    words = fit_figures.describe_overall_error(view(bent), bent, MONOENERGETIC)
    assert words.startswith(f"Mean density error {errors[1]:.2%} (automatic knees: {errors[0]:.2%})")
    odd = replace(bent, materials=(*session.recipe.materials, MaterialRow("Odd", "1.03", "H:10 O:80 Ca:10")))
    (warning,) = view(odd.with_texts("settings", knees="0.5, 1")).warnings
    assert warning.startswith("Odd lies off the fitted curve")
