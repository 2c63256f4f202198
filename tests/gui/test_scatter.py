"""The scatter, in the Scan step and in a run."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtTest import QTest

from ctstudio.io.scan_file import save_scan
from ctstudio.io.volume_file import read_volume
from tests.scans import fan_scan
from tests.transport import SCATTER_COUNTS, HeldTransport, clean_cone, scattered_cone


@pytest.fixture
def transport(monkeypatch):
    return HeldTransport(monkeypatch)


def open_scatter(user, scan, folder):
    save_scan(scan, folder)
    user.open(folder / "scan.toml")
    return show_scatter(user)


def show_scatter(user):
    page = user.step("Scan")
    user.click(page.tabs.buttons["Scatter"])
    user.wait()
    return page.scatter


def curves(tab):
    return {one.name: one.y for one in (*tab.profile.series, *tab.ratio_profile.series)}


def test_scatter_is_computed_cancelled_shown_and_dropped_with_its_inputs(user, transport, tmp_path):
    scan = scattered_cone()
    tab = open_scatter(user, scan, tmp_path / "cone")
    assert "Press Compute" in tab.notes.toPlainText()
    assert (list(curves(tab)), transport.started) == (["Reading"], 0)
    transport.is_held = True
    user.click(tab.compute)
    user.until(lambda: tab.progress.value() == 50)
    user.click(tab.cancel)
    user.wait()
    assert not tab.progress.isVisible()

    user.click(tab.compute)
    user.until(lambda: transport.started == 2)
    settings = user.step("Reconstruct").settings
    user.choose(settings.main.editors["method"], "FBP")
    user.until(lambda: user.studio.current_review)
    user.step("Scan")
    assert tab.cancel.isVisible()  # the method has no bearing on it
    transport.is_held = False
    user.wait()
    assert "computed by photon transport" in tab.notes.toPlainText()

    pane = tab.pictures.panes["Scatter / primary"]
    user.wheel(pane, 3)
    user.click(pane, pane.to_screen((1.5 * pane.picture.pitches[0], 20)))
    primary = clean_cone().signal[3, 1]
    assert curves(tab)["Reading"] == pytest.approx(scan.signal[3, 1])
    assert curves(tab)["Primary"] == pytest.approx(primary, rel=0.01)
    assert pane.picture.values[1] == pytest.approx(SCATTER_COUNTS / primary, rel=0.01)
    assert tab.ratios.rows[0][2].value == pytest.approx(SCATTER_COUNTS / primary.min(), rel=0.05)
    user.names_file(tmp_path / "profiles.csv")
    user.export_data(tab.profile.parentWidget())
    table = np.genfromtxt(tmp_path / "profiles.csv", delimiter=",", names=True, encoding="utf-8-sig")
    assert table["Primary"] == pytest.approx(primary, rel=0.01)

    user.studio.edit_recipe("Add a metal", user.session.recipe.with_texts("settings", metal="Titanium"))
    user.wait()
    assert pane.picture is None
    transport.is_held = True
    user.click(tab.compute)
    user.until(lambda: transport.started == 3)
    user.keys("Ctrl+Z")
    user.wait()  # which would never end if the transport went on
    assert "Scatter" in curves(tab)

    user.keys("Ctrl+Y")
    user.wait()
    user.click(tab.compute)
    user.until(lambda: transport.started == 4)  # the window is closed while this is under way


def test_a_run_computes_the_scatter_and_says_so(user, transport, tmp_path):
    tab = open_scatter(user, scattered_cone(), tmp_path / "cone")
    user.choose(tab.form.editors["scatter"], "Kernel")
    user.wait()
    assert "needs a calibration" in user.window.pages["Scan"].banner.text
    page = user.reconstruct()
    assert not user.document.results
    assert "needs a calibration" in page.settings.more.reasons["scatter"].text()
    user.choose(page.settings.more.editors["scatter"], "Monte Carlo")
    user.choose(page.settings.main.editors["method"], "FBP")
    user.wait()
    assert "The scatter takes about" in page.settings.estimate.text()

    transport.is_held = True
    user.keys("Ctrl+R")
    user.until(lambda: page.table.rows[0][1].text.startswith("Computing the scatter, 50%, "))
    user.click(page.controls.pause)
    user.until(lambda: page.table.rows[0][1].text.startswith("Paused"))
    steps = transport.steps
    QTest.qWait(50)
    assert transport.steps == steps
    user.click(page.controls.cancel)
    user.wait()
    assert not user.document.results

    user.click(page.views.buttons["Plots"])
    user.click(page.tabs.buttons["Sweep"])
    user.click(page.sweep.start_scatter)
    user.until(lambda: transport.started == 2)
    user.step("Scan")
    assert tab.form.editors["scatter"].currentText() == "Monte Carlo"
    transport.is_held = False
    user.until(lambda: "Scatter" in curves(tab))
    user.wait()
    assert transport.started == 2
    without, computed = user.document.runs
    assert without.volume.values.mean() < 0.95 * computed.volume.values.mean()

    user.click_row(user.step("Reconstruct").table, 1)
    note = tab.notes.toPlainText().partition(" Air level:")[0]  # which is a note of its own
    assert note in page.summary.text
    for name in ("a.nii.gz", "a.nrrd", "a.mha", "a.npy", "a.tif"):
        user.names_file(tmp_path / name)
        user.click(page.controls.export)
        user.wait()
        assert note in read_volume(tmp_path / name).notes


def test_the_scatter_is_that_of_the_active_scan(user, tmp_path):
    low, high = (
        replace(fan_scan(), signal=fan_scan().signal + counts, scatter=np.full(fan_scan().signal.shape, counts))
        for counts in (300.0, 700.0)
    )
    tab = open_scatter(user, low, tmp_path / "low")
    save_scan(high, tmp_path / "high")
    user.names_file(tmp_path / "high" / "scan.toml")
    user.click(user.step("Dual energy").tabs["Scans"].add)
    user.wait()
    user.step("Scan")
    for number, counts in (("2", 700), ("1", 300)):
        user.click(user.window.switch.scans.buttons[number])
        user.wait()
        assert curves(tab)["Scatter"] == pytest.approx(counts)
    pane = tab.pictures.panes["Scatter / primary"]
    user.click(pane, pane.to_screen((60.5, 20)))  # in a sinogram, that chooses a view
    assert tab.views.value() == pytest.approx(60, abs=1)
    assert curves(tab)["Reading"] == pytest.approx(low.signal[tab.views.value(), 0])
    user.choose(tab.form.editors["scatter"], "None")
    user.wait()
    assert (list(curves(tab)), tab.notes.toPlainText()) == (["Reading"], "No scatter is corrected.")
