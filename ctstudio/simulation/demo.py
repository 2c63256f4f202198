"""A simulated scan with its truth, and the regions in which a result is judged."""

from dataclasses import dataclass, field

import numpy as np

from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.material import Material
from ctstudio.simulation.phantom import Phantom

# The two results of a demo with scatter, and what makes the second.
CORRECTED, UNCORRECTED = "Corrected", "Uncorrected"
UNCORRECTED_SETTINGS = {"scatter": "none"}


@dataclass(frozen=True)
class DemoRegion:
    """A region in which a demo is judged: a sphere or, with an inner radius, a flat ring."""

    x_mm: float
    y_mm: float
    z_mm: float = 0.0
    radius_mm: float = 6.0
    inner_radius_mm: float = 0.0
    material: Material | None = None


@dataclass(frozen=True)
class RegionMean:
    """The mean of one region, in a result and in the truth."""

    name: str
    measured: float
    truth: float


@dataclass(frozen=True)
class Comparison:
    """The errors of a result against a demo's truth."""

    truth: Volume
    rmse: float
    regions: tuple[RegionMean, ...]


@dataclass(frozen=True)
class Demo:
    """Simulated scans of one phantom, the softest spectrum first, with the regions in which to judge a result."""

    scans: tuple[Scan, ...]
    phantom: Phantom
    regions: dict[str, DemoRegion]
    settings: dict[str, str] = field(default_factory=dict)  # what a user would tell a method about it
    method: str = ""  # where it is not the default one
    has_scatter: bool = False  # it is then shown with and without the correction

    @property
    def scan(self) -> Scan:
        """The first scan, which is often the only one."""
        return self.scans[0]

    def compare(self, volume: Volume) -> Comparison:
        truth = self.phantom.truth(volume.grid, volume.quantity, volume.energy_kev)
        true_means = self.means(truth)
        regions = tuple(RegionMean(name, mean, true_means[name]) for name, mean in self.means(volume).items())
        return Comparison(truth, float(np.sqrt(np.mean((volume.values - truth.values) ** 2))), regions)

    def means(self, volume: Volume) -> dict[str, float]:
        z, y, x = np.ix_(*map(volume.grid.centres_mm, range(3)))
        means = {}
        for name, one in self.regions.items():
            squared_mm2 = (x - one.x_mm) ** 2 + (y - one.y_mm) ** 2 + (z - one.z_mm) ** 2
            inside = (squared_mm2 < one.radius_mm**2) & (squared_mm2 >= one.inner_radius_mm**2)
            means[name] = float(volume.values[inside].mean())
        return means
