"""Opening, saving and recovering the work, without ever dropping what is unsaved."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QObject, QTimer
from PyQt6.QtWidgets import QWidget

from ctstudio.gui import dialogs
from ctstudio.gui.studio import Studio
from ctstudio.gui.worker import Worker
from ctstudio.session.descriptions import counted
from ctstudio.session.preferences import home_folder
from ctstudio.session.recovery import Orphan, Recovery, orphans
from ctstudio.session.source import LoadedScan, find_again, load_demo, load_scan
from ctstudio.session.storage import (
    CHANGED_SCAN,
    SESSION_SUFFIX,
    OpenedSession,
    is_session_path,
    load_session,
    save_session,
)
from ctstudio.session.swaps import for_another_scan

OPENABLE = f"Scans and sessions (*.toml *{SESSION_SUFFIX});;All files (*)"
SESSION = {f"CT Studio session (*{SESSION_SUFFIX})": SESSION_SUFFIX}
RECOVERY_DELAY_MS = 1000


def file_name(text: str) -> str:
    """A name to offer for a file, safe on every system."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:80] or "untitled"


class Files(QObject):
    def __init__(self, window: QWidget, studio: Studio) -> None:
        QObject.__init__(self, window)
        self._window, self._studio, self._session = window, studio, studio.session
        self._recovery, self._copier = Recovery(home_folder() / "recovery"), Worker(self)
        self._has_copy_failed = self._has_mentioned_orphans = False
        self._copy_timer = QTimer(self)
        self._copy_timer.setSingleShot(True)
        self._copy_timer.timeout.connect(self._copy_for_recovery)
        studio.changed.connect(self._plan_copy)

    @property
    def title(self) -> str:
        recipe = self._session.document.recipe
        return self._session.path.stem if self._session.path else recipe.source.name if recipe else ""

    def orphans(self) -> list[Orphan]:
        return orphans(self._recovery.folder.parent)

    def close_work(self) -> None:
        self.settle(partial(self._start, None))

    def ask_to_open(self) -> None:
        if path := dialogs.ask_to_open(self._window, "Open a scan or a session", self._studio.folder, OPENABLE):
            self.open(path)

    def open(self, path: Path) -> None:
        perform = partial(self._studio.perform, f"Opening {path.name}…", bars_editing=True)
        if is_session_path(path):
            self.settle(lambda: perform(partial(load_session, path), partial(self._resume, path)))
        else:
            self.settle(lambda: perform(partial(load_scan, path), self._start))

    def open_demo(self, name: str) -> None:
        work = partial(load_demo, name)
        self.settle(lambda: self._studio.perform("Simulating the demo scan…", work, self._start, bars_editing=True))

    def recover(self, orphan: Orphan) -> None:
        def take_over() -> OpenedSession:
            opened = orphan.load()
            self._recovery.keep(opened.document, orphan.title)
            orphan.discard()
            return opened

        self.settle(
            lambda: self._studio.perform("Recovering…", take_over, partial(self._resume, None), bars_editing=True)
        )

    def ask_to_replace_scan(self) -> None:
        def use(loaded: LoadedScan) -> None:
            recipe, kept = for_another_scan(self._session.recipe, loaded)
            self._studio.forget_scan()
            self._session.use_scan("Replace the scan", loaded, recipe)
            self._studio.said.emit("warning", kept)

        if path := dialogs.ask_to_open(self._window, "Replace the scan with", self._studio.folder, dialogs.TOML):
            self._studio.perform(f"Opening {path.name}…", partial(load_scan, path), use, bars_editing=True)

    def ask_to_locate_scan(self) -> None:
        source = self._session.recipe.source

        def use(loaded: LoadedScan) -> None:
            self._studio.forget_scan()
            self._session.relocate(loaded)
            self._studio.said.emit(
                *(("warning", CHANGED_SCAN) if loaded.source != source else ("good", "Found the scan."))
            )

        if path := dialogs.ask_to_open(self._window, f"Where is '{source.name}'?", self._studio.folder, dialogs.TOML):
            self._studio.perform(f"Opening {path.name}…", partial(find_again, source, [path]), use, bars_editing=True)

    def save(self, then: Callable[[], None] = lambda: None, *, under_new_name: bool = False) -> None:
        path = self._session.path
        if under_new_name or path is None:
            offered = path or self._studio.folder / f"{file_name(self.title)}{SESSION_SUFFIX}"
            path = dialogs.ask_to_save(self._window, "Save the session", offered, SESSION)
        if path:
            self._save_to(path, then)

    def settle(self, then: Callable[[], None]) -> None:
        """Call `then` once the open work is saved, or the user has given it up."""
        session = self._session
        session.collect()
        runs = len(session.queue.jobs)
        if not (session.is_modified or runs):
            then()
            return
        stopped = f"{counted(runs, 'run')} will be stopped; saving keeps the image so far.\n\n" if runs else ""
        answer = dialogs.ask_about_unsaved(self._window, f"{stopped}Save the changes to '{self.title}'?")
        if answer == "discard":
            then()
        elif answer == "save":
            offered = self._studio.folder / f"{file_name(self.title)}{SESSION_SUFFIX}"
            if path := session.path or dialogs.ask_to_save(self._window, "Save the session", offered, SESSION):
                session.queue.cancel_all()
                save = lambda _: self._save_to(path, then, bars_editing=True)  # noqa: E731
                self._studio.perform("Stopping the runs…", session.queue.wait, save, bars_editing=True)

    def end(self) -> None:
        """The window is closing in good order, so there is nothing to recover."""
        self._copy_timer.stop()
        self._copier.close()
        self._recovery.discard()

    def _save_to(self, path: Path, then: Callable[[], None], *, bars_editing: bool = False) -> None:
        self._session.collect()
        document, history = self._session.document, self._session.history

        def saved(_: None) -> None:
            self._remember(path)
            if history is self._session.history:
                self._session.mark_saved(document, path)
            self._studio.notify(f"Saved {path}")
            then()

        self._studio.perform(
            f"Saving {path.name}…", partial(save_session, document, path), saved, bars_editing=bars_editing
        )

    def _start(self, loaded: LoadedScan | None) -> None:
        if loaded and loaded.source.path:
            self._remember(Path(loaded.source.path))
        self._studio.forget_scan()
        self._session.start(loaded)
        self._studio.step_wanted.emit("Scan")
        self._mention_orphans()

    def _resume(self, path: Path | None, opened: OpenedSession) -> None:
        if path:
            self._remember(path)
        self._studio.forget_scan()
        self._session.open(opened.document, opened.loaded, path, is_saved=bool(path) and not opened.has_scan_changed)
        self._studio.step_wanted.emit("View" if opened.loaded and opened.document.runs else "Scan")
        if opened.scan_error:
            self._studio.said.emit("warning", f"{opened.scan_error}. The results can be viewed without the scan.")
        elif opened.has_scan_changed:
            self._studio.said.emit("warning", CHANGED_SCAN)
        self._mention_orphans()

    def _mention_orphans(self) -> None:
        """Once, for those who open a file directly, and never see the first screen."""
        if not self._has_mentioned_orphans and self._session.loaded and (found := self.orphans()):
            where = "File > Recover unsaved work"
            self._studio.said.emit(
                "warning", f"CT Studio stopped with unsaved work on '{found[0].title}'. See {where}."
            )
        self._has_mentioned_orphans = True

    def _remember(self, path: Path) -> None:
        self._studio.folder = path.parent
        self._studio.preferences.remember(path)
        self._studio.preferences.save()

    def _plan_copy(self) -> None:
        if not self._copy_timer.isActive():
            self._copy_timer.start(RECOVERY_DELAY_MS)

    def _copy_for_recovery(self) -> None:
        if self._studio.is_locked:  # the work is about to change, and a recovery may be writing to the folder
            return
        if self._session.is_modified:
            keep = partial(self._recovery.keep, self._session.document, self.title)
            self._copier.submit_latest(keep, lambda _: None, self._warn_of_no_copy)
        else:
            self._copier.submit_latest(self._recovery.discard, lambda _: None, self._warn_of_no_copy)

    def _warn_of_no_copy(self, error: BaseException) -> None:
        if not self._has_copy_failed:
            self._has_copy_failed = True
            self._studio.said.emit("warning", f"Your work could not be recovered after a crash, so save it. {error}")
