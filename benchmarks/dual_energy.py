"""DIRA at the size of its paper, with the time of an iteration, and then Haase and others' comparisons.

usage: python benchmarks/dual_energy.py [--no-peer] [--small]
       python benchmarks/dual_energy.py --haase [--small]
       python benchmarks/dual_energy.py --levels [--small]

It exits with status 1 if an order that docs/papers-dual-energy.md reports does not hold. It judges no time.
The peer is RTK's Joseph projector, which has no helix. It is timed forward and back on a circle of as many rays and
voxels, which is less than one iteration does for one of its two scans.
With --levels, it instead runs DIRA and one-step on large scans, with a coarse level and without.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import decompositions
import dual_levels
import numpy as np
from claims import Claim, conclude, in_order, show, within

from ctstudio import AccuracyWarning, Dira, DualVolume, reconstruction_steps
from ctstudio.common.threads import thread_count
from ctstudio.simulation.demo import Demo
from ctstudio.simulation.dual_demos import PAPER_CLASSES, six_ellipsoids

PAPER_S, TARGET_S = 145.0, 3.0
ENERGIES_KEV = (50.0, 88.5)
PEER_VIEWS = 100
BONE = "Cortical bone"
TABLE_2 = {  # per cent of lipid, protein and water
    "Adipose, iteration 1": (91, -1, 10),
    "Adipose, iteration 10": (69.6, 2.7, 27.7),
    "Muscle, iteration 1": (11, 13, 75),
    "Muscle, iteration 10": (-13.0, 12.8, 100),
}
TRUE_FRACTIONS = {"Adipose": (70.1, 2.9, 27.0), "Muscle": (-12.8, 12.8, 100)}


def iterate(demo: Demo) -> tuple[list[DualVolume], list[float]]:
    volumes, seconds, started_s = [], [], time.perf_counter()
    for step in reconstruction_steps(demo.scans, Dira(classes=PAPER_CLASSES, helix_rows="pi", epochs=10)):
        if step.nll is not None:
            seconds.append(time.perf_counter() - started_s)
            volumes.append(step.volume())
            started_s = time.perf_counter()
    return volumes, seconds


def attenuation(title: str, demo: Demo, volumes: list[DualVolume], names: list[str], is_small: bool) -> Iterator[Claim]:
    """Figures 5 and 9: soft tissue needs five iterations, and bone ten."""
    table = {}
    for number in (1, 5, 10):
        for energy_kev in ENERGIES_KEV:
            means = demo.means(volumes[number - 1].converted("attenuation", energy_kev))
            truths = (demo.regions[name].material.quantity("attenuation", energy_kev) for name in names)
            errors = [100 * (means[name] / truth - 1) for name, truth in zip(names, truths, strict=True)]
            table[f"{number}, {energy_kev:g} keV"] = [round(error, 2) for error in errors]
    show(f"{title}: errors in attenuation, in per cent", ("iteration", *names), table)
    at_50_kev = {number: dict(zip(names, table[f"{number}, 50 keV"], strict=True)) for number in (1, 5, 10)}
    bone = {f"iteration {number}": errors.pop(BONE) for number, errors in at_50_kev.items()}
    limit = 1.0 if is_small else 0.4  # per cent; coarse voxels ring
    if is_small:
        del bone["iteration 5"]
    yield from in_order(f"{title}, bone", bone, *reversed(bone))
    yield within(f"{title}, bone's error in per cent", bone["iteration 10"], -2 * limit, 2 * limit)
    for number in (5, 10):
        worst = max(map(abs, at_50_kev[number].values()))
        yield within(f"{title}, soft tissue's error in per cent at iteration {number}", worst, 0, limit)


def mass_fractions(demo: Demo, volumes: list[DualVolume]) -> Iterator[Claim]:
    parts, table = ("Lipid", "Protein", "Water"), {}
    for name, truth in TRUE_FRACTIONS.items():
        misses = {}
        for number in (10, 1):
            fractions, row = volumes[number - 1].mass_fractions(), f"{name}, iteration {number}"
            table[row] = [100 * demo.means(fractions[part])[name] for part in parts]
            misses[row] = float(np.abs(np.subtract(table[row], truth)).max())
        yield from in_order("Table 2", misses, *misses, margin=2)
    show("Table 2: mass fractions in per cent", ("", *parts), {row: table[row] for row in TABLE_2}, TABLE_2)


def peer_s(demo: Demo) -> float:
    from rtk_peer import Rtk, ramps

    helix, grid = demo.scan.geometry, demo.scan.grid
    circle = replace(
        helix,
        detector="flat",
        feed_mm_per_turn=0.0,
        angles_deg=np.arange(PEER_VIEWS) * 360 / PEER_VIEWS,
        column_offset_mm=np.zeros(1),
        row_offset_mm=np.zeros(1),
    )
    return Rtk(circle, grid).pair(ramps(grid)).seconds() * helix.views / PEER_VIEWS


def dira(is_small: bool, has_peer: bool) -> Iterator[Claim]:
    demo = six_ellipsoids(64, 20) if is_small else six_ellipsoids(128, 32)
    started_s, started_cpu_s = time.perf_counter(), time.process_time()
    volumes, seconds = iterate(demo)
    if not is_small:
        show_times(demo, seconds, (time.process_time() - started_cpu_s) / (time.perf_counter() - started_s), has_peer)
    yield from attenuation("Figure 5", demo, volumes, list(demo.regions), is_small)
    yield from mass_fractions(demo, volumes)
    if not is_small:
        short = six_ellipsoids(128, 32, turns=1.15)
        names = ["Adipose", "Muscle", "Lipid", BONE]
        yield from attenuation("Figure 9, a long object", short, iterate(short)[0], names, is_small)


def show_times(demo: Demo, seconds: list[float], cores: float, has_peer: bool) -> None:
    median_s = statistics.median(seconds[1:])  # the first also inspects the scans and loads the kernels
    print(f"{demo.scan.grid}; twice {demo.scan.geometry.shape} rays; {thread_count()} thread(s).")
    print(
        f"An iteration takes {median_s:.2f} s ({min(seconds[1:]):.2f} to {max(seconds[1:]):.2f}; target {TARGET_S:g})."
    )
    print(f"The run was given {cores:.2f} cores on average.")
    print(f"The paper's {PAPER_S:g} s is {PAPER_S / median_s:.0f} times that.")
    if has_peer:
        pair_s = peer_s(demo)
        print(f"RTK's pair for one scan takes {pair_s:.1f} s; an iteration is {median_s / pair_s:.2f} of that.")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peer", action="store_true", help="do not time RTK")
    parser.add_argument("--small", action="store_true", help="fewer cases, on coarse grids, and no times")
    parser.add_argument("--levels", action="store_true", help="only show what the coarse levels gain")
    parser.add_argument("--haase", action="store_true", help="only the experiments of Haase and others")
    options = parser.parse_args(arguments)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the weaker methods warn
        if options.levels:
            conclude(dual_levels.compare(options.small))
        elif options.haase:
            conclude(decompositions.compare(options.small))
        else:
            conclude([*dira(options.small, not options.no_peer), *decompositions.compare(options.small)])


if __name__ == "__main__":
    main()
