"""Check calibrated geometries against RTK: its files, its projector, and reconstructions of its projections.

usage: python benchmarks/calibrated_geometry.py        (needs the `bench` extra)

RTK writes each geometry and projects a phantom of ellipsoids through it exactly. We open its files as a user would.
Exits 1 if a projection disagrees, or if an RMSE is over 10 % above that of the untilted scan.
"""

import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import itk
import numpy as np
from itk import RTK as rtk
from rtk_peer import IMAGE, centred

import ctstudio as ct
from ctstudio.recon.methods import final_volume
from ctstudio.simulation.phantom import filled_share
from ctstudio.simulation.shapes import Ellipsoid

VIEWS, ROWS, COLUMNS, PITCH_MM, SOURCE_MM, DETECTOR_MM = 180, 96, 160, 2.4, 1000.0, 1500.0
PHOTONS = 1e5
GRID = ct.Grid(shape=(40, 128, 128), voxel_mm=(1.6, 1.6, 1.6))
# Centre and semi-axes as x, y, z in mm, and what each adds to the attenuation per mm.
ELLIPSOIDS = [
    ((0, 0, 0), (90, 75, 60), 0.02),
    ((45, -15, 8), (16, 20, 14), 0.02),
    ((-40, -20, -10), (22, 15, 12), -0.014),
    ((-10, 45, 15), (12, 12, 12), 0.002),
    ((60, 30, -18), (4, 4, 4), 0.03),
    ((-65, 20, 20), (4, 4, 4), 0.03),
]
LARGEST_DISAGREEMENT, LARGEST_RMSE_RATIO = 0.01, 1.1
# RTK's ProjectionOffsetX and Y, OutOfPlaneAngle, InPlaneAngle, and SourceOffsetX and Y, at a gantry angle in radians.
Offsets = Callable[[float], tuple[float, ...]]
CASES: dict[str, Offsets] = {
    "untilted": lambda _: (0, 0, 0, 0, 0, 0),
    "in-plane 2°, source 5 mm sideways": lambda _: (0, 0, 0, 2, 5, 0),
    "out-of-plane 2°, source 5 mm along the axis": lambda _: (0, 0, 2, 0, 0, 5),
    "all four": lambda _: (0, 0, 2, 2, 5, 5),
    "all four, wobbling": lambda at: tuple(np.sin(at * np.array([1, 2, 1, 3, 2, 1]) + range(6)) * [3, 3, 1, 2, 5, 5]),
    "frames upside down": lambda _: (3, 2, 0, 182, 5, 0),
}


def rtk_orbit(offsets: Offsets, radius_mm: float = 0.0) -> object:
    orbit = rtk.ThreeDCircularProjectionGeometry.New()
    orbit.SetRadiusCylindricalDetector(radius_mm)
    for angle_deg in np.arange(VIEWS) * 360 / VIEWS:
        orbit.AddProjection(SOURCE_MM, DETECTOR_MM, float(angle_deg), *map(float, offsets(np.radians(angle_deg))))
    return orbit


def rtk_scan(orbit: object, folder: Path) -> tuple[ct.Scan, ct.Scan]:
    """The scan that RTK projects and writes, without noise and with it."""
    image = centred(np.zeros((VIEWS, ROWS, COLUMNS), np.float32), [PITCH_MM, PITCH_MM, 1.0])
    for (x, y, z), (a, b, c), per_mm in ELLIPSOIDS:
        step = rtk.RayEllipsoidIntersectionImageFilter[IMAGE, IMAGE].New()
        step.SetInput(image)
        step.SetGeometry(orbit)
        step.SetCenter([x, z, -y])
        step.SetAxis([a, c, b])
        step.SetDensity(per_mm)
        step.Update()
        image = step.GetOutput()
        image.DisconnectPipeline()
    rtk.write_geometry(orbit, str(folder / "geometry.xml"))
    itk.imwrite(image, str(folder / "projections.mha"))
    exact = replace(ct.open_scan(folder), grid=GRID)
    counts = np.random.default_rng(0).poisson(PHOTONS * exact.counts / exact.flat_field)
    return exact, ct.Scan.from_arrays(counts, exact.geometry, flat=PHOTONS, grid=GRID)


def truth(grid: ct.Grid) -> np.ndarray:
    shares = (
        filled_share(Ellipsoid(centre_mm=centre, semi_axes_mm=axes), grid) * per_mm
        for centre, axes, per_mm in ELLIPSOIDS
    )
    return sum(shares)


def disagreement(scan: ct.Scan, whole: ct.Grid, values: np.ndarray) -> tuple[float, float]:
    """Our projections of the voxels against RTK's exact ones, and the processor time of a projection pair."""
    projector = ct.Projector(scan.geometry, whole)
    ours, theirs = projector.forward(values), np.log(scan.flat_field / scan.counts)
    seconds = min(
        timeit.repeat(lambda: projector.adjoint(projector.forward(values)), timer=time.process_time, number=1, repeat=3)
    )
    return float(np.abs(ours - theirs).mean() / theirs.mean()), seconds


def main() -> int:
    whole = replace(GRID, shape=(80, *GRID.shape[1:]))
    voxels, true_per_cm, holds = truth(whole), 10 * truth(GRID), True
    orbits = {name: rtk_orbit(offsets) for name, offsets in CASES.items()}
    orbits["all four, curved detector"] = rtk_orbit(CASES["all four"], DETECTOR_MM)
    print(
        "case | projections differ by | projector's time | RMSE of FBP | of Mono-SIR (the last three over the untilted)"
    )
    for name, orbit in orbits.items():
        with tempfile.TemporaryDirectory() as folder:
            exact, noisy = rtk_scan(orbit, Path(folder))
        differs, seconds = disagreement(exact, whole, voxels)
        volumes = [final_volume(noisy, method()) for method in (ct.Fbp, ct.MonoSir)]
        figures = np.array([seconds, *(np.sqrt(np.mean((one.values - true_per_cm) ** 2)) for one in volumes)])
        if name == "untilted":
            untilted = figures
        ratios = figures / untilted
        print(f"{name} | {differs:.2%} | " + " | ".join(f"{ratio:.2f}" for ratio in ratios), flush=True)
        for warning in dict.fromkeys(text for one in volumes for text in one.warnings):
            print(f"    {warning}")
        holds &= differs < LARGEST_DISAGREEMENT and ratios[1:].max() <= LARGEST_RMSE_RATIO
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
