"""Opening scans on the command line, with a template for what their files do not say; and converting them."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from ctstudio.cli.status import show_status, warn
from ctstudio.common.errors import InputError
from ctstudio.core.scan import Scan
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.scan_file import read_scan, save_scan
from ctstudio.io.scans.description import Description, IncompleteScan, describe_scan
from ctstudio.io.scans.suggestions import suggestions


def open_any_scan(path: Path) -> Scan:
    try:
        return read_scan(describe_scan(path), lambda share: show_status(f"{share:4.0%}  Reading"))
    except IncompleteScan as error:
        if not error.description.path.exists():
            error.cause += f"; fill in the template {_write_template(error.description)}, and give that"
        raise
    finally:
        show_status("")


def add_convert(parser: ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", type=Path, help="a file or a folder of projections, or a scan.toml")
    parser.add_argument("-o", "--output", metavar="FOLDER", required=True, type=Path, help="a new or empty folder")
    parser.add_argument(
        "--to", choices=("npy", "rtk"), default="npy", help="a scan.toml with .npy files, or RTK's XML and MetaImage"
    )


def convert(options: Namespace) -> None:
    from ctstudio.io.scans.rtk import save_rtk

    require_writable(options.output, as_folder=True)
    scan = open_any_scan(options.scan)
    for text in scan.warnings:
        warn(text)
    (save_rtk if options.to == "rtk" else save_scan)(scan, options.output)
    print(*scan.notes, f"Wrote {options.output}: {scan.geometry.views} views.", sep="\n")


def _write_template(description: Description) -> Path:
    """Beside the data or, where that cannot be written to, here."""
    hints = {}
    with suppress(InputError):
        hints = suggestions(description).get("data", {})
    try:
        description.save(hints)
    except InputError:
        description = description.moved(Path(f"{description.name}.scan.toml"))
        if not description.path.exists():
            description.save(hints)
    return description.path
