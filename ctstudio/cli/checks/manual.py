"""The check that the manual is whole."""

from ctstudio.app.manual_site import PAGES, SITE, site_page
from ctstudio.cli.checks.bench import SelfTestBench, require
from ctstudio.cli.checks.modules import PACKAGE


def check_manual(_: SelfTestBench) -> str:
    from ctstudio.app import equations, manual  # their libraries would slow every command's start

    pages = [place.page for part in manual.contents().values() for place in part]
    require(set(pages) == set(PAGES.rglob("*.md")), f"the pages in {PAGES} are not those of the contents")
    require(equations.draw_equation(r"\sum_i \mu_i", True).width_em > 1, "an equation is not drawn")
    if not SITE.is_relative_to(PACKAGE):  # a checkout need not have built the site
        return f"{len(pages)} pages are here, and equations are drawn"
    for page in pages:
        site_page(page.relative_to(PAGES).as_posix())
    return f"{len(pages)} pages are here and in the site, and equations are drawn"
