"""The dialog of a DICOM export."""

from dataclasses import replace

from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from ctstudio.app.storage.preferences import Preferences, home_folder
from tests.planning_ct import PATIENT, SECRETS, filing, first_image, found_in, write_ct
from tests.trusted import trusted_volume


def type_into(user, form, name, text):
    editor = form.editors[name]
    editor.selectAll()
    QTest.keyClicks(editor, text)
    QTest.keyClick(editor, Qt.Key.Key_Return)
    user.wait()


def export_with(user, act):
    user.in_next_dialog(act)
    user.window.menus.actions["DICOM series…"].trigger()
    user.wait()


def test_a_volume_goes_to_a_patient_of_a_planning_system_and_then_anonymously(user, tmp_path):
    source = write_ct(tmp_path / "ct")
    user.studio.choose(user.session.add_volume(replace(trusted_volume(), uncertainty=None)).key)

    def for_planning(dialog):
        user.wait()
        assert "not HU" in dialog.banner.text and dialog.series.editors["series_description"].text().startswith("Block")
        type_into(user, dialog.identity, "patient_birth_date", "31.1.70")
        user.click(dialog.write)
        assert dialog.isVisible() and "is not a date" in dialog.identity.reasons["patient_birth_date"].text()
        user.click(dialog.sources.buttons["From a series"])
        user.names_file(source / "im0.dcm")
        user.pick(dialog.picks, "One image")
        user.wait()
        assert dialog.identity.editors["patient_birth_date"].text() == "1958-04-17"
        assert dialog.assertion.isVisible() and "do not overlap" in dialog.banner.text
        type_into(user, dialog.frame, "isocentre_mm", "0 -200 505")
        dialog.series.editors["numbers"].activated.emit(1)
        user.wait()
        assert "overlap" not in dialog.banner.text and "3071 HU = 4.071" in dialog.banner.text
        user.names_file(source)
        user.click(dialog.write)
        assert dialog.isVisible() and "exists already" in dialog.banner.text
        user.names_file(tmp_path / "planning")
        user.click(dialog.write)

    export_with(user, for_planning)
    assert filing(tmp_path / "planning") == tuple(
        PATIENT[keyword] for keyword in ("PatientID", "StudyInstanceUID", "FrameOfReferenceUID")
    )
    assert first_image(tmp_path / "planning").ImagePositionPatient[2] == 505 + 3 - 7.5

    def anonymously(dialog):
        user.wait()
        assert not dialog.identity.editors["patient_id"].text() and "3071 HU" in dialog.banner.text
        user.click(dialog.sources.buttons["Anonymous"])
        user.names_file(tmp_path / "anonymous")
        user.click(dialog.write)

    export_with(user, anonymously)
    assert not found_in(tmp_path / "anonymous", ["Block", *SECRETS])
    user.studio.preferences.save()
    assert (Preferences.load().exports_anonymously, Preferences.load().dicom_numbers) == (True, "planning")
    assert not found_in(home_folder(), SECRETS)
