"""One exposure on a photon-counting detector, whose four energy bins tell iodine from bone and water."""

import math
from itertools import pairwise

import numpy as np

from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER, Material
from ctstudio.physics.spectrum import bin_share
from ctstudio.simulation.demo import Demo, DemoRegion
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder

BIN_DEMO_TITLE = "Iodine and bone, four energy bins"
THRESHOLDS_KEV = (20.0, 33.2, 50.0, 70.0, 120.0)  # the second is iodine's K edge
IODINE_MG_ML = {f"Iodine, {amount:g} mg/mL": amount for amount in (2.0, 5.0, 10.0, 15.0)}  # by region
PHOTONS = 2e6  # of a ray in air, in all bins together
IODINE = 53


def iodine_solution(name: str, iodine_mg_ml: float) -> Material:
    """Iodine that is added to 1 g/mL of water, and takes no room."""
    iodine_g_cm3 = iodine_mg_ml / 1000
    density_g_cm3 = WATER.density_g_cm3 + iodine_g_cm3
    share = iodine_g_cm3 / density_g_cm3
    water = ((atomic_number, fraction * (1 - share)) for atomic_number, fraction in WATER.mass_fractions)
    return Material(name=name, density_g_cm3=density_g_cm3, mass_fractions=(*water, (IODINE, share)))


def iodine_in_four_bins(side: int = 128, *, is_noisy: bool = True) -> Demo:
    """A water cylinder of 120 mm with rods of iodine and bone, on a grid of `side` voxels each way."""
    rods = {name: iodine_solution(name, amount) for name, amount in IODINE_MG_ML.items()}
    rods |= {"Cortical bone": find_material("Mineral bone"), "Spongiosa": find_material("Pelvis, spongiosa")}
    parts, regions = [Part("Water", cylinder(0, 0, 60), WATER)], {"Water": DemoRegion(0, 0, material=WATER)}
    for place, (name, material) in enumerate(rods.items()):
        x_mm, y_mm = 36 * math.sin(place * math.pi / 3), -36 * math.cos(place * math.pi / 3)
        parts.append(Part(name, cylinder(x_mm, y_mm, 10), material, WATER))
        regions[name] = DemoRegion(x_mm, y_mm, material=material)
    views, columns, voxel_mm = 5 * side // 2, 3 * side // 2, 128 / side
    geometry = Geometry(
        beam="fan",
        angles_deg=np.arange(views) * 360 / views,
        columns=columns,
        column_pitch_mm=216 / columns,
        row_pitch_mm=216 / columns,
        source_to_isocentre_mm=600.0,
        source_to_detector_mm=900.0,
    )
    grid, phantom = Grid(shape=(1, side, side), voxel_mm=(voxel_mm,) * 3), Phantom(tuple(parts))
    tube, sensor = (
        Tube(kvp=120.0, filters=(Layer(material="Al", thickness_mm=3.0),)),
        Layer(material="CdTe", thickness_mm=1.6),
    )
    scans = []
    for number, (low_kev, high_kev) in enumerate(pairwise(THRESHOLDS_KEV)):
        beam = Beam(source=tube, weighting="counting", scintillator=sensor, bin_kev=(low_kev, high_kev))
        name, seed = f"Iodine and bone, {low_kev:g} to {high_kev:g} keV", number if is_noisy else None
        scans.append(phantom.scan(name, geometry, grid, beam, photons=PHOTONS * bin_share(beam), seed=seed))
    return Demo(tuple(scans), phantom, regions, {"basis": "Water + Mineral bone + I"}, "one-step")
