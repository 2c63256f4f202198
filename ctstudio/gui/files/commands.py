"""Opening, saving and recovering the work, without ever dropping what is unsaved."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QObject
from PyQt6.QtWidgets import QPushButton, QWidget

from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.source import LoadedScan, Source, as_saved, find_again, load_demo
from ctstudio.app.editing.swaps import for_another_import, for_another_scan
from ctstudio.app.presenters.descriptions import AS_STATED, counted
from ctstudio.app.presenters.review import materials_reminder
from ctstudio.app.storage.file_stamp import FileStamp
from ctstudio.app.storage.recovery import Orphan
from ctstudio.app.storage.session_file import (
    CHANGED_SCAN,
    SESSION_SUFFIX,
    FileChanged,
    OpenedSession,
    is_session_path,
    load_session,
    save_session,
    update_session,
)
from ctstudio.app.task import Task
from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_SCANS
from ctstudio.core.volume import Volume
from ctstudio.gui import dialogs
from ctstudio.gui.files.region_import import offer_structures, take_regions
from ctstudio.gui.files.safety_copy import SafetyCopy
from ctstudio.gui.files.scan_loading import open_scan_at
from ctstudio.gui.files.volume_import import VOLUME_PATTERNS, import_volume
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import button
from ctstudio.gui.worker import Worker
from ctstudio.io.common.atomic import file_name
from ctstudio.io.region_file import is_structure_set, read_regions
from ctstudio.io.scans.readers import EITHER_SUFFIXES, SCAN_SUFFIXES
from ctstudio.io.volume_file import is_volume_path

SCAN_PATTERNS = " ".join(f"*{suffix}" for suffix in (*SCAN_SUFFIXES, *EITHER_SUFFIXES, ".dcm", ".mha", ".mhd"))
SCANS = f"Scans ({SCAN_PATTERNS});;All files (*)"
OPENABLE = f"Scans, sessions and volumes ({SCAN_PATTERNS} *{SESSION_SUFFIX} {VOLUME_PATTERNS});;All files (*)"
SESSION = {f"CT Studio session (*{SESSION_SUFFIX})": SESSION_SUFFIX}
SCATTER_DEMO_HINT = (
    "Press Reconstruct to run this scan without and with the scatter correction. View then shows the two side by side."
)


class Files(QObject):
    """The commands that open, save and recover the work."""

    def __init__(self, window: QWidget, studio: Studio) -> None:
        QObject.__init__(self, window)
        self._window, self._studio, self._session = window, studio, studio.session
        self.safety = SafetyCopy(window, studio, lambda: self.title)
        self._saver = Worker(self)  # so that no other action can hold up a save

    @property
    def title(self) -> str:
        document, path = self._session.document, self._session.path
        if path or document.recipe:
            return path.stem if path else self._session.recipe.source.name
        return next((one.name for one in document.imports), "untitled")

    def close_work(self) -> None:
        self.settle(partial(self._start, None))

    def ask_to_open(self) -> None:
        if path := dialogs.ask_to_open(
            self._window, "Open a scan, a session or a volume", self._studio.folder, OPENABLE
        ):
            self.open(path)

    def open(self, path: Path) -> None:
        perform = partial(self._studio.perform, f"Opening {path.name}…", bars_editing=True)
        if is_session_path(path):
            path = path.absolute()
            self.settle(lambda: perform(partial(load_session, path), partial(self._resume, path)))
        elif (shown := self._session.document.shown_or_latest(self._studio.chosen_key)) and is_structure_set(path):
            self._studio.step_wanted.emit("View")
            take = partial(take_regions, self._window, self._studio, shown.volume)
            perform(partial(read_regions, path, shown.volume.identity), take)
        elif is_volume_path(path):
            self.import_volume(path)
        else:
            self._open_scan(path)

    def ask_to_import_scan(self) -> None:
        title = "Import projections; for a series, any of its files"
        if path := dialogs.ask_to_open(self._window, title, self._studio.folder, SCANS):
            self._open_scan(path, always_asks=True)

    def import_scan_again(self) -> None:
        """Show the import dialog for the active scan, and go on with what it then gives."""
        channel = self._session.recipe.channel
        path, position = Path(channel.source.path), channel.patient_position
        open_scan_at(self._window, self._studio, path, self._take_import, always_asks=True, patient_position=position)

    def _take_import(self, loaded: LoadedScan) -> None:
        if loaded.source.is_same_scan(self._session.recipe.source):  # but it may have lost its warning
            self._studio.forget_scan()
            self._session.relocate(loaded)
            self._studio.edit_recipe("Import the scan again", self._session.recipe.with_active(patient_position=""))
        else:
            self._replace_scan(loaded, for_another_import)

    def ask_to_import(self) -> None:
        title, kinds = (
            "Import a volume; for DICOM, any file of the series",
            f"Volumes ({VOLUME_PATTERNS});;All files (*)",
        )
        if path := dialogs.ask_to_open(self._window, title, self._studio.folder, kinds):
            self.import_volume(path)

    def import_button(self) -> QPushButton:
        return button("Import…", "tray-arrow-down", "Add a volume: DICOM, NIfTI, NRRD and more", self.ask_to_import)

    def import_volume(self, path: Path) -> None:
        """It joins the open work, or begins new work."""

        def add(volume: Volume) -> None:
            self._remember(path)
            imported = self._session.add_volume(volume)
            self._studio.volume_added.emit()  # first, because the Reconstruct step chooses only among its runs
            self._studio.choose(imported.key)
            if volume.source_series:
                offer_structures(self._window, self._studio, path, volume)

        import_volume(self._window, self._studio, path, add, self._open_scan)

    def open_demo(self, name: str) -> None:
        def start(loaded: LoadedScan) -> None:
            self._start(loaded)
            if self._session.is_scatter_demo:
                self._studio.said.emit("good", SCATTER_DEMO_HINT)

        work = partial(load_demo, name)
        self.settle(lambda: self._studio.perform("Simulating the demo scan…", work, start, bars_editing=True))

    def recover(self, orphan: Orphan) -> None:
        def resume(opened: OpenedSession) -> None:
            self.safety.adopt(orphan)
            self._resume(Path(orphan.label.path) if orphan.label.path else None, opened, is_saved=False)
            if runs := orphan.label.unfinished_runs:
                self._studio.said.emit(
                    "warning", f"Recovered. The Reconstruct step lists {counted(runs, 'run')} that had not ended."
                )

        self.settle(lambda: self._studio.perform("Recovering…", orphan.load, resume, bars_editing=True))

    def ask_to_replace_scan(self) -> None:
        self._ask_for_scan("Replace the scan with", self._replace_scan)

    def can_add_scan(self) -> bool:
        return self._session.loaded is not None and len(self._session.recipe.channels) < MOST_SCANS

    def ask_to_add_scan(self) -> None:
        def use(loaded: LoadedScan) -> None:
            recipe = self._session.recipe.with_channel(ScanInputs.of(loaded))
            self._session.keep_scan(loaded)
            self._studio.edit_recipe("Add a scan", recipe)
            self._studio.step_wanted.emit("Dual energy")

        self._ask_for_scan("Add a scan of the same object at another energy", use)

    def ask_to_locate_scan(self) -> None:
        source = self._session.recipe.source

        def use(loaded: LoadedScan) -> None:
            if source.is_same_scan((found := as_saved(loaded, [source])).source):
                self._studio.forget_scan()
                self._session.relocate(found)
                self._studio.said.emit("good", "Found the scan.")
            elif dialogs.confirm(
                self._window, f"That is not the scan that was saved as '{source.name}'. Work on it instead?", "Replace"
            ):
                self._replace_scan(loaded)

        self._ask_for_scan(f"Where is '{source.name}'?", use)

    def with_scan_of(self, recipe: Recipe, then: Callable[[], object]) -> None:
        """Call `then` once the scans of an earlier result are open again."""
        missing = [source for source in recipe.sources if source not in self._session.scans]

        def load(source: Source) -> LoadedScan:
            loaded = find_again(source, [Path(source.path)])
            if loaded.source != source:
                raise InputError("has changed since this result was made", file=source.path or source.name)
            return loaded

        def use(scans: list[LoadedScan]) -> None:
            for loaded in scans:
                self._session.keep_scan(loaded)
            self._studio.attempt(then)

        if missing:
            self._studio.perform(
                f"Opening {missing[0].name}…", lambda: list(map(load, missing)), use, bars_editing=True
            )
        else:
            use([])

    def save(self, then: Callable[[], None] = lambda: None, *, under_new_name: bool = False) -> None:
        if self._session.path and not under_new_name:
            self._save_to(self._session.path, then)
        elif path := self._ask_for_path():
            self._save_to(path, then, may_replace=True)

    def settle(self, then: Callable[[], object]) -> None:
        """Call `then` once the open work is saved, or the user has given it up. Slow actions on it are dropped."""
        studio, session = self._studio, self._session
        studio.collect()
        runs = len(session.queue.jobs)
        stopped = f"{counted(runs, 'run')} will be stopped; saving keeps the image so far.\n\n" if runs else ""
        lost = f"{unkept}\n\n" if (unkept := studio.unkept_work()) else ""
        if session.is_modified or runs:
            answer = dialogs.ask_about_unsaved(self._window, f"{lost}{stopped}Save the changes to '{self.title}'?")
        else:
            answer = "discard" if not lost or dialogs.confirm(self._window, f"{lost}Go on?", "Discard") else None
        if answer == "discard":
            studio.drop_activities()
            then()
        elif answer == "save" and (path := session.path or self._ask_for_path()):
            studio.drop_activities()
            session.queue.cancel_all()
            with_images, may_replace = [job for job in session.queue.jobs if job.state.preview], session.path is None
            studio.perform(
                "Stopping the runs…",
                partial(session.queue.wait, with_images),
                lambda _: self._save_to(path, then, may_replace=may_replace, bars_editing=True),
                bars_editing=True,
            )

    def _ask_for_scan(self, title: str, then: Callable[[LoadedScan], None]) -> None:
        if path := dialogs.ask_to_open(self._window, title, self._studio.folder, SCANS):
            open_scan_at(self._window, self._studio, path, then)

    def _open_scan(self, path: Path, *, always_asks: bool = False) -> None:
        self.settle(partial(open_scan_at, self._window, self._studio, path, self._start, always_asks=always_asks))

    def _replace_scan(
        self, loaded: LoadedScan, swap: Callable[[Recipe, LoadedScan], tuple[Recipe, str]] = for_another_scan
    ) -> None:
        recipe, kept = swap(self._session.recipe, loaded)
        self._studio.forget_scan()
        self._session.keep_scan(loaded)
        self._studio.edit_recipe("Replace the scan", recipe)
        self._studio.said.emit("warning", f"{kept} {materials_reminder(recipe)}".strip())

    def _ask_for_path(self, offered: Path | None = None) -> Path | None:
        offered = offered or self._session.path or self._studio.folder / f"{file_name(self.title)}{SESSION_SUFFIX}"
        return dialogs.ask_to_save(self._window, "Save the session", offered, SESSION)

    def _save_to(
        self, path: Path, then: Callable[[], object], *, may_replace: bool = False, bars_editing: bool = False
    ) -> None:
        """Save the work. Unless the user has agreed to replace what is there, ask first if the file has changed."""
        session, task = self._session, Task()
        self._studio.collect()
        document, history, known = session.document, session.history, session.stamp
        save_again = partial(self._save_to, then=then, bars_editing=bars_editing)

        def write() -> FileStamp | FileChanged:
            try:
                if may_replace:
                    return save_session(document, path, task.report)
                return update_session(document, path, known, task.report)
            except FileChanged as refusal:
                return refusal

        def end(outcome: FileStamp | FileChanged) -> None:
            if isinstance(outcome, FileStamp):
                self._remember(path)
                if history is session.history:
                    session.mark_saved(document, path, outcome)
                self._studio.notify(f"Saved {path}")
                then()
            elif history is not session.history:
                self._studio.said.emit("warning", f"{path.name} was not saved, because it had been changed elsewhere.")
            elif outcome.found == session.stamp:  # by this window's own save, which was still under way
                save_again(path)
            elif chosen := self._ask_about_changed_file(path, outcome.found):
                save_again(chosen, may_replace=True)

        self._studio.perform(
            f"Saving {path.name}…",
            write,
            end,
            bars_editing=bars_editing,
            task=task,
            must_finish=True,
            worker=self._saver,
        )

    def _ask_about_changed_file(self, path: Path, found: FileStamp) -> Path | None:
        """Where to save after all, if anywhere."""
        written = f"{datetime.fromtimestamp(found.modified_ns / 1e9):%d %B at %H:%M}"
        if self._session.stamp:
            fact = f"{path.name} was changed on {written}, after this work was read from it or saved to it."
        else:
            fact = f"{path.name} was last saved on {written}, and may be newer than this recovered work."
        answer = dialogs.ask_about_changed_file(self._window, f"{fact} If you replace it, what it holds now is lost.")
        if answer == "save as":
            return self._ask_for_path(path.with_stem(f"{path.stem} copy"))
        return path if answer == "replace" else None

    def _start(self, loaded: LoadedScan | None) -> None:
        if loaded and loaded.source.path:
            self._remember(Path(loaded.source.path))
        self._studio.forget_scan()
        self._session.start(loaded)
        self._studio.step_wanted.emit("Scan")
        self.safety.mention_orphans()

    def _resume(self, path: Path | None, opened: OpenedSession, *, is_saved: bool = True) -> None:
        if path:
            self._remember(path)
        self._studio.forget_scan()
        is_saved = is_saved and not opened.has_scan_changed
        self._session.open(opened.document, opened.scans, path, stamp=opened.stamp, is_saved=is_saved)
        has_volumes = (not opened.scan_error and opened.document.runs) or not opened.document.recipe
        self._studio.step_wanted.emit("View" if has_volumes else "Scan")
        if opened.scan_error:
            self._studio.said.emit("warning", f"{opened.scan_error}. The results can be viewed without the scan.")
        elif opened.has_scan_changed:
            self._studio.said.emit("warning", CHANGED_SCAN)
        elif opened.document.recipe and opened.document.recipe.is_on("as_stated"):
            self._studio.said.emit("faint", AS_STATED)
        self.safety.mention_orphans()

    def _remember(self, path: Path) -> None:
        self._studio.folder = path.parent
        self._studio.preferences.remember(path)
        self._studio.preferences.save()
