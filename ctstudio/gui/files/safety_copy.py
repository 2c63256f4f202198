"""Keeping the recovery copy up with the work, and finding the copies that crashes left."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QObject, QTimer

from ctstudio.app.storage.preferences import home_folder
from ctstudio.app.storage.recovery import Label, Orphan, Recovery, orphans
from ctstudio.app.storage.session_file import OpenedSession
from ctstudio.gui.studio import Studio
from ctstudio.gui.worker import Worker

DELAY_MS = 1000


class SafetyCopy(QObject):
    """The keeper of this window's recovery copy."""

    def __init__(self, parent: QObject, studio: Studio, title: Callable[[], str]) -> None:
        QObject.__init__(self, parent)
        self._studio, self._session, self._title = studio, studio.session, title
        self._recovery, self._copier = Recovery(home_folder() / "recovery"), Worker(self)
        self._has_failed = self._has_mentioned_orphans = False
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._copy)
        studio.changed.connect(self._plan_copy)

    def orphans(self) -> list[Orphan]:
        return orphans(self._recovery.folder.parent)

    def mention_orphans(self) -> None:
        """Once, for those who open a file directly, and never see the first screen."""
        if not self._has_mentioned_orphans and self._session.is_open and (found := self.orphans()):
            where = "File > Recover unsaved work"
            self._studio.said.emit(
                "warning", f"CT Studio stopped with unsaved work on '{found[0].label.title}'. See {where}."
            )
        self._has_mentioned_orphans = True

    def take_over(self, orphan: Orphan) -> OpenedSession:
        """Slow. The orphan goes only once our own copy holds its work."""
        opened = orphan.load()
        self._recovery.keep(opened.document, orphan.label)
        orphan.discard()
        return opened

    def end(self) -> None:
        """The window is closing in good order, so there is nothing to recover."""
        self._timer.stop()
        self._copier.close(waits=True)
        self._recovery.discard()

    def _plan_copy(self) -> None:
        if not self._timer.isActive():
            self._timer.start(DELAY_MS)

    def _copy(self) -> None:
        session = self._session
        if self._studio.is_locked:  # the work is about to change, and a recovery may be writing to the folder
            return
        if session.is_modified:
            label = Label(
                title=self._title(),
                path=str(session.path or ""),
                stamp=session.stamp,
                unfinished_runs=len(session.queue.jobs),
            )
            keep = partial(self._recovery.keep, session.document, label)
            self._copier.submit_latest(keep, lambda _: None, self._warn)
        else:
            self._copier.submit_latest(self._recovery.discard, lambda _: None, self._warn)

    def _warn(self, error: BaseException) -> None:
        if not self._has_failed:
            self._has_failed = True
            self._studio.said.emit("warning", f"Your work could not be recovered after a crash, so save it. {error}")
