"""A form for values that are always valid. Text that is refused stays in its field, with the reason under it."""

from collections.abc import Callable, Mapping

from ctstudio.common.errors import InputError
from ctstudio.gui.widgets.form import Form
from ctstudio.recon.settings import Option


class StrictForm(Form):
    """A form whose values are applied only when they are valid.

    `apply` takes a field's name and text, and raises `InputError` to refuse them.
    """

    def __init__(
        self, options: Mapping[str, Option], apply: Callable[[str, str], None], label_characters: int = 7
    ) -> None:
        super().__init__(options, label_characters=label_characters)
        self._apply, self._typed, self._is_applying = apply, dict[str, str](), False
        self._shown: tuple[object, dict[str, str]] = None, {}
        self.edited.connect(self._try)

    def show_values(self, texts: dict[str, str], subject: object = None) -> None:
        """Fields that have no text are hidden. What was typed stays as it is, until the values change otherwise."""
        if self._shown != (subject, texts) and not self._is_applying:
            self._typed = {}
            self.show_problem(None)
        self._shown = subject, texts
        self.show_texts(texts | self._typed, hidden=self.editors.keys() - texts.keys())

    def _try(self, name: str, text: str) -> None:
        self._typed, self._is_applying = {name: text}, True
        try:
            self._apply(name, text)
            self.show_problem(None)
        except InputError as error:
            self.show_problem(InputError(error.cause, field=name))
        finally:
            self._is_applying = False
