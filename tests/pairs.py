"""Small pairs of scans of the asymmetric phantom, at two voltages."""

from functools import cache

from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.io.scan_file import save_scan
from tests.scans import BODY, PLACES, SLICE, geometry, mean_near, simulate

ALUMINIUM, TIN = Layer(material="Al", thickness_mm=6), Layer(material="Sn", thickness_mm=0.4)
LOW, HIGH = Beam(source=Tube(kvp=80, filters=(ALUMINIUM,))), Beam(source=Tube(kvp=140, filters=(ALUMINIUM, TIN)))


def simulate_pair(low=None, high=None, grid=SLICE, phantom=BODY, photons=2e6, beams=(LOW, HIGH)):
    layouts = low or geometry(), high or low or geometry()
    return tuple(simulate(layouts[at], grid, phantom, beams[at], photons, seed=at) for at in range(2))


@cache
def fan_pair():
    return simulate_pair()


def saved_pair(folder, pair=None):
    paths = folder / "low é", folder / "high é"
    for scan, path in zip(pair or fan_pair(), paths, strict=True):
        save_scan(scan, path)
    return paths


def worst_dual_error(volume, quantity="electron-density", energy_kev=None, materials=PLACES, **region):
    found = volume.converted(quantity, energy_kev)
    return max(abs(mean_near(found, *PLACES[one], **region) - one.quantity(quantity, energy_kev)) for one in materials)
