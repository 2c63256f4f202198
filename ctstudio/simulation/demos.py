"""The demo scans, each with its truth."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ctstudio.common.errors import require_choice
from ctstudio.core.beam import Beam, Bowtie, Layer, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.library import find_material
from ctstudio.simulation.bin_demo import BIN_DEMO_TITLE, iodine_in_four_bins
from ctstudio.simulation.demo import Demo, DemoRegion
from ctstudio.simulation.dual_demos import DUAL_DEMO_TITLES, OFF_CENTRE_MM, insert_phantom, six_ellipsoids
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.scatter_demo import SCATTER_DEMO_TITLE, half_fan_pelvis
from ctstudio.simulation.shapes import Ellipsoid, cylinder

_TUBE = Tube(kvp=120.0, filters=(Layer(material="Al", thickness_mm=6.0),))
_CSI = Layer(material="CsI", thickness_mm=0.6)


def density_phantom() -> Demo:
    muscle = find_material("Muscle")
    inserts = {
        "Lung": "Lung",
        "Adipose": "Adipose",
        "Blood": "Blood",
        "Pelvic spongiosa": "Pelvis, spongiosa",
        "Cranial spongiosa": "Cranium, spongiosa",
        "Cortical bone": "Mineral bone",
    }
    parts, regions = [Part("Muscle", cylinder(0, 0, 98, 88), muscle)], {"Muscle": (0.0, 0.0)}
    for place, (name, material) in enumerate(inserts.items()):
        x_mm, y_mm = 56 * math.sin(place * math.pi / 3), -52 * math.cos(place * math.pi / 3)
        rod = Ellipsoid(centre_mm=(x_mm, y_mm, 2.5), semi_axes_mm=(14.0, 14.0, math.inf), length_mm=37.5)
        parts.append(Part(name, rod, find_material(material), muscle))
        regions[name] = x_mm, y_mm
    for place, radius_mm in enumerate((1.5, 2.5, 3.5)):
        bead = Ellipsoid(centre_mm=(14.0 * (place - 1), 20.0, 0.0), semi_axes_mm=(radius_mm,) * 3)
        parts.append(Part("Bead", bead, find_material("Mineral bone"), muscle))
    return _on_the_cone_beam_scanner("phantom", Phantom(tuple(parts)), regions, rows=120)


def calibration_tank() -> Demo:
    """A water tank on the density phantom's scanner, but stating a voltage that is too low."""
    water, bone = find_material("Water"), find_material("Mineral bone")
    parts = [Part("Water", cylinder(6, -4, 95), water)]
    parts += [Part("Bone", cylinder(x_mm, -4, 17), bone, water) for x_mm in (-42, 54)]
    regions = {"Between the bones": (6.0, -4.0), "Water": (6.0, 56.0), "Bone": (54.0, -4.0)}
    demo = _on_the_cone_beam_scanner("tank", Phantom(tuple(parts)), regions, rows=132)
    stated = Beam(source=replace(_TUBE, kvp=_TUBE.kvp - 10), scintillator=_CSI)
    return replace(demo, scans=(replace(demo.scan, beam=stated),))


def _on_the_cone_beam_scanner(name: str, phantom: Phantom, regions: dict[str, tuple[float, float]], rows: int) -> Demo:
    geometry = Geometry(
        beam="cone",
        angles_deg=np.arange(200) * 1.8,
        columns=144,
        rows=24,
        column_pitch_mm=2.4,
        row_pitch_mm=3.75,
        source_to_isocentre_mm=1000.0,
        source_to_detector_mm=1500.0,
    )
    grid = Grid(shape=(21, rows, 132), voxel_mm=(2.5, 1.6, 1.6))
    scan = phantom.scan(DEMO_TITLES[name], geometry, grid, Beam(source=_TUBE, scintillator=_CSI), photons=1e5)
    return Demo((scan,), phantom, _spheres(regions))


def pelvis_with_implants() -> Demo:
    fat, muscle, bone, marrow, urine, air, titanium = map(
        find_material, ("Adipose", "Muscle", "Mineral bone", "Pelvis, spongiosa", "Urine", "Air", "Titanium")
    )
    parts = [
        Part("Fat", cylinder(0, 0, 175, 112), fat),
        Part("Muscle", cylinder(0, 5, 157, 94), muscle, fat),
        Part("Pelvic fat", cylinder(0, -2, 46, 62), fat, muscle),
        Part("Bladder", cylinder(3, -26, 33, 26, 12), urine, fat),
        Part("Rectum", cylinder(-2, 34, 17, 15), muscle, fat),
        Part("Gas", cylinder(-3, 31, 9, 7), air, muscle),
    ]
    bones = [
        (0, 76, 26, 10, 0),
        (-90, -8, 33, 33, 0),
        (92, -5, 33, 33, 0),
        (-68, 50, 13, 22, 25),
        (70, 52, 13, 21, -20),
    ]
    for x_mm, y_mm, a_mm, b_mm, turn_deg in bones:
        parts.append(Part("Cortex", cylinder(x_mm, y_mm, a_mm, b_mm, turn_deg), bone, muscle))
        parts.append(Part("Spongiosa", cylinder(x_mm, y_mm, a_mm - 3, b_mm - 3, turn_deg), marrow, bone))
    parts += [Part("Implant", cylinder(x, y, r), titanium, marrow) for x, y, r in ((-90, -8, 13), (92, -5, 11))]
    geometry = Geometry(
        beam="fan",
        detector="curved",
        angles_deg=np.arange(480) * 0.75,
        columns=448,
        column_pitch_mm=1.6,
        row_pitch_mm=1.6,
        column_offset_mm=np.array([0.4]),
        source_to_isocentre_mm=540.0,
        source_to_detector_mm=950.0,
    )
    bowtie = Bowtie(material="Al", thickness_mm=25 * np.linspace(-1, 1, geometry.columns) ** 2)
    grid, phantom = Grid(shape=(1, 160, 240), voxel_mm=(1.6, 1.6, 1.6)), Phantom(tuple(parts))
    beam = Beam(source=_TUBE, scintillator=_CSI, bowtie=bowtie)
    regions = {
        "Bladder": (3.0, -26.0),
        "Fat": (0.0, -100.0),
        "Muscle": (-125.0, 45.0),
        "Spongiosa": (-68.0, 50.0),
        "Titanium": (-90.0, -8.0),
    }
    scan = phantom.scan(DEMO_TITLES["pelvis"], geometry, grid, beam, photons=2e5)
    return Demo((scan,), phantom, _spheres(regions), {"metal": "Titanium"})


def _spheres(places_mm: dict[str, tuple[float, float]]) -> dict[str, DemoRegion]:
    return {name: DemoRegion(*place_mm) for name, place_mm in places_mm.items()}


DEMO_TITLES = {
    "phantom": "Density phantom, cone beam",
    "pelvis": "Pelvis with titanium implants, fan beam",
    "scatter": SCATTER_DEMO_TITLE,
    "tank": "Calibration tank, stated 10 kV too low",
    **DUAL_DEMO_TITLES,
    "bins": BIN_DEMO_TITLE,
}
_DEMOS: dict[str, Callable[[], Demo]] = {
    "phantom": density_phantom,
    "pelvis": pelvis_with_implants,
    "scatter": half_fan_pelvis,
    "tank": calibration_tank,
    "ellipsoids": six_ellipsoids,
    "inserts": insert_phantom,
    "inserts-off-centre": partial(insert_phantom, OFF_CENTRE_MM),
    "bins": iodine_in_four_bins,
}


def make_demo(name: str) -> Demo:
    require_choice(name, _DEMOS, "demo")
    return _DEMOS[name]()
