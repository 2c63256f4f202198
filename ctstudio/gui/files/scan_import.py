"""The dialog that asks for whatever a scan's files do not say, and previews its slices."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QWidget

from ctstudio.app.presenters import import_form
from ctstudio.app.presenters.import_form import Preview
from ctstudio.app.presenters.remedies import ROTATION, Remedy
from ctstudio.app.task import Task
from ctstudio.common.errors import InputError
from ctstudio.gui.files.orientation_buttons import OrientationButtons
from ctstudio.gui.studio import explain
from ctstudio.gui.widgets.air_box import AirBox
from ctstudio.gui.widgets.banner import Banner, Message
from ctstudio.gui.widgets.fold import bring_forward
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, card, column, label, row, scrolling
from ctstudio.gui.widgets.position_field import PositionField
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.worker import Latest
from ctstudio.io.scans.description import Description
from ctstudio.preprocess.axis_bands import BACKWARDS

SHARE_OF_WINDOW = 0.94
MOST_SKIPPED = 200
ABOUT = "Bold fields are not from the files, so check them. They are saved in {}; the data stay as they are."


class ImportDialog(QDialog):
    """The dialog that asks what a scan's files leave out. When it is accepted, `description` holds the answers."""

    manual_topic = "importing.md"

    def __init__(self, parent: QWidget, description: Description, typed: dict[str, str]) -> None:
        super().__init__(parent)
        header = description.header
        assert header
        self.setWindowTitle(f"Import {description.name}")
        self.description = self._first = description
        self._typed, self._stated = typed, import_form.stated_texts(description)
        self._latest, self.preview = Latest[Preview](self, self._take_preview), Preview()
        self._guessed_region, self._has_reversed = typed.get("air_region"), False
        self._may_reverse = "geometry.angles_deg" in description.missing()  # while the direction is only our hint
        self.form, self.banner = Form(import_form.questions(description), marks_edits=True), Banner(is_compact=True)
        self.frame, self.slice, self.front = StackView(), StackView(), StackView()
        self.air = AirBox(self.frame.pane, partial(self._edit, "air_region"))
        self.frame.pane.decorate = self.air.draw
        self.found = label(wraps=True)
        self.position, self.orientation = PositionField(), OrientationButtons(description.orientation)
        self._position = description.own_position
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.open_button = buttons.addButton("Open", QDialogButtonBox.ButtonRole.AcceptRole)
        assert self.open_button
        self._buttons = buttons.buttons()
        self.open_button.setAutoDefault(False)  # Return ends a field, and not the dialog
        cards = [card(header.kind, self.found, self.form), card("Patient", self.position)]
        if header.skipped:
            cards.append(card("Skipped", label("\n".join(header.skipped[:MOST_SKIPPED]), "faint", wraps=True)))
        asked = scrolling(*cards, characters=44)
        self._front_card = card("From the front", self.front, grow=self.front)
        images = row(
            card("First view", self.frame, grow=self.frame),
            card("From the feet", self.slice, grow=self.slice),
            self._front_card,
            gap=GAP,
        )
        self.slice.slider.setAccessibleName("Slice from the feet")
        self.front.slider.setAccessibleName("Slice from the front")
        for view in (self.frame, self.slice, self.front):  # the pictures need the width, and the pointer reads values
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
        return self._latest.is_busy

    def offers(self, remedy: Remedy) -> bool:
        editor = self._editor_of(remedy)
        return editor is not None and not editor.isHidden()

    def go_to_remedy(self, remedy: Remedy, scan: int | None = None) -> None:
        if editor := self._editor_of(remedy):
            bring_forward(editor)

    def accept(self) -> None:
        self.form.commit()
        if self.preview.slice and not self.is_busy:
            super().accept()

    def done(self, result: int) -> None:
        self._latest.close()
        super().done(result)

    def _editor_of(self, remedy: Remedy) -> QWidget | None:
        editors = self.form.editors | self.position.form.editors
        return editors.get("rotation" if remedy == ROTATION else remedy.field) if remedy.step == "Scan" else None

    def _edit(self, name: str, text: str) -> None:
        self._has_reversed &= name != "rotation"
        self._may_reverse &= name not in ("rotation", "angles_deg")
        self._typed = {key: own for key, own in (self._typed | {name: text}).items() if own}
        if text and name == "flat" and self._typed.get("air_region") == self._guessed_region:
            self._typed.pop("air_region", None)  # it only stood in for the air scan
        self._follow()

    def _choose_position(self, position: str) -> None:
        self._position = position
        self._follow()

    def _follow(self) -> None:
        assert self._first.header
        oriented = self._first.with_patient(self._position, self.orientation.stated)
        self.position.show_position(self._first.header.patient_position, self._position)
        self.orientation.patient_position = oriented.patient_position
        hidden = import_form.hidden_questions(self._first, self._stated | self._typed)
        self.form.show_texts(self._typed, self._stated, hidden)
        self._latest.forget()
        first = Preview(self.preview.frame, shape=self.preview.shape)
        try:
            self.description = import_form.answered(oriented, self._typed)
        except InputError as error:
            self._show(replace(first, problem=error))
            return
        self._show(first)
        task = Task()
        self._latest.ask(task, partial(import_form.preview, self.description, task.report), task)

    def _take_preview(self) -> None:
        preview, error = self._latest.value, self._latest.error
        if error:
            self._show(Preview(problem=InputError(explain(error))))
        elif preview and self._may_reverse and BACKWARDS in preview.warnings:
            self._edit("rotation", "reversed")
            self._has_reversed = True
        elif preview:
            self._show(preview)

    def _show(self, preview: Preview) -> None:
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
            region = import_form.drawn_air_region(self._stated | self._typed, preview.shape)
            self.air.show_region(region, preview.shape[1], preview.shape[2], float(frame.is_to_scale))
        else:
            self.frame.show_nothing()
        self.found.setText(import_form.describe_found(preview.shape, self.description))
        messages: list[Message] = [("warning", import_form.REVERSED)] if self._has_reversed else []
        messages += [("warning", text) for text in preview.warnings]
        messages += [("faint", text) for text in preview.notes if not text.startswith("Skipped")]
        if not self.form.show_problem(preview.problem) and preview.problem:
            messages.insert(0, ("error", explain(preview.problem)))
        self.banner.show_messages(messages)
        for first, second in pairwise([*self.banner.closers[-1:], *self._buttons]):
            QWidget.setTabOrder(first, second)  # the banner's buttons are new, and would come last
