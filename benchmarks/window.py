"""How quickly the window starts and answers. Needs a display, such as Xvfb's, and a machine with nothing else to do.

usage: python benchmarks/window.py [FOLDER]        (where to keep the simulated clinical scan, of 0.8 GB)

The targets are times that a person notices, so they are absolute. The peer, a bare pyqtgraph
window in the same run, shows what the machine and the toolkit allow. Exits 1 if a target is missed.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from head_case import write_scan
from PyQt6.QtCore import QEventLoop, Qt, QTimer
from PyQt6.QtWidgets import QApplication

from ctstudio import Grid, Volume
from ctstudio.app.document import Record, Result
from ctstudio.common.threads import thread_count
from ctstudio.gui.application import start_window
from ctstudio.gui.window import PAGES, MainWindow
from ctstudio.gui.worker import Worker

START_S, STALL_MS, SLICES_A_SECOND, KNEE_MS = 2.0, 100.0, 30.0, 50.0
STARTS = 5
RESULT_STEPS = ("View", "QA", "Methods")
CLINICAL = Grid(shape=(144, 512, 512), voxel_mm=(0.36, 0.42, 0.42))
# Each prints a line once its window has been drawn and its event loop is idle.
_REPORT = """
from PyQt6.QtCore import QTimer
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication
def report():
    QTest.qWaitForWindowExposed(next(w for w in QApplication.topLevelWidgets() if w.isVisible()))
    QApplication.processEvents()
    print(flush=True)
    import os; os._exit(0)
run = QApplication.exec
QApplication.exec = lambda _: (QTimer.singleShot(0, report), run())
"""
_OURS = "from ctstudio.cli.main import main; main([])"
_PEER = "import pyqtgraph as pg; a = pg.mkQApp(); w = pg.ImageView(); w.show(); a.exec()"


def start_s(script: str) -> float:
    times, command = [], [sys.executable, "-c", _REPORT + script]
    # A start is not warm if Python may not keep its bytecode, as in many containers.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    for _ in range(STARTS + 1):
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as child:
            if not (child.stdout and child.stdout.readline()):
                sys.exit("The window did not start.")
            times.append(time.perf_counter() - started)
    return float(np.median(times[1:]))


def stalls_ms(is_over: Callable[[], object]) -> np.ndarray:
    """Run the event loop until `is_over`, and return the gaps between the beats of a fast timer."""
    loop, timer, beats = QEventLoop(), QTimer(), [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        if is_over():
            loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(beat)
    timer.start(5)
    loop.exec()
    timer.stop()
    return 1000 * np.diff(beats)


def settle(window: MainWindow) -> np.ndarray:
    studio, workers = window.studio, window.findChildren(Worker)
    return stalls_ms(
        lambda: studio.current_review and not (studio.session.queue.jobs or any(one.is_busy for one in workers))
    )


def step_ms(step: Callable[[int], object], count: int) -> np.ndarray:
    """The time from each step to the end of the repaint that it causes."""
    times = []
    for index in range(count):
        started = time.perf_counter()
        step(index)
        for _ in range(3):  # a graphics scene asks for its repaint one turn of the loop later
            QApplication.processEvents()
        times.append(1000 * (time.perf_counter() - started))
    return np.array(times)


def verdict(words: str, is_met: bool) -> bool:
    print(f"{words}{'' if is_met else '  MISSED'}", flush=True)
    return bool(is_met)


def time_stalls(window: MainWindow, title: str, action: Callable[[], object]) -> bool:
    """The longest stall from an action until all that it started is done."""
    done: list[object] = []
    QTimer.singleShot(0, lambda: done.append(action()))
    gaps = np.concatenate([stalls_ms(lambda: done), settle(window)])
    words = f"longest stall {gaps.max():.0f} ms in {gaps.sum() / 1000:.1f} s (target {STALL_MS:g})"
    return verdict(f"{title}: {words}", gaps.max() <= STALL_MS)


def time_clinical_case(window: MainWindow, scan: Path, session_file: Path) -> list[bool]:
    """From the first screen on, so that every page is met for the first time."""
    studio, session = window.studio, window.studio.session

    def edit() -> None:
        studio.edit_recipe("Edit", session.recipe.with_texts("settings", epochs="2"))

    def reconstruct_and_look_around() -> None:
        window.reconstruct()
        for second, step in enumerate(PAGES, start=2):
            QTimer.singleShot(1000 * second, partial(window.show_step, step))
        QTimer.singleShot(1000 * (len(PAGES) + 2), partial(window.show_step, "Reconstruct"))

    def save() -> None:
        session.path = session_file
        window.files.save()

    actions = {
        "Opening the clinical scan": partial(window.files.open, scan),
        "Editing a setting": edit,
        "Reconstructing two epochs, and opening each step meanwhile": reconstruct_and_look_around,
        **{f"The first look at the result in {step}": partial(window.show_step, step) for step in RESULT_STEPS},
        "Saving": save,
    }
    return [time_stalls(window, title, action) for title, action in actions.items()]


def time_knee(window: MainWindow) -> bool:
    window.show_step("Model fit")
    settle(window)
    page = window.pages["Model fit"]
    knees = page.view.knees[:-1]
    times = step_ms(lambda index: page.knees.dragged.emit([*knees, 1.04 + index / 500]), 60)
    words = f"median {np.median(times):.0f} ms, 95th percentile {np.percentile(times, 95):.0f} ms (target {KNEE_MS:g})"
    return verdict(f"A dragged knee, to both plots and the table: {words}", np.percentile(times, 95) <= KNEE_MS)


def time_slices(window: MainWindow) -> list[bool]:
    session, met = window.studio.session, []
    values = np.random.default_rng(0).random(CLINICAL.shape, np.float32) + np.float32(0.5)
    volume = Volume(values=values, grid=CLINICAL, quantity="electron-density")
    session.edit("Add", results=(Result(Record(name="Noise", recipe=session.recipe), volume),))
    window.show_step("View")
    settle(window)
    slices, peer = window.pages["View"].slices, pg.ImageView()
    for layout, plane in (("All views", "Axial"), ("All views", "Sagittal"), ("Axial", "Axial")):
        slices.layout_name = layout
        slices.changed.emit()
        settle(window)
        rate = 1000 / step_ms(slices.views[0, plane].slider.setValue, 144).mean()
        words = f"{rate:.0f} slices a second (target {SLICES_A_SECOND:g})"
        met.append(
            verdict(f"{plane} slices of 512 × 512 × 144, {layout.lower()} shown: {words}", rate >= SLICES_A_SECOND)
        )
    peer.setImage(values)
    peer.resize(slices.size())
    peer.show()
    step_ms(peer.setCurrentIndex, 10)
    print(f"  which is {rate * step_ms(peer.setCurrentIndex, 144).mean() / 1000:.1f} times pyqtgraph's ImageView")
    return met


def main(folder: Path, scan: Path) -> int:
    os.environ["CTSTUDIO_HOME"] = str(folder / "home")
    if not (scan / "scan.toml").exists():
        write_scan(1, scan)
    ours_s, peer_s = start_s(_OURS), start_s(_PEER)
    window = start_window()
    print(f"{platform.machine()}, {thread_count()} threads, a window of {window.width()} × {window.height()}")
    words = f"{ours_s:.2f} s (target {START_S:g}), {ours_s / peer_s:.1f} times a bare pyqtgraph window's"
    met = [verdict(f"Warm start: {words}", ours_s <= START_S)]
    gaps = stalls_ms(lambda: len(window.pages) == len(PAGES))
    words = f"longest stall {gaps.max():.0f} ms (target {STALL_MS:g})"
    met.append(verdict(f"Making the other pages behind the first screen: {words}", gaps.max() <= STALL_MS))
    met += [*time_clinical_case(window, scan, folder / "work.ctstudio"), time_knee(window), *time_slices(window)]
    window.studio.session.start(None)
    window.close()
    return 0 if all(met) else 1


if __name__ == "__main__":
    application = QApplication([])
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary), Path(sys.argv[1] if sys.argv[1:] else f"{temporary}/scan")))
