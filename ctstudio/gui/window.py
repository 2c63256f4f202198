"""The main window: the first screen, or the steps beside the page of one of them."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

from PyQt6.QtCore import QSize, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QResizeEvent
from PyQt6.QtWidgets import QApplication, QMainWindow, QSizePolicy, QStackedWidget, QStatusBar, QWidget

from ctstudio.app.presenters.goals import Goal, likely_goal
from ctstudio.app.presenters.remedies import IMPORT_FORM, TUBE, Remedy
from ctstudio.app.presenters.window_words import window_words
from ctstudio.gui import theme
from ctstudio.gui.activity_bar import ActivityBar
from ctstudio.gui.calibrate.page import CalibratePage
from ctstudio.gui.dual.page import DualPage
from ctstudio.gui.files.commands import Files
from ctstudio.gui.fit.page import FitPage
from ctstudio.gui.materials.page import MaterialsPage
from ctstudio.gui.menus import Menus
from ctstudio.gui.methods.page import MethodsPage
from ctstudio.gui.page import Page
from ctstudio.gui.qa.page import QaPage
from ctstudio.gui.reconstruct.page import ReconstructPage
from ctstudio.gui.scan.page import ScanPage
from ctstudio.gui.scan_switch import ScanSwitch
from ctstudio.gui.sidebar import Sidebar
from ctstudio.gui.spectrum.page import SpectrumPage
from ctstudio.gui.start.page import StartPage
from ctstudio.gui.studio import Studio
from ctstudio.gui.view.page import ViewPage
from ctstudio.gui.view.three_d import ThreeDPane
from ctstudio.gui.widgets.banner import Banner
from ctstudio.gui.widgets.fold import bring_forward
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, column, holder, row
from ctstudio.gui.widgets.table import CellTable
from ctstudio.gui.worker import Worker
from ctstudio.io.volume_file import is_volume_path

PAGES = {
    page.step: page
    for page in (
        ScanPage,
        SpectrumPage,
        MaterialsPage,
        FitPage,
        ReconstructPage,
        ViewPage,
        QaPage,
        MethodsPage,
        CalibratePage,
        DualPage,
    )
}
LARGEST_PAGES = ("Scan", "Reconstruct", "View")
PAGES_AFTER_MS = 600
LARGEST_FIRST_SIZE = QSize(1700, 1000)
PAGE_CHARACTERS = 120  # with less room than this for a page, the sidebar folds
NOTICE_MS = 8000
MOST_MESSAGES = 3
CLOSE_AGAIN_MS = 50


class _Pages(dict[str, Page]):
    """The page of each step, which is made when it is first asked for."""

    def __init__(self, make: Callable[[str], Page]) -> None:
        super().__init__()
        self._make = make

    def __missing__(self, step: str) -> Page:
        self[step] = self._make(step)
        return self[step]


class MainWindow(QMainWindow):
    """The application's window."""

    def __init__(self) -> None:
        super().__init__()
        self.studio = Studio(self)
        theme.apply_theme(self.studio.preferences.theme)
        self.files = Files(self, self.studio)
        self.menus, self.sidebar = Menus(self, self), Sidebar(self.studio)
        self.start, self.banner = StartPage(self.studio, self.files, self.begin), Banner(can_be_dismissed=True)
        self.pages = _Pages(self._make_page)
        self.switch = ScanSwitch(self.studio, self.give)
        self._stack, self.status, self.activity = QStackedWidget(), QStatusBar(), ActivityBar(self.studio)
        self._may_close, self._page_timer = False, QTimer(self)
        self._seen: tuple[object, bool] = None, False
        self._history = self.studio.session.history  # which is another when other work is opened
        self._next_goal: Goal | None = None  # for the work that is being opened
        self._opening_step = ""
        self._unfilled, self._unpainted = list(PAGES), list[Page]()
        self._close_timer = QTimer(self)
        self._close_timer.setSingleShot(True)
        self._close_timer.timeout.connect(lambda: QApplication.activeModalWidget() or self.close())  # as a save may ask
        self._page_timer.setSingleShot(True)
        self._page_timer.timeout.connect(self._prepare_next_page)
        self._lay_out()
        self.sidebar.chosen.connect(lambda step: self.give(lambda: self._visit(step)))
        self.sidebar.goal_chosen.connect(lambda goal: self.give(partial(self._change_goal, goal)))
        self.sidebar.reconstruct.clicked.connect(lambda: self.give(self.reconstruct))
        self.studio.step_wanted.connect(self.show_step)
        self.studio.volume_added.connect(self._show_volume)
        self.studio.said.connect(self._say)
        self.studio.changed.connect(self._refresh)
        self.studio.activity_changed.connect(self._refresh)
        self.studio.changed.emit()

    def give(self, command: Callable[[], object]) -> None:
        """Run a command on the work as the user sees it, with whatever is still being typed."""
        for form in self.findChildren(Form):
            form.commit()
        for table in self.findChildren(CellTable):
            table.commit()
        self.studio.session.history.end_gesture()
        command()

    def begin(self, goal: Goal | None, path: Path) -> None:
        """Open a file or a folder for a job, or else for the job that it suggests."""
        self._next_goal = goal
        self.give(partial(self.files.open, _lone_volume(path) or path))

    def can_show(self, step: str) -> bool:
        session = self.studio.session
        return bool(session.document.recipe) or (session.is_open and not PAGES[step].needs_scan)

    def show_step(self, step: str) -> None:
        step, self._opening_step = self._opening_step or step, ""
        self.banner.show_messages([])
        if self.can_show(step):
            self.sidebar.steps[step].setChecked(True)
            self.switch.refresh(step)
            self._stack.setCurrentWidget(self.pages[step])
            self.pages[step].setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)

    def offers(self, remedy: Remedy) -> bool:
        loaded = self.studio.session.loaded
        return loaded is not None and remedy.applies_to(loaded)

    def go_to_remedy(self, remedy: Remedy, scan: int | None = None) -> None:
        """Show the field that remedies a warning. `scan` is the one that the warning is of, among several."""
        self.give(partial(self._go_to_remedy, remedy, scan))

    def _go_to_remedy(self, remedy: Remedy, scan: int | None) -> None:
        studio = self.studio
        if scan is not None and scan < len(studio.session.recipe.channels):
            studio.activate_scan(scan)
        studio.edit_recipe(remedy.label, remedy.applied(studio.session.recipe))
        self.show_step(remedy.step)
        page = self.pages[remedy.step]
        if isinstance(page, ScanPage):
            page.show_projections()
        if remedy.field == IMPORT_FORM:
            self.files.import_scan_again()
        elif isinstance(page, CalibratePage):
            page.show_topic(remedy.field)
        elif form := next((one for one in page.findChildren(Form) if remedy.field in one.editors), None):
            editor: QWidget = form.editors[remedy.field]
            if remedy == TUBE and isinstance(page, SpectrumPage) and not editor.isVisible():
                editor = page.sources.buttons["Tube"]  # which has to be chosen first
            bring_forward(editor)

    def reconstruct(self) -> None:
        self.studio.start_jobs(self.studio.session.queue_runs)

    def use_theme(self, name: str) -> None:
        self.studio.preferences.theme = name
        theme.apply_theme(name)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped_path(event) and not self.studio.is_locked:
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (path := _dropped_path(event)):
            event.acceptProposedAction()
            self.begin(self.start.goal_at(event.position().toPoint()), path)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        usual = PAGE_CHARACTERS * self.fontMetrics().horizontalAdvance("n")
        room = self.width() - self.sidebar.full_width - 2 * GAP
        self.sidebar.set_narrow(room < max(usual, self._stack.minimumSizeHint().width()))

    def closeEvent(self, event: QCloseEvent | None) -> None:
        assert event
        if self.studio.is_writing:  # a save may yet fail
            self.studio.drop_activities()  # behind which a write may be waiting
            self._close_timer.start(CLOSE_AGAIN_MS)
        elif not self._may_close:
            self.give(lambda: self.files.settle(self._allow_close))
        event.setAccepted(self._may_close and not self.studio.is_writing)
        if event.isAccepted():
            self._shut_down()

    def _visit(self, step: str) -> None:
        """A click on the step that is open brings back the warnings that were closed there."""
        if (page := self.pages.get(step)) and page.isVisible():
            page.banner.reopen()
        self.show_step(step)

    def _change_goal(self, goal: Goal) -> None:
        self.sidebar.lead_to(goal)
        self.show_step(goal.opening_step(self.studio.session.document))

    def _follow_new_work(self) -> None:
        studio, document = self.studio, self.studio.session.document
        if self._history is not studio.session.history:
            self._history = studio.session.history
            self.status.clearMessage()
            self._opening_step = self._next_goal.opening_step(document) if self._next_goal else ""
            self.sidebar.lead_to(self._next_goal or likely_goal(document))
            for page in self.pages.values():
                page.banner.reopen()
        if not (studio.activities or QApplication.activeModalWidget()):  # it has been opened, or never will be
            self._next_goal = None

    def _show_volume(self) -> None:
        step = getattr(self._stack.currentWidget(), "step", "")
        self.show_step(step if step in ("QA", "Dual energy") else "View")

    def _allow_close(self) -> None:
        self._may_close = True
        self._close_soon()

    def _close_soon(self) -> None:
        QTimer.singleShot(0, self.close)

    def _shut_down(self) -> None:
        self.studio.preferences.window = self.saveGeometry().data()
        self.studio.preferences.save()
        self.hide()
        self.studio.stop()
        self.studio.session.queue.cancel_all()
        for pane in self.findChildren(ThreeDPane):
            pane.stop()
        self.files.safety.end()
        for worker in self.findChildren(Worker):
            worker.close()
        self.studio.session.disconnect()

    def _lay_out(self) -> None:
        self._stack.addWidget(self.start)
        content = column(self.banner, self.switch, self._stack, grow=self._stack, gap=GAP)
        content.setContentsMargins(GAP, GAP, GAP, 0)
        self._centre = holder(row(self.sidebar, content, grow=content, gap=0))
        self.setCentralWidget(self._centre)
        self.setMenuBar(self.menus.bar)
        self.status.addPermanentWidget(self.activity)
        self.status.setFixedHeight(self.fontMetrics().height() + 8)
        self.setStatusBar(self.status)
        self.setAcceptDrops(True)
        if not self.restoreGeometry(self.studio.preferences.window) and (screen := self.screen()):
            self.resize(screen.availableSize().boundedTo(LARGEST_FIRST_SIZE))

    def _make_page(self, step: str) -> Page:
        page = PAGES[step](self.studio, self.files)
        # Until its first refresh a page shows all its parts at once, which would enlarge a small window.
        page.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._stack.addWidget(page)
        page.ensurePolished()
        return page

    def prepare_pages(self) -> None:
        """Make the largest pages now, which would stall a window that is in view, and the others in idle turns."""
        for step in LARGEST_PAGES:
            self.pages[step] = self._make_page(step)
        self._page_timer.start(PAGES_AFTER_MS)

    def _prepare_next_page(self) -> None:
        """Make the pages, then fill and paint them, one task in each turn. None is then slow to open."""
        if self._may_close:
            return
        if unmade := [step for step in PAGES if step not in self.pages]:
            self.pages[unmade[0]] = self._make_page(unmade[0])
        elif self._unpainted:
            self._unpainted.pop().grab()  # a first paint lays out every widget and loads every glyph
        elif not (self._unfilled and self.studio.current_review):
            return
        elif not (page := self.pages[self._unfilled.pop()]).isVisible():
            page.resize(self._stack.size())
            page.refresh()
            self._unpainted.append(page)
        self._page_timer.start(0)

    def _refresh(self) -> None:
        studio, title = self.studio, self.files.title
        is_open = studio.session.is_open
        self.setWindowTitle(f"{title}[*] – CT Studio" if is_open else "CT Studio[*]")
        self.setWindowModified(studio.session.is_modified)
        self._follow_new_work()
        self.sidebar.setVisible(is_open)
        self.sidebar.reconstruct.setEnabled(studio.session.loaded is not None)
        for step, button in self.sidebar.steps.items():
            button.setEnabled(self.can_show(step))
        if not is_open:
            self._stack.setCurrentWidget(self.start)
        if self._unfilled and (studio.is_locked or is_open):
            self._page_timer.start(0)
        self.switch.refresh(getattr(self._stack.currentWidget(), "step", ""))
        self._drop_old_messages()
        self._centre.setEnabled(not studio.is_locked)

    def _drop_old_messages(self) -> None:
        """What was said of an action goes with the next one; a warning outlasts edits, but not another file."""
        recipe, is_locked = self.studio.session.document.recipe, self.studio.is_locked
        if is_locked and not self._seen[1]:
            self.banner.show_messages([])
        elif recipe is not self._seen[0]:
            self.banner.show_messages([message for message in self.banner.messages if message[0] == "warning"])
        self._seen = recipe, is_locked

    def _say(self, tone: str, text: str) -> None:
        if not tone:
            self.status.showMessage(window_words(text), NOTICE_MS)
            return
        kept = [message for message in self.banner.messages if message[1] != text and tone != "good"]
        self.banner.show_messages([*kept, (tone, text)][-MOST_MESSAGES:])


def _lone_volume(folder: Path) -> Path | None:
    """The file that is meant by a folder which holds nothing else, such as a zipped series."""
    try:
        first, *others = islice((one for one in folder.iterdir() if not one.name.startswith(".")), 2)
    except (OSError, ValueError):  # it is no folder, or is empty
        return None
    return first if not others and first.is_file() and is_volume_path(first) else None


def _dropped_path(event: QDropEvent) -> Path | None:
    data = event.mimeData()
    urls = data.urls() if data else []
    return Path(urls[0].toLocalFile()) if len(urls) == 1 and urls[0].isLocalFile() else None
