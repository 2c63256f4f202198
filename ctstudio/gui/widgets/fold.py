"""A card whose contents stay out of the way until they are wanted."""

from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QLineEdit, QScrollArea, QToolButton, QWidget

from ctstudio.gui import theme
from ctstudio.gui.widgets.parts import ElidedLabel, Part, column, holder, row, tip


class Fold(QFrame):
    """A titled card that a click on its title opens and closes. While it is closed, a line sums up what it holds."""

    def __init__(self, title: str, *parts: Part, tools: Sequence[QWidget] = (), is_open: bool = False) -> None:
        super().__init__()
        self.setObjectName("card")
        self.title, self.summary, self._body = QToolButton(), ElidedLabel("faint"), holder(column(*parts))
        self._tools = holder(row(*tools, gap=4))
        self.title.setText(title)
        self.title.setAccessibleName(title)
        self.title.setToolTip(tip("Show or hide these settings"))
        self.title.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.title.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        font = self.title.font()
        font.setBold(True)
        self.title.setFont(font)
        self.title.clicked.connect(lambda: self.set_open(not self.is_open))
        self.summary.setContentsMargins(6, 0, 0, 0)
        self._body.setContentsMargins(4, 2, 2, 4)
        layout = column(row(self.title, None, self._tools), self.summary, self._body, gap=0)
        layout.setContentsMargins(6, 4, 6, 5)
        self.setLayout(layout)
        self.set_open(is_open)

    @property
    def is_open(self) -> bool:
        return not self._body.isHidden()

    def set_open(self, is_open: bool) -> None:
        self._body.setVisible(is_open)
        self._tools.setVisible(is_open)
        self.summary.setVisible(bool(self.summary.text()) and not is_open)
        theme.set_icon(self.title, "chevron-down" if is_open else "chevron-right")

    def sum_up(self, text: str) -> None:
        self.summary.setText(text)
        self.summary.setToolTip(tip(text))
        self.summary.setVisible(bool(text) and not self.is_open)


def unfold(widget: QWidget) -> None:
    """Open the folds that hide a widget, and scroll to it."""
    parent = widget.parentWidget()
    while parent is not None:
        if isinstance(parent, Fold) and widget is not parent.title and not parent.is_open:
            parent.set_open(True)
        if isinstance(parent, QScrollArea):
            if (inside := parent.widget()) and (layout := inside.layout()):
                layout.activate()
                inside.resize(inside.width(), max(inside.height(), inside.minimumSizeHint().height()))
            parent.ensureWidgetVisible(widget)
        parent = parent.parentWidget()


def bring_forward(editor: QWidget) -> None:
    """Unfold a field and give it the focus, ready to be typed over."""
    unfold(editor)
    editor.setFocus()
    if isinstance(editor, QLineEdit):
        editor.selectAll()
