"""The flags by which a check uses the kept results, and adds its own."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ctstudio.analysis.reference import FAIL
from ctstudio.app import trends
from ctstudio.cli.status import warn
from ctstudio.common.errors import InputError
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.results_file import read_filings
from ctstudio.qa.report import Report
from ctstudio.qa.trends.results import result_of

DATABASE_HELP = "the SQLite file of results; by default, the window's"


def add_keeping(parser: ArgumentParser) -> None:
    kept = parser.add_argument_group("the machine's baseline and trend")
    kept.add_argument("--database", metavar="FILE", type=Path, help=DATABASE_HELP)
    kept.add_argument("--no-database", action="store_true", help="use no kept baseline or trend")
    kept.add_argument("--keep", action="store_true", help="keep the result in the machine's history")
    kept.add_argument("--keep-baseline", action="store_true", help="keep it as the machine's baseline")


def require_keeping(options: Namespace) -> None:
    """Refuse flags that cannot work, before any analysis."""
    keeps = options.keep or options.keep_baseline
    if options.no_database and (keeps or options.database):
        raise InputError("cannot go with --database, --keep or --keep-baseline", field="--no-database")
    if keeps or (options.database and trends.is_started(options.database)):
        database = options.database or trends.usual_database()
        if database.exists() or database != trends.own_database():
            read_filings(database)
            if keeps:
                require_writable(database)


def with_keeping(report: Report, options: Namespace) -> Report:
    """Keep the result if that was asked for, and add the machine's baseline and trend to the report."""
    keeps, database = options.keep or options.keep_baseline, options.database or trends.usual_database()
    if not (keeps or options.database):
        return report if options.no_database else trends.with_any_kept_results(report, database)
    result = result_of(report)
    if not result.filing.machine:
        cause = "is needed, since results are filed by machine and the volume does not say which it is"
        raise InputError(cause, field="--machine", file=report.volumes[0].name)
    if keeps:
        (receipt,) = trends.keep(database, [result], as_baseline=options.keep_baseline)
        print(trends.about_keeping(receipt, as_baseline=options.keep_baseline))
        if options.keep_baseline and report.verdict == FAIL:
            warn("The new baseline is out of tolerance itself.")
    return trends.with_kept_results(report, database)
