"""A pelvis on a linac's half-fan scanner, with its scatter."""

import math

import numpy as np

from ctstudio.core.beam import AntiScatterGrid, Beam, Bowtie, Layer, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.library import find_material
from ctstudio.physics.transport.field import Effort
from ctstudio.simulation.demo import Demo, DemoRegion
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.scatter import USUAL_EFFORT
from ctstudio.simulation.shapes import Ellipsoid, cylinder

SCATTER_DEMO_TITLE = "Pelvis with scatter, half-fan cone beam"
PHOTONS = 1e6  # of a ray in air, before the bowtie
BOWTIE_RANGE_MM, BOWTIE_SLOPE_MM = (2.0, 28.0), 240.0  # its thickness, and the u within which it rises
FAT, MUSCLE, URINE, AIR = "Adipose", "Muscle", "Urine", "Air"
CORTEX, SPONGIOSA = "Mineral bone", "Pelvis, spongiosa"
REGIONS = {  # x and y in mm, and the material
    "Bladder": (2.0, -24.0, URINE),
    "Pelvic fat": (29.0, 15.0, FAT),
    "Outer fat": (0.0, -103.0, FAT),
    "Muscle, front": (-70.0, -55.0, MUSCLE),
    "Muscle, side": (135.0, 10.0, MUSCLE),
    "Femoral head": (-88.0, 0.0, SPONGIOSA),
    "Gas": (-2.0, 36.0, AIR),
}


def half_fan_pelvis(binning: int = 1, effort: Effort = USUAL_EFFORT) -> Demo:
    """With `binning`, the views, the pixels and the voxels are so many times as far apart."""
    geometry = Geometry(
        beam="cone",
        angles_deg=np.arange(0, 360, 2.0 * binning),
        columns=96 // binning,
        rows=32 // binning,
        column_pitch_mm=4.14 * binning,
        row_pitch_mm=7.5 * binning,
        column_offset_mm=150.0,
        source_to_isocentre_mm=1000.0,
        source_to_detector_mm=1500.0,
    )
    rise = np.sin(np.pi / 2 * np.minimum(np.abs(geometry.column_centres_mm[0]) / BOWTIE_SLOPE_MM, 1)) ** 2
    filters = Layer(material="Al", thickness_mm=2.7), Layer(material="Ti", thickness_mm=0.89)
    beam = Beam(
        source=Tube(kvp=125.0, filters=filters),
        scintillator=Layer(material="CsI", thickness_mm=0.6),
        bowtie=Bowtie(material="Al", thickness_mm=np.interp(rise, (0, 1), BOWTIE_RANGE_MM)),
        anti_scatter_grid=AntiScatterGrid(ratio=10.0),
    )
    shape, voxel_mm = np.array([15, 82, 126]) // binning, np.array([5.0, 3.0, 3.0]) * binning
    grid, phantom = Grid(shape=tuple(shape), voxel_mm=tuple(voxel_mm)), pelvis()
    scan = phantom.scan(SCATTER_DEMO_TITLE, geometry, grid, beam, photons=PHOTONS, scatter=effort)
    regions = {
        name: DemoRegion(x_mm, y_mm, radius_mm=7.0, material=find_material(material))
        for name, (x_mm, y_mm, material) in REGIONS.items()
    }
    return Demo((scan,), phantom, regions, has_scatter=True)


def pelvis() -> Phantom:
    """A trunk of 360 × 230 mm that has no end, with the hip joints at z = 0."""
    fat, muscle, urine, air = map(find_material, (FAT, MUSCLE, URINE, AIR))
    parts = [
        Part("Fat", cylinder(0, 0, 180, 115), fat),
        Part("Muscle", cylinder(0, 5, 160, 96), muscle, fat),
        Part("Pelvic fat", cylinder(0, -2, 48, 60), fat, muscle),
        Part("Bladder", Ellipsoid(centre_mm=(2, -24, 10), semi_axes_mm=(36, 28, 35)), urine, fat),
        Part("Prostate", Ellipsoid(centre_mm=(0, -2, -45), semi_axes_mm=(20, 17, 18)), muscle, fat),
        Part("Rectum", cylinder(-2, 36, 19, 17), muscle, fat),
        Part("Gas", Ellipsoid(centre_mm=(-2, 36, 0), semi_axes_mm=(13, 11, 30)), air, muscle),
        *_bone("Sacrum", (0, 76, 60), (26, 12, math.inf), 3.0, length_mm=175),
    ]
    for side in (-1, 1):
        parts += [
            *_bone("Femoral head", (88 * side, 0, 0), (25, 25, 25), 3.0),
            *_bone("Femur", (114 * side, 8, -127.5), (17, 17, math.inf), 5.0, length_mm=200),
            *_bone("Ilium", (88 * side, 5, 87.5), (14, 48, math.inf), 3.0, 25 * side, 120),
            *_bone("Ischium", (64 * side, 50, -18), (14, 22, 45), 3.0, 20 * side),
            *_bone("Pubis", (25 * side, -74, -6), (20, 10, 34), 3.0, 15 * side),
        ]
    return Phantom(tuple(parts))


def _bone(
    name: str,
    centre_mm: tuple[float, float, float],
    semi_axes_mm: tuple[float, float, float],
    cortex_mm: float,
    turn_deg: float = 0.0,
    length_mm: float = math.inf,
) -> list[Part]:
    """A shell of cortical bone in muscle, filled with spongiosa."""
    muscle, cortex, spongiosa = map(find_material, (MUSCLE, CORTEX, SPONGIOSA))
    a_mm, b_mm, c_mm = semi_axes_mm
    outer, inner = (
        Ellipsoid(
            centre_mm=centre_mm,
            semi_axes_mm=(a_mm - less_mm, b_mm - less_mm, c_mm - less_mm),
            turn_deg=turn_deg,
            length_mm=length_mm - 2 * less_mm,
        )
        for less_mm in (0.0, cortex_mm)
    )
    return [Part(f"{name}, cortex", outer, cortex, muscle), Part(f"{name}, spongiosa", inner, spongiosa, cortex)]
