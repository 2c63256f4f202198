"""The real window, driven by mouse and keys. Only the system's file dialogs are answered for it."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt, QTimer
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QApplication, QFileDialog

from ctstudio import Grid, Volume
from ctstudio.formats.scan_file import save_scan
from ctstudio.gui import dialogs
from ctstudio.gui.application import apply_theme
from ctstudio.gui.window import MainWindow
from tests.scans import geometry, mean_near, simulate, worst_error
from tests.test_calibration import FINE, TANK

PATIENCE_MS = 180_000


class User:
    def __init__(self, qtbot, monkeypatch):
        self.qtbot, self.monkeypatch, self.window = qtbot, monkeypatch, MainWindow()
        self.panel, self.view = self.window.panel, self.window.viewer.view

    def click(self, widget, position=None):
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, pos=position or widget.rect().center())

    def wait(self):
        self.qtbot.waitUntil(lambda: not self.window.worker.is_busy, timeout=PATIENCE_MS)

    def press(self, button, file=None):
        for dialog in ("getOpenFileName", "getSaveFileName"):
            self.monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(file), "NumPy array (*.npy)"))
        self.click(button)
        self.wait()

    def type(self, name, text):
        self.qtbot.keyClicks(self.panel.form.editors[name], text)

    @property
    def messages(self):
        return self.window.messages.toPlainText()


@pytest.fixture
def user(qtbot, qapp, monkeypatch):
    apply_theme(qapp)
    user = User(qtbot, monkeypatch)
    with qtbot.waitExposed(user.window):
        user.window.show()
    yield user
    monkeypatch.setattr(dialogs, "confirm", lambda *_: True)
    assert user.window.close()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("session")]
    user.window.deleteLater()


def test_open_reconstruct_and_save(user, scan_file, tmp_path):
    assert user.window.windowTitle() == "CT Studio"
    assert not user.panel.reconstruct.isEnabled()
    user.press(user.panel.open, scan_file)
    assert "120 views of 112 × 1 pixels" in user.panel.scan_text.text()
    user.press(user.panel.reconstruct)
    nll = user.window.plot.curve.getData()[1]
    assert nll[-1] < nll[0]
    assert worst_error(user.window.session.volume) < 0.012
    user.press(user.panel.save, tmp_path / "result")
    assert np.array_equal(np.load(tmp_path / "result.npy")[0], user.view.image.image)
    assert "Saved" in user.messages


def test_the_plot_and_image_are_live_and_cancel_keeps_a_marked_image(user, scan_file):
    user.press(user.panel.open, scan_file)
    user.type("epochs", "100000")
    user.click(user.panel.reconstruct)
    user.qtbot.waitUntil(lambda: user.window.plot.curve.getData()[0] is not None, timeout=PATIENCE_MS)
    first = user.window.viewer.volume
    user.qtbot.waitUntil(lambda: user.window.viewer.volume is not first, timeout=PATIENCE_MS)
    assert user.window.worker.is_busy
    assert not user.panel.open.isEnabled()
    user.press(user.panel.cancel)
    assert "Cancelled" in user.window.session.volume.warnings[0]
    assert "unfinished" in user.messages
    assert user.panel.save.isEnabled()


def test_a_demo_sets_its_metal_and_shows_its_errors(user, scan_file):
    user.panel.demos.menu().actions()[1].trigger()
    user.wait()
    assert user.panel.form.settings().metal == "Titanium"
    user.qtbot.keyClick(user.panel.form.method, Qt.Key.Key_Down)
    user.press(user.panel.reconstruct)
    assert "FBP" in user.messages
    assert "Bladder" in user.messages
    user.press(user.panel.open, scan_file)
    assert user.panel.form.settings().metal is None


def test_errors_are_shown_and_lose_nothing(user, scan_file, tmp_path, monkeypatch):
    user.press(user.panel.open, scan_file)
    user.press(user.panel.reconstruct)
    volume, questions = user.window.session.volume, []
    monkeypatch.setattr(dialogs, "confirm", lambda _, question: questions.append(question) or len(questions) > 1)
    assert not user.window.close()
    assert "not saved" in questions[0]
    (tmp_path / "bad.toml").write_text("format = 1\n[geometri]\n")
    user.press(user.panel.open, tmp_path / "bad.toml")
    assert "bad.toml: geometri: is not a known key" in user.messages
    user.type("metal", "<b>gild")
    user.press(user.panel.reconstruct)
    assert "no material is called '<b>gild'" in user.messages
    user.type("smoothing", "lots")
    user.press(user.panel.reconstruct)
    assert "smoothing: 'lots' is not a number" in user.messages
    assert user.window.session.volume is volume is user.window.viewer.volume


def test_calibrating_turns_attenuation_into_density(user, tmp_path):
    def answer():
        dialog = QApplication.activeModalWidget()
        dialog.kvp.selectAll()
        user.qtbot.keyClicks(dialog.kvp, "120")
        user.qtbot.keyClick(dialog.kvp, Qt.Key.Key_Return)

    save_scan(replace(simulate(geometry(**FINE), phantom=TANK), beam=None), tmp_path / "tank")
    user.press(user.panel.open, tmp_path / "tank" / "scan.toml")
    assert user.panel.form.method.currentText() == "FBP"
    QTimer.singleShot(0, answer)
    user.press(user.panel.calibrate, tmp_path / "beam.toml")
    user.press(user.panel.open, tmp_path / "tank" / "scan.toml")
    assert "unknown" in user.panel.beam_text.text()
    user.press(user.panel.load_calibration, tmp_path / "beam.toml")
    user.type("materials", "Water")
    user.press(user.panel.reconstruct)
    assert mean_near(user.window.session.volume, 0, 0) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("tab", "right", "below"), [(1, True, False), (2, True, False), (3, False, False)])
def test_the_left_front_top_corner_is_drawn_where_the_letters_say(user, tab, right, below):
    values = np.zeros((9, 9, 9), np.float32)
    values[4:, :5, 4:] = 1  # superior, anterior, left
    viewer = user.window.viewer
    viewer.show_volume(Volume(values=values, grid=Grid(shape=(9, 9, 9), voxel_mm=(2, 2, 2)), quantity="mass-density"))
    user.click(viewer.tabs, viewer.tabs.tabRect(tab).center())
    picture, canvas = user.view.canvas.grab().toImage(), user.view.canvas
    box = canvas.mapFromScene(user.view.image.sceneBoundingRect()).boundingRect()
    for x_side, y_side in np.ndindex(2, 2):
        point = box.topLeft() + QPoint(box.width() * (1 + 3 * x_side) // 5, box.height() * (1 + 3 * y_side) // 5)
        is_lit = picture.pixelColor(point * picture.devicePixelRatio()).lightness() > 60
        assert is_lit == ((x_side, y_side) == (right, below))
    centre, nothing = QPointF(box.center()), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    wheel = QWheelEvent(centre, centre, QPoint(), QPoint(0, 120), *nothing, Qt.ScrollPhase.NoScrollPhase, False)
    QApplication.sendEvent(canvas.viewport(), wheel)
    assert user.view.slider.value() == 5
