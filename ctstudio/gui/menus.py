"""The menu bar: every command of the window, with its shortcut and whether it can be given now."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

from PyQt6.QtCore import QObject, QUrl
from PyQt6.QtGui import QAction, QActionGroup, QDesktopServices, QKeySequence
from PyQt6.QtWidgets import QMenu, QMenuBar, QMessageBox, QWidget

from ctstudio.app.document import Shown
from ctstudio.app.presenters.descriptions import describe_devices
from ctstudio.app.storage.preferences import home_folder
from ctstudio.gui import dialogs, theme
from ctstudio.gui.cluster_choice import ask_for_cluster, use_cluster
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.volume_export import export_dicom, export_volume
from ctstudio.gui.help.topics import HELP_KEY, DialogHelp, show_manual, show_site
from ctstudio.gui.qa.folder_dialog import check_folder
from ctstudio.gui.qa.trends.tab import show_trends
from ctstudio.gui.step_button import STEP_GLYPHS
from ctstudio.gui.studio import Studio
from ctstudio.simulation.demos import DEMO_TITLES
from ctstudio.version import VERSION

Keys = QKeySequence.StandardKey
ABOUT = f"""<h3>CT Studio {VERSION}</h3>
<p>Raw CT projections to electron density, mass density and stopping power.</p>
<p>For research. It is not a medical device.</p>"""
_NEVER_BARRED = ("Save session", "Save session as…", "Pause or resume", "Cancel all runs", "Quit")
_MOUSE_AND_KEYS = {
    "Wheel, ↑ ↓, Page Up and Down": "step through slices",
    "Ctrl+wheel, or right-drag": "zoom",
    "Middle-drag": "pan",
    "Drag": "window and level; on a region, move or resize it; in 3D, turn",
    "Click, or Shift+move": "place the crosshair",
    "Double-click": "maximise a view, and back; on a plot, show everything",
    "C, E, R, P, O, S, Y, T": "in View, draw a region; each tool's tooltip names its key",
    "M, A, L; Esc": "in View, measure a length or an angle, or draw the profile; put the tool away",
    "Ctrl+D": "copy the chosen region",
    "Delete": "remove the chosen region, ruler, rows or result",
}


class WindowCommands(Protocol):
    """What the menus ask of the main window."""

    studio: Studio
    files: Files

    def give(self, command: Callable[[], object]) -> None: ...
    def can_show(self, step: str) -> bool: ...
    def show_step(self, step: str) -> None: ...
    def reconstruct(self) -> None: ...
    def use_theme(self, name: str) -> None: ...


class Menus(QObject):
    """The menu bar and its actions."""

    def __init__(self, parent: QWidget, window: WindowCommands) -> None:
        QObject.__init__(self, parent)
        self._parent, self._window, self._studio = parent, window, window.studio
        self.actions: dict[str, QAction] = {}
        self._conditions: dict[QAction, Callable[[], object]] = {}
        self.bar = QMenuBar()
        DialogHelp(self)
        self._add_file_menu()
        self._add_other_menus()
        self._studio.changed.connect(self._refresh)
        self._studio.progressed.connect(self._refresh)
        self._studio.activity_changed.connect(self._refresh)

    def _add_file_menu(self) -> None:
        window, files, menu = self._window, self._window.files, self._menu("&File")
        is_open = partial(_is_open, window)
        self._add(menu, "&Open…", files.ask_to_open, Keys.Open, "folder-open-outline")
        self._recent, demos = self._menu("Open &recent", menu), self._menu("Open a &demo", menu)
        self._recent.aboutToShow.connect(self._list_recent)
        for name, title in DEMO_TITLES.items():
            self._add(demos, title, partial(files.open_demo, name))
        self._orphans = self._menu("Recover &unsaved work", menu)
        menu.aboutToShow.connect(self._list_orphans)
        menu.addSeparator()
        self._add(menu, "&Save session", files.save, Keys.Save, "content-save-outline", is_open)
        self._add(menu, "Save session &as…", partial(files.save, under_new_name=True), "Ctrl+Shift+S", "", is_open)
        self._add(menu, "Add a s&can at another energy…", files.ask_to_add_scan, "", "plus", files.can_add_scan)
        self._add(menu, "Import &projections…", files.ask_to_import_scan)
        self._add(menu, "&Import volume…", files.ask_to_import, "Ctrl+I", "tray-arrow-down")
        exports, is_chosen = self._menu("&Export", menu), self._chosen_result
        self._add(exports, "&Volume…", partial(self._export, export_volume), "Ctrl+Shift+E", "tray-arrow-up", is_chosen)
        self._add(exports, "&DICOM series…", partial(self._export, export_dicom), "Ctrl+Shift+D", "", is_chosen)
        menu.addSeparator()
        self._add(menu, "&Close session", files.close_work, "Ctrl+W", "", is_open)
        self._add(menu, "&Quit", self._parent.close, "Ctrl+Q")

    def _add_other_menus(self) -> None:
        window, session = self._window, self._studio.session
        edit, run, view, about = map(self._menu, ("&Edit", "&Run", "&View", "&Help"))
        is_open, is_running = partial(_is_open, window), lambda: session.queue.current
        # Always enabled while there is work: what is being typed becomes undoable only when the command takes it.
        self._add(edit, "&Undo", self._studio.undo, Keys.Undo, "undo", is_open)
        self._add(edit, "&Redo", self._studio.redo, Keys.Redo, "redo", lambda: session.history.redoable)
        self.actions["Redo"].setShortcuts([QKeySequence("Ctrl+Shift+Z"), QKeySequence("Ctrl+Y")])
        self._add(run, "&Reconstruct", window.reconstruct, "Ctrl+R", "play", lambda: session.loaded)
        self._add(run, "Compare &methods…", partial(window.show_step, "Methods"), "", "compare", lambda: session.loaded)
        self._add(run, "Check a &folder of series…", partial(check_folder, self._studio, self._parent))
        self._add(run, "&Pause or resume", lambda: session.queue.toggle_pause(), "Ctrl+P", "pause", is_running)
        self._add(run, "&Cancel all runs", lambda: session.queue.cancel_all(), "Ctrl+.", "stop", is_running)
        run.addSeparator()
        self._add(run, "Run on a c&luster…", partial(ask_for_cluster, self._studio, self._parent), "", "server-network")
        self._add(run, "Run on &this computer", partial(use_cluster, self._studio, None), when=lambda: session.cluster)
        for number, (step, glyph) in enumerate(STEP_GLYPHS.items(), start=1):
            self._add(
                view,
                f"&{number}  {step}" if number < 10 else f"1&{number % 10}  {step}",
                partial(window.show_step, step),
                f"Ctrl+{number % 10}",
                glyph,
                partial(window.can_show, step),
            )
        self._add(view, "QA &trends…", partial(show_trends, self._studio, self._parent), "", "chart-line")
        view.addSeparator()
        themes = QActionGroup(self)
        for name in theme.THEMES:
            action = self._add(view, f"&{name.capitalize()} theme", partial(window.use_theme, name))
            action.setCheckable(True)
            action.setChecked(name == self._studio.preferences.theme)
            themes.addAction(action)
        manual = self._add(
            about, "&Help on this panel", partial(show_manual, self._parent), HELP_KEY, "help-circle-outline"
        )
        site = self._add(about, "Manual in the &web browser", partial(show_site, self._parent))
        del self._conditions[manual], self._conditions[site]  # they serve while the window is busy too
        rows = "".join(
            f"<tr><td><b>{keys}</b>&nbsp;&nbsp;</td><td>{use}</td></tr>" for keys, use in _MOUSE_AND_KEYS.items()
        )
        self._add(
            about,
            "&Mouse and keys",
            lambda: QMessageBox.about(self._parent, "Mouse and keys", f"<table>{rows}</table>"),
            "Shift+F1",
        )
        self._add(about, "&Devices…", self._examine_devices)
        self._add(
            about, "Open the &log's folder", lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(str(home_folder())))
        )
        self._add(about, "&About CT Studio", lambda: QMessageBox.about(self._parent, "About CT Studio", ABOUT))

    def _menu(self, title: str, parent: QMenu | None = None) -> QMenu:
        menu = (self.bar if parent is None else parent).addMenu(title)
        assert menu is not None
        return menu

    def _add(
        self,
        menu: QMenu,
        title: str,
        command: Callable[[], object],
        keys: str | QKeySequence.StandardKey = "",
        glyph: str = "",
        when: Callable[[], object] = lambda: True,
    ) -> QAction:
        action = self.actions[title.replace("&", "")] = QAction(title, self)
        action.setShortcut(QKeySequence(keys))
        action.triggered.connect(lambda: self._window.give(command))
        if glyph:
            theme.set_icon(action, glyph)
        menu.addAction(action)
        self._conditions[action] = when
        return action

    def _refresh(self) -> None:
        for action, condition in self._conditions.items():
            is_barred = self._studio.is_locked and action.text().replace("&", "") not in _NEVER_BARRED
            action.setEnabled(bool(condition()) and not is_barred)
        self._recent.setEnabled(bool(self._studio.preferences.recent) and not self._studio.is_locked)
        history = self._studio.session.history
        for verb, edit in (("Undo", history.undoable), ("Redo", history.redoable)):
            self.actions[verb].setText(f"&{verb}{edit and ': '}{edit.replace('&', '&&')}")

    def _list_recent(self) -> None:
        self._recent.clear()
        for path in self._studio.preferences.recent:
            command = partial(self._window.files.open, Path(path))
            self._recent.addAction(path.replace("&", "&&"), partial(self._window.give, command))

    def _list_orphans(self) -> None:
        self._orphans.clear()
        for orphan in self._window.files.safety.orphans():
            title, command = (
                f"{orphan.label.title}, {orphan.written:%d %B at %H:%M}",
                partial(self._window.files.recover, orphan),
            )
            self._orphans.addAction(title.replace("&", "&&"), partial(self._window.give, command))
        self._orphans.setEnabled(not (self._orphans.isEmpty() or self._studio.is_locked))

    def _examine_devices(self) -> None:
        self._studio.perform("Examining the devices", describe_devices, partial(dialogs.tell, self._parent, "Devices"))

    def _chosen_result(self) -> Shown | None:
        """None while the chosen run has not ended."""
        session, key = self._studio.session, self._studio.chosen_key
        if any(job.record.key == key for job in session.queue.jobs):
            return None
        return session.document.shown_or_latest(key)

    def _export(self, export: Callable[[Studio, QWidget, Shown], None]) -> None:
        if result := self._chosen_result():
            export(self._studio, self._parent, result)


def _is_open(window: WindowCommands) -> bool:
    return window.studio.session.is_open
