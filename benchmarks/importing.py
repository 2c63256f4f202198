"""How fast a XIM frame decodes, and whether RTK and CT Studio read each other's files in place.

usage: python benchmarks/importing.py FRAME.xim [--no-peer]

The peer is RTK: its XIM reader, and its own projections of two ellipsoids, written with its own geometry file.
"""

import argparse
import statistics
import tempfile
import timeit
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio import Fbp, Grid, open_scan, reconstruction_steps
from ctstudio.common.arrays import Floats
from ctstudio.io.scans.rtk import save_rtk
from ctstudio.io.scans.varian_frames import xim_pixels

TARGET_MS = 20
BALL_XYZ_MM = (30.0, 12.0, -20.0)  # in RTK's frame


def median_ms(work: Callable[[], object]) -> float:
    return 1e3 * statistics.median(timeit.repeat(work, number=1, repeat=21))


def centre_mm(values: Floats, places_mm: Sequence[Floats]) -> list[float]:
    """Of what is brighter than the body, along each axis."""
    ball = np.clip(values - 0.025, 0, None)
    others = ((1, 2), (0, 2), (0, 1))
    return [round(np.average(mm, weights=ball.sum(axis=own)), 2) for mm, own in zip(places_mm, others, strict=True)]


def cross_check(folder: Path) -> None:
    import itk
    from itk import RTK as rtk

    image_type = itk.Image[itk.F, 3]
    geometry = rtk.ThreeDCircularProjectionGeometry.New()
    for view in range(120):
        geometry.AddProjection(600, 900, 17 - 3.0 * view, 20 + np.sin(view), -6)
    rtk.write_geometry(geometry, str(folder / "geometry.xml"))
    image = rtk.constant_image_source(ttype=image_type, size=[128, 64, 120], spacing=[2, 2, 1], origin=[-140, -55, 0])
    for centre, axes in (((0, 0, 0), (65, 30, 55)), (BALL_XYZ_MM, (10, 10, 10))):
        image = rtk.ray_ellipsoid_intersection_image_filter(
            image, geometry=geometry, center=centre, axis=axes, density=0.02
        )
    itk.imwrite(image, folder / "projections.mha")
    scan = replace(open_scan(folder), grid=Grid(shape=(48, 96, 96), voxel_mm=(1.5, 1.5, 1.5)))
    *_, last = reconstruction_steps(scan, Fbp())
    z, y, x = centre_mm(last.volume().values / 10, map(scan.grid.centres_mm, range(3)))
    print(f"A ball that RTK put at {BALL_XYZ_MM} mm is found at {(float(x), float(z), float(-y))}.")

    save_rtk(scan, folder / "again")
    empty = rtk.constant_image_source(ttype=image_type, size=[96] * 3, spacing=[1.5] * 3, origin=[-71.25] * 3)
    fdk = rtk.FDKConeBeamReconstructionFilter[image_type].New()
    fdk.SetInput(0, empty)
    fdk.SetInput(1, itk.imread(folder / "again" / "projections.mha", itk.F))
    fdk.SetGeometry(rtk.read_geometry(str(folder / "again" / "geometry.xml")))
    fdk.Update()
    z, y, x = centre_mm(itk.array_from_image(fdk.GetOutput()), [1.5 * np.arange(96) - 71.25] * 3)
    print(f"From the files that we write, RTK finds it at {(float(x), float(y), float(z))}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frame", type=Path)
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    pixels = xim_pixels(options.frame)
    own_ms = median_ms(lambda: xim_pixels(options.frame))
    print(f"{pixels.shape[1]} × {pixels.shape[0]} pixels decode in {own_ms:.1f} ms (target {TARGET_MS}).")
    if options.no_peer:
        return
    import itk
    from itk import RTK as rtk

    def by_rtk() -> None:
        reader = rtk.ProjectionsReader[itk.Image[itk.F, 3]].New(FileNames=[str(options.frame)])
        reader.Update()

    peer_ms = median_ms(by_rtk)
    print(f"RTK's reader, which also takes logarithms, needs {peer_ms:.1f} ms; ours is {own_ms / peer_ms:.2f} of that.")
    with tempfile.TemporaryDirectory() as folder:
        cross_check(Path(folder))


if __name__ == "__main__":
    main()
