"""The three jobs, and the way from a warning to its remedy."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QSize

from ctstudio import Grid, Volume, save_volume
from ctstudio.app.presenters.goals import CALIBRATE, CHECK_PHANTOM, RECONSTRUCT
from ctstudio.app.presenters.remedies import ALL_REMEDIES, IMPORT_FORM
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.image_pane import ImagePane
from ctstudio.io.scan_file import save_scan
from ctstudio.recon.iterative.stopping import Convergence
from tests.calibration_objects import TANK
from tests.scans import BODY, fan_scan, geometry, simulate
from tests.vendor_files import truebeam


@pytest.fixture
def short_runs(monkeypatch):
    """The defaults stay, but a run ends after one epoch."""
    monkeypatch.setattr(Convergence, "is_finished", property(lambda rule: bool(rule._changes)))


def captions(user):
    return {step: one.summary.text() for step, one in user.window.sidebar.steps.items() if not one.is_icon}


def test_a_scanners_folder_gives_a_density_in_three_clicks(user, tmp_path, short_runs):
    user.names_file(truebeam(tmp_path / "export", step_deg=10, shape=(4, 48)))
    user.click(user.window.start.goals[RECONSTRUCT].folder)
    user.wait()
    assert list(captions(user)) == ["Scan", "Reconstruct", "View"]
    assert captions(user)["Reconstruct"].startswith("Ready")
    assert user.window.sidebar.note.text() == "Assumed: an object of human tissues."
    page = user.reconstruct()
    assert user.clicks == 3
    assert user.volume.quantity == "electron-density"
    panes = [one for one in page.findChildren(ImagePane) if one.isVisible()]
    assert any(
        one.picture and np.median(one.picture.values[one.picture.values > 0.5]) == pytest.approx(1.04, abs=0.1)
        for one in panes
    )
    assert captions(user)["Reconstruct"].startswith("Done")


def test_a_calibration_is_made_and_reused_in_eight_clicks(user, tmp_path, short_runs):
    for name, phantom in (("tank", TANK), ("body", BODY)):
        save_scan(simulate(geometry(views=60), phantom=phantom), tmp_path / name)
    user.names_file(tmp_path / "tank")
    user.click(user.window.start.goals[CALIBRATE].folder)
    user.wait()
    page = user.window.pages["Calibrate"]
    for button in (page.measure, page.profiles.keep):
        user.click(button)
        user.wait()
    name = user.document.recipe.scanner
    assert captions(user)["Calibrate"] == f"Done: {name}"
    user.answers("Discard")
    user.drop(tmp_path / "body")
    user.wait()
    user.activate()
    user.click(user.window.sidebar.profile)
    user.reconstruct()
    assert user.clicks == 8
    assert user.document.runs[0].record.recipe.scanner == name
    assert user.document.runs[0].record.recipe.source.shape[0] == 60


def test_a_folder_with_one_volume_is_opened_for_the_check_of_a_phantom(user, tmp_path):
    (tmp_path / "ct").mkdir()
    volume = Volume(values=np.zeros((2, 8, 8)), grid=Grid(shape=(2, 8, 8), voxel_mm=(1, 1, 1)), quantity="hu")
    save_volume(volume, tmp_path / "ct" / "phantom.nrrd")
    user.names_file(tmp_path / "ct")
    user.click(user.window.start.goals[CHECK_PHANTOM].folder)
    user.wait()
    assert user.window.pages["QA"].isVisible()
    assert captions(user) == {"View": "Done: 1 volume", "QA": "Not analysed yet"}


def test_every_remedy_is_within_reach_on_a_small_screen(user, scan_file):
    window = user.window
    window.resize(960, 540)
    user.open(scan_file)
    user.prepare_pages()
    assert len(window.pages) == len(window.sidebar.steps)
    for remedy in (one for one in ALL_REMEDIES if one.field != IMPORT_FORM):
        window.go_to_remedy(remedy)
        page = window.pages[remedy.step]
        assert page.isVisible()
        if remedy.step == "Calibrate":
            assert page.topic == remedy.field in page.listed
        elif remedy.field:
            editor = next(
                form.editors[remedy.field] for form in page.findChildren(Form) if remedy.field in form.editors
            )
            assert editor.isHidden() or (editor.hasFocus() and not editor.visibleRegion().isEmpty()), remedy
    assert user.document.recipe.settings == {"scatter": "kernel"}
    assert window.size() == QSize(960, 540)
    assert all(one.is_icon and one.toolTip() for one in window.sidebar.steps.values())


def test_a_warning_leads_to_the_air_region_and_goes_when_that_is_set(user, tmp_path):
    scan = fan_scan()
    save_scan(replace(scan, flat=scan.flat / 1.2), tmp_path / "scan")
    card = user.window.start.goals[CALIBRATE]
    user.drop(tmp_path / "scan", card.mapTo(user.window, QPoint(20, 20)))
    user.wait()
    assert user.window.pages["Calibrate"].isVisible()
    assert captions(user) == {"Scan": "Check: 1 warning", "Calibrate": "Not calibrated"}
    page = user.step("Scan")
    assert "1.20 times the air scan" in page.banner.text
    user.click(page.banner.closers[0])
    assert not page.banner.isVisible()
    user.step("Scan")
    user.click(page.banner.remedies["Air region"])
    user.write("2 7")
    user.keys("Return")
    user.wait()
    assert not page.banner.isVisible()
    assert captions(user)["Scan"] == "Assumed: head first, supine"

    pane = page.projections.stack.pane
    user.drag(pane, pane.to_screen((60, 5)), pane.to_screen((60, 300)))
    assert user.document.recipe.readings == {"air_region": "106 111"}
    user.drag(pane, pane.to_screen((60, 106)), pane.to_screen((60, 103)))
    assert page.settings.readings.editors["air_region"].text() == "103 111"
    user.keys("Ctrl+Z", "Ctrl+Z", "Ctrl+Z")
    user.wait()
    assert "1.20 times the air scan" in page.banner.text
    user.click(page.settings.find_air)
    user.wait()
    assert not page.banner.isVisible()

    spectrum = user.step("Spectrum")
    user.click(spectrum.sources.buttons["Unknown"])
    user.wait()
    user.click(spectrum.banner.remedies["Describe the tube"])
    assert spectrum.sources.buttons["Tube"].hasFocus()
    assert "Spectrum" not in captions(user)
    user.pick(user.window.sidebar.goal_menu, RECONSTRUCT.title)
    assert list(captions(user)) == ["Scan", "Spectrum", "Reconstruct", "View"]
