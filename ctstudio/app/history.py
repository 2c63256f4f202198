"""Undo and redo, over states that never change."""

from collections.abc import Callable
from typing import Generic, TypeVar

State = TypeVar("State")
MOST_STEPS = 200


class History(Generic[State]):
    """A list of states, with the present one among them."""

    def __init__(self, first: State) -> None:
        self._steps = [("", first)]  # each state, with the name of the edit that led to it
        self._go_to(0)

    @property
    def states(self) -> list[State]:
        return [state for _, state in self._steps]

    @property
    def undoable(self) -> str:
        """The name of the edit that `undo` would take back, if any."""
        return self._steps[self._at][0] if self._at else ""

    @property
    def redoable(self) -> str:
        return self._steps[self._at + 1][0] if self._at + 1 < len(self._steps) else ""

    def push(self, name: str, state: State, gesture: str = "") -> None:
        """Edits in a row that name the same `gesture`, such as one drag, are undone together."""
        is_continued = bool(gesture) and gesture == self._gesture
        self._steps = [*self._steps[: self._at + 1 - is_continued], (name, state)][-MOST_STEPS:]
        self._go_to(len(self._steps) - 1, gesture)

    def end_gesture(self) -> None:
        self._gesture = ""

    def undo(self) -> None:
        self._go_to(self._at - bool(self.undoable))

    def redo(self) -> None:
        self._go_to(self._at + bool(self.redoable))

    def rewrite(self, change: Callable[[State], State]) -> None:
        """Make a change that is no edit, and so holds whatever is undone."""
        self._steps = [(name, change(state)) for name, state in self._steps]
        self._go_to(self._at, self._gesture)

    def _go_to(self, step: int, gesture: str = "") -> None:
        self._at, self._gesture = step, gesture
        self.present: State = self._steps[step][1]  # set in one piece, so another thread may read it
