"""The dialog that shows whose a DICOM series will be and what its pixels will hold, and lets the user change that."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QMenu, QPushButton, QScrollArea, QWidget

from ctstudio.app.presenters.export_form import (
    ABOUT_ANONYMOUS,
    ANONYMOUS,
    FRAME_OPTIONS,
    IDENTITY_OPTIONS,
    IDENTITY_SOURCES,
    OWN,
    PICKED,
    SERIES_OPTIONS,
    ExportForm,
    describe_frame,
)
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.gui import dialogs
from ctstudio.gui.studio import Studio, explain
from ctstudio.gui.widgets.banner import Banner, Message
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import (
    STRETCH,
    ElidedLabel,
    Segments,
    button,
    card,
    column,
    holder,
    label,
    row,
    size_dialog,
)
from ctstudio.gui.worker import Worker
from ctstudio.io.common.atomic import file_name
from ctstudio.io.volume_file import is_dicom_target, picked_series, require_savable
from ctstudio.io.volumes.export import TAKEN_FRAME, VolumeExport
from ctstudio.io.volumes.export_choices import PickedSeries
from ctstudio.io.volumes.planning_numbers import NUMBERS, OWN_VALUES
from ctstudio.io.volumes.stored import SeveralSeries

DICOM_FOLDER = {"DICOM series, in a new folder (*)": ""}
LABEL_CHARACTERS, WIDTH_CHARACTERS, HEIGHT_LINES = 12, 124, 44


class DicomDialog(QDialog):
    """Once it is accepted, `form` gives good choices, and `path` is a folder that can be written."""

    manual_topic = "how-to/planning-system.md"

    def __init__(self, parent: QWidget, studio: Studio, volume: Volume, name: str, path: Path | None) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Export {name} as DICOM")
        self.path, self._studio, self._name, self._worker = path, studio, name, Worker(self)
        self._export: VolumeExport | None = None
        remembered = studio.preferences
        source = ANONYMOUS if remembered.exports_anonymously else OWN
        self.form = ExportForm(volume=volume, rois=studio.session.document.rois, source=source)
        if remembered.dicom_numbers in NUMBERS and remembered.dicom_numbers != OWN_VALUES:
            self.form = self.form.with_text("numbers", remembered.dicom_numbers)
        self._build()
        self._review()

    def _build(self) -> None:
        self.sources = Segments(IDENTITY_SOURCES, self._choose_source)
        self.sources.choose(self.form.source)
        self.picks = QMenu(self)
        self.picks.addAction("One image, or a zip…", self._pick_file)
        self.picks.addAction("A folder…", self._pick_folder)
        self._picked_name = ElidedLabel("faint")
        choose = button("Choose", "folder-open-outline", "The CT series to take the patient from", self.picks)
        self._picker = holder(row(choose, self._picked_name, grow=self._picked_name))
        self.identity, self.frame, self.series = self._forms = [
            Form(options, marks_edits=True, label_characters=LABEL_CHARACTERS)
            for options in (IDENTITY_OPTIONS, FRAME_OPTIONS, SERIES_OPTIONS)
        ]
        for form in self._forms:
            form.edited.connect(self._edit)
        self.about_frame, self._about_anonymous = label(tone="faint"), label(ABOUT_ANONYMOUS, "faint", wraps=True)
        self.assertion = label(TAKEN_FRAME, "warning", wraps=True)
        self.about_frame.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.banner, messages = Banner(), QScrollArea()
        messages.setWidgetResizable(True)
        messages.setWidget(inside := holder(column(self.banner, STRETCH)))
        inside.setObjectName("column")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.write = QPushButton("Export" if self.path else "Export…")
        buttons.addButton(self.write, QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        patient = card("Patient and study", self.sources, self._picker, self.identity, self._about_anonymous, STRETCH)
        frame = card("Frame of reference", self.about_frame, self.frame, self.assertion, STRETCH)
        cards = row(patient, column(frame, card("Series", self.series), gap=8), gap=8)
        for side in range(2):
            cards.setStretch(side, 1)
        layout = column(cards, messages, buttons, gap=8, grow=messages)
        layout.setContentsMargins(12, 12, 12, 12)
        self.setLayout(layout)
        size_dialog(self, WIDTH_CHARACTERS, HEIGHT_LINES)

    def accept(self) -> None:
        for form in self._forms:
            form.commit()
        try:
            choices = self.form.choices()
            offered = self._studio.folder / file_name("anonymous" if choices.is_anonymous else self._name)
            path, self.path = self.path or dialogs.ask_to_save(self, "Name a new folder", offered, DICOM_FOLDER), None
            if path is None:
                return
            if not is_dicom_target(path):
                raise InputError("has an ending; name the folder without a full stop", file=path)
            require_savable(path, choices)
        except InputError as error:
            self._show_failure(error)
            return
        self.path, preferences = path, self._studio.preferences
        preferences.exports_anonymously = choices.is_anonymous
        if "numbers" not in self.form.hidden():
            preferences.dicom_numbers = choices.numbers
        super().accept()

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Return ends a field. It must not write before the warnings of that field have been seen."""
        if event and event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)

    def done(self, result: int) -> None:
        self._worker.close()
        super().done(result)

    def _edit(self, name: str, text: str) -> None:
        self.form = self.form.with_text(name, text)
        self._review()

    def _choose_source(self, source: str) -> None:
        for form in self._forms:
            form.commit()
        if source != self.form.source:
            self.form = self.form.with_source(source, self.form.picked)
            self._review()

    def _pick_file(self) -> None:
        if path := dialogs.ask_to_open(
            self, "One image of a CT series, or a zip", self._studio.folder, "All files (*)"
        ):
            self._read(path)

    def _pick_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "The folder of a CT series", str(self._studio.folder)):
            self._read(Path(name))

    def _read(self, path: Path, number: int | None = None) -> None:
        def take(picked: PickedSeries | None) -> None:
            self.setEnabled(True)
            self._picked_name.setText(path.name)
            self.form = self.form.with_source(PICKED, picked)
            self._review()

        def fail(error: BaseException) -> None:
            self.setEnabled(True)
            if not isinstance(error, SeveralSeries):
                self._show_failure(error)
            elif chosen := dialogs.ask_which_series(self, "Take the patient from which?", error.titles):
                self._read(path, chosen)
            else:
                self._review()

        self.setEnabled(False)
        self.banner.show_messages([("faint", f"Reading {path.name}…")])
        self._worker.submit(partial(picked_series, path, number), take, fail)

    def _review(self) -> None:
        def take(form: ExportForm, export: VolumeExport) -> None:
            if form is self.form:
                self._export = export
                notes = [("faint", text) for text in export.notes if text != TAKEN_FRAME]
                self._show(None, [("warning", text) for text in export.warnings] + notes)

        self._show(None, self.banner.messages)
        try:
            self.form.choices()
        except InputError as error:
            self._show_failure(error)
        else:
            self._worker.submit_latest(self.form.export, partial(take, self.form), self._show_failure)

    def _show_failure(self, error: BaseException) -> None:
        is_in_form = isinstance(error, InputError) and self._show(error, [])
        if not is_in_form:
            self.banner.show_messages([("error", explain(error))])

    def _show(self, problem: InputError | None, messages: list[Message]) -> bool:
        """Return whether the problem is shown at its field."""
        state = self.form
        self._picker.setVisible(state.source == PICKED)
        self.identity.setVisible(state.source == OWN or (state.source == PICKED and state.picked is not None))
        self.assertion.setVisible(state.takes_frame)
        self._about_anonymous.setVisible(state.source == ANONYMOUS)
        if self._export:
            self.about_frame.setText(describe_frame(self._export, state.volume.identity))
        self.banner.show_messages(messages)
        for form in self._forms:
            form.show_texts(state.texts, state.defaults(self._export), state.hidden())
        shown = [form.show_problem(problem) for form in self._forms]
        return any(shown)
