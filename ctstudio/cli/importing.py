"""Opening scans on the command line, with a template for what their files do not say; and converting them."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from ctstudio.cli.position_flag import add_position, chosen_position
from ctstudio.cli.status import show_status, warn
from ctstudio.common.arrays import require_finite
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.scan import Scan
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.scan_file import read_scan, save_scan
from ctstudio.io.scans.description import Description, IncompleteScan, describe_scan
from ctstudio.io.scans.orientation import Orientation
from ctstudio.io.scans.suggestions import suggestions
from ctstudio.recon.least_memory import require_room_to_reconstruct


def open_any_scan(path: Path) -> Scan:
    return _read(describe_scan(path))


def open_to_reconstruct(path: Path) -> Scan:
    return _read(describe_scan(path), require_room=require_room_to_reconstruct)


def _read(description: Description, **options: Any) -> Scan:
    try:
        return read_scan(description, lambda share: show_status(f"{share:4.0%}  Reading"), **options)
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
    add_position(parser)
    group = parser.add_argument_group("the orientation, as one faces the gantry; in place of any in a scan.toml")
    group.add_argument("--mirror-left-right", action="store_true", help="the image comes out mirrored")
    group.add_argument("--swap-head-foot", action="store_true", help="it comes out with the slices in reverse")
    group.add_argument("--turn", metavar="DEG", type=float, help="clockwise, after any mirror; 0 confirms it as it is")


def convert(options: Namespace) -> None:
    from ctstudio.io.scans.rtk import save_rtk

    require_writable(options.output, as_folder=True)
    scan = _read(_with_flags(describe_scan(options.scan), options))
    for text in scan.warnings:
        warn(text)
    with replacing(options.output) as folder:
        (save_rtk if options.to == "rtk" else save_scan)(scan, folder)
        if options.to == "rtk" and scan.patient_position:  # for which RTK's own files have no place
            describe_scan(folder).with_patient(scan.patient_position, None).save()
    print(*scan.notes, f"Wrote {options.output}: {scan.geometry.views} views.", sep="\n")


def _with_flags(description: Description, options: Namespace) -> Description:
    position = chosen_position(options)
    require_finite(options.turn or 0.0, "--turn")
    flagged = Orientation(
        mirror_left_right=options.mirror_left_right, swap_head_foot=options.swap_head_foot, turn_deg=options.turn or 0.0
    )
    with error_context(file=description.path):
        is_stated = options.turn is not None or not flagged.changes_nothing
        return description.with_patient(
            position or description.own_position, flagged if is_stated else description.orientation
        )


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
