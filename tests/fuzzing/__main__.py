"""The long form: python -m tests.fuzzing [NAME ...] --count 100000. It runs on Linux, which can limit its memory."""

import argparse
import resource
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import psutil

from tests.fuzzing.parsers import all_parsers
from tests.fuzzing.trials import Hang, Trials

MOST_MEMORY_BYTES = 1 << 30  # beyond what the process has once the samples are read


def run(parser, seeds):
    """Print the counts, and each kind of fault with its first seed. Return the number of faults."""
    outcomes, first_faults, start = Counter(), {}, time.process_time()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    with tempfile.TemporaryDirectory() as folder:
        trials = Trials(parser, Path(folder))
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + MOST_MEMORY_BYTES, limits[1]))
        for seed in seeds:
            try:
                outcomes[trials.run(seed)] += 1
            except (Exception, Hang) as error:
                outcomes["faults"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                last = next((frame for frame in reversed(frames) if "site-packages" not in frame.filename), frames[-1])
                place = f"{type(error).__name__} at {last.filename}:{last.lineno}"
                first_faults.setdefault(place, f"seed {seed}: {str(error)[:200]}")
    resource.setrlimit(resource.RLIMIT_AS, limits)
    counts = ", ".join(f"{outcomes[kind]} {kind}" for kind in ("read", "refused", "faults"))
    print(f"{parser.name}: {counts}, in {time.process_time() - start:.0f} s", flush=True)
    for place, first in first_faults.items():
        print(f"  {place}, {first}", flush=True)
    return outcomes["faults"]


def main():
    parsers = all_parsers()
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(parsers)}")
    arguments.add_argument("--count", type=int, default=100_000, help="damaged files for each parser")
    arguments.add_argument("--first-seed", type=int, default=0)
    options = arguments.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    return int(sum(run(parsers[name], seeds) for name in options.names or parsers) > 0)


if __name__ == "__main__":
    sys.exit(main())
