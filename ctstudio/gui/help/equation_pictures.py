"""The equations of the manual's pages, as pictures in the colour of the text."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING

from PyQt6.QtCore import QObject, Qt, QUrl
from PyQt6.QtGui import QImage, QPainter
from PyQt6.QtSvg import QSvgRenderer

from ctstudio.app.manual import Equation
from ctstudio.common.errors import InputError
from ctstudio.gui.worker import Worker

if TYPE_CHECKING:
    from ctstudio.app.equations import Drawing

SCHEME = "equation"
INLINE_SCALE, DISPLAY_SCALE = 1.2, 1.35  # the equations' font looks smaller than the text's
MIDDLE_EM = 0.23  # the height above the baseline at which Qt puts the middle of a picture
LEAST_HALF_EM = 0.62  # that height depends on the picture's size, so most pictures get the same size


class EquationPictures(Worker):
    """Sets equations in the background, which takes up to a second for a page. Until then, each shows its LaTeX."""

    def __init__(self, parent: QObject, arrived: Callable[[], None]) -> None:
        super().__init__(parent)
        self._arrived = arrived
        self._drawings: dict[Equation, Drawing | None] = {}
        self._missing: list[Equation] = []
        self._pictures: dict[str, tuple[Drawing, int, int]] = {}

    def html(self, equation: Equation, text_px: int, widest_px: int) -> str:
        if equation not in self._drawings:
            self._missing.append(equation)
        if not (drawing := self._drawings.get(equation)):
            return equation.as_source()
        em_px = min(text_px * (DISPLAY_SCALE if equation.is_display else INLINE_SCALE), widest_px / drawing.width_em)
        if not equation.is_display:  # Qt cannot put a picture on the baseline, but it can centre one
            half_em = max(drawing.ascent_em - MIDDLE_EM, drawing.descent_em + MIDDLE_EM, LEAST_HALF_EM)
            drawing = replace(drawing, ascent_em=half_em + MIDDLE_EM, descent_em=half_em - MIDDLE_EM)
        width, height = round(em_px * drawing.width_em), round(em_px * (drawing.ascent_em + drawing.descent_em))
        name = f"{SCHEME}:{hash(equation):x}-{width}"
        self._pictures[name] = drawing, width, height
        size = f'width="{width}" height="{height}"'
        return f'<img src="{name}" alt="{escape(equation.latex)}" {size} style="vertical-align: middle">'

    def draw_missing(self) -> None:
        """Start on the equations that `html` was asked for and did not have."""
        missing, self._missing = self._missing, []
        if missing:
            self.submit_latest(lambda: _draw(missing), self._take, lambda _: self._take(dict.fromkeys(missing)))

    def picture(self, name: QUrl, colour: str, pixel_ratio: float) -> QImage:
        drawing, width, height = self._pictures[name.toString()]
        image = QImage(round(width * pixel_ratio), round(height * pixel_ratio), QImage.Format.Format_ARGB32)
        image.fill(Qt.GlobalColor.transparent)
        painter = QPainter(image)
        QSvgRenderer(drawing.svg(f'fill="{colour}"').encode()).render(painter)
        painter.end()
        return image

    def _take(self, drawings: dict[Equation, Drawing | None]) -> None:
        self._drawings |= drawings
        self._arrived()


def _draw(equations: list[Equation]) -> dict[Equation, Drawing | None]:
    from ctstudio.app.equations import draw_equation  # Matplotlib is slow to load

    drawings: dict[Equation, Drawing | None] = dict.fromkeys(equations)
    for equation in drawings:
        with suppress(InputError):  # its LaTeX stays in view
            drawings[equation] = draw_equation(equation.latex, equation.is_display)
    return drawings
