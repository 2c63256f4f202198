"""What a linear anti-scatter grid lets through."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.beam import AntiScatterGrid
from ctstudio.physics.library import find_material

LEAST_SLOPE = 1e-7  # stands in for a photon that runs along the strips
LEAST_PRIMARY_TRANSMISSION = 0.01  # real grids pass over half


def grid_transmission(
    grid: AntiScatterGrid, energies_kev: Floats, slope: ArrayLike = 0.0, secant: ArrayLike = 1.0
) -> Floats:
    """The share of photons that pass unscattered, as the mean over a period. Energy is the last axis.

    A photon moves `slope` mm across the strips for each mm of their height, and its path is `secant` times that height.
    """
    strip_per_mm, gap_per_mm = (
        find_material(name).attenuation_per_mm(energies_kev) for name in (grid.strip_material, grid.interspace_material)
    )
    across_mm, path_mm = np.maximum(slope, LEAST_SLOPE) * grid.height_mm, np.multiply(secant, grid.height_mm)
    periods, rest_mm = np.divmod(across_mm, grid.period_mm)
    # As the place of entry moves over one period, the width of strip that is crossed goes up and down a trapezium.
    least_mm, most_mm = np.maximum(rest_mm + grid.strip_mm - grid.period_mm, 0), np.minimum(rest_mm, grid.strip_mm)
    at_most, between = np.abs(rest_mm - grid.strip_mm) / grid.period_mm, 2 * (most_mm - least_mm) / grid.period_mm
    excess_per_mm = (strip_per_mm - gap_per_mm) * path_mm / across_mm
    rise = excess_per_mm * (most_mm - least_mm)
    mean = (1 - at_most - between) + between * scipy.special.exprel(-rise) + at_most * np.exp(-rise)
    return mean * np.exp(-gap_per_mm * path_mm - excess_per_mm * (periods * grid.strip_mm + least_mm))


def require_primary_passes(grid: AntiScatterGrid, highest_kev: float) -> None:
    """Refuse a grid that stops even the hardest primary photons, as one does whose two materials are swapped."""
    if grid_transmission(grid, np.array([highest_kev]))[0] < LEAST_PRIMARY_TRANSMISSION:
        raise InputError(
            f"passes less than {LEAST_PRIMARY_TRANSMISSION:.0%} of the primary beam at {highest_kev:g} keV; "
            "check its ratio, its lines per cm and its interspace material",
            field="anti_scatter_grid",
        )
