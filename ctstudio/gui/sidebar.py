"""The steps in order, each with how it stands, above the one button that runs them."""

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QButtonGroup, QFrame, QLabel, QProgressBar, QPushButton

from ctstudio.analysis.reference import FAIL
from ctstudio.app.presenters.descriptions import counted, describe_error, describe_job
from ctstudio.app.presenters.review import INPUT_STEPS, Readiness
from ctstudio.common.errors import InputError
from ctstudio.gui import theme
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.banner import GLYPHS, ICON_SIDE
from ctstudio.gui.widgets.parts import STRETCH, ElidedLabel, column, heading, row, tip

STEP_GLYPHS = {
    "Scan": "radiology-box-outline",
    "Spectrum": "chart-bell-curve",
    "Materials": "flask-outline",
    "Model fit": "chart-timeline-variant",
    "Reconstruct": "cog-play-outline",
    "View": "cube-scan",
    "QA": "clipboard-check-outline",
    "Methods": "compare",
    "Calibrate": "target",
    "Dual energy": "set-center",
}
WIDTH_IN_CHARACTERS = 27
PROGRESS_STEPS = 1000


class StepButton(QPushButton):
    """The button of one step, with how that step stands."""

    def __init__(self, number: int, step: str) -> None:
        super().__init__()
        self.step, self.tone, self.summary = step, "faint", ElidedLabel("faint")
        self._glyph, self._mark = QLabel(), QLabel()
        self.setObjectName("step")
        self.setAccessibleName(step)
        self.setCheckable(True)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        words = column(row(heading(f"{number}  {step}"), STRETCH, self._mark), self.summary, gap=1)
        layout = row(self._glyph, words, grow=words, gap=8)
        layout.setContentsMargins(8, 6, 8, 6)
        self.setLayout(layout)
        self.setMinimumHeight(2 * self.fontMetrics().height() + 18)
        self.retheme()

    def show_readiness(self, readiness: Readiness) -> None:
        tone = "error" if readiness.problem else "warning" if readiness.warnings else "good"
        tone = "faint" if readiness.is_idle else tone
        self.summary.setText(readiness.summary)
        self.setToolTip(
            "".join(
                map(
                    tip,
                    [
                        readiness.summary,
                        describe_error(readiness.problem) if readiness.problem else "",
                        *readiness.warnings,
                    ],
                )
            )
        )
        if tone != self.tone:
            self.tone = tone
            self.retheme()

    def retheme(self) -> None:
        self._glyph.setPixmap(theme.icon(STEP_GLYPHS[self.step]).pixmap(ICON_SIDE + 6))
        mark = "circle-outline" if self.tone == "faint" else GLYPHS[self.tone]
        self._mark.setPixmap(theme.icon(mark, self.tone).pixmap(ICON_SIDE - 2))


class Sidebar(QFrame):
    """The column of steps, above the progress of the run and the Reconstruct button."""

    chosen = pyqtSignal(str)

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, group = studio, QButtonGroup(self)
        self.setObjectName("sidebar")
        self.steps = {step: StepButton(number, step) for number, step in enumerate(STEP_GLYPHS, start=1)}
        for step, button in self.steps.items():
            button.clicked.connect(lambda _, step=step: self.chosen.emit(step))
            group.addButton(button)
        self.reconstruct, self._progress = QPushButton(" Reconstruct"), QProgressBar()
        self._run, self._status = ElidedLabel(), ElidedLabel("faint")
        self.reconstruct.setObjectName("primary")
        self.reconstruct.setToolTip(tip("Queue a run with the settings as they stand (Ctrl+R)"))
        theme.set_icon(self.reconstruct, "play", "white")
        self._progress.setTextVisible(False)
        self._progress.setRange(0, PROGRESS_STEPS)
        layout = column(*self.steps.values(), STRETCH, self._run, self._status, self._progress, self.reconstruct, gap=4)
        layout.setContentsMargins(8, 8, 8, 10)
        self.setLayout(layout)
        self.setFixedWidth(WIDTH_IN_CHARACTERS * self.fontMetrics().horizontalAdvance("n"))
        studio.changed.connect(self._refresh)
        studio.judged.connect(self._show_qa)
        studio.progressed.connect(self._show_progress)

    def _refresh(self) -> None:
        document = self._studio.session.document
        waiting = Readiness("Checking…" if document.recipe else "Needs a scan", is_idle=True)
        for step in INPUT_STEPS:
            self.steps[step].show_readiness(self._studio.readiness(step) or waiting)
        self._show_qa()
        self._show_tools()
        if document.runs:
            current = next((run for run in reversed(document.runs) if not document.changes_since(run)), None)
            latest, is_stale = current or document.runs[-1], current is None
            summary = counted(len(document.runs), "result")
            warnings = list(latest.volume.warnings)
            if is_stale:
                summary += ", out of date"
                warnings.insert(0, "No result was made from the inputs as they stand")
            self.steps["View"].show_readiness(Readiness(summary, warnings=warnings))
        elif document.imports:
            warnings = [text for one in document.imports for text in one.volume.warnings]
            self.steps["View"].show_readiness(Readiness(counted(len(document.imports), "volume"), warnings=warnings))
        else:
            self.steps["View"].show_readiness(Readiness("No result yet", is_idle=True))
        self._show_progress()

    def _show_tools(self) -> None:
        recipe = self._studio.session.document.recipe
        parts = len(recipe.corrections.parts) + bool(recipe.beam.calibration) if recipe else 0
        measured = recipe and parts and (recipe.scanner or counted(parts, "part") + ", not saved")
        self.steps["Methods"].show_readiness(Readiness("Compare them" if recipe else "Needs a scan", is_idle=True))
        self.steps["Dual energy"].show_readiness(self._pair_readiness())
        self.steps["Calibrate"].show_readiness(
            Readiness(measured or ("Scanner profiles" if recipe else "Needs a scan"), is_idle=not parts)
        )

    def _pair_readiness(self) -> Readiness:
        recipe, review = self._studio.session.document.recipe, self._studio.review
        if not (recipe and recipe.has_several_scans):
            return Readiness("Add a second scan" if recipe else "From two volumes", is_idle=True)
        summary = counted(len(recipe.channels), "scan")
        if not (review and review.others):
            return Readiness(summary, is_idle=True)
        own = review.steps["Reconstruct"].problem if recipe.is_dual else None
        if own and own.field in ("classes", "basis"):
            return Readiness(f"Check the {own.field}", own)
        for other in review.others:
            if problem := next((step.problem for step in other.steps.values() if step.problem), None):
                return Readiness(f"Scan {other.recipe.active + 1} has a fault", problem, review.warnings_of_others())
        return Readiness(summary, warnings=review.warnings_of_others())

    def _show_qa(self) -> None:
        document = self._studio.session.document
        shown = document.shown_or_latest(self._studio.chosen_key)
        setup = document.qa.setups.get(shown.key) if shown else None
        inputs, verdict = self._studio.verdicts.get(shown.key if shown else "", (None, ""))
        if inputs != (setup, document.qa.baseline):
            verdict = ""
        problem = InputError("It is out of tolerance") if verdict == FAIL else None
        self.steps["QA"].show_readiness(
            Readiness(setup.phantom.name if setup else "Phantoms, reports", problem, is_idle=not verdict)
        )

    def _show_progress(self) -> None:
        queue = self._studio.session.queue
        job, waiting = queue.current, len(queue.jobs) - 1
        for part in (self._run, self._status, self._progress):
            part.setVisible(job is not None)
        if job:
            self._run.setText(f"{job.record.name} (+{waiting})" if waiting else job.record.name)
            self._status.setText(describe_job(job))
            self._progress.setValue(int(job.state.fraction * PROGRESS_STEPS))
