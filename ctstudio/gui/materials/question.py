"""The buttons that say, in one click, what the object is made of."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QPushButton

from ctstudio.app.editing.object_materials import offered_answers, with_answer
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import button

OTHER = "Other…"
_TIPS = {
    "Tissues": "It is a patient, an animal, or a phantom that stands for one",
    "Plastics": "It is made of several plastics, as most test phantoms are",
    "PMMA": "It is made of acrylic (PMMA) alone",
}


def give_answer(studio: Studio, answer: str) -> None:
    studio.edit_recipe(f"Say that the object is {answer}", with_answer(studio.session.recipe, answer))


def answer_buttons(studio: Studio, then: Callable[[], None] = lambda: None, afterwards: str = "") -> list[QPushButton]:
    """A button for each answer. `afterwards` says in the tooltips what `then` does."""

    def give(answer: str) -> None:
        give_answer(studio, answer)
        then()

    return [
        button(one, "", f"{_TIPS.get(one, f'It is made of {one} alone')}. {afterwards}".strip(), partial(give, one))
        for one in offered_answers(studio.session.recipe)
    ]


def other_button(studio: Studio) -> QPushButton:
    return button(OTHER, "", "List its materials in the Materials step", partial(studio.step_wanted.emit, "Materials"))
