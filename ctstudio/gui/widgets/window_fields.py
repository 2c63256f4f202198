"""The controls of the grey window, which is kept in the session."""

from PyQt6.QtWidgets import QWidget

from ctstudio.analysis.windows import WINDOWS, Levels
from ctstudio.app.editing.grey_windows import GreyWindows, about_zero, typed_window, window_texts
from ctstudio.app.session import Session
from ctstudio.gui.widgets.parts import Choice, label, row
from ctstudio.gui.widgets.strict_form import StrictForm
from ctstudio.recon.settings import Option

FIELD_CHARACTERS = 14
_HELP = {
    "level": "the value that is shown as mid grey, in the colour bar's unit. Dragging up or down changes it too",
    "width": "the span from black to white. Make it smaller to see faint contrast. Dragging sideways changes it too",
}


def keep_window(session: Session, title: str, levels: Levels, gesture: str = "window") -> None:
    """Put a typed or dragged window in the session, for all the pictures whose colour bar has that title."""
    session.edit("Change the grey window", gesture, windows=session.document.windows.with_own(title, levels))


class WindowFields(QWidget):
    """The list of windows, and the level and the width of the one in use."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._title, self._levels, self._is_difference = session, "", (0.0, 1.0), False
        self.presets = Choice(
            WINDOWS, "The grey window. Automatic shows all of the object; the others are for one kind of tissue", 7
        )
        self.presets.setPlaceholderText("Your own")
        self.forms = {
            name: StrictForm(
                {name: Option(label=name.capitalize(), help=about, kind="text", unset="")},
                self._type,
                label_characters=0,
            )
            for name, about in _HELP.items()
        }
        for form in self.forms.values():
            form.setFixedWidth(FIELD_CHARACTERS * self.fontMetrics().horizontalAdvance("n"))
        self.setLayout(row(label("Window"), self.presets, *self.forms.values()))
        self.presets.textActivated.connect(self._choose)

    def show_window(self, title: str, levels: Levels, *, is_difference: bool = False) -> None:
        """A difference has no level, since zero stays in the middle."""
        self._title, self._levels, self._is_difference = title, levels, is_difference
        windows = self._session.document.windows
        self.presets.setCurrentIndex(-1 if title in windows.own else WINDOWS.index(windows.preset))
        for name, text in window_texts(levels).items():
            self.forms[name].show_values({name: text}, subject=(title, levels))
        self.forms["level"].setEnabled(not is_difference)

    def _choose(self, preset: str) -> None:
        self._session.edit("Choose a grey window", windows=GreyWindows(preset=preset))

    def _type(self, name: str, text: str) -> None:
        levels = typed_window(self._levels, name, text)
        keep_window(self._session, self._title, about_zero(levels) if self._is_difference else levels, f"window.{name}")
