"""What photon transport adds to the clinical cone-beam case, in one run.

usage: python benchmarks/scatter_cost.py [--divisor N] [--scans FOLDER]     (needs Linux and 5 GB of memory)

It takes about ten minutes on two cores with nothing else to do. Exits 1 if a target is missed.
"""

import argparse
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from claims import conclude, show, within
from command import run_command
from head_case import head, layout, region_means, write_scan

RUNS = {"no correction": "none", "transport": "auto", "transport, from the cache": "auto"}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--divisor", type=int, default=1, help="of the views, pixels and voxels along each axis")
    parser.add_argument("--scans", type=Path, metavar="FOLDER", help="where to keep the simulated scans (0.4 GB)")
    options, figures = parser.parse_args(arguments), {}
    grid = layout(options.divisor)[1]
    truth = region_means(head().truth(grid, "electron-density").values, grid)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["CTSTUDIO_HOME"] = scratch  # for an empty cache
        (scans := options.scans or Path(scratch)).mkdir(exist_ok=True)
        for divisor in (8, options.divisor):
            if not (folder := scans / f"head-transport-{divisor}").exists():
                write_scan(divisor, folder, with_transport=True)
        run_command(scans / "head-transport-8", "--epochs", "1")  # compiles the kernels
        for name, scatter in RUNS.items():
            seconds, peak_bytes, _, volume = run_command(folder, "--scatter", scatter)
            figures[name] = seconds, peak_bytes / 1e9, np.abs(region_means(volume, grid) - truth).max()
    show(str(grid), ["scatter", "time in s", "peak memory in GB", "worst region's error"], figures)
    plain, computed, _ = figures.values()
    conclude(
        [
            within("the time with transport over that without", computed[0] / plain[0], 0, 1.5),
            within("the memory that transport adds, in GB", computed[1] - plain[1], -np.inf, 0.5),
        ]
    )


if __name__ == "__main__":
    main()
