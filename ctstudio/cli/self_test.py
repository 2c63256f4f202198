"""``ctstudio self-test``: whether this installation works, with a line for each check."""

import tempfile
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ctstudio.cli.checks import computing, display, files, manual, modules
from ctstudio.cli.checks.bench import SelfTestBench, Skipped, describe
from ctstudio.cli.status import show_status
from ctstudio.common.errors import require_choice

PASSED, FAILED, SKIPPED = "passed", "FAILED", "skipped"
# Each returns what it saw, or raises.
CHECKS: dict[str, Callable[[SelfTestBench], str]] = {
    "modules": modules.check_modules,
    "physics": computing.check_physics,
    "reconstruction": computing.check_reconstruction,
    "kernels": computing.check_kernels,
    "registration": computing.check_registration,
    "volumes": files.check_volumes,
    "dicom": files.check_compressed_dicom,
    "projections": files.check_projections,
    "tables": files.check_tables,
    "reports": files.check_reports,
    "manual": manual.check_manual,
    "3d": display.check_rendering,
    "window": display.check_window,
}


def add_self_test(parser: ArgumentParser) -> None:
    parser.add_argument("checks", metavar="CHECK", nargs="*", help=f"by default all: {', '.join(CHECKS)}")
    parser.add_argument("--strict", action="store_true", help="fail if a check is skipped")
    parser.epilog = "The exit status is 1 if a check fails."


def self_test(options: Namespace) -> int:
    for name in options.checks:
        require_choice(name, CHECKS, "check")
    counts = Counter[str]()
    with tempfile.TemporaryDirectory(prefix="ctstudio-self-test-", ignore_cleanup_errors=True) as folder:
        bench = SelfTestBench(Path(folder))
        for name in dict.fromkeys(options.checks or CHECKS):
            show_status(f"Checking {name}")
            started_s = time.monotonic()
            verdict, detail = _run(CHECKS[name], bench)
            show_status("")
            print(f"{verdict:8}{name:15}{time.monotonic() - started_s:5.1f} s  {detail}", flush=True)
            counts[verdict] += 1
    print(f"{counts[PASSED]} passed, {counts[FAILED]} failed, {counts[SKIPPED]} skipped")
    return int(bool(counts[FAILED] or (options.strict and counts[SKIPPED])))


def _run(check: Callable[[SelfTestBench], str], bench: SelfTestBench) -> tuple[str, str]:
    try:
        return PASSED, check(bench)
    except Skipped as reason:
        return SKIPPED, str(reason)
    except Exception as error:  # a missing part can raise anything, and the other checks must still run
        return FAILED, describe(error)
