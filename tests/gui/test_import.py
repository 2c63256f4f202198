import shutil
import threading

import numpy as np
import pytest
from PyQt6.QtTest import QTest

from ctstudio import open_session
from ctstudio.io.scans.orientation import STATE_IT
from ctstudio.io.scans.stack import Stack
from tests.dicom_projection_files import ct_pd
from tests.marker import MARKER_MM, place_mm
from tests.scans import BONE, LUNG, PLACES, fan_scan, mean_near


def fill(user, dialog, **texts):
    for name, text in texts.items():
        line = dialog.form.editors[name]
        line = line.lineEdit() if hasattr(line, "lineEdit") else line
        line.selectAll()
        QTest.keyClicks(line, text)
        dialog.form.commit()
    user.until(lambda: not dialog.is_busy)


def answers(user, **texts):
    """Fills in the import dialog, and opens the scan. Returns a list that will hold what each preview said."""
    seen = []

    def answer(dialog):
        user.until(lambda: not dialog.is_busy)
        seen.append(dialog.preview.problem)
        fill(user, dialog, **texts)
        seen.append(dialog.preview.problem)
        user.click(dialog.open_button)

    user.in_next_dialog(answer)
    return seen


def sharpness(volume):
    middle = volume.values[len(volume.values) // 2]
    return np.mean(np.square(np.gradient(middle)))


def test_bare_arrays_are_asked_about_once(user, tmp_path):
    scan = fan_scan()
    np.savez(tmp_path / "mes données.npz", counts=scan.signal[:, 0].T[::-1].T, air=scan.flat[0, 0])
    before = (tmp_path / "mes données.npz").read_bytes()
    distances = {"source_to_isocentre_mm": "600", "source_to_detector_mm": "900"}
    seen = answers(user, **distances, column_pitch_mm="3,0", angles_deg="0 -3")
    user.drop(tmp_path / "mes données.npz")
    user.wait()
    assert [problem and problem.field for problem in seen] == ["geometry.source_to_isocentre_mm", None]
    assert (tmp_path / "mes données.npz").read_bytes() == before
    user.reconstruct()
    (x_mm, y_mm), (other_x_mm, other_y_mm) = PLACES[BONE], PLACES[LUNG]
    assert mean_near(user.volume, -x_mm, y_mm) > 4 * mean_near(user.volume, -other_x_mm, other_y_mm)

    source = user.document.recipe.source
    user.session.start(None)
    user.drop(tmp_path / "mes données.npz")
    user.wait()
    assert user.document.recipe.source == source
    assert source.path == str(tmp_path / "scan.toml")


def test_the_form_says_what_it_found_and_changed_and_warns_of_the_air_before_it_opens(user, tmp_path):
    counts = fan_scan().signal[::-1, 0]
    counts = counts * np.where(np.arange(112) < 10, 0.8, 1)  # a holder, in every view
    np.savez(tmp_path / "views.npz", counts=counts)
    said = []

    def drag(dialog):
        fill(user, dialog, source_to_isocentre_mm="600", source_to_detector_mm="900", column_pitch_mm="3")
        said.extend([dialog.found.text(), dialog.banner.text])
        pane, first = dialog.frame.pane, dialog.air.region.first_column
        user.drag(pane, pane.to_screen((60, first + 2)), pane.to_screen((60, -50)))
        user.until(lambda: not dialog.is_busy)
        user.click(dialog.banner.remedies["Air region"])
        said.extend([dialog.form.editors["air_region"].selectedText(), dialog.banner.text])

    user.in_next_dialog(drag)
    user.drop(tmp_path / "views.npz")
    user.wait()
    found, before, region, after = said
    assert found == "Found 120 images of 112 × 1 pixels. From 0° in steps of 3°, they cover 360°."
    assert before.startswith("Rotation was changed to Reversed")
    assert (region, "times the air scan" in before, "1.25 times the air scan" in after) == ("0 3", False, True)


def test_a_vendors_folder_opens_with_no_question_and_its_reading_can_be_stopped(user, tmp_path, monkeypatch):
    folder, may_go_on, read = ct_pd(tmp_path / "export", "FFS"), threading.Event(), Stack.frame

    def slowly(stack, index):
        if index == 5:
            may_go_on.wait(60)
        return read(stack, index)

    monkeypatch.setattr(Stack, "frame", slowly)
    user.drop(folder)
    user.until(lambda: user.window.activity.bar.maximum() == 100)
    user.click(user.window.activity.cancel)
    may_go_on.set()
    user.wait()
    assert not user.session.is_open
    user.drop(folder)
    user.wait()
    assert user.document.recipe.source.shape == (72, 12, 26)


def test_an_unconfirmed_orientation_is_stated_on_a_preview_and_the_position_can_be_changed(user, tmp_path):
    seen = []

    def orient(dialog):
        for pressed in (None, dialog.orientation.swap, dialog.orientation.turn_right):
            if pressed:
                user.click(pressed)
            user.until(lambda: not dialog.is_busy)
            seen.append((place_mm(dialog.preview.outline).tolist(), STATE_IT in " ".join(dialog.preview.warnings)))
        user.click(dialog.open_button)

    user.in_next_dialog(orient)
    user.drop(ct_pd(tmp_path / "export", "HFP"))
    user.wait()
    x_mm, y_mm, z_mm = MARKER_MM
    places_mm, warned = zip(*seen, strict=True)
    assert np.allclose(places_mm, [(x_mm, y_mm, z_mm), (x_mm, y_mm, -z_mm), (-y_mm, x_mm, -z_mm)], atol=1.5)
    assert warned == (True, False, False)
    assert "swap_head_foot = true" in (tmp_path / "export" / "scan.toml").read_text()

    user.activate()
    page = user.step("Scan")
    user.choose(page.position.form.editors["patient_position"], "Feet first, supine")
    assert page.position.about.text() == "The scan states head first, prone (HFP), which is overruled."
    user.names_file(tmp_path / "work.ctstudio")
    user.keys("Ctrl+S")
    user.wait()
    assert open_session(tmp_path / "work.ctstudio").scan.patient_position == "FFS"
    user.keys("Ctrl+Z")
    assert user.document.recipe.channel.patient_position == ""


@pytest.mark.parametrize(
    ("name", "texts", "offset_pixels", "step_deg"),
    [
        ("dataexchange", {"column_pitch_mm": "0.01"}, 23.6, 0.9945),
        (
            "bench-cylinder-png",
            {"source_to_isocentre_mm": "308.7", "source_to_detector_mm": "457.7", "column_pitch_mm": "0.7405"},
            -1.0,
            -2,
        ),
    ],
)
def test_measured_scans_go_from_a_drop_to_a_sharp_image(user, shared, tmp_path, name, texts, offset_pixels, step_deg):
    shutil.copytree(shared / "files" / name, tmp_path / name, copy_function=shutil.copyfile).chmod(0o755)
    answers(user, **texts)
    user.drop(tmp_path / name)
    user.wait()
    user.activate()
    geometry = user.session.loaded.scan.geometry
    assert geometry.column_offset_mm / geometry.column_pitch_mm == pytest.approx(offset_pixels, abs=0.3)
    assert np.diff(geometry.angles_deg) == pytest.approx(step_deg, abs=1e-3)
    user.reconstruct()
    found = sharpness(user.volume)
    user.type(
        user.step("Scan").geometry_form, "column_offset_mm", f"{(offset_pixels + 3) * geometry.column_pitch_mm:.4f}"
    )
    user.reconstruct()
    assert any("The rotation axis is" in text for text in user.volume.warnings)
    assert sharpness(user.volume) == pytest.approx(found, rel=0.05)
