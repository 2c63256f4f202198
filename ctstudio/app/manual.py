"""The manual that ships with the product: its pages as HTML, their sections, and a search through them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path

from markdown_it import MarkdownIt
from markdown_it.token import Token
from mdit_py_plugins.dollarmath import dollarmath_plugin

from ctstudio.common.errors import InputError
from ctstudio.physics.bundled import RESOURCES

HOME = RESOURCES.parent / "README.md"
PAGES = RESOURCES.parent / "docs"
WINDOW_PAGE = "window.md"
MOST_FOUND = 60
_MARKDOWN = (
    MarkdownIt("commonmark", {"html": False})
    .enable("table")
    .use(dollarmath_plugin, allow_labels=False, allow_space=False, allow_digits=False)
)


@dataclass(frozen=True)
class Place:
    """A page of the manual, or one of its sections."""

    page: Path
    anchor: str = ""
    title: str = ""


@dataclass(frozen=True)
class Equation:
    """LaTeX from a page. A displayed equation stands on a line of its own."""

    latex: str
    is_display: bool

    def as_source(self) -> str:
        return f"<code>{escape(self.latex)}</code>"


def place_of(topic: str) -> Place:
    """The place for a page such as ``qa.md#regions``, or for the heading of a panel in the page on the window."""
    name, _, anchor = topic.partition("#")
    if name.endswith(".md"):
        return Place(PAGES / name, anchor)
    own = (place for place, _ in _sections(PAGES / WINDOW_PAGE) if place.title.lstrip("0123456789 ") == topic)
    return next(own, Place(PAGES / WINDOW_PAGE))


def contents() -> list[Place]:
    """Every page, in the order of the README's list."""
    listing = _text(HOME).partition("## Manual")[2]
    pages = dict.fromkeys([HOME, *(HOME.parent / name for name in re.findall(r"\]\((docs/[^)#]+\.md)", listing))])
    return [Place(page, title=_sections(page)[0][0].title) for page in pages]


def search(words: str) -> list[Place]:
    """The sections that hold all the words. Those that have them in their heading come first."""
    wanted, found = words.lower().split(), []
    for page in contents():
        for place, text in _sections(page.page):
            if all(word in text for word in wanted):
                title = place.title if place.title == page.title else f"{page.title}: {place.title}"
                rank = sum(word in place.title.lower() for word in wanted), sum(map(text.count, wanted))
                found.append((rank, Place(place.page, place.anchor, title)))
    return [place for _, place in sorted(found, key=lambda one: one[0], reverse=True)[:MOST_FOUND]]


def page_html(page: Path, picture_width: int, equation_html: Callable[[Equation], str] = Equation.as_source) -> str:
    """The page in the HTML that Qt can draw, with an anchor at each heading."""
    tokens = _MARKDOWN.parse(_text(page))
    for token in _with_children(tokens):
        if token.type == "image":
            token.attrSet("width", picture_width)
        elif token.type.startswith("math_"):
            shown = equation_html(Equation(token.content.strip(), token.block))
            token.type, token.content = "html_inline", f'<p align="center">{shown}</p>' if token.block else shown
    html = _MARKDOWN.renderer.render(tokens, _MARKDOWN.options, {})
    anchors = (place.anchor for place, _ in _sections(page))
    html = re.sub(
        r"(<h\d>)(.*?)(</h\d>)", lambda at: f'{at[1]}<a name="{escape(next(anchors))}">{at[2]}</a>{at[3]}', html
    )
    return html.replace("<table>", '<table width="100%" cellspacing="0" cellpadding="5">')


def _with_children(tokens: list[Token]) -> Iterator[Token]:
    for token in tokens:
        yield token
        yield from token.children or ()


def _text(page: Path) -> str:
    """A page's Markdown. Any other file that a page links to, such as an example, is shown as code."""
    try:
        if page.is_dir():
            return f"# {page.name}\n\n" + "".join(f"- {one.name}\n" for one in sorted(page.iterdir()))
        text = page.read_text("utf-8", "replace")
        return text if page.suffix == ".md" else f"# {page.name}\n\n`````\n{text}\n`````\n"
    except OSError as error:
        raise InputError(f"is not in this copy of the manual: {error.strerror}", file=page) from error


@cache
def _sections(page: Path) -> list[tuple[Place, str]]:
    """Each heading, with all that stands under it in lower case."""
    sections: list[tuple[Place, list[str]]] = []
    tokens = _MARKDOWN.parse(_text(page))
    for before, token in zip([None, *tokens], tokens, strict=False):
        if before and before.type == "heading_open":
            title = _plain(token)
            sections.append((Place(page, re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-"), title), []))
        if sections:
            sections[-1][1].append(_plain(token))
    return [(place, " ".join(parts).lower()) for place, parts in sections]


def _plain(token: Token) -> str:
    return "".join(" " if one.type == "softbreak" else one.content for one in token.children or [token])
