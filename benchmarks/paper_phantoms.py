"""Phantoms and scanners like those of the Polyquant paper and of Abella and others, from exact shapes."""

import math
from dataclasses import replace

import numpy as np

from ctstudio import Grid, Scan, find_material
from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.simulation.demo import Demo
from ctstudio.simulation.demos import make_demo
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder

WATER, SOFT_TISSUE, DENSE_BONE = find_material("water"), find_material("water", 1.06), find_material("bone", 1.9)
FAT, DENSER_BONE = find_material("Adipose", 0.95), find_material("bone", 2.1)
BONE_FROM_G_CM3 = 1.5
TWO_BONES = Phantom(
    (
        Part("Water", cylinder(0, 0, 150, 100), WATER),
        *(Part("Bone", cylinder(x, 0, 20), DENSE_BONE, WATER) for x in (-70, 70)),
    )
)
RIBS = [
    (141 * math.sin(angle), 2 - 88 * math.cos(angle), math.degrees(angle))
    for angle in np.radians([35, 62, 90, 118, 145, 215, 242, 270, 298, 325])
]
LUNGS = [(-76, 0, 50, 62, 8), (80, 4, 45, 58, -8)]


def chest() -> Phantom:
    fat, muscle, lung, blood, bone, marrow = map(
        find_material, ("Adipose", "Muscle", "Lung", "Blood", "Mineral bone", "Pelvis, spongiosa")
    )
    parts = [Part("Fat", cylinder(0, 0, 172, 116), fat), Part("Muscle", cylinder(0, 2, 158, 103), muscle, fat)]
    parts += [Part("Lung", cylinder(*place), lung, muscle) for place in LUNGS]
    parts += [Part("Heart", cylinder(4, -26, 27, 36), blood, muscle)]
    parts += [Part("Vessel", cylinder(x, y, r), blood, lung) for x, y, r in ((-70, 10, 4), (-95, -20, 2), (75, -15, 3))]
    for x, y, a, b, turn in [(0, 62, 20, 18, 0), (0, -84, 15, 7, 0), *((x, y, 10, 5, turn) for x, y, turn in RIBS)]:
        parts.append(Part("Cortex", cylinder(x, y, a, b, turn), bone, muscle))
        parts.append(Part("Spongiosa", cylinder(x, y, a - 2, b - 2, turn), marrow, bone))
    return Phantom(tuple(parts))


def pelvis() -> Phantom:
    return make_demo("pelvis").phantom


def thorax() -> Phantom:
    """Soft tissue and bone alone, with empty lungs, as the PBU-60 slice was segmented."""
    parts = [Part("Body", cylinder(0, 2, 158, 103), SOFT_TISSUE)]
    parts += [Part("Lung", cylinder(*place), find_material("air"), SOFT_TISSUE) for place in LUNGS]
    bones = [(0, 62, 20, 18, 0), (0, 90, 5, 9, 0), (0, -84, 15, 7, 0), *((x, y, 12, 5, turn) for x, y, turn in RIBS)]
    return Phantom((*parts, *(Part("Bone", cylinder(*place), DENSE_BONE, SOFT_TISSUE) for place in bones)))


def bones_of_many_sizes() -> Phantom:
    """Bones of two densities and 8 to 40 mm across, and two rods of fat. The paper gives only the densities."""
    inserts = (
        (DENSE_BONE, ((-95, 0, 20), (-50, -58, 10), (30, 68, 6), (0, -20, 4))),
        (DENSER_BONE, ((92, 6, 16), (48, -56, 11), (-38, 62, 7), (0, 24, 4))),
        (FAT, ((-40, 4, 13), (42, 4, 13))),
    )
    rods = (Part("Rod", cylinder(*place), material, SOFT_TISSUE) for material, places in inserts for place in places)
    return Phantom((Part("Body", cylinder(0, 0, 150, 100), SOFT_TISSUE), *rods))


def polyquant_scan(phantom: Phantom, is_small: bool = False) -> Scan:
    """Scan with the paper's 3·10⁹ photons, spread evenly. It does not give its distances.

    A small scan has coarse voxels, and so few rays and photons that noise still matters.
    """
    coarseness, views, photons = (3, 60, 5e3) if is_small else (1, 360, 3e9 / 360 / 512)
    geometry = Geometry(
        beam="fan",
        angles_deg=np.arange(views) * 360 / views,
        columns=512 // coarseness,
        column_pitch_mm=1.66 * coarseness,
        row_pitch_mm=1.66 * coarseness,
        source_to_isocentre_mm=645.0,
        source_to_detector_mm=1203.0,
    )
    beam = Beam(source=_tube(120, 6.0), scintillator=Layer(material="CsI", thickness_mm=0.6))
    grid = Grid(shape=(1, 137 // coarseness, 299 // coarseness), voxel_mm=(1.775 * coarseness,) * 3)
    return phantom.scan("", geometry, grid, beam, photons=photons)


def abella_scan(phantom: Phantom, kvp: float, is_small: bool = False, is_sparse: bool = False) -> Scan:
    """Scan as the paper does. A small scan has coarse voxels; a sparse one has its 45 views and 10⁵ counts."""
    coarseness = 3 if is_small else 1
    views, photons = (45, 1e5) if is_sparse else (180, 1e6)
    pitch_mm = float(coarseness)
    geometry = Geometry(
        beam="parallel",
        angles_deg=np.arange(views) * 180 / views,
        columns=512 // coarseness,
        column_pitch_mm=pitch_mm,
        row_pitch_mm=pitch_mm,
    )
    beam = Beam(source=_tube(kvp, 2.5), weighting="counting")
    grid = Grid(shape=(1, 240 // coarseness, 340 // coarseness), voxel_mm=(pitch_mm,) * 3)
    return phantom.scan("", geometry, grid, beam, photons=photons)


def _tube(kvp: float, aluminium_mm: float) -> Tube:
    return Tube(kvp=kvp, filters=(Layer(material="Al", thickness_mm=aluminium_mm),))


def with_fewer_views(demo: Demo, grid: Grid) -> Demo:
    """Keep every third view of each scan, and reconstruct on `grid`."""
    views = np.arange(0, demo.scan.geometry.views, 3)
    scans = (
        replace(one, geometry=one.geometry.of_views(views), signal=one.signal[views], grid=grid) for one in demo.scans
    )
    return replace(demo, scans=tuple(scans))
