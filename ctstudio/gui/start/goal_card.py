"""One of the three jobs, as the first screen offers it."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtWidgets import QFrame, QLabel

from ctstudio.app.presenters.goals import CHECK_PHANTOM, Goal
from ctstudio.gui import dialogs, theme
from ctstudio.gui.files.commands import OPENABLE
from ctstudio.gui.sidebar import GOAL_GLYPHS
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, button, column, heading, label, row

GLYPH_SIDE = 30


class GoalCard(QFrame):
    """A job, with the buttons that open its folder or its file. What is dropped on it is opened for that job."""

    def __init__(self, studio: Studio, goal: Goal, begin: Callable[[Goal, Path], None]) -> None:
        super().__init__()
        self.goal, self._studio, self._begin, self._picture = goal, studio, begin, QLabel()
        self._what = "a CT series or a scan" if goal is CHECK_PHANTOM else "a scan"
        self.folder = button("Folder…", "folder-open-outline", f"Open the folder of {self._what}", self._ask_for_folder)
        self.file = button("File…", "file-outline", f"Open {self._what} from one file", self._ask_for_file)
        self.folder.setAccessibleName(f"{goal.title}: open a folder")
        self.file.setAccessibleName(f"{goal.title}: open a file")
        self.setObjectName("drop")
        layout = column(
            row(self._picture, heading(goal.title, 1.2), STRETCH, gap=10),
            label(goal.about, wraps=True),
            STRETCH,
            row(self.folder, self.file, label("or drop it here", "faint"), STRETCH),
            gap=8,
        )
        layout.setContentsMargins(14, 12, 6, 14)
        self.setLayout(layout)
        self.retheme()

    def retheme(self) -> None:
        self._picture.setPixmap(theme.icon(GOAL_GLYPHS[self.goal], "accent").pixmap(GLYPH_SIDE))

    def _ask_for_folder(self) -> None:
        if path := dialogs.ask_for_folder(self, f"Open the folder of {self._what}", self._studio.folder):
            self._begin(self.goal, path)

    def _ask_for_file(self) -> None:
        if path := dialogs.ask_to_open(self, f"Open {self._what}", self._studio.folder, OPENABLE):
            self._begin(self.goal, path)
