import gc
import multiprocessing
import threading

import numpy as np
import pytest
from PyQt6.QtCore import QEvent
from PyQt6.QtWidgets import QApplication

from ctstudio.gui import dialogs
from ctstudio.gui.window import MainWindow
from ctstudio.gui.worker import THREAD_NAME
from tests.gui.user import PATIENCE_MS, User


@pytest.fixture
def new_user(qtbot, monkeypatch, caplog, request):
    """Makes users with windows of their own. None may leave a thread, a process or an unexpected error behind."""
    users = []
    if not request.node.get_closest_marker("real_3d"):  # starting its process takes seconds
        monkeypatch.setattr("ctstudio.gui.view.three_d.ThreeDPane._render", lambda *_: np.zeros((1, 1, 3), np.uint8))

    def make():
        users.append(User(qtbot, monkeypatch))
        return users[-1]

    gc.disable()  # as the application does: no widget may be collected on a worker's thread
    yield make
    monkeypatch.setattr(dialogs, "ask_about_unsaved", lambda *_: "discard")
    for user in users:
        user.window.close()
        user.until(user.window.isHidden)
        user.window.deleteLater()
    for thread in threading.enumerate():
        if thread.name in (THREAD_NAME, "ctstudio-job"):  # closing abandons work, which must still come to an end
            thread.join(PATIENCE_MS / 1000)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    users.clear()
    gc.enable()
    gc.collect()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ctstudio")]
    assert not multiprocessing.active_children()
    assert not [record for record in caplog.get_records("call") if record.exc_info]


@pytest.fixture
def user(new_user):
    return new_user()


@pytest.fixture
def at_work(user, scan_file):
    """A user with a small fan-beam scan open."""
    user.open(scan_file)
    return user


@pytest.fixture
def pages_on_demand(monkeypatch):
    """Windows make only the pages that a test visits, which saves about a second each."""
    monkeypatch.setattr(MainWindow, "_prepare_next_page", lambda window: window._unfilled.clear())
