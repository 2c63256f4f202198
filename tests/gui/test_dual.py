import pytest

import ctstudio
from ctstudio.analysis.roi import disc
from ctstudio.physics.tissue_classes import split_classes
from tests.bins import WITH_IODINE, saved_bins, small_demo, worst_iodine_error_mg_ml
from tests.gui.user import on_plot
from tests.pairs import saved_pair, worst_dual_error
from tests.scans import BODY, BONE, PLACES, SLICE, mean_near

pytestmark = pytest.mark.usefixtures("pages_on_demand")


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


def test_four_bins_from_adding_scans_to_an_exported_image_of_iodine(user, tmp_path):
    first, *others = saved_bins(tmp_path)
    user.open(first / "scan.toml")
    page = user.step("Dual energy")
    scans = page.tabs["Scans"]
    for path in others:
        user.names_file(path / "scan.toml")
        user.click(scans.add)
        user.wait()
    assert len(scans.plot.series) == 4
    user.click(scans.table.viewport(), scans.table.visualItemRect(scans.table.item(1, 0)).center())
    user.click(scans.remove)
    user.wait()
    assert [one.name[:2] for one in scans.plot.series] == ["1:", "2:", "3:"]
    assert str(others[0] / "scan.toml") not in [source.path for source in user.document.recipe.sources]
    user.keys("Ctrl+Z")
    user.wait()

    spectrum = user.step("Spectrum")
    user.click(user.window.switch.scans.buttons["3"])
    low_kev, high_kev = user.session.loaded.scan.beam.bin_kev
    assert spectrum.detector.editors["bin_kev"].text().split() == [f"{low_kev:g}", f"{high_kev:g}"]
    methods = user.step("Reconstruct").settings.main.editors["method"]
    assert methods.currentData() == "one-step" and methods.findData("dira") < 0 <= methods.findData("fbp")

    user.click(user.step("Dual energy").questions.buttons["Classes"])
    user.wait()
    classes = page.tabs["Classes"]
    user.click_row(classes.table, 3)
    user.choose(classes.materials[2], "I")
    assert user.document.recipe.settings["basis"] == WITH_IODINE
    assert [cells[0].text for cells in classes.table.rows] == ["Air", "Soft tissue", "Bone", "Basis images"]
    user.reconstruct()
    user.session.edit("Draw", rois=(disc("Rod", (0.0, 36.0, 0.0), 5.0),))
    results = user.step("Dual energy").tabs["Results"]
    user.wait()
    rod = small_demo().regions["Iodine, 15 mg/mL"].material
    assert results.curves[0].figures["Value"][-1] == pytest.approx(rod.quantity("hu", 140), abs=10)
    user.choose(results.images, "Basis image: I")
    assert 0.01 < results.image.pane.levels[1] < 0.03  # the strongest rod has 0.015 g/cm³
    user.names_file(tmp_path / "iodine.nrrd")
    user.click(results.export)
    user.click(results.keep)
    user.wait()
    user.open(tmp_path / "iodine.nrrd")
    user.names_file(tmp_path / "work.ctstudio")
    user.activate()
    user.keys("Ctrl+S")
    user.wait()
    run, kept, imported = ctstudio.open_session(tmp_path / "work.ctstudio").volumes
    for image in (run.basis_images()["I"], kept, imported):
        assert worst_iodine_error_mg_ml(image) < 1
        assert len(image.provenance.inputs) == 4
