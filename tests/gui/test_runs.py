"""The queue, from the Reconstruct step."""

import shlex

import numpy as np
import pytest
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QMessageBox

from ctstudio import find_material
from ctstudio.app.presenters.fit_view import with_settings
from ctstudio.cli.main import main
from ctstudio.io.scan_file import save_scan
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.gui.user import CTRL
from tests.scans import BODY, SLICE, mean_near, rmse, simulate


@pytest.fixture
def page(user, scan_file):
    """The Reconstruct step, on a scan whose voxels are not split, so that a run is short."""
    user.open(scan_file)
    user.studio.edit_recipe("Keep voxels whole", with_settings(user.session.recipe, oversample="1"))
    user.wait()
    return user.step("Reconstruct")


def test_a_run_is_live_and_can_be_paused_cancelled_and_continued(user, page):
    assert "of memory" in page.settings.estimate.text()
    user.type(page.settings.more, "epochs", "100000", then="Ctrl+R")
    user.keys("Ctrl+R")
    running, waiting = user.session.queue.jobs
    user.click(page.views.buttons["Plots"])
    user.until(lambda: page.plots.plots["nll"].series)
    user.click(page.views.buttons["Image"])
    first = page.image.pane.picture
    user.until(lambda: page.image.pane.picture is not first)
    assert page.table.rows[1][1].text == "Waiting"

    user.click(page.controls.pause)
    user.until(lambda: page.table.rows[0][1].text.startswith("Paused"))
    state = running.state
    QTest.qWait(200)
    assert running.state is state
    user.click_row(page.table, 1)
    user.click(page.controls.cancel)
    user.until(lambda: waiting not in user.session.queue.jobs)
    user.click(page.controls.pause)
    user.until(lambda: len(running.state.epochs) > len(state.epochs))
    user.click(page.controls.cancel)
    user.wait()
    (result,) = user.document.results
    assert "unfinished" in page.summary.text
    assert rmse(result.volume) < 0.03

    user.click(page.controls.go_on)
    user.wait()
    longer = user.document.runs[-1]
    assert len(longer.record.epochs) == len(result.record.epochs) + 10
    assert not longer.volume.warnings
    user.click_row(page.table, 0)
    user.keys("Del")
    assert user.document.results == (longer,)
    user.keys("Ctrl+Z")
    assert user.document.results == (result, longer)


def test_a_sweep_plots_its_errors_against_a_loaded_truth(user, page, tmp_path):
    user.studio.edit_recipe("Be brief", with_settings(page.recipe, epochs="2"))
    np.savez(tmp_path / "truth.npz", electron_density=BODY.truth(SLICE, "electron-density").values, other=np.ones(3))
    user.reconstruct()
    user.click(page.views.buttons["Plots"])
    user.names_file(tmp_path / "truth.npz")
    user.click(page.truth)
    user.wait()
    assert page.table.rows[0][3].value == pytest.approx(rmse(user.volume))
    np.save(tmp_path / "wrong.npy", np.zeros(SLICE.shape))
    user.names_file(tmp_path / "wrong.npy")
    user.click(page.truth)
    user.wait()
    assert page.table.rows[0][3].value > 0.5
    user.session.remove_result(user.document.results[-1].key)
    assert page.table.rows[0][3].value == pytest.approx(rmse(user.volume))
    user.choose(user.step("View").volumes, "Truth")
    user.step("Reconstruct")
    assert user.document.shown(user.studio.chosen_key).record.is_truth and page.chosen is None
    user.click_row(page.table, 0)
    user.click(page.controls.remove)
    user.click(page.tabs.buttons["Sweep"])
    user.type(page.sweep.form, "most", "40")
    user.type(page.sweep.form, "runs", "3")
    user.click(page.sweep.start)
    user.wait()
    (curve,) = page.plots.sweep.series
    assert curve.x == [0.25, 3.16, 40]
    assert curve.y == pytest.approx([rmse(result.volume) for result in user.document.runs])
    user.click_row(page.table, 1)
    assert "Changed since: smoothing" in page.summary.text
    user.click(page.controls.restore)
    assert page.settings.main.editors["smoothing"].text() == "3.16"
    assert not page.chosen.changes

    user.click(page.table.viewport(), page.table.visualItemRect(page.table.item(2, 1)).center(), held=CTRL)
    user.wait()
    found = {row[1].text: (row[2].text, row[3].text) for row in page.comparison.table.rows}
    assert found["Smoothing"] == ("3.16", "40") and float(found["RMS difference"][0]) > 0
    middle, smooth = (run.volume.values[0] for run in user.document.runs[1:])
    assert np.array_equal(page.comparison.image.pane.picture.values, middle - smooth)


def test_the_copied_command_and_script_give_the_same_volume(user, page, tmp_path, monkeypatch):
    user.choose(page.settings.main.editors["method"], "FBP")
    user.choose(page.settings.main.editors["quantity"], "CT number")
    user.type(page.settings.main, "energy_kev", "60")
    monkeypatch.chdir(tmp_path)
    for has_own_grid in (False, True):
        if has_own_grid:
            user.type(page.settings.more, "oversample", "")
            user.type(page.settings.grid, "shape", "36 32 1")
            assert page.settings.grid.editors["voxel_mm"].text().split() == ["6", "6", "3"]
            assert "binned 2 × 1" in page.settings.about_grid.text()
            user.names_file(tmp_path / "work")
        user.reconstruct()
        if has_own_grid:
            user.answers("Save")
        user.click(page.settings.copy_command)
        user.wait()
        assert main(shlex.split(QApplication.clipboard().text().replace(".nii.gz", ".npy"))[1:]) == 0
        assert np.array_equal(np.load("volume.npy"), user.volume.values)
        user.click(page.settings.copy_python)
        names = {}
        exec(QApplication.clipboard().text(), names)
        assert np.array_equal(names["volume"].values, user.volume.values)
        assert ("open_session" in QApplication.clipboard().text()) == has_own_grid


def test_a_missing_gpu_and_bad_settings_are_explained_and_an_export_spares_the_scan(user, page, scan_file, tmp_path):
    user.window.menus.actions["Devices…"].trigger()
    user.until(lambda: user.window.findChild(QMessageBox))
    box = user.window.findChild(QMessageBox)
    assert "CPU: usable" in box.text()
    assert "CUDA: not usable, because CuPy is not installed" in box.text()
    box.close()
    user.activate()
    user.studio.edit_recipe("Device", with_settings(page.recipe, device="cuda", epochs="1"))
    user.keys("Ctrl+R")
    user.wait()
    assert "CUDA is not used, because CuPy is not installed" in user.volume.warnings[0]

    user.type(page.settings.main, "smoothing", "<b>lots", then="Ctrl+R")
    user.wait()
    assert "'<b>lots' is not a number" in page.settings.main.reasons["smoothing"].text()
    assert len(user.document.results) == 1
    user.names_file(scan_file.parent / "flat.npy")
    user.keys("Ctrl+Shift+E")
    assert "one of the scan's own files" in user.window.banner.text
    user.names_file(tmp_path / "result.npy")
    user.keys("Ctrl+Shift+E")
    user.wait()
    assert np.array_equal(np.load(tmp_path / "result.npy"), user.volume.values)


def test_a_quick_look_asks_what_a_phantom_is_made_of_and_one_click_answers(user, tmp_path):
    pmma = find_material("PMMA")
    save_scan(simulate(phantom=Phantom((Part("disc", cylinder(0, 0, 70, 70), pmma),))), tmp_path / "disc")
    user.open(tmp_path / "disc" / "scan.toml")
    page = user.step("Reconstruct")
    assert page.settings.made_of.currentText() == "Tissues (assumed)"
    user.click(page.settings.quick_look)
    user.wait()
    assert "in place of" in page.summary.text and not page.chosen.changes
    user.click(page.summary.rows["question"].buttons["PMMA"])
    user.wait()
    assert [run.name for run in page.runs] == ["Quick look 1", "Quick look 2"] and "question" not in page.summary.rows
    assert mean_near(user.volume, 0, 0) == pytest.approx(pmma.electron_density, abs=0.01)
    assert page.settings.made_of.currentText() == "PMMA"
    user.choose(page.settings.main.editors["method"], "FBP")
    user.click(page.summary.rows["quick look"].buttons["Reconstruct in full"])
    user.wait()
    assert user.volume.grid == SLICE and not user.volume.warnings
