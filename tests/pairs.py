"""Small pairs of scans of the asymmetric phantom, at two voltages."""

from dataclasses import replace
from functools import cache

import numpy as np

from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.io.scan_file import save_scan
from ctstudio.simulation.shapes import view_rays
from tests.scans import BODY, MUSCLE, PLACES, SLICE, geometry, mean_near, simulate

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


def with_single_scatter(scan, energy_kev, share):
    """A fan-beam scan of `BODY` with photons that were scattered once, in the plane, by Klein and Nishina's law.

    It owes nothing to the product's scatter models. The scatter is `share` of the darkest reading.
    """
    layout, semi_axes_mm, per_mm = scan.geometry, np.array([95, 80]), MUSCLE.attenuation_per_mm([energy_kev])[0]
    points = np.stack(np.meshgrid(*2 * [np.arange(-90, 91, 12.0)]), axis=-1).reshape(-1, 1, 2)
    points = points[np.linalg.norm(points[:, 0] / semi_axes_mm, axis=1) < 1]

    def leg(ends):
        """The direction from each point to each end, and the share of photons that make the journey."""
        distances_mm = np.linalg.norm(ends - points, axis=-1)
        directions = (ends - points) / distances_mm[..., None]
        start, step = points / semi_axes_mm, directions / semi_axes_mm
        a, b, c = (step**2).sum(-1), (start * step).sum(-1), (start**2).sum(-1) - 1
        return directions, np.exp(-per_mm * (np.sqrt(b**2 - a * c) - b) / a) / distances_mm**2

    scatter, ray_mm = np.empty(scan.signal.shape), np.hypot(layout.column_centres_mm[0], layout.source_to_detector_mm)
    for view in range(layout.views):
        source, rays = (np.stack(one[:2], axis=-1)[0] for one in view_rays(layout, view, 1, 1))
        (to_source, arriving), (to_pixel, leaving) = leg(source), leg(source + ray_mm[:, None] * rays)
        cosines = -(to_source * to_pixel).sum(-1)
        kept = 1 / (1 + energy_kev / 511 * (1 - cosines))
        scatter[view] = (arriving * leaving * kept**2 * (kept + 1 / kept - 1 + cosines**2)).sum(axis=0)
    return replace(scan, signal=(scan.signal + share * scan.signal.min() / scatter.mean() * scatter).astype("f"))
