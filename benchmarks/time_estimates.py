"""The window's estimates of a run's time, before it and during it, against the time that it takes.

usage: python benchmarks/time_estimates.py SCANS [--busy] [--fresh] [--only WORDS]

SCANS is the folder that holds the outside scans. It takes about three minutes. Each estimate is that of a computer on
which no run has been timed. Exits 1 if one is off by more than a factor of two.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from claims import conclude, show, within

# The scan, the method and typed settings. The acrylic discs state no beam, so they are given their nominal tube.
CASES = {
    "fan, Polyquant": ("chest-fan", "polyquant", {}),
    "fan, quick look": ("chest-fan", "quick look", {}),
    "fan, FBP": ("chest-fan", "fbp", {}),
    "fan with inserts, Polyquant": ("inserts-120kv", "polyquant", {"oversample": "1"}),
    "fan with implants, Polyquant": ("pelvis-implants-fan", "polyquant", {}),
    "measured acrylic, Polyquant": ("measured-acrylic-holes", "polyquant", {}),
    "measured acrylic, quick look": ("measured-acrylic-holes", "quick look", {}),
    "measured acrylic, FBP": ("measured-acrylic-holes", "fbp", {}),
    "cone, Polyquant": ("head-cone-short", "polyquant", {"scatter": "none"}),
    "cone with a coarse level, Polyquant": ("head-cone-short", "polyquant", {"scatter": "none", "oversample": "4"}),
    "cone, FBP with uncertainty": ("head-cone-short", "fbp", {"scatter": "none", "uncertainty": "true"}),
    "half fan, Polyquant": ("pelvis-cone-halffan", "polyquant", {"oversample": "1"}),
    "cone with scatter, FBP": ("mc-head-fullfan", "fbp", {}),
    "cone with scatter, Polyquant": ("mc-water-fullfan", "polyquant", {}),
    "cone with scatter, quick look": ("mc-water-fullfan", "quick look", {}),
}
MOMENTS = (0.1, 0.25, 0.5, 0.75)  # as shares of the run's time
SHORTEST_SHOWN_S = 1.0  # the window says "1 s" for anything less


def timed(folder: Path, method: str, settings: dict[str, str], clock: Callable[[], float]) -> list[float]:
    """The true time, the estimate before the run, and the estimated over the true time left at each of `MOMENTS`."""
    # The options set Numba's cache and threads, which it reads when it is imported.
    from ctstudio.app.editing.coarse_runs import quick_look
    from ctstudio.app.editing.recipe import Recipe
    from ctstudio.app.editing.source import load_scan
    from ctstudio.app.presenters.review import Reviewer
    from ctstudio.app.run_clock import RunClock
    from ctstudio.common.compilation import CompilerWatch
    from ctstudio.recon.machine_speed import probed_slowness
    from ctstudio.recon.methods import reconstruction_steps

    loaded = load_scan(folder)
    scans, recipe = {loaded.source: loaded}, Recipe.of(loaded).with_texts("settings", **settings)
    if not recipe.has_beam:
        recipe = recipe.with_active(
            beam=replace(recipe.beam.with_fields(kvp="45"), source="tube", filters=(("Al", "0.5"),))
        )
    recipe = quick_look(recipe, scans)[0] if method == "quick look" else replace(recipe, method=method)
    plan = Reviewer().review(recipe, scans).plan
    run = RunClock(has_epochs=plan.epochs > 0, compiler=CompilerWatch(clock))
    run.expect(plan, probed_slowness())
    started_s, marks = clock(), [(0.0, run.seconds_left())]
    for step in reconstruction_steps(recipe.subject(scans), recipe.make_settings()):
        run.note(seconds := clock() - started_s, step)
        marks.append((seconds, run.seconds_left()))
    true_s, ratios = marks[-1][0], []
    for now_s in np.multiply(MOMENTS, true_s):
        then_s, left_s = next(mark for mark in reversed(marks) if mark[0] <= now_s)
        ratios.append(shown_ratio(run.counted_down(left_s, now_s - then_s), true_s - now_s))
    return [true_s, marks[0][1], shown_ratio(marks[0][1], true_s), *ratios]


def shown_ratio(estimated_s: float, true_s: float) -> float:
    return max(estimated_s, SHORTEST_SHOWN_S) / max(true_s, SHORTEST_SHOWN_S)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scans", type=Path, metavar="SCANS")
    parser.add_argument("--busy", action="store_true", help="on a shared machine: one thread, in processor time")
    parser.add_argument("--fresh", action="store_true", help="with no compiled kernels, as after installing")
    parser.add_argument("--only", default="", metavar="WORDS", help="the cases whose names hold these words")
    options, figures = parser.parse_args(arguments), {}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["CTSTUDIO_HOME"] = scratch  # for an empty cache of scatter
        os.environ |= {"NUMBA_CACHE_DIR": scratch} if options.fresh else {}
        os.environ |= {"NUMBA_NUM_THREADS": "1"} if options.busy else {}
        for name, (scan, method, settings) in CASES.items():
            if options.only in name:
                clock = time.process_time if options.busy else time.monotonic
                figures[name] = timed(options.scans / scan, method, settings, clock)
    moments = ["before", *(f"at {share:.0%}" for share in MOMENTS)]
    show("Times in s, and the estimated over the true time left", ["case", "true", "estimated", *moments], figures)
    conclude(
        within(f"{name}, {moment}", ratio, 0.5, 2)
        for name, row in figures.items()
        for moment, ratio in zip(moments, row[2:], strict=True)
    )


if __name__ == "__main__":
    main()
