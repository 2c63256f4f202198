"""The manual's pages, and the code that they show."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

CHECKOUT = Path(__file__).parents[2]
PAGES = [
    *(path for name in ("README.md", "CONTRIBUTING.md") if (path := CHECKOUT / name).exists()),
    *sorted((CHECKOUT / "docs").rglob("*.md")),
]
_MARKDOWN = MarkdownIt("commonmark").enable("table")


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    text: str
    file_name: str  # empty unless later commands use the block as a file


def blocks(markdown):
    for token in _MARKDOWN.parse(markdown):
        if token.type in ("fence", "code_block"):
            language, _, rest = token.info.strip().partition(" ")
            named = re.fullmatch(r'title="(.+)"', rest) or re.match(r"# (\S+\.toml)\n", token.content)
            yield Block(token.map[0] + 1, language, token.content, named[1] if named else "")


def inline_commands(markdown):
    """The words after `ctstudio` of each command in prose or in a table."""
    spans = [
        one.content for token in _MARKDOWN.parse(markdown) for one in token.children or () if one.type == "code_inline"
    ]
    return [shlex.split(span)[1:] for span in spans if span.startswith("ctstudio ")]


def expected_warnings(code):
    comments = re.findall(r"#.*\b[Ww]arns: (.*?)\.?$", code, re.MULTILINE)
    return [words for comment in comments for words in comment.split("; ")]


def expected_status(command):
    return int(found[1]) if (found := re.search(r"#.*\bstatus (\d+)", command)) else 0
