"""How often the 95 % bound covers the error of a 10 mm mean, over simulated scans with random flaws.

usage: python benchmarks/bound_coverage.py [--scans N] [--first-seed N]

Every eighth scan is a cone beam with scatter. It also compares the bound's noise with that of repeated scans.
"""

import argparse
import tempfile
import warnings
from collections import defaultdict
from dataclasses import replace
from os import environ

import numpy as np
import scipy
from claims import conclude, show, within
from random_scans import RandomScan, random_scan

import ctstudio as ct

RADIUS_MM = 5.0
RANDOM_REGIONS = 12  # in each scan, beside one in each organ and bone
REPEATS = 12


def region_means(values: np.ndarray, grid: ct.Grid, centres_mm: np.ndarray) -> np.ndarray:
    """The mean over a disc about each ``(x, y)``, in the two slices at the middle."""
    plane = values[(len(values) - 1) // 2 : len(values) // 2 + 1].mean(axis=0)
    y_mm, x_mm = grid.centres_mm(1)[:, None], grid.centres_mm(2)
    return np.array([plane[np.hypot(x_mm - x, y_mm - y) < RADIUS_MM].mean() for x, y in centres_mm])


def regions_mm(case: RandomScan, seed: int) -> np.ndarray:
    """The organs and bones, and places anywhere in the body, which may lie on an edge."""
    grid = case.truth.grid
    rows, columns = np.nonzero(scipy.ndimage.binary_fill_holes(case.truth.values[0] > 0.5))
    chosen = np.random.default_rng(seed).choice(rows.size, RANDOM_REGIONS)
    anywhere_mm = np.column_stack([grid.centres_mm(2)[columns[chosen]], grid.centres_mm(1)[rows[chosen]]])
    return np.vstack([np.unique(case.centres_mm, axis=0), anywhere_mm])


def errors_and_bounds(case: RandomScan, seed: int) -> np.ndarray:
    volume, centres_mm = ct.reconstruct(case.scan, ct.Polyquant(uncertainty=True)), regions_mm(case, seed)
    maps = volume.values - case.truth.values, volume.uncertainty.on(volume.grid)
    return np.abs([region_means(one, volume.grid, centres_mm) for one in maps])


def noise_ratio(settings: ct.Polyquant | ct.Fbp) -> float:
    """The bound's noise over that which repeated scans show, as the median over regions."""
    geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=80, column_pitch_mm=2.5)
    body = ct.Shape(kind="cylinder", material="water", width_mm=180, height_mm=140)
    spectrum, centres_mm = ct.Spectrum(kvp=120, filters_mm={"Al": 6}), np.mgrid[-45:46:15, -30:31:15].reshape(2, -1).T
    means = []
    for seed in range(REPEATS):
        scan = ct.simulate(body, geometry, spectrum, photons=2e4, seed=seed)
        volume = ct.reconstruct(
            scan, replace(settings, materials="water", as_stated=True, uncertainty=seed == REPEATS - 1)
        )
        means.append(region_means(volume.values, volume.grid, centres_mm))
    claimed = region_means(volume.uncertainty.on(volume.grid, "noise"), volume.grid, centres_mm)
    return float(np.median(claimed / (1.96 * np.std(means, axis=0, ddof=1))))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=56)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", ct.AccuracyWarning)
    groups = defaultdict(list)
    with tempfile.TemporaryDirectory() as environ["CTSTUDIO_HOME"]:
        for seed in range(options.first_seed, options.first_seed + options.scans):
            case = random_scan(seed, is_cone=seed % 8 == 7)
            errors, bounds = found = errors_and_bounds(case, seed)
            beam = "cone beam with scatter" if case.scan.geometry.rows > 1 else "fan beam"
            medians = f"median error {np.median(errors):.4f} and bound {np.median(bounds):.4f}"
            print(f"{seed}: {np.mean(errors <= bounds):4.0%} covered, {medians};", beam, *case.flaws, flush=True)
            for name in ("all", beam, *(case.flaws or ["no flaw"])):
                groups[name].append(found)
    table = {}
    for name, scans in groups.items():
        errors, bounds = np.hstack(scans)
        table[name] = (len(scans), 100 * np.mean(errors <= bounds), np.median(errors), np.median(bounds))
    show("Electron density of 10 mm means", ("scans", "number", "covered (%)", "median error", "median bound"), table)
    ratios = {method.title: (noise_ratio(method()),) for method in (ct.Polyquant, ct.Fbp)}
    show("Noise", ("method", "the bound's over that of repeated scans"), ratios)
    claims = [within(f"The noise that {name} claims", ratio, 0.8, 1.6) for name, (ratio,) in ratios.items()]
    conclude([within("The share that is covered, in per cent", table["all"][1], 90, 99), *claims])


if __name__ == "__main__":
    main()
