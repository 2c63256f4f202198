"""The phantoms of the two dual-energy papers, on scanners like theirs."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.core.beam import Beam, Bowtie, Layer, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.library import find_material
from ctstudio.simulation.demo import Demo, DemoRegion
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import Ellipsoid, cylinder

DUAL_DEMO_TITLES = {
    "ellipsoids": "Six ellipsoids, dual-source helix",
    "inserts": "Inserts at two voltages, centred",
    "inserts-off-centre": "Inserts at two voltages, off centre",
}
# The DIRA paper's thresholds of 12 and 33 per metre, as CT numbers.
PAPER_CLASSES = (
    "Air: Lipid + Water; Soft tissue from -470: Lipid + Protein + Water; Bone from 450: Mineral bone + Red marrow"
)
FIELD_MM, SOURCE_MM, FEED_MM = 353.3, 402.7, 88.3
OFF_CENTRE_MM = 48.0
_ALUMINIUM = Layer(material="Al", thickness_mm=6.0)


def six_ellipsoids(side: int = 80, rows: int = 24, turns: float = 2.0) -> Demo:
    """Magnusson and others' test, free of noise. With 128 voxels a side and 32 rows, it is of their size."""
    places = {"Adipose": 0, "Muscle": 90, "Lipid": 180, "Cortical bone": 270, "Protein": 45, "Water": 225}
    parts, regions = [], {}
    for name, angle_deg in places.items():
        x_mm, y_mm = 106 * math.cos(math.radians(angle_deg)), 106 * math.sin(math.radians(angle_deg))
        z_mm, material = 4.4 if angle_deg % 90 else -39.7, find_material(name)
        parts.append(Part(name, Ellipsoid(centre_mm=(x_mm, y_mm, z_mm), semi_axes_mm=(35.35, 35.35, 17.65)), material))
        regions[name] = DemoRegion(x_mm, y_mm, z_mm, 35.35 / 3, material=material)
    views, columns, detector_mm = 25 * side // 8, 3 * side // 2, 2 * SOURCE_MM
    low = Geometry(
        beam="cone",
        detector="curved",
        angles_deg=np.arange(round(turns * views)) * 360 / views,
        columns=columns,
        rows=rows,
        column_pitch_mm=2 * detector_mm * math.asin(FIELD_MM / 2 / SOURCE_MM) / columns,
        row_pitch_mm=2 * FEED_MM / rows,
        source_to_isocentre_mm=SOURCE_MM,
        source_to_detector_mm=detector_mm,
        feed_mm_per_turn=FEED_MM,
        start_z_mm=-FEED_MM
        * (1 + math.asin(FIELD_MM / 2 / SOURCE_MM) / (2 * math.pi)),  # the first whole view is at -FEED_MM
    )
    phantom = Phantom(tuple(parts))
    grid = Grid(shape=(3 * rows // 2, side, side), voxel_mm=(FEED_MM / rows, FIELD_MM / side, FIELD_MM / side))
    tubes = (
        Tube(kvp=80.0, anode_deg=7.0, filters=(_ALUMINIUM,)),
        Tube(kvp=140.0, anode_deg=7.0, filters=(_ALUMINIUM, Layer(material="Sn", thickness_mm=0.4))),
    )
    scans = [
        phantom.scan(f"Six ellipsoids, {tube.kvp:g} kVp", geometry, grid, Beam(source=tube), photons=1e6, seed=None)
        for tube, geometry in zip(tubes, (low, replace(low, angles_deg=low.angles_deg + 90)), strict=True)
    ]
    return Demo(tuple(scans), phantom, regions, {"classes": PAPER_CLASSES, "helix_rows": "pi"}, "dira")


def insert_phantom(raised_mm: float = 0.0) -> Demo:
    """A phantom after module A of the ACR phantom, with Haase and others' voltages and regions."""
    water = find_material("Water")
    parts = [Part("Water", cylinder(0, -raised_mm, 100), water)]
    regions = {"Water": DemoRegion(-63, -raised_mm, radius_mm=10, material=water)}
    places = {"Bone": (1, -1), "Polyethylene": (-1, -1), "Acrylic": (-1, 1), "Air": (1, 1)}
    for name, (across, down) in places.items():
        x_mm, y_mm, material = 44.5 * across, 44.5 * down - raised_mm, find_material(name)
        parts.append(Part(name, cylinder(x_mm, y_mm, 12.5), material, water))
        regions[name] = DemoRegion(x_mm, y_mm, radius_mm=10, material=material)
    regions["Round the bone"] = replace(regions["Bone"], radius_mm=22.54, inner_radius_mm=17.64, material=water)
    geometry = Geometry(
        beam="fan",
        detector="curved",
        angles_deg=np.arange(480) * 0.75,
        columns=448,
        column_pitch_mm=1.2858,
        row_pitch_mm=1.2858,
        column_offset_mm=np.array([0.32]),
        source_to_isocentre_mm=595.0,
        source_to_detector_mm=1085.6,
    )
    bowtie = Bowtie(material="Al", thickness_mm=18 * np.linspace(-1, 1, geometry.columns) ** 2)
    grid, phantom = Grid(shape=(1, 224, 224), voxel_mm=(1, 1, 1), centre_mm=(0, -raised_mm, 0)), Phantom(tuple(parts))
    scans = []
    for kvp in (80, 120):
        beam = Beam(source=Tube(kvp=float(kvp), anode_deg=7.0, filters=(_ALUMINIUM,)), bowtie=bowtie)
        name = f"Inserts {'off centre' if raised_mm else 'centred'}, {kvp} kVp"
        scans.append(phantom.scan(name, geometry, grid, beam, photons=2e6, seed=kvp))
    return Demo(tuple(scans), phantom, regions, method="projection-decomposition")
