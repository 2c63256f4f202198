"""Small simulated scans of one asymmetric phantom."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ctstudio import Grid, Spectrum, find_material, reconstruction_steps
from ctstudio.core.beam import Beam, CalibrationRecord, Layer, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import Ellipsoid, cylinder

SAMPLES = Path(__file__).parent / "samples"
BEAM = Beam(source=Tube(kvp=120, filters=(Layer(material="Al", thickness_mm=5),)))
TANK_RECORD = CalibrationRecord(
    scan_name="tank",
    material="Water",
    density_g_cm3=1.0,
    voltage="given",
    longest_path_mm=200.0,
    largest_line_integral=4.0,
    forward_scatter=0.1,
    rms_residual=0.0,
)
CHEST_SPECTRUM = Spectrum(energies_keV=[40, 60, 80, 100], photons=[2, 4, 3, 1], weighting="included")
SLICE = Grid(shape=(1, 64, 72), voxel_mm=(3, 3, 3))
SLAB = Grid(shape=(8, 48, 54), voxel_mm=(5, 4, 4))
MUSCLE, BONE, LUNG, FAT = map(find_material, ("muscle", "Mineral bone", "lung", "adipose"))
PLACES = {MUSCLE: (5, 0), BONE: (48, -15), LUNG: (-45, -20), FAT: (-10, 45)}
BODY = Phantom(
    (
        Part("body", cylinder(0, 0, 95, 80), MUSCLE),
        *(Part("insert", cylinder(*PLACES[material], 20), material, MUSCLE) for material in (BONE, LUNG, FAT)),
    )
)
BEAD = Part("bead", Ellipsoid(centre_mm=(5, -48, 10), semi_axes_mm=(14, 14, 8)), BONE, MUSCLE)


def geometry(beam="fan", views=120, arc_deg=360, start_deg=0, **changes):
    distances = {} if beam == "parallel" else {"source_to_isocentre_mm": 600.0, "source_to_detector_mm": 900.0}
    fields = {
        "beam": beam,
        "angles_deg": start_deg + np.arange(views) * arc_deg / views,
        "columns": 112,
        "rows": 16 if beam == "cone" else 1,
        "column_pitch_mm": 2.0 if beam == "parallel" else 3.0,
        "row_pitch_mm": 5.0,
    }
    return Geometry(**(fields | distances | changes))


def simulate(layout=None, grid=SLICE, phantom=BODY, beam=BEAM, photons=2e5, seed=0):
    return phantom.scan("test", layout or geometry(), grid, beam, photons=photons, seed=seed)


@cache
def fan_scan():
    return simulate()


@cache
def chest_scan():
    """A scan on the scanner that the ten-line script in docs/python.md describes."""
    distances = {"source_to_isocentre_mm": 540, "source_to_detector_mm": 950}
    layout = geometry(views=360, detector="curved", columns=512, column_pitch_mm=1.7, row_pitch_mm=1.7, **distances)
    grid = Grid(shape=(1, 144, 224), voxel_mm=(1.775,) * 3)
    return simulate(replace(layout, column_offset_mm=0.425), grid, beam=CHEST_SPECTRUM.beam)


def mean_near(volume, x_mm, y_mm, z_mm=0.0, radius_mm=11.0, half_height_mm=math.inf):
    z, y, x = np.meshgrid(*map(volume.grid.centres_mm, range(3)), indexing="ij", sparse=True)
    inside = ((x - x_mm) ** 2 + (y - y_mm) ** 2 < radius_mm**2) & (abs(z - z_mm) < half_height_mm)
    return float(volume.values[inside].mean())


def worst_error(volume, materials=PLACES):
    truth = {material: material.quantity(volume.quantity, volume.energy_kev) for material in materials}
    return max(abs(mean_near(volume, *PLACES[material]) - value) for material, value in truth.items())


def rmse(volume, phantom=BODY):
    return float(np.sqrt(np.mean((volume.values - phantom.truth(volume.grid, volume.quantity).values) ** 2)))


def quietly(scan, settings=None):
    """The volume, with its warnings on it and not issued."""
    *_, last = reconstruction_steps(scan, settings)
    return last.volume()
