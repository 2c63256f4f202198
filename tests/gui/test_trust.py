"""The verdict, the estimates and the uncertainty in the window."""

import csv

import pytest

import ctstudio as ct
from ctstudio.analysis.roi import disc
from ctstudio.app.document import Document, Record, Result
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.storage.session_file import save_session
from tests.scans import SAMPLES
from tests.trusted import AXIS, CAUSE, trusted_volume


def texts(table, row):
    return [cell.text for cell in table.rows[row]]


def test_a_result_shows_its_verdict_estimates_and_bound(user, scan_file, tmp_path):
    recipe = Recipe.of(load_scan(scan_file))
    result, roi = Result(Record(name="Run", recipe=recipe), trusted_volume()), disc("Left", (3, -4, 26), 8)
    save_session(Document(recipe=recipe, results=(result,), rois=(roi,)), tmp_path / "work.ctstudio")
    user.open(tmp_path / "work.ctstudio")

    view = user.step("View")
    user.choose(view.layouts, "Axial")
    user.wait()
    pane = view.slices.views[0, "Axial"].pane
    assert texts(view.measures.table, 0)[1] == "1.0000 ± 0.0085" and "assuming tissues" in view.measures.about.text()
    assert pane.caption == "Run, assuming tissues"
    assert user.pixel(pane, pane.to_screen((-16, -14))).saturation() == 0
    user.choose(view.overlays, "Materials")
    right, left = (user.pixel(pane, pane.to_screen((-16, x_mm))) for x_mm in (-14, 26))
    assert right.saturation() > 0 and left.green() > right.green() + 50
    user.click(pane, pane.to_screen((-16, -14)))
    assert "1.0000 relative to water (± 0.0050 over 10 mm, materials 0.0040)" in view.readout.text()
    user.names_file(tmp_path / "part.nii.gz")
    user.pick(view.exports, "Uncertainty")
    user.wait()
    assert ct.open_volume(tmp_path / "part.nii.gz").values.max() == pytest.approx(0.008)

    page = user.step("Reconstruct")
    verdict, estimates = page.summary.rows["verdict"], page.summary.rows["estimates"]
    assert page.findings.text() == "Poor fit (Run)" and not verdict.details.isVisible()
    user.click(verdict.title)
    assert verdict.details.isVisible() and CAUSE in verdict.details.text()
    user.click(verdict.buttons["Residuals"])
    assert page.residuals.pane.picture.values.shape == (4, 3)
    ((_, places),) = page.residuals.angles.tickValues(0, 4, 200)
    assert page.residuals.angles.tickStrings(places) == ["0", "100", "200"]
    assert places == pytest.approx([0.5 + angle_deg / 90 for angle_deg in (0, 100, 200)])
    assert estimates.title.text() == "Estimated and applied: Filtration"
    user.click(estimates.arrow)
    assert "Filtration: 6.25 ± 0.80 mm Al (applied), from the cupping." in estimates.details.text()
    user.names_file(tmp_path / "estimates.csv")
    user.click(estimates.buttons["Export…"])
    user.wait()
    assert list(csv.reader((tmp_path / "estimates.csv").read_text("utf-8-sig").splitlines()))[1][1:3] == ["6.25", "0.8"]
    user.click(estimates.buttons["Keep as calibration"])
    user.wait()
    assert ct.open_calibration(ct.scanner_file("test estimated")).corrections.alignment == AXIS
    assert (user.session.recipe.scanner, user.session.recipe.corrections.alignment) == ("test estimated", AXIS)
    assert "'test estimated'" in user.window.banner.text and "from a poor fit" in user.window.banner.text


def test_an_old_session_says_that_it_runs_as_stated_until_that_is_unticked(user):
    user.open(SAMPLES / "session-format-1-cone.ctstudio")
    assert "as stated and estimate nothing" in user.window.banner.text
    page = user.step("Reconstruct")
    box = page.settings.more.editors["as_stated"]
    assert box.isChecked() and "as stated and estimate nothing" in page.banner.text
    user.click(box)
    assert not user.session.recipe.make_settings().as_stated and "estimate nothing" not in page.banner.text
    user.keys("Ctrl+Z")
    assert box.isChecked()
