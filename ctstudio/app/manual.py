"""The manual that ships with the product: its pages as HTML, their sections, and a search through them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from html import escape
from itertools import chain
from pathlib import Path

from markdown_it import MarkdownIt
from markdown_it.token import Token
from mdit_py_plugins.dollarmath import dollarmath_plugin

from ctstudio.app.manual_site import FIRST_PAGE, PAGES
from ctstudio.common.errors import InputError

README = PAGES.parent / "README.md"
HOME = PAGES / f"{FIRST_PAGE}.md"
WINDOW_PAGE = "window.md"
MOST_FOUND = 60
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml"}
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
class ManualPart:
    """One of the README's tables of pages. `pages` has the title of each, by its name within docs/."""

    title: str
    rows: str
    pages: dict[str, str]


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


def parts_in(readme: str) -> list[ManualPart]:
    """The one list of the manual's pages, from which both the site and the F1 browser take their navigation."""
    tables = re.findall(r"^\| (.*?) \|.*\n\| ---.*\n((?:\|.*\n)+)", readme.partition("\n## Manual\n")[2] + "\n", re.M)
    link = re.compile(r"\[([^]]+)\]\(docs/([^)#]+\.md)\)")
    return [ManualPart(title, rows, {name: text for text, name in link.findall(rows)}) for title, rows in tables]


def contents() -> dict[str, list[Place]]:
    """Every page, under the title of its part."""
    parts = parts_in(as_markdown(README))
    listed = {part.title: [Place(PAGES / name, title=title) for name, title in part.pages.items()] for part in parts}
    return {"Manual": [Place(HOME, title="CT Studio")]} | listed


def search(words: str) -> list[Place]:
    """The sections that hold all the words. Those that have them in their heading come first."""
    wanted, found = words.lower().split(), []
    for page in chain.from_iterable(contents().values()):
        for place, text in _sections(page.page):
            if all(word in text for word in wanted):
                title = page.title if place == _sections(page.page)[0][0] else f"{page.title}: {place.title}"
                rank = sum(word in place.title.lower() for word in wanted), sum(map(text.count, wanted))
                found.append((rank, Place(place.page, place.anchor, title)))
    return [place for _, place in sorted(found, key=lambda one: one[0], reverse=True)[:MOST_FOUND]]


def page_html(page: Path, picture_width: int, equation_html: Callable[[Equation], str] = Equation.as_source) -> str:
    """The page in the HTML that Qt can draw, with an anchor at each heading."""
    tokens = _MARKDOWN.parse(as_markdown(page))
    for token in _with_children(tokens):
        if token.type == "image":
            token.attrSet("width", picture_width)
        elif token.type.startswith("math_"):
            shown = equation_html(Equation(token.content.strip(), token.block))
            token.type, token.content = (
                "html_inline",
                f'<p align="center" style="margin: 14px 0">{shown}</p>' if token.block else shown,
            )
    html = _MARKDOWN.renderer.render(tokens, _MARKDOWN.options, {})
    anchors = (place.anchor for place, _ in _sections(page))
    html = re.sub(
        r"(<h\d>)(.*?)(</h\d>)", lambda at: f'{at[1]}<a name="{escape(next(anchors))}">{at[2]}</a>{at[3]}', html
    )
    return html.replace("<table>", '<table width="99%" cellspacing="0" cellpadding="5">')


def _with_children(tokens: list[Token]) -> Iterator[Token]:
    for token in tokens:
        yield token
        yield from token.children or ()


def as_markdown(page: Path) -> str:
    """A page's Markdown. Any other file that a page links to, such as an example, is shown as code."""
    try:
        if page.is_dir():
            return f"# {page.name}\n\n" + "".join(f"- {one.name}\n" for one in sorted(page.iterdir()))
        text = page.read_text("utf-8", "replace")
        language = _LANGUAGES.get(page.suffix, "text")
        return text if page.suffix == ".md" else f"# {page.name}\n\n`````{language}\n{text}\n`````\n"
    except OSError as error:
        raise InputError(f"is not in this copy of the manual: {error.strerror}", file=page) from error


@cache
def _sections(page: Path) -> list[tuple[Place, str]]:
    """Each heading, with all that stands under it in lower case."""
    sections: list[tuple[Place, list[str]]] = []
    tokens = _MARKDOWN.parse(as_markdown(page))
    for before, token in zip([None, *tokens], tokens, strict=False):
        if before and before.type == "heading_open":
            title = _plain(token)
            sections.append((Place(page, re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-"), title), []))
        if sections:
            sections[-1][1].append(_plain(token))
    return [(place, " ".join(parts).lower()) for place, parts in sections]


def _plain(token: Token) -> str:
    return "".join(" " if one.type == "softbreak" else one.content for one in token.children or [token])
