"""Sphinx's sources: the pages of docs/, the navigation from the README's tables, and the files that pages link to."""

import posixpath
import re
import shutil
from pathlib import Path

from ctstudio.app.manual import ManualPart, as_markdown, parts_in
from tools.site.api import API_PAGE, api_pages

CHECKOUT = Path(__file__).parents[2]
OUTSIDE = "project"  # the site's folder for files from outside docs/
_CODE_OR_LINK = re.compile(r"^(`{3,})(?s:.*?)^\1$|(?<=\]\()(?P<path>[^)\s#:]+)(?=[)#])", re.MULTILINE)


def write_sources(checkout: Path, folder: Path) -> list[str]:
    """Fill `folder`, and return the faults that Sphinx would not see."""
    docs, faults = checkout.resolve() / "docs", list[str]()
    shutil.copytree(docs, folder)
    files = sorted(docs.rglob("*.md"))
    pages = {}
    for file in files:  # the list grows as links lead out of docs/
        text = _relinked(_with_examples_linked(file, docs.parent), file, docs, files)
        pages[_name(file, docs)] = text if file.is_relative_to(docs) else f"---\norphan: true\n---\n{text}"
    readme = (checkout / "README.md").read_text("utf-8")
    pages["index.md"] += _navigation(parts_in(readme))
    if API_PAGE in pages:
        pages |= api_pages(pages[API_PAGE], faults)
    for name, text in pages.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return faults


def _with_examples_linked(file: Path, checkout: Path) -> str:
    """The site shows each example that a page names. The page has no link itself, since a wheel lacks the scripts."""
    text, up = as_markdown(file), "../" * (len(file.relative_to(checkout).parts) - 1)
    for script in (checkout / "examples").glob("*.py") if file.suffix == ".md" else ():
        named = rf"(?<!\[)`(examples/)?{re.escape(script.name)}`"
        text = re.sub(named, rf"[\g<0>]({up}examples/{script.name})", text)
    return text


def _name(file: Path, docs: Path) -> str:
    """The place of a file among the sources."""
    if file.is_relative_to(docs):
        return file.relative_to(docs).as_posix()
    within = "/".join(part.lstrip(".") for part in file.relative_to(docs.parent).parts)
    return f"{OUTSIDE}/{within.removesuffix('.md')}.md"


def _relinked(text: str, file: Path, docs: Path, files: list[Path]) -> str:
    """Point each link at its file's place among the sources. A file outside docs/ joins `files`."""

    def relink(found: re.Match[str]) -> str:
        if not found["path"]:
            return found[0]
        target = (file.parent / found["path"]).resolve()
        if not target.exists() or not target.is_relative_to(docs.parent):
            return found[0]  # Sphinx reports it
        if (target / "README.md").is_file():
            target /= "README.md"
        if not target.is_relative_to(docs) and target not in files:
            files.append(target)
        return posixpath.relpath(_name(target, docs), posixpath.dirname(_name(file, docs)) or ".")

    return _CODE_OR_LINK.sub(relink, text)


def _navigation(parts: list[ManualPart]) -> str:
    """Each part's table for the first page, and its entries for the sidebar."""
    text = ""
    for part in parts:
        entries = "".join(f"{title} <{name}>\n" for name, title in part.pages.items())
        text += f"\n## {part.title}\n\n| | |\n| --- | --- |\n{part.rows.replace('](docs/', '](')}\n"
        text += f"```{{toctree}}\n:hidden:\n:caption: {part.title}\n\n{entries}```\n"
    return text
