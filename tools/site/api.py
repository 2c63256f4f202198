"""The API reference. Each section of docs/api.md lists some public names, and becomes a page of their docstrings."""

import inspect
import re
from collections import Counter
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx

from ctstudio.api import public

API_PAGE = "api.md"


def api_pages(listing: str, faults: list[str]) -> dict[str, str]:
    """The sources by name, with `listing` turned into tables of summaries."""
    overview, *sections = re.split(r"^## (.*)\n", listing, flags=re.MULTILINE)
    pages, listed, sidebar = {}, Counter[str](), ""
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        names = re.findall(r"`(\w+)`", text)
        listed.update(names)
        names = [name for name in names if name in public.__all__]
        entries = "".join(map(_entry, names))
        page = f"api/{re.sub('[^a-z]+', '-', title.lower())}.rst"
        pages[page] = f"API: {title}\n====={'=' * len(title)}\n\n.. currentmodule:: ctstudio\n\n{entries}"
        sidebar += f"{title} <{page}>\n"
        rows = "".join(f"| {{py:obj}}`~ctstudio.{name}` | {_summary(name)} |\n" for name in names)
        overview += f"## {title}\n\n| | |\n| --- | --- |\n{rows}\n"
    wanted = Counter(public.__all__)
    faults += [f"docs/{API_PAGE} does not list the public name {name}" for name in wanted - listed]
    faults += [f"docs/{API_PAGE} lists {name}, which is not public or is listed twice" for name in listed - wanted]
    return pages | {API_PAGE: overview + f"```{{toctree}}\n:hidden:\n\n{sidebar}```\n"}


def public_methods(kind: type) -> list[str]:
    """A method is public if its docstring has an example. tests/api/test_docstrings.py runs those."""
    methods = inspect.getmembers(kind, inspect.isroutine)
    return [name for name, method in methods if name[0] != "_" and ">>>" in (method.__doc__ or "")]


def _entry(name: str) -> str:
    thing = getattr(public, name)
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}\n\n"
    methods = "".join(f"   .. automethod:: {method}\n" for method in public_methods(thing))
    return f".. auto{'exception' if issubclass(thing, Exception) else 'class'}:: {name}\n\n{methods}\n"


def _summary(name: str) -> str:
    paragraph = inspect.cleandoc(getattr(public, name).__doc__).partition("\n\n")[0]
    return re.split(r"(?<!al\.)(?<=\.) (?=[A-Z`])", " ".join(paragraph.split()))[0]


def _public_signature(_app: Sphinx, what: str, _name: str, thing: Any, *_: object) -> tuple[str, None] | None:
    """A class shows the parameters that its docstring lists. Its other fields are internal."""
    if what != "class":
        return None
    section = re.search(r"^Parameters\n-+\n(.*?)(\n\n\w+\n-+\n|\Z)", inspect.cleandoc(thing.__doc__), re.M | re.S)
    if not section:
        return "", None
    listed = re.findall(r"\w+", " ".join(re.findall(r"^(\w[\w, ]*)", section[1], re.MULTILINE)))
    parameters = inspect.signature(thing).parameters
    kept = [one.replace(annotation=one.empty) for name, one in parameters.items() if name in listed]
    return str(inspect.Signature(kept)).replace("<factory>", "..."), None


def _link_pages(_app: Sphinx, _what: str, _name: str, _thing: object, _options: object, lines: list[str]) -> None:
    lines[:] = [re.sub(r"\bdocs/([\w/-]+)\.md", r":doc:`/\1`", line) for line in lines]


def _tidy_fields(_app: Sphinx, page: nodes.document) -> None:
    """Use the docstrings' own word for attributes, and a real dash before each description."""
    for field in page.findall(nodes.field):
        for text in list(field.findall(nodes.Text)):
            if better := {"Variables": "Attributes", " -- ": " – "}.get(text):
                text.parent.replace(text, nodes.Text(better))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _tidy_fields)
    app.connect("autodoc-process-signature", _public_signature)
    app.connect("autodoc-process-docstring", _link_pages)
