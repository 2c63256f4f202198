"""A window that saves, works on, and hangs half way through saving again, for a test to kill."""

import sys
import threading
import time
from pathlib import Path

from PyQt6.QtWidgets import QApplication, QFileDialog

from ctstudio.app.storage import session_archive
from ctstudio.app.storage.preferences import home_folder
from ctstudio.gui.application import start_window
from ctstudio.gui.files import safety_copy
from ctstudio.gui.worker import Worker


def until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        QApplication.processEvents()
        time.sleep(0.005)
        if time.monotonic() > deadline:
            print("timed out", flush=True)
            sys.exit(1)


def write_half(file, values):
    file.write(values.tobytes())
    print("half written", flush=True)
    threading.Event().wait()


def main(scan, path):
    window = start_window()
    window._unfilled.clear()  # no page is looked at
    session, safety_copy.DELAY_MS = window.studio.session, 20
    QFileDialog.getSaveFileName = lambda *_: (path, "")
    window.files.open(Path(scan))
    until(lambda: session.loaded)
    window.files.save()
    until(lambda: session.path)
    session.edit("Smooth", recipe=session.recipe.with_texts("settings", smoothing="2"))
    window.reconstruct()
    until(lambda: session.document.runs)
    key = session.document.runs[0].key
    until(lambda: any(home_folder().glob(f"recovery/*/{key}.npy")))
    until(lambda: not any(worker.is_busy for worker in window.findChildren(Worker)))
    session_archive.write_npy_to = write_half
    window.files.save()
    until(lambda: False)


if __name__ == "__main__":
    application = QApplication([])
    main(*sys.argv[1:])
