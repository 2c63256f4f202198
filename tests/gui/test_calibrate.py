"""The Calibrate step, and the places that offer its profiles."""

import threading
from dataclasses import replace

import pytest
from PyQt6.QtCore import QPoint

import ctstudio
from ctstudio.app import calibrating
from ctstudio.app.presenters.goals import CALIBRATE
from ctstudio.io.scan_file import save_scan
from tests.calibration_objects import SOFT_BEAM, TANK, TWO_BONES, dark_band, misstated
from tests.scans import SAMPLES, mean_near, quietly, simulate, worst_error


def measure(user, topic):
    page = user.window.pages["Calibrate"]
    user.click_row(page.topics, page.listed.index(topic))
    user.click(page.measure)
    user.wait()
    return page.evidence.summary.text()


def test_a_scanner_is_calibrated_kept_with_its_record_and_used_on_another_scan(user, tmp_path):
    for name, scan in (("tank", simulate(phantom=TANK)), ("body", simulate())):
        save_scan(misstated(replace(scan, name=name, beam=None), 2.5), tmp_path / name)
    user.names_file(tmp_path / "tank" / "scan.toml")
    user.click(user.window.start.goals[CALIBRATE].file)
    user.wait()
    assert user.window.pages["Calibrate"].isVisible() and not user.window.sidebar.profile.isVisible()
    assert user.tones()[:4] == ["good", "warning", "faint", "faint"]
    user.click(user.step("Spectrum").calibrate)
    page = user.window.pages["Calibrate"]
    user.type(page.form, "material", "wader")
    user.click(page.measure)
    assert "did you mean 'Water'" in page.form.reasons["material"].text()
    user.keys("Ctrl+Z")
    assert page.form.editors["material"].currentText() == "Water"
    user.type(page.form, "kvp", "120")
    assert "+2.5" in measure(user, "axis") or "+2.4" in page.evidence.summary.text()
    assert "keV as detected" in measure(user, "spectrum")
    user.keys("Ctrl+Z")
    assert not page.evidence.plots[0].series
    user.keys("Ctrl+Y")
    user.click(page.profiles.keep)
    user.wait()
    name, records = user.session.recipe.scanner, user.session.recipe.channel.records
    assert name.startswith("Scanner at 120 kV, ")
    assert ctstudio.open_calibration(ctstudio.scanner_file(name)).records == records
    user.names_file(tmp_path / "record.html")
    user.click(page.profiles.print)
    user.wait()
    assert records["spectrum"].scan.digest in (tmp_path / "record.html").read_text(encoding="utf-8")

    user.session.edit(
        "Quick", recipe=replace(user.session.recipe, method="fbp").with_texts("settings", as_stated="true")
    )
    user.reconstruct()
    user.names_file(tmp_path / "body" / "scan.toml")
    user.click(user.step("Calibrate").profiles.reuse)
    user.wait()
    assert "So is the calibration" in user.window.banner.text
    assert user.document.changes_since(user.document.runs[-1]) == ["scan"]
    user.names_file(tmp_path / "work")
    user.keys("Ctrl+S")
    user.wait()
    recipe = user.document.recipe
    user.open(tmp_path / "work.ctstudio")
    assert (user.session.path, user.document.recipe) == (tmp_path / "work.ctstudio", recipe)
    page = user.step("Calibrate")
    assert [len(plot.series) for plot in page.evidence.plots] == [2, 1, 3]
    assert (page.form.editors["kvp"].text(), "on 'tank'" in page.evidence.origin.text()) == ("120", True)
    asked = user.answers("Cancel")
    user.click(page.measure)
    assert "on another scan than this one" in asked[0]
    assert not user.studio.activities
    user.activate()
    user.click(user.step("Reconstruct").controls.restore)
    user.wait()
    assert user.session.loaded.scan.files[0] == tmp_path / "tank" / "scan.toml"

    user.answers("Discard")
    user.open(tmp_path / "body" / "scan.toml")
    user.until(user.window.sidebar.profile.isVisible)
    user.click(user.window.sidebar.profile)
    assert (user.session.recipe.scanner, user.session.recipe.channel.records) == (name, records)
    assert user.session.recipe.beam == recipe.beam
    assert not (user.window.sidebar.profile.isVisible() or user.document.texts("calibrate"))
    assert worst_error(quietly(user.studio.session.recipe.scan(user.session.loaded.scan))) < 0.03


def test_a_measurement_is_cancelled_sliders_set_the_bone_and_an_unsuitable_profile_says_why(
    user, tmp_path, monkeypatch
):
    def endless(*arguments):
        while True:
            arguments[-1](0.5, "fitting")
            threading.Event().wait(0.01)

    monkeypatch.setattr(calibrating, "beam_from_scan", endless)
    ctstudio.scanner_file("Small").write_bytes((SAMPLES / "calibration-format-1-all.toml").read_bytes())
    save_scan(simulate(phantom=TWO_BONES, beam=SOFT_BEAM, photons=1e6), tmp_path / "bones")
    user.open(tmp_path / "bones" / "scan.toml")
    page, before = user.step("Calibrate"), user.document
    user.click(page.measure)
    user.until(lambda: (page.progress.stage.text(), page.progress.bar.value()) == ("Fitting", 50))
    assert not (page.evidence.widget.isVisible() or page.measure.isEnabled())
    user.click(page.progress.cancel)
    assert (page.evidence.widget.isVisible(), page.measure.isEnabled(), user.document) == (True, True, before)

    user.click(page.all_parts)
    user.click_row(page.topics, page.listed.index("bone"))
    user.until(lambda: page.sliders.preview)
    assert abs(dark_band(page.sliders.preview.image)) < 0.012
    slider = page.sliders.sliders[1]
    handle = QPoint(slider.width() * slider.value() // slider.maximum() + 3, slider.height() // 2)
    user.drag(slider, handle, QPoint(0, handle.y()))
    user.wait()
    assert dark_band(page.sliders.preview.image) > 0.05
    assert user.document.recipe.corrections.bone.b_cm2_g == 0
    user.choose(page.source, "A scan with bone")
    asked = user.answers("Replace")
    assert "The spread of soft tissue falls" in measure(user, "bone")
    assert "In use: The sliders, by eye" in asked[0]
    assert mean_near(page.sliders.preview.image, 50, 0) == pytest.approx(1.92, abs=0.03)

    user.activate()
    before, spectrum = user.document, user.step("Spectrum")
    user.wait()
    user.choose(spectrum.profiles.choice, "Small (does not suit)")
    assert "were measured on a detector of 3 × 2" in spectrum.profiles.reason.text()
    user.names_file(SAMPLES / "calibration-format-1-all.toml")
    user.click(spectrum.load)
    user.wait()
    assert "were measured on a detector of 3 × 2" in user.window.banner.text
    assert user.document is before
    assert not user.window.sidebar.profile.isVisible()
