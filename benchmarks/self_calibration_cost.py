"""What self-calibration and the uncertainty map add to the clinical cone-beam case, which is described rightly.

usage: python benchmarks/self_calibration_cost.py [--divisor N] [--scans FOLDER]     (needs Linux and 5 GB of memory)

It takes about ten minutes on two cores with nothing else to do. Exits 1 if a target is missed.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from claims import Claim, conclude, show, within
from command import run_command
from head_case import write_scan


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--divisor", type=int, default=1, help="of the views, pixels and voxels along each axis")
    parser.add_argument("--scans", type=Path, metavar="FOLDER", help="where to keep the simulated scans (0.4 GB)")
    options, figures, claims = parser.parse_args(arguments), {}, []
    with tempfile.TemporaryDirectory() as scratch:
        (scans := options.scans or Path(scratch)).mkdir(exist_ok=True)
        for divisor in (8, options.divisor):
            if not (folder := scans / f"head-{divisor}").exists():
                write_scan(divisor, folder)
        run_command(scans / "head-8", "--epochs", "1")  # compiles the kernels
        for method in ("polyquant", "fbp"):
            runs = {"as stated": ["--as-stated"], "by default": []}
            if method == "fbp":
                runs["with the uncertainty"] = ["--uncertainty", f"{scratch}/bound.npy"]
            stated, default, *_ = results = [run_command(folder, "--method", method, *own) for own in runs.values()]
            for name, (seconds, peak_bytes, _, _) in zip(runs, results, strict=True):
                figures[f"{method}, {name}"] = seconds, seconds / stated[0], peak_bytes / 1e9
            claims += [
                within(f"the time of {method} by default over that as stated", default[0] / stated[0], 0, 1.3),
                Claim(f"{method} should give no warning", "Warning" not in default[2]),
                Claim(f"{method} should give the same volume", np.array_equal(default[3], stated[3])),
            ]
    show("A scan that is described rightly", ["run", "time in s", "over that as stated", "peak memory in GB"], figures)
    conclude(claims)


if __name__ == "__main__":
    main()
