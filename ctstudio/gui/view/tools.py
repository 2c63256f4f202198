"""The tools that draw and measure in a slice. They stand in a strip of their own, where nothing moves them."""

from collections.abc import Callable, Iterable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QScrollArea, QToolButton, QWidget

from ctstudio.gui.view.scene import ViewScene
from ctstudio.gui.widgets.parts import STRETCH, column, holder, tool_button

NO_TOOL = ""
# Each tool's glyph and key, its name, and how it is used.
TOOLS = {
    NO_TOOL: ("cursor-default-outline", "Esc", "Pointer", "drag a region or a ruler, or elsewhere the grey window"),
    "circle": ("circle-outline", "C", "Circle", "drag from its centre"),
    "ellipse": ("ellipse-outline", "E", "Ellipse", "drag from corner to corner"),
    "rectangle": ("rectangle-outline", "R", "Rectangle", "drag from corner to corner"),
    "polygon": ("vector-polygon", "P", "Polygon", "click its corners and double-click the last, or drag round it"),
    "ring": ("circle-double", "O", "Ring", "drag from its centre"),
    "sphere": ("sphere", "S", "Sphere", "drag from its centre"),
    "cylinder": ("cylinder", "Y", "Cylinder", "drag from its centre; it stands on the slice"),
    "threshold": (
        "contrast-circle",
        "T",
        "Threshold",
        "drag a cylinder; it holds the values that are like its centre's",
    ),
    "length": ("ruler", "M", "Ruler", "drag from one end to the other, or click both"),
    "angle": ("angle-acute", "A", "Angle", "click the end of one arm, the corner, and the end of the other"),
    "profile": ("chart-bell-curve", "L", "Profile", "drag the line along which the values are plotted"),
}


def tool_buttons(page: QWidget, scene: ViewScene, changed: Callable[[], None]) -> dict[str, QToolButton]:
    """A button for each of `TOOLS`. Their keys work while `page` is in view."""

    def choose(name: str) -> None:
        scene.choose_tool(name)
        page.setFocus()  # so that Esc reaches the page
        changed()

    buttons = {}
    for name, (glyph, key, title, use) in TOOLS.items():
        made = buttons[name] = tool_button(glyph, f"{title} ({key}): {use}", partial(choose, name))
        made.setAccessibleName(title)
        made.setCheckable(True)
        if name != NO_TOOL:  # Esc also cancels slow work, so the page takes it only if nothing else has
            QShortcut(QKeySequence(key), page).activated.connect(partial(choose, name))
    return buttons


def tool_hint(name: str) -> str:
    _, _, title, use = TOOLS[name]
    return f"{title}: {use}. Esc ends it."


def tool_strip(buttons: Iterable[QToolButton]) -> QScrollArea:
    """It scrolls, by the wheel or the Tab key, in a window that is too low for it."""
    area, inside = QScrollArea(), holder(column(*buttons, STRETCH, gap=0))
    inside.setObjectName("column")
    area.setWidget(inside)
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFixedWidth(inside.sizeHint().width())
    return area
