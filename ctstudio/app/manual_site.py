"""Where the manual's site is. A wheel and a bundle carry it; in a checkout, it must be built first."""

from pathlib import Path

from ctstudio.common.errors import InputError, suggestion
from ctstudio.physics.bundled import RESOURCES

PAGES = RESOURCES.parent / "docs"
SITE = RESOURCES.parent / "site"
FIRST_PAGE = "index"


def site_page(name: str = FIRST_PAGE) -> Path:
    """The file of a page such as ``gpu``, ``how-to/calibrate`` or ``docs/gpu.md``."""
    names = sorted(page.relative_to(PAGES).with_suffix("").as_posix() for page in PAGES.rglob("*.md"))
    stem = name.replace("\\", "/").removeprefix("docs/").removesuffix(".md").removesuffix(".html")
    if stem not in names:
        raise InputError(f"the manual has no page '{name}'{suggestion(stem, names)}")
    if not (page := SITE / f"{stem}.html").is_file():
        raise InputError(
            "the manual's site is not built in this copy; 'python3 installer/launch.py manual' builds it. "
            f"The page's text is in {PAGES / stem}.md, and F1 shows it in the window"
        )
    return page


def no_browser(page: Path) -> InputError:
    return InputError(f"no web browser could be started; open {page} in one, or press F1 in the window")
