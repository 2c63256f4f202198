"""LaTeX equations as outlines, for the F1 browser and for the manual's site. Matplotlib's mathtext sets them."""

import logging
import re
import threading
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Outline
from matplotlib.textpath import text_to_path

from ctstudio.common.errors import InputError

MARGIN_EM = 0.05
_FONT = FontProperties(family="STIXGeneral", math_fontfamily="stix")
_SVG_COMMANDS = {Outline.MOVETO: "M", Outline.LINETO: "L", Outline.CURVE3: "Q", Outline.CURVE4: "C"}
# LaTeX puts a thin space between a factor and a function's name, and around a sum. Mathtext does not.
_NAMED_FUNCTION = re.compile(r"(?:(?<=[\w})])|(?<=[\w})] ))\\(?:exp|ln|log|sin|cos|tan)(?![a-z])")
_SUM = re.compile(r"\\(?:sum|prod)(?:[_^](?:\{[^{}]*\}|\w)){1,2}(?![_^])")
_ONE_AT_A_TIME = threading.Lock()  # Matplotlib has one parser for all threads


@dataclass(frozen=True)
class Drawing:
    """An equation as an SVG path. Its origin is on the baseline, and y points down. 100 units are one em."""

    path: str
    left_em: float
    width_em: float
    ascent_em: float
    descent_em: float

    def svg(self, attributes: str) -> str:
        box = (self.left_em, -self.ascent_em, self.width_em, self.ascent_em + self.descent_em)
        view = " ".join(f"{100 * number:.1f}" for number in box)
        return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{view}" {attributes}><path d="{self.path}"/></svg>'


@cache
def draw_equation(latex: str, is_display: bool) -> Drawing:
    """Raise `InputError` for LaTeX that mathtext cannot set. A displayed equation has fractions of full size."""
    line = " ".join(latex.split())
    source = _NAMED_FUNCTION.sub(r"\\,\g<0>", line.replace(r"\frac", r"\dfrac") if is_display else line)
    source = _SUM.sub(r"\\,\g<0>\\,", source)
    try:
        outline = _outline(source)
    except ValueError as error:
        raise InputError(f"the equation '{line}' cannot be drawn: {str(error).strip().splitlines()[-1]}") from error
    inked = np.asarray(outline.vertices)[np.asarray(outline.codes) != Outline.CLOSEPOLY] / 100
    (left, top), (right, bottom) = inked.min(axis=0) - MARGIN_EM, inked.max(axis=0) + MARGIN_EM
    path = "".join(
        _SVG_COMMANDS[code] + " ".join(f"{round(number, 1):g}" for number in numbers) if code in _SVG_COMMANDS else "Z"
        for numbers, code in outline.iter_segments(simplify=False)
    )
    return Drawing(path, left, right - left, -top, bottom)


def _outline(source: str) -> Outline:
    log = logging.getLogger("matplotlib.mathtext")
    with _ONE_AT_A_TIME:
        log.addFilter(_refuse_dummy)
        try:
            points, codes = text_to_path.get_text_path(_FONT, f"${source}$", ismath=True)
        finally:
            log.removeFilter(_refuse_dummy)
    if not len(points):
        raise ValueError("it is blank")
    return Outline(np.asarray(points) * (100 / text_to_path.FONT_SCALE) * (1, -1), codes)


def _refuse_dummy(record: logging.LogRecord) -> bool:
    """For a letter that its fonts lack, mathtext only logs a warning, and draws a dummy."""
    if record.levelno >= logging.WARNING:
        raise ValueError(record.getMessage().partition(",")[0])
    return True
