"""The few steps of the chosen job, the others as icons below them, and the one button that runs them."""

from functools import partial
from itertools import pairwise

from PyQt6.QtCore import QSize, Qt, pyqtSignal
from PyQt6.QtWidgets import QButtonGroup, QFrame, QGridLayout, QMenu, QProgressBar, QPushButton, QWidget

from ctstudio.app.presenters.descriptions import describe_job
from ctstudio.app.presenters.goals import CALIBRATE, CHECK_PHANTOM, GOALS, RECONSTRUCT, Goal
from ctstudio.app.presenters.standing import assumptions, standings
from ctstudio.gui import theme
from ctstudio.gui.calibrate.chooser import ProfileButton
from ctstudio.gui.step_button import STEP_GLYPHS, StepButton
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import ElidedLabel, button, column, holder, label, scrolling, tip, tool_button

GOAL_GLYPHS = {RECONSTRUCT: "cube-scan", CALIBRATE: "target", CHECK_PHANTOM: "clipboard-check-outline"}
WIDTH_IN_CHARACTERS, NARROW_WIDTH, MARGIN = 27, 60, 6
ICONS_ACROSS = 4
PROGRESS_STEPS = 1000


class Sidebar(QFrame):
    """The column of steps, above the progress of the run and the Reconstruct button.

    A step that is not on the job's path is an icon, until it asks for something. When narrow, all are icons.
    """

    chosen = pyqtSignal(str)
    goal_chosen = pyqtSignal(object)

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, self.goal, self.is_narrow = studio, RECONSTRUCT, False
        self.forward: list[str] = []
        self._arranged: object = None
        self._shows_all = False
        self.setObjectName("sidebar")
        self.goal_menu, group = QMenu(self), QButtonGroup(self)
        for goal in GOALS:
            self.goal_menu.addAction(goal.title, partial(self.goal_chosen.emit, goal))
        self.goal_button = button("", "", "Choose another job. The work stays as it is", self.goal_menu)
        self.steps = {step: StepButton(step) for step in STEP_GLYPHS}
        for step, one in self.steps.items():
            one.clicked.connect(lambda _, step=step: self.chosen.emit(step))
            group.addButton(one)
        group.buttonToggled.connect(self._show_note)
        self.more = tool_button("chevron-right", "Show the other steps with their names, or as icons", self._toggle)
        self.more.setText("Other steps")
        self.more.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.note, self._rule, self._grid = label(tone="faint", wraps=True), QFrame(), QGridLayout()
        self.reconstruct, self._progress = QPushButton(), QProgressBar()
        self._run, self._status = ElidedLabel(), ElidedLabel("faint")
        self.profile = ProfileButton(studio)
        self._lay_out()
        studio.changed.connect(self._refresh)
        studio.judged.connect(self._refresh)
        studio.progressed.connect(self._show_progress)

    @property
    def full_width(self) -> int:
        return WIDTH_IN_CHARACTERS * self.fontMetrics().horizontalAdvance("n")

    def sizeHint(self) -> QSize:
        return QSize(self.maximumWidth(), 0)

    def lead_to(self, goal: Goal) -> None:
        self.goal, self.forward = goal, []
        self._refresh()

    def set_narrow(self, is_narrow: bool) -> None:
        self.is_narrow = is_narrow
        self._arrange()
        self._show_progress()

    def _lay_out(self) -> None:
        self.reconstruct.setObjectName("primary")
        self.reconstruct.setAccessibleName("Reconstruct")
        self.reconstruct.setToolTip(tip("Reconstruct: queue a run with the settings as they stand (Ctrl+R)"))
        theme.set_icon(self.reconstruct, "play", "white")
        self._progress.setTextVisible(False)
        self._progress.setRange(0, PROGRESS_STEPS)
        self._rule.setFrameShape(QFrame.Shape.HLine)
        self._rule.setFrameShadow(QFrame.Shadow.Sunken)
        self._rule.setEnabled(False)
        self.note.setContentsMargins(MARGIN, 2, 0, 0)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(2)
        self._area = scrolling(holder(self._grid), characters=WIDTH_IN_CHARACTERS)
        self._area.setMinimumWidth(1)
        self.setMinimumWidth(NARROW_WIDTH)  # so that the window can be made narrow enough to fold it
        parts = self.goal_button, self._area, self._run, self._status, self._progress, self.profile, self.reconstruct
        layout = column(*parts, grow=self._area, gap=MARGIN)
        layout.setContentsMargins(MARGIN, MARGIN, MARGIN, MARGIN)
        self.setLayout(layout)

    def _toggle(self) -> None:
        self._shows_all = not self._shows_all
        theme.set_icon(self.more, "chevron-down" if self._shows_all else "chevron-right")
        self._arrange()

    def _refresh(self) -> None:
        studio, document = self._studio, self._studio.session.document
        shown = document.shown_or_latest(studio.chosen_key)
        setup = document.qa.setups.get(shown.key) if shown else None
        inputs, verdict = studio.verdicts.get(shown.key if shown else "", (None, ""))
        verdict = verdict if inputs == (setup, document.qa.baseline) else ""
        steps = standings(document, studio.review, setup.phantom.name if setup else "", verdict)
        for step, standing in steps.items():
            self.steps[step].show_standing(standing)
        if studio.review or not (document.recipe and self.forward):  # nothing moves while a review is awaited
            self.forward = self.goal.forward_steps(document, steps)
        self._arrange()
        self._show_progress()

    def _arrange(self) -> None:
        if self._arranged != (wanted := (self.goal, self.forward, self.is_narrow, self._shows_all)):
            self._arranged = wanted
            self._place_steps()
            self._fit_width()
        self._show_note()

    def _place_steps(self) -> None:
        grid, across = self._grid, 1 if self.is_narrow else ICONS_ACROSS
        while grid.count():
            grid.takeAt(0)
        others = [one for step, one in self.steps.items() if step not in self.forward]
        icons = [] if self._shows_all and not self.is_narrow else others
        lines: list[QWidget] = [*(self.steps[step] for step in self.forward), self._rule, self.more]
        lines += [] if icons else others
        for at, widget in enumerate(lines):
            grid.addWidget(widget, at, 0, 1, across)
        for at, widget in enumerate(icons):
            grid.addWidget(widget, len(lines) + at // across, at % across)
        grid.addWidget(self.note, len(lines) + len(icons), 0, 1, across)
        for one in self.steps.values():
            one.show_as(is_icon=self.is_narrow or one in icons)
        self.more.setVisible(not self.is_narrow)
        for first, second in pairwise([self.goal_button, *lines, *icons, self.profile, self.reconstruct]):
            QWidget.setTabOrder(first, second)

    def _fit_width(self) -> None:
        self.setMaximumWidth(NARROW_WIDTH if self.is_narrow else self.full_width)
        self.goal_button.setText("" if self.is_narrow else self.goal.title)
        self.goal_button.setAccessibleName(f"Job: {self.goal.title}")
        theme.set_icon(self.goal_button, GOAL_GLYPHS[self.goal])
        self.profile.show_text(not self.is_narrow)
        self.reconstruct.setText("" if self.is_narrow else " Reconstruct")

    def _show_note(self) -> None:
        """Icons have no words, so this says how the open one stands, and what they assume."""
        icons = {step: one.standing for step, one in self.steps.items() if one.is_icon and not self.is_narrow}
        lines = [f"{step}. {icons.pop(step).caption}." for step in list(icons) if self.steps[step].isChecked()]
        self.note.setText("\n".join(filter(None, [*lines, assumptions(icons)])))
        self.note.setVisible(bool(self.note.text()))

    def _show_progress(self) -> None:
        queue = self._studio.session.queue
        job, waiting = queue.current, len(queue.jobs) - 1
        self._progress.setVisible(job is not None)
        for part in (self._run, self._status):
            part.setVisible(job is not None and not self.is_narrow)
        if job:
            self._run.setText(f"{job.record.name} (+{waiting})" if waiting else job.record.name)
            self._status.setText(describe_job(job))
            self._progress.setValue(int(job.state.fraction * PROGRESS_STEPS))
            self._progress.setToolTip(tip(f"{self._run.text()}: {self._status.text()}"))
