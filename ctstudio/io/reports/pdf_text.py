"""Any text in a PDF, each letter in a font that has it."""

from functools import cache
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

import matplotlib
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph

PLAIN, BOLD = "DejaVuSans", "DejaVuSans-Bold"
LONGEST_TEXT = 3000  # a cell cannot run over a page
# Adobe's Chinese, Japanese and Korean fonts, which the viewer supplies, by the code page whose letters each has.
_VIEWERS_FONTS = {"gbk": "STSong-Light", "cp932": "HeiseiMin-W3", "cp949": "HYSMyeongJo-Medium"}


@cache
def register_fonts() -> None:
    for font in (*_embedded().values(), *map(UnicodeCIDFont, _VIEWERS_FONTS.values())):
        pdfmetrics.registerFont(font)


def paragraph(text: str, style: ParagraphStyle) -> Paragraph:
    """Return plain text as a paragraph. It is escaped, since ReportLab reads markup that can load files."""
    runs = _runs(text, style.fontName)
    return Paragraph("".join(f'<font face="{font}">{escape(run)}</font>' for font, run in runs), style)


def text_width(text: str, font: str, size: float) -> float:
    return sum(pdfmetrics.stringWidth(run, own, size) for own, run in _runs(text, font))


def _runs(text: str, font: str) -> list[tuple[str, str]]:
    shown = "".join(_shown(letter, font) for letter in text[:LONGEST_TEXT])[:LONGEST_TEXT]
    return [(own, "".join(run)) for own, run in groupby(shown, lambda letter: _font_with(letter, font))]


def _shown(letter: str, font: str) -> str:
    if not letter.isprintable():
        return " "
    return letter if _font_with(letter, font) else f"[U+{ord(letter):04X}]"


@cache
def _font_with(letter: str, wanted: str) -> str:
    """Return the font for a letter, or nothing if no font has it."""
    if ord(letter) in _embedded()[wanted].face.charToGlyph:
        return wanted
    names = (name for code_page, name in _VIEWERS_FONTS.items() if letter.encode(code_page, errors="ignore"))
    return next(names, "")


@cache
def _embedded() -> dict[str, TTFont]:
    """Return Matplotlib's fonts. The standard PDF fonts lack Greek, Cyrillic and the minus sign."""
    folder = Path(matplotlib.get_data_path(), "fonts", "ttf")
    return {name: TTFont(name, str(folder / f"{name}.ttf")) for name in (PLAIN, BOLD)}
