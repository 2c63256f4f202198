"""The QA step: which volume, which question, and the report."""

from collections.abc import Callable
from datetime import date
from functools import cached_property
from typing import TypeVar

from PyQt6.QtWidgets import QStackedWidget

from ctstudio.app.phantoms import AUTOMATIC
from ctstudio.gui.files.commands import Files
from ctstudio.gui.page import NO_VOLUME, Page
from ctstudio.gui.qa.compare_tab import CompareTab
from ctstudio.gui.qa.dose.tab import DoseTab
from ctstudio.gui.qa.folder_dialog import check_folder
from ctstudio.gui.qa.path_tab import PathTab
from ctstudio.gui.qa.phantom_tab import PhantomTab
from ctstudio.gui.qa.tab import Tab
from ctstudio.gui.qa.trends.tab import TrendsTab
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import (
    STRETCH,
    Choice,
    Segments,
    button,
    column,
    holder,
    label,
    notice,
    row,
)
from ctstudio.gui.widgets.tab_order import order_tabs_around

AnyTab = TypeVar("AnyTab", bound=Tab)


class QaPage(Page):
    """The QA step."""

    step, needs_scan = "QA", False

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self._tabs: dict[str, Callable[[], Tab]] = {
            "Phantom": lambda: self.phantom,
            "Compare": lambda: self.compare,
            "Path length": lambda: self.path,
            "Dose": lambda: self.dose,
            "Trends": lambda: self.trends,
        }
        self.questions = Segments(list(self._tabs), lambda _: self.follow())
        self.volumes = Choice(tooltip="The volume to check", characters=12)
        self.report = button("Report…", "file-chart-outline", "Write this as PDF, HTML, CSV or JSON", self._export)
        self.tab_bar = self.questions
        self._stack, self._no_volume = QStackedWidget(), notice(NO_VOLUME, files.import_button())
        self._stack.addWidget(self._no_volume)
        self.phantom = self._added(PhantomTab(self))
        self.volumes.activated.connect(lambda: studio.choose(self.volumes.currentData()))
        self._chooser = holder(row(label("  Volume"), self.volumes))
        self._import = files.import_button()
        self.folder = button(
            "Folder…", "", "Check each series in a folder, and write their reports", self._check_folder
        )
        tools = self.folder, self.phantom.details.button, self.report
        bar = row(self.questions, self._chooser, self._import, STRETCH, *tools)
        self.lay_out(column(bar, self._stack, grow=self._stack))

    @cached_property
    def compare(self) -> CompareTab:
        """Made on demand, as are the others, since making all the tabs at once would stall the window."""
        return self._added(CompareTab(self))

    @cached_property
    def path(self) -> PathTab:
        return self._added(PathTab(self))

    @cached_property
    def dose(self) -> DoseTab:
        tab = self._added(DoseTab(self))
        order_tabs_around(self)
        return tab

    @cached_property
    def trends(self) -> TrendsTab:
        tab = self._added(TrendsTab(self))
        order_tabs_around(self)
        return tab

    def refresh(self) -> None:
        document, tab = self.session.document, self._tabs[self.questions.current]()
        shown = document.shown_or_latest(self.studio.chosen_key)
        has_contents = bool(shown) or isinstance(tab, TrendsTab)
        self._chooser.setVisible(bool(shown) and not tab.chooses_its_volumes)
        self._import.setVisible(bool(shown) and not isinstance(tab, TrendsTab))
        self.folder.setVisible(tab is self.phantom)
        self.phantom.details.button.setVisible(bool(shown) and tab is self.phantom)
        self._stack.setCurrentWidget(tab if has_contents else self._no_volume)
        if shown:
            self.volumes.offer([(one.name, one.key) for one in document.volumes], shown.key)
            tab.refresh(shown)
        elif isinstance(tab, TrendsTab):
            tab.refresh(None)
        self.report.setEnabled(has_contents and (tab.report is not None or tab.is_working))
        self.banner.show_messages(tab.messages if has_contents else [])

    def _added(self, tab: AnyTab) -> AnyTab:
        self._stack.addWidget(tab)
        tab.changed.connect(self.follow)
        return tab

    def _check_folder(self) -> None:
        check_folder(self.studio, self, self.phantom.phantoms.currentData() or AUTOMATIC)

    def _export(self) -> None:
        tab, shown = self._tabs[self.questions.current](), self.session.document.shown_or_latest(self.studio.chosen_key)
        if isinstance(tab, TrendsTab):
            tab.panel.export_report()
        elif shown:
            name = f"{self.questions.current} {shown.name} {shown.volume.acquired[:10] or date.today()}"
            tab.export_report(name)
