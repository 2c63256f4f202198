"""The dialog that asks for whatever a scan's files do not say, and previews its slices."""

from concurrent.futures import CancelledError
from functools import partial

import numpy as np
from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QWidget

from ctstudio.app.presenters import import_form
from ctstudio.app.presenters.import_form import Preview
from ctstudio.common.errors import InputError
from ctstudio.gui.files.orientation_buttons import OrientationButtons
from ctstudio.gui.studio import explain
from ctstudio.gui.widgets.banner import Banner, Message
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, card, column, label, row, scrolling
from ctstudio.gui.widgets.position_field import PositionField
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.worker import Worker
from ctstudio.io.scans.description import Description
from ctstudio.io.scans.orientation import STATE_IT
from ctstudio.preprocess.axis_bands import BACKWARDS

SHARE_OF_WINDOW = 0.94
MOST_SKIPPED = 200
ABOUT = "Bold fields are not from the files, so check them. They are saved in {}; the data stay as they are."
CHECK_IT = "Check the letters against what you know of the object. Then mirror or turn it, or tick that it is right."


class ImportDialog(QDialog):
    """The dialog that asks what a scan's files leave out. When it is accepted, `description` holds the answers."""

    manual_topic = "importing.md"

    def __init__(self, parent: QWidget, description: Description, typed: dict[str, str]) -> None:
        super().__init__(parent)
        header = description.header
        assert header
        self.setWindowTitle(f"Import {description.name}")
        self.description = self._first = description
        self._typed, self._stated, self._worker = typed, import_form.stated_texts(description), Worker(self)
        self._turn, self.preview, self._guessed_region = 0, Preview(), typed.get("air_region")
        self._may_reverse = "geometry.angles_deg" in description.missing()  # while the direction is only our hint
        self.form, self.banner = Form(import_form.questions(description), marks_edits=True), Banner()
        self.frame, self.slice, self.front = StackView(), StackView(), StackView()
        self.position, self.orientation = PositionField(), OrientationButtons(description.orientation)
        self._position = description.own_position
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.open_button = buttons.addButton("Open", QDialogButtonBox.ButtonRole.AcceptRole)
        assert self.open_button
        self.open_button.setAutoDefault(False)  # Return ends a field, and not the dialog
        cards = [card("Patient", self.position), card(header.kind, self.form)]
        if header.skipped:
            cards.append(card("Skipped", label("\n".join(header.skipped[:MOST_SKIPPED]), "faint", wraps=True)))
        asked = scrolling(*cards, characters=48)
        self._front_card = card("From the front", self.front, grow=self.front)
        images = row(
            card("First view", self.frame, grow=self.frame),
            card("From the feet", self.slice, grow=self.slice),
            self._front_card,
            gap=GAP,
        )
        for view in (self.slice, self.front):  # the pictures need the width, and the pointer reads values
            view.bar.hide()
        right = column(images, card("", self.orientation), self.banner, grow=images, gap=GAP)
        about = label(ABOUT.format(description.path.name), "faint", wraps=True)
        top = row(asked, right, grow=right, gap=GAP)
        layout = column(top, row(about, buttons, grow=about), grow=top, gap=GAP)
        layout.setContentsMargins(GAP, GAP, GAP, GAP)
        self.setLayout(layout)
        self.resize(parent.size() * SHARE_OF_WINDOW)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.form.edited.connect(self._edit)
        self.position.chosen.connect(self._choose_position)
        self.orientation.changed.connect(self._follow)
        self._follow()

    @property
    def is_busy(self) -> bool:
        return self._worker.is_busy

    def accept(self) -> None:
        self.form.commit()
        if self.preview.slice and not self.is_busy:
            super().accept()

    def done(self, result: int) -> None:
        self._turn += 1
        self._worker.close()
        super().done(result)

    def _edit(self, name: str, text: str) -> None:
        self._may_reverse &= name not in ("rotation", "angles_deg")
        self._typed = {key: own for key, own in (self._typed | {name: text}).items() if own}
        if text and name == "flat" and self._typed.get("air_region") == self._guessed_region:
            self._typed.pop("air_region", None)  # it only stood in for the air scan
        self._follow()

    def _choose_position(self, position: str) -> None:
        self._position = position
        self._follow()

    def _follow(self) -> None:
        self._turn += 1
        assert self._first.header
        oriented = self._first.with_patient(self._position, self.orientation.stated)
        self.position.show_position(self._first.header.patient_position, self._position)
        self.orientation.patient_position = oriented.patient_position
        hidden = import_form.hidden_questions(self._first, self._stated | self._typed)
        self.form.show_texts(self._typed, self._stated, hidden)
        try:
            self.description = import_form.answered(oriented, self._typed)
        except InputError as error:
            self._show(self._turn, Preview(self.preview.frame, problem=error))
            return
        self._show(self._turn, Preview(self.preview.frame))
        work = partial(import_form.preview, self.description, partial(self._stop_if_stale, self._turn))
        self._worker.submit_latest(work, partial(self._show, self._turn), partial(self._fail, self._turn))

    def _stop_if_stale(self, turn: int, _share: float) -> None:
        if turn != self._turn:
            raise CancelledError

    def _fail(self, turn: int, error: BaseException) -> None:
        if turn == self._turn:
            self._show(turn, Preview(problem=InputError(explain(error))))

    def _show(self, turn: int, preview: Preview) -> None:
        if turn != self._turn:
            return
        if self._may_reverse and BACKWARDS in preview.warnings:
            self._edit("rotation", "reversed")
            return
        self.preview = preview
        assert self.open_button
        self.open_button.setEnabled(preview.slice is not None)
        self.slice.pane.empty_text = "Fill in the form." if preview.problem else "Working…"
        self.slice.show_volume(preview.slice)
        self.front.pane.empty_text = self.slice.pane.empty_text
        self.front.show_volume(preview.outline, plane="Coronal")
        if preview.slice:
            self._front_card.setVisible(preview.outline is not None)
        if frame := preview.frame:
            low, high = np.quantile(frame.values, [0.001, 0.999]).tolist()
            self.frame.show_stack(lambda _: (frame, ""), 1, "Reading", (low, max(high, low + 1e-6)))
        else:
            self.frame.show_nothing()
        messages: list[Message] = [("warning", text.replace(STATE_IT, CHECK_IT)) for text in preview.warnings]
        messages += [("faint", text) for text in preview.notes if not text.startswith("Skipped")]
        if not self.form.show_problem(preview.problem) and preview.problem:
            messages.insert(0, ("error", explain(preview.problem)))
        self.banner.show_messages(messages)
