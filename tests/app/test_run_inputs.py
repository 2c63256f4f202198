"""What the Reconstruct step makes of an answer about the materials, of a coarser grid, and of a quick look."""

import shlex
from dataclasses import replace
from types import SimpleNamespace

import pytest

from ctstudio import Grid, InputError, find_material
from ctstudio.app.editing import coarse_runs, object_materials
from ctstudio.app.editing.material_rows import MaterialRow
from ctstudio.app.editing.source import load_scan
from ctstudio.app.editing.swaps import for_another_scan
from ctstudio.app.presenters import scripts
from ctstudio.app.presenters.review import Reviewer
from ctstudio.app.storage.stored.records import StoredRecord
from ctstudio.io.scan_file import save_scan
from ctstudio.recon.trust.materials import NOT_A_PATIENT
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import geometry, mean_near, simulate

PMMA = find_material("PMMA")


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder, disc = tmp_path_factory.mktemp("disc") / "scan", Phantom((Part("disc", cylinder(0, 0, 70, 70), PMMA),))
    layout = geometry(views=240, columns=224, column_pitch_mm=1.5)
    save_scan(simulate(layout, Grid(shape=(1, 96, 96), voxel_mm=(2, 2, 2)), disc), folder)
    return load_scan(folder)


def finished(session):
    session.queue.wait()
    session.collect()
    return session.document.runs[-1]


def voxel_views(recipe, session):
    review = Reviewer().review(recipe, session.scans)
    return review.plan.grid.voxel_count * review.scan.geometry.views


def test_the_warning_about_phantoms_goes_once_the_materials_are_named(session):
    def run(recipe):
        session.edit("Edit", recipe=recipe)
        session.compare(["fbp"])
        return finished(session)

    default = session.recipe
    assert object_materials.given_answer(default) is None
    first = run(default)
    assert any(text.startswith(NOT_A_PATIENT) for text in first.volume.warnings)
    assert not session.document.changes_since(first), "the method is not among the inputs"
    tissues = run(object_materials.with_answer(default, "Tissues"))
    assert not tissues.volume.warnings and not session.document.changes_since(first)
    assert StoredRecord.of(tissues.record).restored().recipe.are_materials_named
    assert shlex.split(scripts.as_command(session.recipe, None))[-2:] == ["--materials", "tissues"]
    assert "materials='tissues'" in scripts.as_python(session.recipe, None)
    assert "materials" not in scripts.as_command(default, None) + scripts.as_python(default, None)
    assert object_materials.are_tissues_assumed(for_another_scan(session.recipe, session.loaded)[0])
    acrylic = run(object_materials.with_answer(default, "PMMA"))
    assert mean_near(acrylic.volume, 0, 0) == pytest.approx(PMMA.electron_density, abs=0.005)


def test_an_answer_keeps_the_users_own_rows_and_drops_knees_that_were_for_other_materials(session):
    own = MaterialRow("Wax", "0.9", "C20H42", is_fitted=False)
    recipe = replace(session.recipe, materials=(*session.recipe.materials, own)).with_texts("settings", knees="0.9")
    assert object_materials.with_answer(recipe, "Tissues").settings == {"knees": "0.9"}
    for answer in object_materials.offered_answers(recipe)[::-1]:
        recipe = object_materials.with_answer(recipe, answer)
        assert object_materials.given_answer(recipe) == answer and recipe.make_settings().knees is None
        assert [row for row in recipe.materials if not row.is_fitted] == [own]


@pytest.mark.parametrize(
    ("material", "is_asked", "extra"), [("Water", False, []), ("PMMA", True, []), ("Teflon", True, ["Teflon"])]
)
def test_a_calibration_on_another_material_than_water_raises_the_question(session, material, is_asked, extra):
    beam = replace(session.recipe.beam, source="table", table_calibration=SimpleNamespace(material=material))
    recipe = session.recipe.with_active(beam=beam)
    assert (material in object_materials.doubt_from_calibration(recipe)) == is_asked
    assert object_materials.offered_answers(recipe) == [*object_materials.USUAL_ANSWERS, *extra]
    for answer in ("Tissues", material):
        assert not object_materials.doubt_from_calibration(object_materials.with_answer(recipe, answer))


def test_a_coarser_grid_is_several_times_as_cheap_until_it_is_reset(session):
    own, scans = session.recipe, session.scans
    coarse = coarse_runs.with_grid(own, {"shape": "48 48 1"}, scans)
    assert "binned 4 × 1" in coarse_runs.describe_matching(coarse, scans)
    assert voxel_views(coarse, session) < voxel_views(own, session) / 5
    for typed in ({}, {"shape": "48 4x"}, {"shape": "90 90 1"}, {"centre_mm": "5 0 0"}):
        assert coarse_runs.with_grid(coarse, typed, scans) == replace(own, grid=typed)
    assert for_another_scan(coarse, session.loaded)[0] == own
    for users in (own.with_texts("reduction", column_binning="2"), coarse.with_texts("settings", oversample="2")):
        assert coarse_runs.with_grid(users, {"shape": "32 32 1"}, scans) == replace(users, grid={"shape": "32 32 1"})
        assert not coarse_runs.describe_matching(users, scans)


def test_a_quick_look_says_what_it_gave_up_and_leaves_the_recipe_alone(session):
    recipe = object_materials.with_answer(session.recipe, "PMMA").with_texts("settings", uncertainty="true")
    session.edit("Edit", recipe=recipe)
    session.quick_look()
    look = finished(session)
    assert session.recipe is recipe and not session.document.changes_since(look)
    assert look.volume.warnings[0] == StoredRecord.of(look.record).restored().given_up
    for words in ("4 mm in place of 2 mm", "120 views in place of 240", "56 columns in place of 224", "no uncertainty"):
        assert words in look.volume.warnings[0]
    assert mean_near(look.volume, 0, 0) == pytest.approx(PMMA.electron_density, abs=0.01)
    assert voxel_views(look.record.recipe, session) < voxel_views(recipe, session) / 10
    session.edit("Edit", recipe=recipe.with_texts("grid", shape="wide"))
    with pytest.raises(InputError, match="shape"):
        session.quick_look()
