"""DIRA at the size of its paper: the time of an iteration, and the paper's Table 2 and Figures 5 and 9.

usage: python benchmarks/dual_energy.py [--no-peer]

The peer is RTK's Joseph projector, which has no helix. It is timed forward and back on a circle of as many rays and
voxels, which is less than one iteration does for one of its two scans.
"""

import argparse
import statistics
import time
from dataclasses import replace

import numpy as np

from ctstudio import Dira, DualVolume, reconstruction_steps
from ctstudio.common.threads import thread_count
from ctstudio.simulation.demo import Demo
from ctstudio.simulation.dual_demos import PAPER_CLASSES, six_ellipsoids

PAPER_S, TARGET_S = 145.0, 3.0
ENERGIES_KEV = (50.0, 88.5)
PEER_VIEWS = 100


def iterate(demo: Demo) -> tuple[list[DualVolume], list[float]]:
    volumes, seconds, started_s = [], [], time.perf_counter()
    for step in reconstruction_steps((demo.scan, demo.high), Dira(classes=PAPER_CLASSES, helix_rows="pi", epochs=10)):
        if step.nll is not None:
            seconds.append(time.perf_counter() - started_s)
            volumes.append(step.volume())
            started_s = time.perf_counter()
    return volumes, seconds


def show_errors(demo: Demo, volumes: list[DualVolume], names: list[str]) -> None:
    print(f"\n| iteration | keV | {' | '.join(names)} |\n|{' --- |' * (2 + len(names))}")
    for number in (1, 5, 10):
        for energy_kev in ENERGIES_KEV:
            means = demo.means(volumes[number - 1].converted("attenuation", energy_kev))
            errors = (
                means[name] / demo.regions[name].material.quantity("attenuation", energy_kev) - 1 for name in names
            )
            print(f"| {number} | {energy_kev:g} | {' | '.join(f'{100 * error:+z.2f}' for error in errors)} |")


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    demo = six_ellipsoids(128, 32)
    started_s, started_cpu_s = time.perf_counter(), time.process_time()
    volumes, seconds = iterate(demo)
    cores = (time.process_time() - started_cpu_s) / (time.perf_counter() - started_s)
    median_s = statistics.median(seconds[1:])  # the first also inspects the scans and loads the kernels
    print(f"{demo.scan.grid}; twice {demo.scan.geometry.shape} rays; {thread_count()} thread(s).")
    print(
        f"An iteration takes {median_s:.2f} s ({min(seconds[1:]):.2f} to {max(seconds[1:]):.2f}; target {TARGET_S:g})."
    )
    print(f"The run was given {cores:.2f} cores on average.")
    print(f"The paper's {PAPER_S:g} s is {PAPER_S / median_s:.0f} times that.")
    if not options.no_peer:
        pair_s = peer_s(demo)
        print(f"RTK's pair for one scan takes {pair_s:.1f} s; an iteration is {median_s / pair_s:.2f} of that.")

    print("\nErrors in attenuation, in per cent:")
    show_errors(demo, volumes, list(demo.regions))
    print("\nPer cent of lipid, protein and water, at the first and the tenth iteration:")
    for name in ("Adipose", "Muscle"):
        for volume in (volumes[0], volumes[-1]):
            fractions = volume.mass_fractions()
            print(name, *(f"{100 * demo.means(fractions[part])[name]:.1f}" for part in ("Lipid", "Protein", "Water")))
    print("\nThe long object: one turn of whole views only.")
    short = six_ellipsoids(128, 32, turns=1.15)
    show_errors(short, iterate(short)[0], ["Adipose", "Muscle", "Lipid", "Cortical bone"])


if __name__ == "__main__":
    main()
