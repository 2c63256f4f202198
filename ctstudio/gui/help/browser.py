"""The window that shows the manual. It reads the bundled files alone, and so needs no network."""

from pathlib import Path

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QDesktopServices, QImage, QKeySequence, QShortcut, QTextDocument
from PyQt6.QtWidgets import QDialog, QLineEdit, QListWidget, QListWidgetItem, QTextBrowser, QWidget

from ctstudio.app import manual
from ctstudio.app.manual import Equation, Place
from ctstudio.common.errors import InputError
from ctstudio.gui import theme
from ctstudio.gui.help.equation_pictures import SCHEME, EquationPictures
from ctstudio.gui.widgets.parts import GAP, column, label, row, size_dialog, tip, tool_button

LIST_CHARACTERS = 30
MARGIN = 18


class ManualPage(QTextBrowser):
    """One page, whose pictures are as wide as the text."""

    def __init__(self) -> None:
        super().__init__()
        self.place = Place(manual.HOME)
        self.equations, self._scrolled_at_first = EquationPictures(self, self._show_equations), 0
        self.setOpenLinks(False)
        self.setAccessibleName("The manual's page")

    def show_place(self, place: Place) -> None:
        self.place, colours, document = place, theme.colours(), self.document()
        assert document
        document.clear()  # or it would keep pictures of another theme or width
        document.setDocumentMargin(MARGIN)
        document.setDefaultStyleSheet(
            f"""a[href] {{ color: {colours.link}; }} pre, code {{ background: {colours.field}; }}
            pre {{ white-space: pre-wrap; }} th {{ text-align: left; color: {colours.faint}; }}
            th, td {{ border-bottom: 1px solid {colours.border}; }} h2, h3 {{ margin-top: 22px; }}"""
        )
        try:
            self.setHtml(manual.page_html(place.page, self._picture_width, self._equation_html))
        except InputError as error:
            self.setPlainText(str(error))
        self.scrollToAnchor(place.anchor)
        self._scrolled_at_first = self.scrolled
        self.equations.draw_missing()

    def show_again(self, place: Place, scrolled: int) -> None:
        self.show_place(place)
        if bar := self.verticalScrollBar():
            bar.setValue(scrolled)

    @property
    def scrolled(self) -> int:
        return bar.value() if (bar := self.verticalScrollBar()) else 0

    def _equation_html(self, equation: Equation) -> str:
        return self.equations.html(equation, self.fontInfo().pixelSize(), self._picture_width)

    def _show_equations(self) -> None:
        """The pictures change the page's length, so the heading is sought again unless the reader has moved on."""
        if self.scrolled == self._scrolled_at_first:
            self.show_place(self.place)
        else:
            self.show_again(self.place, self.scrolled)

    def loadResource(self, type: int, name: QUrl) -> QImage | None:
        """Qt would scale a picture without smoothing, which makes its text unreadable."""
        if name.scheme() == SCHEME:
            return self.equations.picture(name, theme.colours().text, self.devicePixelRatio())
        if type != QTextDocument.ResourceType.ImageResource.value or not name.isRelative():
            return None
        picture, width = (
            QImage(str(self.place.page.parent / name.path())),
            self._picture_width * self.devicePixelRatio(),
        )
        return (
            None
            if picture.isNull()
            else picture.scaledToWidth(round(width), Qt.TransformationMode.SmoothTransformation)
        )

    @property
    def _picture_width(self) -> int:
        return max(self.width() - 5 * MARGIN, 200)


class ManualBrowser(QDialog):
    """The manual's contents and a search, beside a page."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("CT Studio manual")
        self.page, self.words, self.listing = ManualPage(), QLineEdit(), QListWidget()
        self.back = tool_button("arrow-left", "Go back (Alt+Left)", self._go_back)
        self._count, self._listed, self._trail = label(tone="faint"), list[Place | None](), list[tuple[Place, int]]()
        self.words.setPlaceholderText("Search")
        self.words.setAccessibleName("Search the manual")
        self.words.setToolTip(tip("Lists the sections that hold all of these words (Ctrl+F)"))
        self.listing.setAccessibleName("Contents")
        self.listing.setWordWrap(True)
        self.listing.setSpacing(2)
        self.listing.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.listing.setFixedWidth(LIST_CHARACTERS * self.fontMetrics().horizontalAdvance("n"))
        side = column(row(self.back, self.words), self.listing, self._count, grow=self.listing)
        layout = row(side, self.page, grow=self.page, gap=GAP)
        layout.setContentsMargins(GAP, GAP, GAP, GAP)
        self.setLayout(layout)
        size_dialog(self, 135, 54)
        self.words.textChanged.connect(self._list)
        self.words.returnPressed.connect(lambda: self.listing.setCurrentRow(0 if self.words.text().strip() else 1))
        self.listing.currentRowChanged.connect(self._choose)
        self.page.anchorClicked.connect(self._follow)
        QShortcut(QKeySequence.StandardKey.Find, self).activated.connect(self.words.setFocus)
        QShortcut(QKeySequence("Alt+Left"), self).activated.connect(self._go_back)
        self._list("")

    def open_at(self, place: Place) -> None:
        was_visible = self.isVisible()
        self.show()
        self.raise_()
        self.activateWindow()
        self.go_to(place)
        if not was_visible:
            self._trail.clear()
            self.back.setEnabled(False)
        self.page.setFocus()

    def go_to(self, place: Place) -> None:
        self._trail.append((self.page.place, self.page.scrolled))
        self.page.show_place(place)
        self.back.setEnabled(True)

    def retheme(self) -> None:
        self.page.show_again(self.page.place, self.page.scrolled)

    def _choose(self, at: int) -> None:
        if at >= 0 and (place := self._listed[at]):
            self.go_to(place)

    def _go_back(self) -> None:
        if self._trail:
            self.page.show_again(*self._trail.pop())
        self.back.setEnabled(bool(self._trail))

    def _follow(self, link: QUrl) -> None:
        if not link.isRelative():
            QDesktopServices.openUrl(link)
            return
        own = self.page.place.page
        self.go_to(Place(Path(own.parent, link.path()).resolve() if link.path() else own, link.fragment()))

    def _list(self, words: str) -> None:
        self.listing.clear()
        self._listed = []
        for title, places in ({"": manual.search(words)} if words.strip() else manual.contents()).items():
            if title:
                self.listing.addItem(_caption(title))
                self._listed.append(None)
            self.listing.addItems([place.title for place in places])
            self._listed += places
        self._count.setText("" if self._listed else "No section has all these words.")
        self._count.setVisible(not self._listed)


def _caption(title: str) -> QListWidgetItem:
    """A line of the contents that names a part, and cannot be chosen."""
    item = QListWidgetItem(title.upper())
    font = item.font()
    font.setBold(True)
    item.setFont(font)
    item.setFlags(Qt.ItemFlag.ItemIsEnabled)
    return item
