"""``ctstudio manual``: open the manual's site in a web browser."""

from argparse import ArgumentParser, Namespace

from ctstudio.app.manual_site import FIRST_PAGE, no_browser, site_page


def add_manual(parser: ArgumentParser) -> None:
    parser.add_argument("page", metavar="PAGE", nargs="?", default=FIRST_PAGE, help="such as gpu or how-to/calibrate")
    parser.add_argument("--path", action="store_true", help="print the page's file, and start no browser")


def open_manual(options: Namespace) -> None:
    import webbrowser

    page = site_page(options.page)
    if not options.path and not webbrowser.open(page.as_uri()):
        raise no_browser(page)
    print(page)
