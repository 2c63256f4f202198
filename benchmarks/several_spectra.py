"""One-step on more than two spectra: iodine in four simulated energy bins, and a measured quail at three voltages.

usage: python benchmarks/several_spectra.py [QUAIL_FOLDER]

The folder holds 50kV, 80kV and 120kV, each with a scan.toml for the University of Helsinki's quail chest phantom.
It takes about five minutes. Exits 1 if a target is missed.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from ctstudio import AccuracyWarning, Fbp, OneStep, Scan, open_scan, reconstruct
from ctstudio.core.beam import Layer
from ctstudio.simulation.bin_demo import IODINE_MG_ML, iodine_in_four_bins

VOLTAGES_KV = (50, 80, 120)
SUBSETS_OF_SCANS = ((0, 1, 2), (0, 1), (0, 2), (1, 2))
MUSCLE = np.hypot(*(np.indices((184, 184)) - np.array([125, 95])[:, None, None])) <= 10  # [y, x]
IODINE_TARGET, MUSCLE_TARGET = 0.05, 0.02


def iodine_error() -> float:
    """The largest relative error in a rod's concentration."""
    demo = iodine_in_four_bins()
    volume = reconstruct(demo.scans, OneStep(basis="Water + Mineral bone + I"))
    y_mm, x_mm = np.ix_(volume.grid.centres_mm(1), volume.grid.centres_mm(2))
    mg_ml, errors = 1000 * volume.basis_images()["I"].values[0], []
    for name, region in demo.regions.items():
        found = mg_ml[np.hypot(x_mm - region.x_mm, y_mm - region.y_mm) < 7].mean()
        print(f"  {name:20} {found:6.2f} mg/mL of iodine")
        if name in IODINE_MG_ML:
            errors.append(abs(found / IODINE_MG_ML[name] - 1))
    return max(errors)


def relative_to_water(scan: Scan) -> np.ndarray:
    return 1 + reconstruct(scan, Fbp(quantity="hu", materials="Water", window="hann", as_stated=True)).values[0] / 1000


def with_aluminium(scan: Scan, thickness_mm: float) -> Scan:
    tube = replace(
        scan.beam.source, filters=(Layer(material="Al", thickness_mm=thickness_mm),), is_filtration_known=True
    )
    return replace(scan, beam=replace(scan.beam, source=tube))


def with_matched_filters(scans: list[Scan]) -> list[Scan]:
    """The files omit the tube's own filtration and the detector, and the two softer beams depend much on those.

    Each gets the aluminium with which its soft tissue, away from the muscle that is measured, reads as it does
    in the hardest beam. Soft tissue is like water at all of these energies. No density is assumed.
    """
    hardest = relative_to_water(scans[-1])
    smooth = scipy.ndimage.gaussian_filter(hardest, 1)
    is_soft = scipy.ndimage.binary_erosion(np.abs(smooth - np.median(smooth[smooth > 0.5])) < 0.1, iterations=3)
    is_soft &= ~scipy.ndimage.binary_dilation(MUSCLE, iterations=5)

    def excess(thickness_mm: float, scan: Scan) -> float:
        return np.mean((relative_to_water(with_aluminium(scan, thickness_mm)) - hardest)[is_soft])

    thicknesses_mm = [scipy.optimize.brentq(excess, 0.05, 3, (scan,), xtol=0.002) for scan in scans[:-1]]
    print(
        "  aluminium:",
        ", ".join(f"{mm:.2f} mm at {kv} kV" for mm, kv in zip(thicknesses_mm, VOLTAGES_KV, strict=False)),
    )
    return [*map(with_aluminium, scans, thicknesses_mm), scans[-1]]


def muscle_spread(scans: list[Scan], *, as_stated: bool = True) -> float:
    """The largest relative difference in the muscle's electron density between a pair and all three scans."""
    means = []
    for chosen in SUBSETS_OF_SCANS:
        volume = reconstruct([scans[at] for at in chosen], OneStep(as_stated=as_stated))
        density, number = volume.values[0][MUSCLE], volume.converted("effective-atomic-number").values[0][MUSCLE]
        means.append(density.mean())
        name = " + ".join(str(VOLTAGES_KV[at]) for at in chosen)
        print(f"  {name:14} kV: {density.mean():.3f} ± {density.std():.3f}, atomic number {number.mean():.1f}")
        for warning in volume.warnings:
            print(f"      {warning[:100]}")
    return float(np.abs(np.array(means[1:]) / means[0] - 1).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quail", nargs="?", type=Path)
    folder = parser.parse_args().quail
    warnings.simplefilter("ignore", AccuracyWarning)
    print("Four energy bins")
    rows = [("iodine", iodine_error(), IODINE_TARGET)]
    if folder:
        scans = [open_scan(folder / f"{kv}kV") for kv in VOLTAGES_KV]
        print("The quail's muscle, with the spectra that its files state")
        print(f"  the pairs differ from all three by up to {muscle_spread(scans):.1%}")
        print("With self-calibration")
        print(f"  the pairs differ from all three by up to {muscle_spread(scans, as_stated=False):.1%}")
        print("With matched filters")
        rows.append(
            ("the quail's muscle, with matched filters", muscle_spread(with_matched_filters(scans)), MUSCLE_TARGET)
        )
    for name, error, target in rows:
        print(f"{'ok  ' if error <= target else 'MISS'} {name}: {error:.1%}, and the target is {target:.0%}")
    return int(any(error > target for _, error, target in rows))


if __name__ == "__main__":
    sys.exit(main())
