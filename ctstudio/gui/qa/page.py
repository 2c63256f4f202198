"""The QA step: which volume, which question, and the report."""

from datetime import date

from PyQt6.QtWidgets import QStackedWidget

from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export_report
from ctstudio.gui.page import NO_VOLUME, Page
from ctstudio.gui.qa.compare_tab import CompareTab
from ctstudio.gui.qa.path_tab import PathTab
from ctstudio.gui.qa.phantom_tab import PhantomTab
from ctstudio.gui.qa.tab import Tab
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, Choice, Segments, button, column, holder, label, notice, row


class QaPage(Page):
    """The QA step."""

    step, needs_scan = "QA", False

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.phantom, self.compare, self.path = PhantomTab(self), CompareTab(self), PathTab(self)
        self._tabs: dict[str, Tab] = {"Phantom": self.phantom, "Compare": self.compare, "Path length": self.path}
        self.questions, self.volumes = (
            Segments(list(self._tabs), lambda _: self.follow()),
            Choice((), "The volume to check", 16),
        )
        self.report = button("Report…", "file-chart-outline", "Write this as PDF, HTML, CSV or JSON", self._export)
        self.tab_bar = self.questions
        self._whole, self._stack = QStackedWidget(), QStackedWidget()
        for tab in self._tabs.values():
            self._stack.addWidget(tab)
            tab.changed.connect(self.follow)
        self.volumes.activated.connect(lambda: studio.choose(self.volumes.currentData()))
        bar = row(self.questions, label("  Volume"), self.volumes, files.import_button(), STRETCH, self.report)
        self._whole.addWidget(
            notice(
                NO_VOLUME,
                files.import_button(),
            )
        )
        self._whole.addWidget(holder(column(bar, self._stack, grow=self._stack)))
        self.lay_out(self._whole)

    def refresh(self) -> None:
        document, tab = self.session.document, self._tabs[self.questions.current]
        shown = document.shown_or_latest(self.studio.chosen_key)
        self._whole.setCurrentIndex(shown is not None)
        if shown:
            self.volumes.offer([(one.name, one.key) for one in document.volumes], shown.key)
            self._stack.setCurrentWidget(tab)
            tab.refresh(shown)
            self.report.setEnabled(tab.report is not None or tab.is_working)
        self.banner.show_messages(tab.messages if shown else [])

    def _export(self) -> None:
        """The click may have ended an edit whose report is still being worked out."""
        tab, shown = self._tabs[self.questions.current], self.session.document.shown_or_latest(self.studio.chosen_key)
        if shown and tab.make:
            name = f"{self.questions.current} {shown.name} {shown.volume.acquired[:10] or date.today()}"
            export_report(self.studio, self, name, tab.make)
