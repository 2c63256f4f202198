import re
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
PAGES = [CHECKOUT / "README.md", CHECKOUT / "resources" / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]


def links(page):
    for target in re.findall(r"\]\(([^)\s]+)\)", page.read_text("utf-8")):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(CHECKOUT).as_posix())
def test_links_lead_somewhere(page):
    assert not [(path, to) for path, to in links(page) if not path.exists() or (to and to not in anchors(path))]


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in PAGES[2:] if page.name != "index.md"} <= {path for path, _ in links(PAGES[0])}
