"""A scanner's own scatter calibration, in the model of Sun and Star-Lack (Phys. Med. Biol. 55, 2010, 6695).

Lengths across the beam are those on the detector. A thickness is that of water.
"""

from dataclasses import dataclass
from itertools import pairwise

from ctstudio.common.errors import InputError, require_within

MOST_GROUPS = 32
SHORTEST_MM, LONGEST_MM = 1e-3, 1e6  # a fit makes a Gaussian very wide where it needs a constant
LARGEST_WEIGHT = 1e6


@dataclass(frozen=True, kw_only=True)
class ThicknessGroup:
    """The scatter kernel of the rays from one thickness up to that of the next group.

    A ray with primary P and transmission T sends on P · amplitude · T^α · (−log T)^β. Two Gaussians spread that over
    the detector: the first has a height of one, and the second a height of `second_weight`.

    Between a ray of thickness t′ and a pixel behind thickness t, the kernel is scaled by 1 + asymmetry · (t′ − t).
    """

    least_thickness_mm: float
    amplitude_per_mm2: float
    alpha: float
    beta: float
    first_width_mm: float
    second_width_mm: float
    second_weight: float
    asymmetry_per_mm: float
    least_grid_transmission: float  # of the anti-scatter grid, for scatter that crosses its lamellae

    def __post_init__(self) -> None:
        require_within(self.least_thickness_mm, 0.0, LONGEST_MM, "least_thickness_mm")
        require_within(self.amplitude_per_mm2, 0.0, 1.0, "amplitude_per_mm2")
        require_within(self.alpha, -2.0, 5.0, "alpha")
        require_within(self.beta, 0.01, 5.0, "beta")  # above zero, or air would scatter
        require_within(self.first_width_mm, SHORTEST_MM, LONGEST_MM, "first_width_mm")
        require_within(self.second_width_mm, SHORTEST_MM, LONGEST_MM, "second_width_mm")
        require_within(self.second_weight, -1.0, LARGEST_WEIGHT, "second_weight")
        require_within(self.asymmetry_per_mm, -0.1, 0.1, "asymmetry_per_mm")
        require_within(self.least_grid_transmission, 0.0, 1.0, "least_grid_transmission")


@dataclass(frozen=True, kw_only=True)
class DetectorKernel:
    """The scatter within the detector, which spreads `scatter_to_primary` of each reading over the pixels about it.

    At a distance r, its shape is tail_weight · exp(−tail_decay · r) + peak_weight · exp(−peak_decay · (r − shift)³).
    """

    scatter_to_primary: float
    tail_weight: float
    tail_decay_per_mm: float
    peak_weight: float
    peak_decay_per_mm3: float
    peak_shift_mm: float

    def __post_init__(self) -> None:
        require_within(self.scatter_to_primary, 0.0, 0.5, "scatter_to_primary")
        for name in ("tail_weight", "tail_decay_per_mm", "peak_weight", "peak_decay_per_mm3"):
            require_within(getattr(self, name), 0.0, LARGEST_WEIGHT, name)
        require_within(self.peak_shift_mm, -LONGEST_MM, LONGEST_MM, "peak_shift_mm")
        if self.tail_weight == self.peak_weight == 0:
            raise InputError("must be above zero where tail_weight is zero", field="peak_weight")


@dataclass(frozen=True, kw_only=True)
class ScannerKernel:
    """The scatter kernels that a scanner's maker measured for one tube voltage.

    The anti-scatter grid passes 1 − grid_slope · |v| of the scatter that lands v from its ray along the axis of
    rotation, and no less than the group's `least_grid_transmission`.
    """

    groups: tuple[ThicknessGroup, ...]
    water_attenuation_per_mm: float  # turns a line integral into a thickness
    # The widths of the Gaussian that smooths the map of thickness: from row to row, and from column to column.
    row_smoothing_mm: float
    column_smoothing_mm: float
    grid_slope_per_mm: float
    detector: DetectorKernel

    def __post_init__(self) -> None:
        if not 0 < len(self.groups) <= MOST_GROUPS:
            raise InputError(f"needs 1 to {MOST_GROUPS} groups of thickness, and has {len(self.groups)}")
        for thinner_mm, thicker_mm in pairwise(group.least_thickness_mm for group in self.groups):
            if thicker_mm <= thinner_mm:
                raise InputError(f"its groups must rise in thickness, and {thicker_mm:g} mm follows {thinner_mm:g} mm")
        require_within(self.water_attenuation_per_mm, 0.005, 0.1, "water_attenuation_per_mm")
        require_within(self.row_smoothing_mm, 0.0, 1e3, "row_smoothing_mm")
        require_within(self.column_smoothing_mm, 0.0, 1e3, "column_smoothing_mm")
        require_within(self.grid_slope_per_mm, 0.0, 1.0, "grid_slope_per_mm")
