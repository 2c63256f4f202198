"""The Dual energy step: one tab for each question. Each is made when it is first shown."""

import weakref
from collections.abc import Callable

from PyQt6.QtWidgets import QStackedWidget

from ctstudio.app.presenters.descriptions import describe_error
from ctstudio.gui.dual.classes_tab import ClassesTab
from ctstudio.gui.dual.results_tab import ResultsTab
from ctstudio.gui.dual.scans_tab import ScansTab
from ctstudio.gui.dual.volumes_tab import VolumesTab
from ctstudio.gui.files.commands import Files
from ctstudio.gui.page import Page
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, Segments, column, row
from ctstudio.physics.dual_volume import DualVolume

AnyTab = ScansTab | ClassesTab | ResultsTab | VolumesTab


class DualPage(Page):
    """The Dual energy step, for two or more scans."""

    step, needs_scan = "Dual energy", False

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self._makers: dict[str, Callable[[Page], AnyTab]] = {
            "Scans": ScansTab,
            "Classes": ClassesTab,
            "Results": ResultsTab,
            "Two volumes": lambda page: VolumesTab(page, lambda: self.show_tab("Results")),
        }
        self.tabs: dict[str, AnyTab] = {}
        self.questions, self._stack = Segments(list(self._makers), self.show_tab), QStackedWidget()
        self.tab_bar = self.questions
        self._seen: object = None
        self._open_fitting_tab()
        studio.work_changed.connect(self._open_fitting_tab)
        self.lay_out(column(row(self.questions, STRETCH), self._stack, grow=self._stack))

    def show_tab(self, name: str) -> None:
        self.questions.choose(name)
        self.follow()

    def refresh(self) -> None:
        document = self.session.document
        if (name := self.questions.current) not in self.tabs:
            self.tabs[name] = self._makers[name](self)
            self._stack.addWidget(self.tabs[name])
        self._stack.setCurrentWidget(self.tabs[name])
        readiness = self.studio.readiness("Reconstruct") if document.recipe and document.recipe.is_dual else None
        problem = readiness.problem if readiness and name in ("Scans", "Classes") else None
        self.banner.show_messages(
            [*([("error", describe_error(problem))] if problem else []), *self.tabs[name].refresh()]
        )

    def _open_fitting_tab(self) -> None:
        """For other work, and when its first result comes."""
        document, history = self.session.document, weakref.ref(self.session.history)
        has_result = any(isinstance(one.volume, DualVolume) for one in document.volumes)
        if self._seen != (history, has_result):
            self._seen = history, has_result
            self.questions.choose("Results" if has_result else "Scans" if document.recipe else "Two volumes")
