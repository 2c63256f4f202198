"""The command that tests a phantom or measures regions, with its arguments."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ctstudio.analysis.reference import FAIL
from ctstudio.app.phantoms import certified, locate, named_phantom
from ctstudio.cli.detail_flags import add_details, typed_details
from ctstudio.cli.folder_qa import add_folder_flags, check_each, require_folder_flags, suggesting_batch
from ctstudio.cli.measuring import XYZ, deliver, open_measured
from ctstudio.cli.regions import REGIONS_HELP, open_any_regions
from ctstudio.cli.registering import add_register_flag, as_flagged
from ctstudio.cli.report_flags import add_reports, require_outputs
from ctstudio.cli.status import OUT_OF_TOLERANCE
from ctstudio.cli.trend_flags import add_keeping, require_keeping, with_keeping
from ctstudio.cli.volume_flags import A_VOLUME, add_unsaid
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import parse_count
from ctstudio.core.volume import Volume
from ctstudio.io.density_tables import open_certificate, save_density_table
from ctstudio.io.reports.data import open_history, open_past
from ctstudio.qa.comparison import with_comparison
from ctstudio.qa.history import with_history
from ctstudio.qa.phantom import PhantomDefinition, Plug
from ctstudio.qa.placement import ASSIGNED, NotFound, PlacedPhantom, Placement
from ctstudio.qa.report import Report
from ctstudio.qa.reports import phantom_report, region_report
from ctstudio.qa.search_volume import SearchVolume


def add_qa(parser: ArgumentParser) -> None:
    parser.add_argument("volumes", metavar="VOLUME", nargs="+", type=Path, help=f"{A_VOLUME}; more are compared")
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--phantom", metavar="NAME", help="a name such as catphan504, a phantom's .toml, or auto")
    what.add_argument("--regions", metavar="FILE", type=Path, help=REGIONS_HELP)
    parser.add_argument("--reference", metavar="VOLUME", type=Path, help="for regions that have no reference")
    parser.add_argument("--certificate", metavar="TABLE", type=Path, help="the inserts' own densities")
    parser.add_argument("--assign", metavar="HOLE=PLUG", action="append", default=[], help="such as 3=LN300")
    parser.add_argument("--place", metavar=(*XYZ, "ROLL"), nargs=4, type=float, help="by hand, in mm and degrees")
    parser.add_argument("--mirrored", action="store_true", help="with --place: left and right are swapped")
    parser.add_argument("--reversed", action="store_true", help="with --place: head and foot are swapped")
    parser.add_argument("--baseline", metavar="JSON", type=Path, help="an earlier report to judge changes from")
    parser.add_argument("--history", metavar="JSON", type=Path, action="append", default=[], help="or a folder of them")
    parser.add_argument("--save-table", metavar="CSV", type=Path, help="write the table from CT number to density")
    add_register_flag(parser)
    add_reports(parser)
    add_details(parser)
    add_keeping(parser)
    add_folder_flags(parser)
    add_unsaid(parser)


def qa(options: Namespace) -> int:
    inputs = [
        options.regions,
        options.reference,
        options.certificate,
        options.baseline,
        options.database,
        *options.history,
    ]
    require_folder_flags(options)
    require_outputs(options, [options.save_table], inputs)
    for name in ("certificate", "assign", "place", "save_table"):
        if options.regions and getattr(options, name):
            raise InputError("needs --phantom", field=f"--{name.replace('_', '-')}")
    if (options.mirrored or options.reversed) and not options.place:
        raise InputError("--mirrored and --reversed need --place; a search finds them itself")
    require_keeping(options)
    details = typed_details(options)
    baseline, history = options.baseline and open_past(options.baseline), open_history(options.history)
    reference = options.reference and open_measured(options.reference, options)
    phantom = named_phantom(options.phantom) if options.phantom else None
    certificate = open_certificate(options.certificate) if options.certificate else ()

    def examine(volume: Volume, *others: Volume) -> Report:
        placed = as_flagged(options, volume, [*others, *filter(None, [reference])])
        own_reference = placed.pop() if reference else None
        report = replace(_measured(volume, own_reference, phantom, certificate, options), typed_details=details)
        if placed:
            report = with_comparison(report, placed, own_reference)
        return with_keeping(with_history(report, baseline, history), options)

    if options.batch:
        return check_each(options, examine)
    with suggesting_batch(options):
        volumes = [open_measured(path, options) for path in options.volumes]
    report = examine(*volumes)
    if options.save_table:
        if report.density_table is None:
            raise InputError("needs a volume of CT numbers, and two inserts of known density", field="--save-table")
        save_density_table(report.density_table, options.save_table)
    deliver(report, options.output, options.save_table)
    return OUT_OF_TOLERANCE if report.verdict == FAIL else 0


def _measured(
    volume: Volume,
    reference: Volume | None,
    phantom: PhantomDefinition | None,
    certificate: Sequence[Plug],
    options: Namespace,
) -> Report:
    if options.regions:
        opened = open_any_regions(options.regions, volume.identity)
        return region_report(volume, opened.rois, reference, opened.warnings)
    search_volume = SearchVolume(volume)
    return phantom_report(search_volume, _setup(search_volume, phantom, certificate, options), reference)


def _setup(
    search_volume: SearchVolume, phantom: PhantomDefinition | None, certificate: Sequence[Plug], options: Namespace
) -> PlacedPhantom:
    if options.place:
        if phantom is None:
            raise InputError("needs the phantom's name", field="--place")
        x_mm, y_mm, z_mm, roll_deg = options.place
        flips = {"is_mirrored": options.mirrored, "is_reversed": options.reversed}
        placement = Placement(centre_mm=(z_mm, y_mm, x_mm), roll_deg=roll_deg, **flips)
        setup = PlacedPhantom(phantom=phantom, placement=placement, is_by_hand=True)
    else:
        try:
            setup = locate(search_volume, phantom)
        except NotFound as error:
            if options.batch:
                raise
            raise InputError(
                f"{error.cause}. Or give --place." if phantom else error.cause, file=options.volumes[0]
            ) from None
    if options.certificate:
        with error_context(file=options.certificate):
            setup = certified(setup, certificate, options.certificate.name)
    with error_context(field="--assign"):
        for hole, _, plug in (text.partition("=") for text in options.assign):
            setup = setup.edited(setup.phantom.with_plug(parse_count(hole) - 1, setup.phantom.plug(plug)), ASSIGNED)
    return setup
