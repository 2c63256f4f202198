"""The commands that measure a scanner and list its profiles, with their arguments."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ctstudio.app.calibrating import CURVE_METHODS, TOPICS, Bench, measure_all_of
from ctstudio.app.calibration_report import PRINTED_ENDINGS, calibration_report
from ctstudio.app.calibration_request import USUAL_WATER_MM, Request, known_materials
from ctstudio.app.presenters.calibration_record import (
    NO_RECORD,
    describe_origin,
    record_facts,
    record_of_topic,
    result_facts,
)
from ctstudio.app.presenters.descriptions import describe_parts
from ctstudio.app.storage.scanners import (
    calibration_path,
    open_file_or_profile,
    open_scanner,
    scanner_file,
    scanner_names,
)
from ctstudio.cli.importing import open_any_scan
from ctstudio.cli.inputs import add_calibration_choice, chosen_calibration
from ctstudio.cli.regions import regions_of
from ctstudio.cli.status import warn
from ctstudio.common.errors import InputError
from ctstudio.core.beam import ANODES
from ctstudio.core.corrections import Calibration
from ctstudio.io.calibration_file import open_calibration, save_calibration
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.report_file import save_report
from ctstudio.recon.provenance import record_input

_USED_BY = {
    **dict.fromkeys(("material", "insert"), ("spectrum", "water-curve", "scatter")),
    **dict.fromkeys(("kvp", "anode", "wedge"), ("spectrum", "water-curve")),
    **dict.fromkeys(("bone_density", "water_mm"), ("bone",)),
    **dict.fromkeys(("scatter", "view_step"), ("scatter",)),
    **dict.fromkeys(("density_table", "regions", "phantom", "method"), ("density",)),
}


def add_calibrate(parser: ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", nargs="?", type=Path, help="a scan.toml; tables need none")
    parser.add_argument(
        "--measure",
        metavar="LIST",
        default="spectrum,water-curve",
        help=f"any of {','.join(TOPICS)}; by default %(default)s",
    )
    parser.add_argument("-o", "--output", type=Path, help="the calibration to write, such as beam.toml")
    add_calibration_choice(parser, "to build on", "to build on and, without -o, to save to")
    parser.add_argument(
        "--report", metavar="FILE", type=Path, help="the record of every part, with its plots, as .pdf or .html"
    )
    known = parser.add_argument_group("a known object, for spectrum, water-curve and scatter")
    known.add_argument("--material", metavar="NAME", help="its body: a name such as PMMA or water, or a formula")
    known.add_argument("--density", type=float, metavar="G_CM3", help="by default, the material's nominal density")
    known.add_argument("--insert", metavar="NAME[=G_CM3]", action="append", help="once for each other material in it")
    known.add_argument("--kvp", type=float, metavar="KV", help="the tube voltage; by default, the scan's")
    known.add_argument("--anode", metavar="ELEMENT", help=f"one of {', '.join(ANODES)}; by default the scan's, or W")
    known.add_argument("--wedge", metavar="TABLE", type=Path, help="a step wedge's readings, in place of the scan")
    bone = parser.add_argument_group("bone")
    bone.add_argument(
        "--bone-density", type=float, metavar="G_CM3", help="fit its hardening to the scan, whose densest bone this is"
    )
    bone.add_argument(
        "--water-mm",
        type=float,
        metavar="MM",
        help=f"else from the spectrum behind this water; by default {USUAL_WATER_MM:g}",
    )
    scatter = parser.add_argument_group("scatter")
    scatter.add_argument(
        "--scatter", metavar="ARRAY", type=Path, help="an estimate; by default the scan's, or else the object"
    )
    scatter.add_argument("--view-step", metavar="N", type=int, help="the estimate is of one view in N, from the first")
    density = parser.add_argument_group("density; by default from the tissues")
    source = density.add_mutually_exclusive_group()
    source.add_argument("--phantom", metavar="NAME", help="from this phantom's inserts in the scan")
    source.add_argument("--regions", metavar="FILE", type=Path, help="from regions that have references")
    source.add_argument("--density-table", metavar="CSV", type=Path, help="from a table of CT numbers and densities")
    density.add_argument("--method", choices=CURVE_METHODS, help="that gives the inserts' CT numbers; by default fbp")


def calibrate(options: Namespace) -> None:
    topics = options.measure.replace(",", " ").split()
    output = options.output or (options.scanner and scanner_file(options.scanner))
    if not (output and topics):
        raise InputError("needs -o FILE or --scanner NAME, and something to --measure; see 'ctstudio calibrate --help'")
    for name, users in _USED_BY.items():
        if getattr(options, name) is not None and set(topics) <= TOPICS.keys() and not {*users} & {*topics}:
            raise InputError(
                f"has no effect unless --measure names {' or '.join(users)}", field=f"--{name.replace('_', '-')}"
            )
    scan = open_any_scan(options.scan) if options.scan else None
    _require_outputs(options, output, scan.files if scan else ())
    is_new = options.scanner and not options.output and not output.exists()
    known = Calibration() if is_new else chosen_calibration(options) or Calibration()
    if options.method and not (options.phantom or options.regions):
        raise InputError("has no effect without --phantom or --regions", field="--method")
    _require_nothing_lost(output, {*describe_parts(known), *topics})
    given = {
        name: value
        for name in ("water_mm", "view_step", "phantom", "method")
        if (value := getattr(options, name)) is not None
    }
    request = Request(
        materials=known_materials(options.material, options.density, options.insert or ()),
        kvp=options.kvp,
        anode=options.anode,
        wedge=options.wedge,
        bone_g_cm3=options.bone_density,
        scatter=options.scatter,
        density_table=options.density_table,
        rois=regions_of(options.regions) if options.regions else (),
        **given,
    )
    earlier = known
    for topic, finding, known in measure_all_of(Bench(scan, request, known), topics):  # noqa: B007, B020
        print(f"{TOPICS[topic].title}: {finding.summary}")
        for text in finding.warnings:
            warn(text)
        if replaced := record_of_topic(earlier, topic):
            print(f"This takes the place of what was measured {describe_origin(replaced)}.")
    save_calibration(known, output)
    use = "--calibration" if options.output else f'--scanner "{output.stem}"'
    print(f"Wrote {output}; use it with ctstudio reconstruct {use}.")
    if options.report:
        scans = [record_input(scan)] if scan else []
        save_report(calibration_report(replace(known, name=output.stem), scans), options.report)
        print(f"Wrote {options.report}.")


def add_scanners(parser: ArgumentParser) -> None:
    parser.add_argument(
        "calibration",
        metavar="NAME|FILE",
        nargs="?",
        type=calibration_path,
        help="a profile or a calibration's file, whose record is printed in place of the list",
    )
    parser.add_argument(
        "--report", metavar="FILE", type=Path, help="write that record with its plots, as .pdf or .html"
    )


def scanners(options: Namespace) -> None:
    if not options.calibration:
        if options.report:
            raise InputError("needs the name of a profile, or a calibration's file", field="--report")
        _list_profiles()
        return
    _require_printable(options.report)
    calibration = open_file_or_profile(options.calibration)
    _print_record(calibration)
    if options.report:
        save_report(calibration_report(calibration), options.report)
        print(f"Wrote {options.report}.")


def _print_record(calibration: Calibration) -> None:
    print(calibration.name)
    for topic, state in describe_parts(calibration).items():
        record = record_of_topic(calibration, topic)
        print(f"\n{TOPICS[topic].title}: {record.summary if record else f'{state}. {NO_RECORD}'}")
        if record:
            warnings = [("Warning", text) for text in record.warnings]
            for heading, text in (*record_facts(record), *result_facts(record), *warnings):
                print(f"  {heading}: {text}")


def _list_profiles() -> None:
    for name in scanner_names():
        try:
            parts = describe_parts(open_scanner(name))
        except InputError as error:
            warn(str(error))
            continue
        print(name, *(f"  {TOPICS[topic].title}: {text}" for topic, text in parts.items()), sep="\n")
    if not scanner_names():
        print("There are no profiles; 'ctstudio calibrate --scanner NAME' makes one.")


def _require_nothing_lost(output: Path, kept: set[str]) -> None:
    try:
        lost = [TOPICS[topic].title for topic in describe_parts(open_calibration(output)) if topic not in kept]
    except InputError:  # it is no calibration
        return
    if lost:
        cause = f"holds {', '.join(lost)}, which would be lost; add to it with --calibration, or choose another name"
        raise InputError(cause, field="output", file=output)


def _require_printable(report: Path | None) -> None:
    if report and report.suffix.lower() not in PRINTED_ENDINGS:
        raise InputError("must end in .pdf or .html", field="--report", file=report)


def _require_outputs(options: Namespace, output: Path, scan_files: tuple[Path, ...]) -> None:
    _require_printable(options.report)
    inputs = (*scan_files, options.wedge, options.scatter, options.density_table, options.regions)
    for path in filter(None, (output, options.report)):
        require_writable(path)
        if path.resolve() in {one.resolve() for one in inputs if one}:
            raise InputError(
                "is one of the scan's own files, or another input; choose another name", field="output", file=path
            )
