"""Undo and redo, over states that never change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

State = TypeVar("State")
MOST_STEPS = 200


@dataclass(frozen=True)
class EditPlace:
    """Where in the window an edit was made: a step, and the tab within it if it has any."""

    step: str = ""
    tab: str = ""


@dataclass(frozen=True)
class Edit(Generic[State]):
    """A state, with the name and the place of the edit that led to it."""

    name: str
    place: EditPlace
    state: State


class History(Generic[State]):
    """A list of states, with the present one among them."""

    def __init__(self, first: State) -> None:
        self._steps = [Edit("", EditPlace(), first)]
        self._go_to(0)

    @property
    def states(self) -> list[State]:
        return [edit.state for edit in self._steps]

    @property
    def undoable(self) -> str:
        """The name of the edit that `undo` would take back, if any."""
        return self._steps[self._at].name if self._at else ""

    @property
    def redoable(self) -> str:
        return self._steps[self._at + 1].name if self._at + 1 < len(self._steps) else ""

    def push(self, name: str, state: State, gesture: str = "", place: EditPlace | None = None) -> None:
        """Edits in a row that name the same `gesture`, such as one drag, are undone together."""
        is_continued = bool(gesture) and gesture == self._gesture
        self._steps = [*self._steps[: self._at + 1 - is_continued], Edit(name, place or EditPlace(), state)][
            -MOST_STEPS:
        ]
        self._go_to(len(self._steps) - 1, gesture)

    def end_gesture(self) -> None:
        self._gesture = ""

    def undo(self) -> Edit[State] | None:
        """Return the edit that was taken back, if there was one."""
        edit = self._steps[self._at] if self.undoable else None
        self._go_to(self._at - bool(edit))
        return edit

    def redo(self) -> Edit[State] | None:
        edit = self._steps[self._at + 1] if self.redoable else None
        self._go_to(self._at + bool(edit))
        return edit

    def rewrite(self, change: Callable[[State], State]) -> None:
        """Make a change that is no edit, and so holds whatever is undone."""
        self._steps = [replace(edit, state=change(edit.state)) for edit in self._steps]
        self._go_to(self._at, self._gesture)

    def _go_to(self, step: int, gesture: str = "") -> None:
        self._at, self._gesture = step, gesture
        self.present: State = self._steps[step].state  # set in one piece, so another thread may read it
