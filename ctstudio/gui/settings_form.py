"""A form made from the methods' own descriptions of their settings."""

from collections.abc import Mapping
from dataclasses import fields

from PyQt6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QWidget

from ctstudio.data.volume import QUANTITIES_AT_AN_ENERGY
from ctstudio.reconstruction.methods import METHODS, all_options
from ctstudio.reconstruction.settings import Option, Settings
from ctstudio.session.choices import make_settings

_DEFAULTS = {field.name: field.default for method in METHODS.values() for field in fields(method)}


class SettingsForm(QWidget):
    """An empty field leaves its setting at the default, which it shows faintly."""

    def __init__(self) -> None:
        super().__init__()
        self.method = QComboBox()
        for name, method in METHODS.items():
            self.method.addItem(method.title, name)
        self.advanced = QCheckBox("Advanced")
        self.editors = {name: _editor(option, _DEFAULTS[name]) for name, option in all_options().items()}
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.addRow("Method", self.method)
        self._add_rows(advanced=False)
        self._form.addRow(self.advanced)
        self._add_rows(advanced=True)
        self.method.currentIndexChanged.connect(self._show_rows)
        self.advanced.toggled.connect(self._show_rows)
        if isinstance(quantity := self.editors["quantity"], QComboBox):
            quantity.currentIndexChanged.connect(self._show_rows)
        self._show_rows()

    def settings(self) -> Settings:
        typed = {name: self._text(name) for name in self.editors if self._applies(name)}
        return make_settings(METHODS[self.method.currentData()], typed)

    def fill(self, method: type[Settings], typed: Mapping[str, str]) -> None:
        """Choose a method, and set the fields named; the others keep their text."""
        self.method.setCurrentIndex(self.method.findData(method.method))
        for name, text in typed.items():
            editor = self.editors[name]
            if isinstance(editor, QLineEdit):
                editor.setText(text)
            elif editor.isEditable():
                editor.setEditText(text)
            else:
                editor.setCurrentIndex(max(editor.findData(text), 0))

    def _text(self, name: str) -> str:
        editor = self.editors[name]
        if isinstance(editor, QLineEdit):
            return editor.text()
        return editor.currentText() if editor.isEditable() else str(editor.currentData())

    def _applies(self, name: str) -> bool:
        if name == "energy_kev":
            return self._text("quantity") in QUANTITIES_AT_AN_ENERGY
        return name in METHODS[self.method.currentData()].options()

    def _add_rows(self, *, advanced: bool) -> None:
        for name, option in all_options().items():
            if option.advanced == advanced:
                self._form.addRow(option.label, self.editors[name])

    def _show_rows(self) -> None:
        for name, option in all_options().items():
            is_wanted = self.advanced.isChecked() or not option.advanced
            self._form.setRowVisible(self.editors[name], is_wanted and self._applies(name))


def _editor(option: Option, default: object) -> QComboBox | QLineEdit:
    shown_default = option.unset if default is None else str(default)
    line = QLineEdit()
    line.setPlaceholderText(shown_default)
    editor: QComboBox | QLineEdit = line
    if option.kind == "name":
        editor = QComboBox()
        editor.addItems(option.choices)
        editor.setLineEdit(line)
        editor.setCurrentIndex(-1)
        editor.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
    elif option.kind == "choice":
        editor = QComboBox()
        editor.addItem(shown_default, "")
        for choice in option.choices:
            if choice != default:
                editor.addItem(choice, choice)
    editor.setToolTip(f"<p>{option.help[0].upper()}{option.help[1:]}.</p>")
    return editor
