"""What the pages of all the steps have in common."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ClassVar, TypeVar

from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QLayout, QWidget

from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.history import EditPlace
from ctstudio.app.presenters.descriptions import describe_error
from ctstudio.common.errors import InputError
from ctstudio.gui import dialogs
from ctstudio.gui.files.commands import Files
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.banner import Banner, Message
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, Segments, column
from ctstudio.io.tables.sheets import SeveralSheets

Value = TypeVar("Value")

NO_VOLUME = "There is no volume yet. One appears when a reconstruction ends, or you can import one."


class Page(QWidget):
    """The page of one step.

    It holds no work of its own: `refresh` shows the session as it is, while the page is in view.
    """

    step: ClassVar[str]
    needs_scan: ClassVar[bool] = True
    tab_bar: Segments | None = None  # on a page with tabs, so that undo can go back to the tab of an edit

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__()
        self.studio, self.files, self.session, self.banner = studio, files, studio.session, Banner(is_compact=True)
        studio.changed.connect(self.follow)
        studio.place_wanted.connect(self._go_to)

    @property
    def recipe(self) -> Recipe:
        return self.session.recipe

    @property
    def can_show(self) -> bool:
        return bool(self.session.document.recipe) or not self.needs_scan

    @property
    def tab_in_view(self) -> str:
        return self.tab_bar.current if self.tab_bar else ""

    def return_to_tab(self, name: str) -> None:
        assert self.tab_bar
        self.tab_bar.buttons[name].click()

    def lay_out(self, body: QWidget | QLayout) -> None:
        self.setLayout(column(body, self.banner, grow=body, gap=GAP))
        for form in self.findChildren(Form):
            form.finished.connect(lambda: self.session.history.end_gesture())

    def refresh(self) -> None:
        raise NotImplementedError

    def follow(self) -> None:
        if self.isVisible() and self.can_show:
            self.refresh()

    def showEvent(self, event: QShowEvent | None) -> None:
        self.session.place = lambda: EditPlace(self.step, self.tab_in_view)
        self.follow()

    def edit_texts(self, form: Form, part: str) -> None:
        """Let `form` edit one of the recipe's mappings."""

        def edit(name: str, text: str) -> None:
            self.studio.edit_recipe(
                _edit_name(form, name), self.recipe.with_texts(part, **{name: text}), f"{part}.{name}"
            )

        form.edited.connect(edit)

    def keep_texts(self, form: Form, key: str) -> None:
        """Keep what is typed in `form` in the document, under undo, where it is no part of the recipe.

        `key` names the form in the session's file, such as "calibrate.spectrum", so it never changes. A `refresh`
        shows the text with ``form.show_texts(self.session.document.texts(key))``. For a widget that is not a
        `Form`, call `Session.edit_texts`.
        """

        def edit(name: str, text: str) -> None:
            self.session.edit_texts(_edit_name(form, name), key, {name: text}, f"{key}.{name}")

        form.edited.connect(edit)
        form.finished.connect(lambda: self.session.history.end_gesture())

    def ask_and_read(
        self, title: str, kinds: str, read: Callable[[Path], Value], then: Callable[[Value], None]
    ) -> None:
        """Ask for a file, read it off the GUI thread, and hand what it holds to `then`."""
        if path := dialogs.ask_to_open(self, title, self.studio.folder, kinds):
            self._read(path, read, then)

    def _go_to(self, place: EditPlace) -> None:
        if place.step == self.step and place.tab not in ("", self.tab_in_view):
            self.return_to_tab(place.tab)

    def _read(self, path: Path, read: Callable[[Path], Value], then: Callable[[Value], None]) -> None:
        """Read a file. Where several sheets of a workbook could serve, ask which, and read that."""

        def work() -> Value | SeveralSheets:
            try:
                return read(path)
            except SeveralSheets as several:
                return several

        def end(found: Value | SeveralSheets) -> None:
            if not isinstance(found, SeveralSheets):
                then(found)
            elif sheet := dialogs.ask_for_sheet(self, path, found.names):
                self._read(sheet, read, then)

        self.studio.perform(f"Reading {path.name}…", work, end, bars_editing=True)

    def show_readiness(self, more: Sequence[Message] = ()) -> None:
        readiness = self.studio.readiness(self.step)
        warnings = [("warning", text) for text in readiness.warnings] if readiness else []
        self.show_messages(readiness.problem if readiness else None, [*warnings, *more])

    def show_messages(self, problem: InputError | None, others: Sequence[Message]) -> None:
        """A problem goes under the field that it names or, where there is none, to the banner."""
        is_placed = any([form.show_problem(problem) and form.isVisible() for form in self.findChildren(Form)])  # noqa: C419
        self.banner.show_messages(
            [*([("error", describe_error(problem))] if problem and not is_placed else []), *others]
        )


def _edit_name(form: Form, field: str) -> str:
    """Such as "Change smoothing", or "Change HVL"."""
    title = form.labels[field].text()
    return f"Change {title[:1].lower() + title[1:] if title[1:2].islower() else title}"
