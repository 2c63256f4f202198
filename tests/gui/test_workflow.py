"""From an empty window to a reopened session, and the promises about unsaved work."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import QPoint

import ctstudio
from ctstudio.app.editing import source
from ctstudio.gui import theme
from ctstudio.io.scan_file import save_scan
from ctstudio.simulation.demo import Demo
from tests.demos import small_pelvis
from tests.gui.user import on_plot
from tests.scans import BODY, BONE, FAT, PLACES, geometry, mean_near, simulate, worst_error

pytestmark = pytest.mark.usefixtures("pages_on_demand")


def test_every_step_to_a_saved_and_reopened_session(new_user, scan_file, tmp_path):
    user = new_user()
    assert not user.window.sidebar.isVisible()
    user.names_file(scan_file)
    user.click(user.window.start.open)
    user.wait()
    assert user.tones() == ["good"] * 5 + ["faint"]

    scan = user.step("Scan")
    user.type(scan.reduction_form, "dropped_views", "0-1")
    assert "full turn; 118 views of 112 × 1 pixels" in scan.coverage.text()

    spectrum = user.step("Spectrum")
    user.choose(spectrum.detector.editors["weighting"], "Photon counting")
    user.keys("Ctrl+Z")
    assert spectrum.detector.editors["weighting"].currentText() == "Energy integrating"

    materials = user.step("Materials")
    user.click(materials.table.viewport(), QPoint(10, 10))
    assert materials.count.text() == "51 of 52 enter the fit"

    user.reconstruct()
    first = user.volume
    assert worst_error(first) < 0.012

    fit = user.step("Model fit")
    knee = fit.view.knees[-1]
    user.drag(fit.plot, on_plot(fit.plot, knee), on_plot(fit.plot, 1.35))
    assert fit.view.knees[-1] == pytest.approx(1.35, abs=0.01)
    assert "out of date" in user.window.sidebar.steps["View"].summary.text()
    user.keys("Ctrl+Z")
    assert fit.view.knees[-1] == knee
    user.keys("Ctrl+Shift+Z")

    runs = user.reconstruct()
    assert [run.changes for run in runs.runs] == [("knees",), ()]
    assert abs(mean_near(user.volume, *PLACES[FAT]) - mean_near(first, *PLACES[FAT])) > 0.003
    user.click(runs.views.buttons["Plots"])
    assert len(runs.plots.plots["nll"].series) == 2

    view = user.step("View")
    user.click(view.measures.tools["circle"])
    pane, (x_mm, y_mm) = view.slices.views[0, "Axial"].pane, PLACES[BONE]
    user.drag(pane, pane.to_screen((y_mm, x_mm)), pane.to_screen((y_mm, x_mm + 11)))
    user.wait()
    mean = view.measures.table.rows[0][1].value
    assert mean == pytest.approx(mean_near(user.volume, x_mm, y_mm), abs=0.003)

    assert user.window.isWindowModified()
    user.names_file(tmp_path / "my work")
    user.keys("Ctrl+S")
    user.wait()
    assert not user.window.isWindowModified()
    assert user.window.close()

    again = new_user()
    again.click(again.window.start.recent[0])
    again.wait()
    assert (again.document.recipe, again.document.rois) == (user.document.recipe, user.document.rois)
    assert [result.record for result in again.document.results] == [result.record for result in user.document.results]
    assert np.array_equal(again.volume.values, user.volume.values)
    assert again.window.pages["View"].measures.table.rows[0][1].value == mean
    saved = ctstudio.open_session(tmp_path / "my work.ctstudio")
    assert np.array_equal(ctstudio.reconstruct(saved.scan, saved.settings).values, user.volume.values)


def test_a_demo_takes_two_clicks_and_shows_its_errors(user, monkeypatch):
    monkeypatch.setattr(source, "_last_demo", {"pelvis": small_pelvis()}.get)
    user.click(user.window.start.demos["pelvis"])
    user.wait()
    runs = user.reconstruct()
    user.click(runs.views.buttons["Plots"])
    errors = runs.plots.plots["rmse"].series[0].y
    assert errors[-1] < min(errors[0] / 2, 0.03)
    user.click(runs.view)
    user.wait()
    biases = {row[0].text: row[5].value for row in user.window.pages["View"].measures.table.rows}
    assert "Titanium" in biases
    assert max(map(abs, biases.values())) < 0.015


def test_the_scatter_demo_runs_twice_at_first_and_shows_both_results(user, monkeypatch):
    small = Demo((simulate(geometry(views=60)),), BODY, {}, method="fbp", has_scatter=True)
    monkeypatch.setattr(source, "_last_demo", lambda _: small)
    user.click(user.window.start.demos["scatter"])
    user.wait()
    assert "side by side" in user.window.banner.text
    user.click(user.reconstruct().view)
    options = {run.name: run.record.recipe.make_settings().scatter for run in user.document.runs}
    assert options == {"Uncorrected 1": "none", "Corrected 1": "auto"}
    page = user.window.pages["View"]
    assert {layer.name for layer in page.scene.layers} == options.keys()
    user.choose(page.others, "Nothing")
    assert len(page.scene.layers) == 1
    user.reconstruct()
    assert len(user.document.runs) == 3


def test_a_dropped_file_opens_and_a_bad_one_loses_nothing(user, scan_file, tmp_path):
    def drop(path):
        user.drop(path)
        user.wait()

    drop(scan_file.parent)
    document = user.document
    assert document.recipe.source.shape == (120, 1, 112)
    for name, message in (("bad.toml", "bad.toml: geometri: is not a known key"), ("bad.ctstudio", "is damaged")):
        (tmp_path / name).write_text("format = 1\n[geometri]\n")
        drop(tmp_path / name)
        assert message in user.window.banner.text
        assert user.document is document


def test_closing_asks_about_edits_and_runs_and_saves_the_image_so_far(at_work, tmp_path):
    user, page = at_work, at_work.step("Reconstruct")
    user.type(page.settings.more, "epochs", "100000", then="Ctrl+R")
    user.until(lambda: user.session.queue.current.state.epochs)
    asked = user.answers("Cancel")
    assert not user.window.close()
    assert "1 run will be stopped" in asked[0]
    assert user.session.queue.current

    user.names_file(tmp_path / "nowhere" / "work")
    user.answers("Save")
    user.window.close()
    user.wait()
    assert user.window.isVisible()
    assert "cannot be written" in user.window.banner.text

    user.names_file(tmp_path / "work")
    user.answers("Save")
    user.window.close()
    user.until(user.window.isHidden)
    (volume,) = ctstudio.open_session(tmp_path / "work.ctstudio").volumes
    assert "unfinished" in volume.warnings[0]


def test_a_moved_scan_is_located_and_its_results_are_shown_meanwhile(at_work, scan_file, tmp_path):
    user = at_work
    user.reconstruct()
    user.names_file(tmp_path / "work")
    user.keys("Ctrl+S")
    user.wait()
    shutil.move(scan_file.parent, tmp_path / "elsewhere")
    user.open(tmp_path / "work.ctstudio")
    assert user.tones()[0] == "error"
    assert not user.window.sidebar.reconstruct.isEnabled()
    assert all(user.step(step) for step in user.window.sidebar.steps)
    assert user.window.pages["View"].scene.layers
    save_scan(simulate(seed=1), tmp_path / "another")
    user.names_file(tmp_path / "another" / "scan.toml")
    asked = user.answers("Cancel")
    user.click(user.step("Scan").locate)
    user.wait()
    user.activate()
    assert "not the scan that was saved" in asked[0]
    user.names_file(tmp_path / "elsewhere" / "scan.toml")
    user.click(user.step("Scan").locate)
    user.wait()
    assert user.tones() == ["good"] * 6
    assert user.session.is_modified


def test_a_process_killed_in_mid_save_leaves_the_old_file_and_its_work_is_recovered(new_user, scan_file, tmp_path):
    path = tmp_path / "work.ctstudio"
    command = [sys.executable, "-m", "tests.gui.doomed", scan_file, path]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "half written\n"
            assert not new_user().window.start.recover  # its owner is still alive
        finally:
            child.kill()
    assert [partial.stat().st_size > 0 for partial in tmp_path.glob(".ctstudio-*/work.ctstudio")] == [True]
    assert ctstudio.open_session(path).volumes == ()

    user = new_user()
    user.click(user.window.start.recover[0])
    user.wait()
    assert user.document.recipe.settings == {"smoothing": "2"}
    assert worst_error(user.volume) < 0.015
    assert user.window.isWindowModified()
    assert user.session.path == path
    assert not user.window.files.safety.orphans()


def test_an_unexpected_error_is_logged_and_the_program_ends_without_waiting_for_abandoned_work(home):
    script = """if True:
        import sys, threading
        from PyQt6.QtCore import QTimer
        from ctstudio.gui import application

        def start_window(start=application.start_window):
            window = start()
            window.studio.said.connect(lambda _, text: print(text, flush=True))
            window.studio.perform("Never ending…", threading.Event().wait, print)
            QTimer.singleShot(0, lambda: 1 / 0)
            QTimer.singleShot(0, window.close)
            return window

        application.start_window = start_window
        sys.exit(application.run_window(None, None))
    """
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=180)
    assert "Your work is still here" in output.stdout
    assert (output.returncode, output.stdout.splitlines()[-1]) == (0, "Cancelled: Never ending.")
    assert "ZeroDivisionError" in (home / "ctstudio.log").read_text()


def test_theme_and_layout_are_remembered_and_every_page_fits_a_small_screen(new_user, scan_file):
    user = new_user()
    user.open(scan_file)
    user.reconstruct()
    for step in user.window.sidebar.steps:
        user.step(step)
        assert user.window.minimumSizeHint().width() <= 1366
        assert user.window.minimumSizeHint().height() <= 700
    plot = user.step("Materials").plot
    assert user.pixel(plot, QPoint(2, 2)).lightness() < 60
    user.window.menus.actions["Light theme"].trigger()
    assert user.pixel(plot, QPoint(2, 2)).lightness() > 200
    handle = plot.parentWidget().parentWidget().handle(1)
    user.drag(handle, QPoint(50, 3), QPoint(50, -147))
    height = plot.height()
    user.answers("Discard")
    assert user.window.close()
    theme.apply_theme("dark")

    again = new_user()
    again.open(scan_file)
    plot = again.step("Materials").plot
    assert plot.height() == pytest.approx(height, abs=3)
    assert again.pixel(plot, QPoint(2, 2)).lightness() > 200
