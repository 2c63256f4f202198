"""Time a forward and a back projection against RTK's and ASTRA's, in one run.

usage: python benchmarks/projectors.py        (needs the `bench` extra)

Images are random and fill the grid, so nothing is skipped as empty. Each program gets the
same geometry, one untimed run, then the best of several. Exits 1 if a ratio misses its target.
"""

import platform
import sys
import time
from collections.abc import Callable

import astra
import itk
import numpy as np
from itk import RTK as rtk

from ctstudio.compute.threads import thread_count
from ctstudio.data.arrays import Floats
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid
from ctstudio.projection.projector import make_projector, z_last

# Runs a forward and a back projection and returns the former, [view, row, column].
Pair = Callable[[], Floats]
REPEATS = 3
LARGEST_DISAGREEMENT = 0.02


def our_pair(geometry: Geometry, grid: Grid, volume: Floats) -> Pair:
    projector, views, images = make_projector(geometry, grid), np.arange(geometry.views), z_last(volume)[None]

    def run() -> Floats:
        projections = projector.forward(images, views)
        projector.back(projections, views)
        return projections[0]

    return run


def rtk_pair(geometry: Geometry, grid: Grid, volume: Floats) -> Pair:
    def image(values: Floats, spacing_mm: list[float]) -> object:
        result = itk.image_from_array(np.ascontiguousarray(values, np.float32))
        result.SetSpacing(spacing_mm)
        result.SetOrigin([-(n - 1) / 2 * step for n, step in zip(values.shape[::-1], spacing_mm, strict=True)])
        return result

    orbit = rtk.ThreeDCircularProjectionGeometry.New()
    for angle_deg in geometry.angles_deg:
        orbit.AddProjection(geometry.source_to_isocentre_mm, geometry.source_to_detector_mm, float(angle_deg))
    turned = volume.transpose(1, 0, 2)[::-1]  # RTK's (x, y, z) is our (x, z, -y)
    voxel_mm = [grid.voxel_mm[2], grid.voxel_mm[0], grid.voxel_mm[1]]
    pixel_mm = [geometry.column_pitch_mm, geometry.row_pitch_mm, 1.0]
    kind = itk.Image[itk.F, 3]
    source = image(turned, voxel_mm)

    def apply(operator: type, target: object, values: object) -> object:
        step = operator[kind, kind].New()
        step.SetInput(0, target)
        step.SetInput(1, values)
        step.SetGeometry(orbit)
        step.Update()
        return step.GetOutput()

    def run() -> Floats:
        projections = apply(rtk.JosephForwardProjectionImageFilter, image(np.zeros(geometry.shape), pixel_mm), source)
        apply(rtk.JosephBackProjectionImageFilter, image(np.zeros(turned.shape), voxel_mm), projections)
        return itk.array_from_image(projections)

    return run


def astra_pair(geometry: Geometry, grid: Grid, volume: Floats) -> Pair:
    plane = astra.create_vol_geom(*grid.shape[1:], *grid.bounds_mm(2), *grid.bounds_mm(1))
    fan = astra.create_proj_geom(
        "fanflat",
        geometry.column_pitch_mm,
        geometry.columns,
        np.radians(geometry.angles_deg),
        geometry.source_to_isocentre_mm,
        geometry.source_to_detector_mm - geometry.source_to_isocentre_mm,
    )
    operator = astra.OpTomo(astra.create_projector("line_fanflat", fan, plane))
    image = np.ascontiguousarray(volume[0, ::-1])  # ASTRA's first row is the highest y

    def run() -> Floats:
        sinogram = operator.FP(image)
        operator.BP(sinogram)
        return sinogram[:, None]

    return run


def compare(title: str, peer: Callable[..., Pair], geometry: Geometry, grid: Grid, target: float) -> bool:
    # A ramp along each axis, so that a mirrored or turned geometry would disagree.
    ramps = sum(np.indices(grid.shape, sparse=True)[axis] / grid.shape[axis] for axis in range(3))
    volume = (np.random.default_rng(0).uniform(0.9, 1.1, grid.shape) + ramps).astype(np.float32)
    # RTK's rays stop at the centres of the outer voxels, so those are left empty.
    border = [(int(size > 1),) * 2 for size in grid.shape]
    volume = np.pad(volume[tuple(slice(n, -n or None) for n, _ in border)], border)
    pairs = our_pair(geometry, grid, volume), peer(geometry, grid, volume)
    ours, theirs = (pair() for pair in pairs)
    disagreement = np.abs(ours - theirs).mean() / theirs.mean()
    seconds = np.empty((REPEATS, 2))
    for repeat, side in np.ndindex(seconds.shape):
        started = time.perf_counter()
        pairs[side]()
        seconds[repeat, side] = time.perf_counter() - started
    our_s, their_s = seconds.min(axis=0)
    print(
        f"{title}: {their_s / our_s:.1f} times as fast (target {target:g}); {our_s:.2f} s against {their_s:.2f} s; "
        f"projections agree to {disagreement:.2%}"
    )
    return bool(their_s / our_s >= target and disagreement < LARGEST_DISAGREEMENT)


def circular(beam: str, views: int, rows: int, columns: int, pitch_mm: float) -> Geometry:
    return Geometry(
        beam=beam,
        angles_deg=np.arange(views) * 360 / views,
        rows=rows,
        columns=columns,
        column_pitch_mm=pitch_mm,
        row_pitch_mm=pitch_mm,
        source_to_isocentre_mm=1000.0,
        source_to_detector_mm=1500.0,
    )


def main() -> int:
    print(f"{platform.machine()}, {thread_count()} threads; RTK uses all cores and ASTRA's CPU code one")
    fan = compare(
        "Fan beam, 512 × 512 from 720 × 768, against ASTRA line_fanflat",
        astra_pair,
        circular("fan", views=720, rows=1, columns=768, pitch_mm=0.75),
        Grid(shape=(1, 512, 512), voxel_mm=(0.5, 0.5, 0.5)),
        target=3,
    )
    cone = compare(
        "Cone beam, 256 × 256 × 72 from 90 × 256 × 192, against RTK Joseph",
        rtk_pair,
        circular("cone", views=90, rows=192, columns=256, pitch_mm=1.552),
        Grid(shape=(72, 256, 256), voxel_mm=(2.0, 1.0, 1.0)),
        target=15,
    )
    return 0 if fan and cone else 1


if __name__ == "__main__":
    sys.exit(main())
