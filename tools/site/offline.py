"""What lets the site work with no network: equations are drawn into the page, and no picture comes from elsewhere."""

import re
from html import escape

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

from ctstudio.app.equations import draw_equation
from ctstudio.common.errors import InputError

SCALE = 1.15  # the equations' font looks smaller than the text's
_LOG = logging.getLogger(__name__)


def _write_equation(translator: HTML5Translator, node: nodes.Element) -> None:
    latex, is_display = node.astext().strip(), isinstance(node, nodes.math_block)
    try:
        drawing = draw_equation(latex, is_display)
    except InputError as error:
        _LOG.warning("%s", error, location=node)
        shown = f"<code>{escape(latex)}</code>"
    else:
        style = f"width: {SCALE * drawing.width_em:.2f}em; vertical-align: {-SCALE * drawing.descent_em:.2f}em"
        shown = drawing.svg(f'class="equation" role="img" aria-label="{escape(latex)}" style="{style}"')
    translator.body.append(f'<div class="displayed">{shown}</div>' if is_display else shown)
    raise nodes.SkipNode


def _refuse_remote_pictures(_app: Sphinx, page: nodes.document) -> None:
    for picture in page.findall(nodes.image):
        if "//" in picture["uri"]:
            _LOG.warning("the picture %s would need a network", picture["uri"], location=picture)


def _refuse_unread_equations(_app: Sphinx, page: nodes.document) -> None:
    """Dollar signs with a space inside them, or a block within a paragraph, would show as raw LaTeX."""
    for text in page.findall(nodes.Text):
        if isinstance(text.parent, nodes.paragraph) and re.search(r"\$.*[$\\_^]|^\$|\$$", text):
            _LOG.warning("'%s' is not read as an equation", text, location=text.parent)


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("outlines", (_write_equation, None), (_write_equation, None))
    app.connect("doctree-read", _refuse_unread_equations)
    app.connect("doctree-read", _refuse_remote_pictures)
