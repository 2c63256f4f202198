"""A form made from descriptions of its fields. It holds text; what the text means is decided elsewhere."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QEvent, QObject, QTimer, pyqtSignal
from PyQt6.QtGui import QAction, QKeyEvent, QKeySequence
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QWidget

from ctstudio.app.presenters.descriptions import field_name
from ctstudio.app.presenters.window_words import window_words
from ctstudio.common.errors import InputError
from ctstudio.core.beam import ANODES
from ctstudio.core.patient_position import POSITION_NAMES
from ctstudio.core.volume import ALL_QUANTITIES, quantity_name
from ctstudio.gui import dialogs, theme
from ctstudio.gui.widgets.parts import Choice, label, set_state, tip
from ctstudio.io.common.table import sheet_names
from ctstudio.recon.methods import ALL_METHODS
from ctstudio.recon.settings import SWITCH_ON, Option

Editor = QLineEdit | Choice | QCheckBox
PAUSE_MS = 450  # in typing, after which the text is taken
UNIT_CHARACTERS = 5
_TITLES = {name: quantity_name(name) for name in ALL_QUANTITIES} | {
    **{name: name.upper() for name in ("cpu", "cuda", "tigre", "tv", "ggmrf")},
    **{name: method.title for name, method in ALL_METHODS.items()},
    **{letters: words.capitalize() for letters, words in POSITION_NAMES.items()},
    **{symbol: f"{name.capitalize()} ({symbol})" for symbol, name in ANODES.items()},
    "auto": "Automatic",
    "monte-carlo": "Monte Carlo",
    "stated": "As stated",
    "weighted": "All rows, weighted",
    "pi": "PI method",
    "debiased-tv": "Debiased TV",
    "reweighted-tv": "Reweighted TV",
    "ipiano": "iPiano",
    "subsets": "Ordered subsets",
    "energy": "Energy integrating",
    "counting": "Photon counting",
    "included": "In the table",
    "values": "The values themselves",
    "planning": "HU for planning, up to 3071",
    "planning-extended": "HU for planning, up to 24000",
}


class Form(QWidget):
    """Labelled fields of text, choices and check boxes.

    `edited` gives a field's name and its text, which is empty when the field is back at its default.
    """

    edited = pyqtSignal(str, str)
    finished = pyqtSignal()  # with a field, so that the next edit is another step to undo

    def __init__(self, options: Mapping[str, Option], *, marks_edits: bool = False, label_characters: int = 15) -> None:
        super().__init__()
        self._options, self._marks_edits = options, marks_edits
        self.editors: dict[str, Editor] = {}
        self.labels = {name: label(option.label) for name, option in options.items()}
        self.reasons = {name: label(tone="error", wraps=True) for name in options}
        self._units = {name: label(option.unit, "faint") for name, option in options.items()}
        self._lines: dict[str, QLineEdit] = {}
        self._defaults: Mapping[str, str] = {}
        self._typing: str | None = None
        self._marked: str | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.commit)
        grid, character = QGridLayout(self), self.fontMetrics().horizontalAdvance("n")
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(4)
        grid.setColumnStretch(1, 1)
        self.label_width = label_characters * character
        grid.setColumnMinimumWidth(0, self.label_width)
        grid.setColumnMinimumWidth(2, UNIT_CHARACTERS * character)
        for place, (name, option) in enumerate(options.items()):
            editor = self.editors[name] = self._editor(name, option)
            editor.setAccessibleName(option.label)
            grid.addWidget(self.labels[name], 2 * place, 0)
            grid.addWidget(editor, 2 * place, 1, 1, 1 if option.unit else 2)
            if option.unit:
                grid.addWidget(self._units[name], 2 * place, 2)
            grid.addWidget(self.reasons[name], 2 * place + 1, 0, 1, 3)
            self.reasons[name].hide()
            for widget in (editor, self.labels[name]):
                widget.setToolTip(tip(option.help) + tip(option.advice))

    def offer(self, name: str, choices: Sequence[str]) -> None:
        """Narrow the list of a field of choices. Call `show_texts` afterwards."""
        editor = self.editors[name]
        assert isinstance(editor, Choice)
        editor.offer(_titled(choices), editor.currentData())

    def show_texts(
        self, typed: Mapping[str, str], defaults: Mapping[str, str] | None = None, hidden: Collection[str] = ()
    ) -> None:
        self._defaults = defaults or {}
        for name, editor in self.editors.items():
            for widget in (editor, self.labels[name], *([self._units[name]] if self._options[name].unit else [])):
                widget.setVisible(name not in hidden)
            set_state(self.labels[name], "edited", self._marks_edits and name in typed)
            text, line = typed.get(name, self._defaults.get(name, "")), self._lines.get(name)
            if isinstance(editor, QCheckBox):
                editor.setChecked(text.strip().lower() == SWITCH_ON)
            elif line is None:
                assert isinstance(editor, Choice)
                editor.setCurrentIndex(editor.findData(text))
            elif name != self._typing and line.text() != text:
                is_being_retyped = editor.hasFocus() and self._own(name, line.text()) == typed.get(name, "")
                if not is_being_retyped:
                    line.setText(text)
                    line.setCursorPosition(0)

    def show_problem(self, error: InputError | None) -> bool:
        """Put the error under the field that it names, and return whether that is in view."""
        wanted, is_shown = field_name(error) if error else None, False
        for name, option in self._options.items():
            is_bad = wanted == name and not self.editors[name].isHidden()
            if is_bad or name == self._marked:
                self.reasons[name].setVisible(is_bad)
                self.reasons[name].setText(f"{option.label}: {window_words(error.cause)}" if error and is_bad else "")
                set_state(self.editors[name], "bad", is_bad)
            is_shown |= is_bad
        self._marked = wanted
        return is_shown

    def commit(self) -> None:
        """Take what is being typed, now."""
        self._timer.stop()
        if name := self._typing:
            self._typing = None
            self._send(name, self._lines[name].text())

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Leave undo and redo to the window, whose history covers these fields too."""
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride:
            return event.matches(QKeySequence.StandardKey.Undo) or event.matches(QKeySequence.StandardKey.Redo)
        return False

    def _editor(self, name: str, option: Option) -> Editor:
        if option.kind == "switch":
            box = QCheckBox()
            box.clicked.connect(lambda is_ticked: self._choose(name, option.text_of(is_ticked)))
            return box
        if option.kind == "choice":
            choice = Choice()
            choice.offer(_titled(option.choices), None)
            choice.activated.connect(lambda at: self._choose(name, choice.itemData(at)))
            return choice
        line = self._lines[name] = QLineEdit()
        line.setPlaceholderText(option.unset)
        line.setMinimumWidth(40)
        line.textEdited.connect(partial(self._wait_for_pause, name))
        line.editingFinished.connect(partial(self._finish, name))
        QObject.installEventFilter(line, self)
        if option.kind == "file":
            browse = QAction(f"Choose the {option.label.lower()}", line)
            theme.set_icon(browse, "folder-open-outline")
            browse.triggered.connect(partial(self._browse, name))
            line.addAction(browse, QLineEdit.ActionPosition.TrailingPosition)
        if option.kind != "name":
            return line
        names = Choice(option.choices)
        names.setLineEdit(line)
        names.setCompleter(None)  # it would finish 'C' as 'Cu' or 'CsI'
        names.setInsertPolicy(Choice.InsertPolicy.NoInsert)
        QObject.installEventFilter(names, self)
        names.textActivated.connect(partial(self._choose, name))
        return names

    def _browse(self, name: str, _is_checked: bool) -> None:
        line = self._lines[name]
        path = dialogs.ask_to_open(self, self._options[name].label, Path(line.text()).parent, "All files (*)")
        with suppress(InputError):  # whatever reads the file will say what is wrong with it
            if path and path.suffix.lower() in (".xlsx", ".xlsm") and len(sheets := sheet_names(path)) > 1:
                path = dialogs.ask_for_sheet(self, path, sheets)
        if path:
            line.setText(str(path))
            self._choose(name, str(path))

    def _wait_for_pause(self, name: str, _text: str) -> None:
        if self._typing != name:
            self.commit()
        self._typing = name
        self._timer.start(PAUSE_MS)

    def _finish(self, name: str) -> None:
        self.commit()
        self.finished.emit()
        if not self._lines[name].text().strip():
            self._lines[name].setText(self._defaults.get(name, ""))

    def _choose(self, name: str, text: str) -> None:
        self._send(name, text)
        self.finished.emit()

    def _own(self, name: str, text: str) -> str:
        return "" if text.split() == self._defaults.get(name, "").split() else text.strip()

    def _send(self, name: str, text: str) -> None:
        self.edited.emit(name, self._own(name, text))


def _titled(choices: Sequence[str]) -> list[tuple[str, str]]:
    return [(_TITLES.get(one, one.capitalize()), one) for one in choices]
