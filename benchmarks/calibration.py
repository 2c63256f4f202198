"""How well a calibration mends a wrong voltage, a wrong axis, an unknown beam and undeclared scatter."""

import argparse
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import ctstudio
from ctstudio import Scan, Volume, calibrate, reconstruct
from ctstudio.simulation.demos import make_demo

SHIFT_PIXELS = 3.37
SIMULATED = (
    "chest-fan",
    "drasim-pelvis-80kv",
    "head-cone-short",
    "helical-80kv",
    "icrp-pelvis-implants",
    "inserts-80kv",
    "pelvis-cone-halffan",
    "pelvis-implants-fan",
)

AS_STATED = ctstudio.Polyquant(as_stated=True)  # or self-calibration would mend what a calibration is to mend


def wrong_voltage() -> None:
    demo, tank = make_demo("phantom"), make_demo("tank").scan
    true = demo.scan.beam
    for kvp in (110, 130):
        stated = replace(true, source=replace(true.source, kvp=kvp))
        scan, found = replace(demo.scan, beam=stated), calibrate(replace(tank, beam=stated), "water", inserts=["bone"])
        before, after = (
            max(abs(region.measured / region.truth - 1) for region in demo.compare(reconstruct(one, AS_STATED)).regions)
            for one in (scan, scan.with_calibration(found))
        )
        print(f"Demo stated at {kvp} kV: the worst region is off by {before:.1%}, and calibrated by {after:.1%}.")


def axis_error_pixels(scan: Scan) -> float:
    geometry = scan.geometry
    stated = replace(geometry, column_offset_mm=geometry.column_offset_mm - SHIFT_PIXELS * geometry.column_pitch_mm)
    found = calibrate(replace(scan, geometry=stated), measure="axis").corrections.alignment
    return abs(found.offset_mm - geometry.column_offset_mm.mean()) / geometry.column_pitch_mm


def water_curve(folder: Path) -> None:
    disc, holes = (ctstudio.open_scan(folder / f"measured-acrylic-{name}") for name in ("disc", "holes"))
    found = calibrate(disc, "PMMA", density_g_cm3=1.19, kvp=45, measure="water-curve")
    fraction = np.load(folder / "measured-acrylic-holes" / "truth.npz")["acrylic_fraction"][0]
    solid = ndimage.binary_erosion(fraction > 0.99, iterations=4)
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(fraction > 0.5))
    for materials in ("PMMA", "tissues"):
        settings = ctstudio.WaterCurveSir(materials=materials, quantity="mass-density")
        image = reconstruct(holes.with_calibration(found), settings).values[0]
        cupping = abs(image[solid & (depth > 80)].mean() / image[solid & (depth < 20)].mean() - 1)
        print(f"Acrylic with holes, as {materials}: {image[solid].mean():.3f} g/cm³, with {cupping:.1%} of cupping.")


def scatter(folder: Path) -> None:
    def mean_error(volume: Volume) -> float:
        z, y, x = np.meshgrid(*map(volume.grid.centres_mm, range(3)), indexing="ij", sparse=True)
        errors = []
        for roi in json.loads((folder / "rois.json").read_text()):
            squares = sum((place - centre) ** 2 for place, centre in zip((x, y, z), roi["centre_mm"], strict=True))
            errors.append(abs(volume.values[squares < roi["radius_mm"] ** 2].mean() - roi["electron_density"]))
        return float(np.mean(errors))

    scan = ctstudio.open_scan(folder)
    found, withheld = calibrate(scan, measure="scatter", view_step=10), replace(scan, scatter=None)
    kernel = replace(found.corrections.scatter_kernel, view_factors=None)
    alone = replace(found, corrections=replace(found.corrections, scatter_kernel=kernel))
    cases = {
        "ignored": withheld,
        "fitted": withheld.with_calibration(found),
        "by the kernel alone": withheld.with_calibration(alone),
    }
    for name, one in cases.items():
        print(f"Half-fan pelvis, scatter {name}: mean ROI error {mean_error(reconstruct(one, AS_STATED)):.4f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="?", type=Path, help="the folder of outside scans; without it, the demos alone")
    folder = parser.parse_args().scans
    warnings.simplefilter("ignore", ctstudio.AccuracyWarning)  # the uncalibrated runs are meant to be wrong
    wrong_voltage()
    scans = [make_demo(name).scan for name in ("phantom", "pelvis")]
    scans += [ctstudio.open_scan(folder / name) for name in SIMULATED] if folder else []
    print(f"Axis of {len(scans)} scans: at worst {max(map(axis_error_pixels, scans)):.2f} pixels off.")
    if folder:
        water_curve(folder)
        scatter(folder / "pelvis-cone-halffan")


if __name__ == "__main__":
    main()
