import pytest

from ctstudio.physics.tissue_classes import split_classes
from tests.gui.test_workflow import on_plot
from tests.pairs import saved_pair, worst_dual_error
from tests.scans import BODY, BONE, PLACES, SLICE, mean_near


def test_two_scans_from_classes_to_a_kept_image(user, tmp_path):
    low, high = saved_pair(tmp_path)
    user.open(low / "scan.toml")
    page = user.step("Dual energy")
    user.names_file(high / "scan.toml")
    user.click(page.tabs["Scans"].add)
    user.wait()
    assert "The rays match" in page.tabs["Scans"].about.text()

    user.click(page.questions.buttons["Classes"])
    user.wait()
    classes = page.tabs["Classes"]
    user.drag(classes.plot, on_plot(classes.plot, 100), on_plot(classes.plot, 600))
    user.click_row(classes.table, 2)
    user.choose(classes.materials[1], "Water")
    bone = split_classes(user.document.recipe.settings["classes"])[2]
    assert (float(bone.from_hu), bone.materials) == (pytest.approx(600, abs=15), ("Mineral bone", "Water"))

    user.reconstruct()
    assert worst_dual_error(user.volume) < 0.004
    assert user.volume.decomposition.classes[2].from_hu == float(bone.from_hu)

    results = user.step("Dual energy").tabs["Results"]
    results.energy.setFocus()
    user.keys("Home")
    user.click(results.keep)
    user.wait()
    kept = user.document.shown_or_latest(user.studio.chosen_key).volume
    assert mean_near(kept, *PLACES[BONE]) == pytest.approx(BONE.quantity("hu", 30), rel=0.01)


def test_two_volumes_are_decomposed_and_their_energies_stay_with_that_work(user):
    def open_both():
        for kev in (55, 85):
            user.session.add_volume(BODY.truth(SLICE, "hu", kev))
        page = user.step("Dual energy")
        user.wait()
        return page, page.tabs["Two volumes"]

    page, tab = open_both()
    user.type(tab.form, "effective_energies", "55 85")
    user.click(tab.start)
    user.wait()
    assert page.questions.current == "Results"
    assert worst_dual_error(user.document.imports[-1].volume) < 0.002

    user.session.start(None)
    page, tab = open_both()
    user.click(tab.start)
    user.wait()
    assert len(user.document.imports) == 2
