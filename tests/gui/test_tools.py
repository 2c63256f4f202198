"""The Methods and Calibrate steps, and the fit beside the other models."""

from dataclasses import replace

import pytest
from PyQt6.QtCore import QPoint

import ctstudio
from ctstudio.app.calibrating import TOPICS
from ctstudio.io.scan_file import save_scan
from tests.calibration_objects import FINE, SOFT_BEAM, TANK, TWO_BONES, dark_band, misstated
from tests.scans import SAMPLES, geometry, mean_near, simulate, worst_error


def measure(user, topic):
    page = user.window.pages["Calibrate"]
    user.click_row(page.topics, list(TOPICS).index(topic))
    user.click(page.measure)
    user.wait()
    return page.evidence.summary.text()


def test_a_scanner_is_calibrated_saved_as_a_profile_and_used_on_another_scan(user, tmp_path):
    def name_it(dialog):
        dialog.setTextValue("Bench 1")
        dialog.accept()

    for name, scan in (("tank", simulate(geometry(**FINE), phantom=TANK)), ("body", simulate(geometry(**FINE)))):
        save_scan(misstated(replace(scan, beam=None), 2.5), tmp_path / name)
    user.open(tmp_path / "tank" / "scan.toml")
    assert user.tones()[:4] == ["good", "warning", "faint", "faint"]
    user.click(user.step("Spectrum").calibrate)
    page = user.window.pages["Calibrate"]
    user.type(page.form, "material", "wader")
    user.click(page.measure)
    assert "did you mean 'Water'" in page.form.reasons["material"].text()
    user.type(page.form, "material", "water")
    user.type(page.form, "kvp", "120")
    assert "+2.5" in measure(user, "axis") or "+2.4" in page.evidence.summary.text()
    assert "keV as detected" in measure(user, "spectrum")
    assert [len(plot.series) for plot in page.evidence.plots] == [2, 1, 3]
    user.keys("Ctrl+Z")
    assert not page.evidence.plots[0].series
    user.keys("Ctrl+Y")
    user.in_next_dialog(name_it)
    user.click(page.profiles.save)
    user.activate()
    user.wait()
    assert (
        ctstudio.open_calibration(ctstudio.scanner_file("Bench 1")).beam.calibration
        == user.document.recipe.beam.calibration
    )
    user.reconstruct()

    user.names_file(tmp_path / "body" / "scan.toml")
    user.click(user.step("Scan").replace)
    user.wait()
    assert "So is the calibration" in user.window.banner.text
    assert user.document.changes_since(user.document.runs[-1]) == ["scan"]
    user.names_file(tmp_path / "work")
    user.keys("Ctrl+S")
    user.wait()
    recipe = user.document.recipe
    user.open(tmp_path / "work.ctstudio")
    assert (user.session.path, user.document.recipe) == (tmp_path / "work.ctstudio", recipe)
    user.click(user.step("Reconstruct").controls.restore)
    user.wait()
    assert user.session.loaded.scan.files[0] == tmp_path / "tank" / "scan.toml"

    user.answers("Discard")
    user.open(tmp_path / "body" / "scan.toml")
    user.activate()
    user.choose(user.step("Calibrate").profiles.choice, "Bench 1")
    assert not page._typed  # what the last scan's object was made of
    user.reconstruct()
    assert worst_error(user.volume) < 0.03


def test_sliders_set_a_and_b_with_a_preview_and_a_profile_of_another_detector_is_refused(user, tmp_path):
    save_scan(simulate(phantom=TWO_BONES, beam=SOFT_BEAM, photons=1e6), tmp_path / "bones")
    user.open(tmp_path / "bones" / "scan.toml")
    page = user.step("Calibrate")
    user.click_row(page.topics, list(TOPICS).index("bone"))
    user.until(lambda: page.sliders.preview)
    assert abs(dark_band(page.sliders.preview.image)) < 0.012
    slider = page.sliders.sliders[1]
    handle = QPoint(slider.width() * slider.value() // slider.maximum() + 3, slider.height() // 2)
    user.drag(slider, handle, QPoint(0, handle.y()))
    user.wait()
    assert dark_band(page.sliders.preview.image) > 0.05
    assert user.document.recipe.corrections.bone.b_cm2_g == 0
    user.choose(page.source, "This scan")
    assert "The spread of soft tissue falls" in measure(user, "bone")
    assert mean_near(page.sliders.preview.image, 50, 0) == pytest.approx(1.92, abs=0.03)

    before = user.document
    user.names_file(SAMPLES / "calibration-format-1-all.toml")
    user.click(page.profiles.load)
    user.wait()
    assert "were measured on a detector of 3 × 2" in user.window.banner.text
    assert user.document is before


def test_methods_are_compared_on_the_inputs_as_they_stand(at_work, tmp_path):
    user, page = at_work, at_work.step("Methods")
    for row in (2, 7, 6):  # PWLS and Water-curve SIR off, Joseph–Spital on
        user.click(
            page.methods.viewport(), page.methods.visualItemRect(page.methods.item(row, 0)).topLeft() + QPoint(10, 10)
        )
    user.click(page.run)
    user.wait()
    user.wait()
    assert page.isVisible()
    assert [row[0].text for row in page.figures.rows] == ["Polyquant", "FBP", "Joseph–Spital"]
    polyquant, fbp = (result.volume.values[0] for result in user.document.runs[:2])
    assert page.gallery.panes[1][1].picture.values == pytest.approx(fbp - polyquant)
    assert page.figures.rows[1][1].value == pytest.approx(((fbp - polyquant) ** 2).mean() ** 0.5, rel=1e-4)
    user.names_file(tmp_path / "methods.csv")
    user.click(page.report)
    user.wait()
    assert "Joseph–Spital" in (tmp_path / "methods.csv").read_text(encoding="utf-8")

    settings = user.step("Reconstruct").settings
    user.type(settings.main, "smoothing", "2")
    user.step("Methods")
    assert page.run.text() == "Run 1 method"

    fit = user.step("Model fit")
    user.click(fit.shown.buttons["Beside other models"])
    table = fit.others.table
    at = [row[0].text for row in table.rows].index("Mineral bone")
    user.click_row(table, at)
    assert table.rows[at][2].value == pytest.approx(6.9, abs=0.1)
    assert [one.name for one in fit.others.plot.series] == [
        "True",
        "Polyquant",
        "Water",
        "Bone",
        "Photoelectric–Compton",
        "IMPACT",
    ]
