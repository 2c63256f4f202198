"""The scatter that a phantom sends to the detector, by photon transport."""

from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.physics.transport.field import Effort, Irradiation, scatter_field
from ctstudio.physics.transport.medium import Medium
from ctstudio.recon.progress import finished
from ctstudio.simulation.exposure import air_scan

USUAL_EFFORT = Effort(histories=20_000, step_deg=8.0)  # for about 1 % of noise
# Far above the estimator's seeds, or a correction would share the random numbers of what it corrects.
FIRST_SEED, SEEDS = 1000, 2**32
LEAST_SOLID_G_CM3 = 0.02  # a detector may pass through what is lighter, such as the air in a volume's corners


def simulated_scatter(medium: Medium, geometry: Geometry, beam: Beam, photons: float, effort: Effort) -> Floats:
    """The mean scatter in each ``[view, row, column]``, behind any anti-scatter grid, for `photons` a ray in air."""
    _require_transport(medium, geometry)
    cells = ScatterGrid(geometry)
    irradiation = Irradiation(geometry=geometry, beam=beam, air=cells.means(air_scan(geometry, beam, photons)))
    effort = replace(effort, seed=FIRST_SEED + effort.seed % SEEDS)
    return cells.to_pixels(finished(scatter_field(medium, irradiation, [beam.anti_scatter_grid], effort))[0])


def _require_transport(medium: Medium, geometry: Geometry) -> None:
    if geometry.is_parallel:
        raise InputError("needs a fan or a cone beam, because a parallel beam has no distances", field="scatter")
    densities_g_cm3 = medium.amounts @ [material.density_g_cm3 for material in medium.materials]
    is_solid = (densities_g_cm3 > LEAST_SOLID_G_CM3).any(axis=2)
    if (reach_mm := np.max(medium.grid.radii_mm(), where=is_solid, initial=0.0)) >= geometry.air_gap_mm:
        raise InputError(
            f"needs the detector at its real distance. It is {geometry.air_gap_mm:g} mm behind the axis, "
            f"and the phantom reaches {reach_mm:.0f} mm",
            field="scatter",
        )
