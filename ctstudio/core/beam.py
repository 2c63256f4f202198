"""What is known about the X-ray beam and the detector's response to it."""

from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, frozen_vector
from ctstudio.common.errors import InputError, require_choice, require_positive, require_within

WEIGHTINGS = ("energy", "counting", "included")
LOWEST_KEV, HIGHEST_KEV = 1.0, 800.0  # the range of xraylib's cross sections
LOWEST_KVP, HIGHEST_KVP = 10.0, 500.0  # the range of SpekPy's tungsten model
LARGEST_SCATTER_FRACTION = 0.5
SAME_VOLTAGE_KV = 3.0  # a table's last bin lies a little under the tube voltage


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A slab of a named material: a filter or a scintillator."""

    material: str
    thickness_mm: float

    def __post_init__(self) -> None:
        require_within(self.thickness_mm, 0.0, 1000.0, "thickness_mm")


@dataclass(frozen=True, kw_only=True, eq=False)
class Bowtie:
    """Extra filtration for each detector column, which the air scan already includes."""

    material: str
    thickness_mm: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "thickness_mm", frozen_vector(self.thickness_mm, "thickness_mm"))
        if (self.thickness_mm < 0).any():
            raise InputError("cannot be negative", field="thickness_mm")


@dataclass(frozen=True, kw_only=True)
class Tube:
    """A modelled tungsten tube."""

    kvp: float
    anode_deg: float = 12.0
    filters: tuple[Layer, ...] = ()

    def __post_init__(self) -> None:
        require_within(self.kvp, LOWEST_KVP, HIGHEST_KVP, "kvp")
        require_within(self.anode_deg, 1.0, 89.0, "anode_deg")


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """Relative numbers of photons in energy bins, held in rising order and summing to one."""

    energies_kev: Floats
    photons: Floats

    def __post_init__(self) -> None:
        energies_kev = frozen_vector(self.energies_kev, "energies")
        photons = frozen_vector(self.photons, "photons")
        if photons.size != energies_kev.size:
            raise InputError(f"has {photons.size} values for {energies_kev.size} energies", field="photons")
        if (photons < 0).any() or not photons.any():
            raise InputError("must not be negative, nor all zero", field="photons")
        if np.unique(energies_kev).size < energies_kev.size:
            raise InputError("an energy is listed twice", field="energies")
        order = np.argsort(energies_kev)
        order = order[photons[order] > 0]
        for energy_kev in energies_kev[order[[0, -1]]]:
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energies in keV")
        object.__setattr__(self, "energies_kev", energies_kev[order])
        object.__setattr__(self, "photons", photons[order] / photons.sum())

    @property
    def mean_kev(self) -> float:
        return float(self.energies_kev @ self.photons)


@dataclass(frozen=True, kw_only=True)
class CalibrationRecord:
    """What a beam was measured on, and so how far it can be trusted."""

    scan_name: str
    material: str
    density_g_cm3: float
    voltage: str  # given, or estimated
    longest_path_mm: float
    largest_line_integral: float
    forward_scatter: float  # the mean of -T log T, to which the scatter fraction is in proportion
    rms_residual: float
    mean_sd_kev: float | None = None  # what the data leave open of the spectrum's mean
    is_beside_kernel: bool = False  # the scatter fraction is then only what a kernel left unexplained

    def __post_init__(self) -> None:
        require_choice(self.voltage, ("given", "estimated"), "voltage")
        require_positive(self.largest_line_integral, "largest_line_integral")
        require_positive(self.forward_scatter, "forward_scatter")


@dataclass(frozen=True, kw_only=True, eq=False)
class Beam:
    """A source, a detector response, and the share of the air scan that no object attenuates."""

    source: Tube | Spectrum
    weighting: str = "energy"
    scintillator: Layer | None = None
    bowtie: Bowtie | None = None
    scatter_fraction: float = 0.0
    calibration: CalibrationRecord | None = None

    def __post_init__(self) -> None:
        require_choice(self.weighting, WEIGHTINGS, "weighting")
        require_within(self.scatter_fraction, 0.0, LARGEST_SCATTER_FRACTION, "scatter_fraction")
        if self.weighting == "included" and isinstance(self.source, Tube):
            raise InputError("a modelled tube needs 'energy' or 'counting'", field="weighting")
        if self.scintillator:
            require_positive(self.scintillator.thickness_mm, "scintillator.thickness_mm")
            if self.weighting == "included":
                raise InputError(
                    "would be counted twice: weighting = 'included' already holds the detector's response",
                    field="scintillator",
                )

    @property
    def highest_kev(self) -> float:
        source = self.source
        return source.kvp if isinstance(source, Tube) else float(source.energies_kev[-1])

    @property
    def known_kvp(self) -> float | None:
        return None if self.calibration and self.calibration.voltage == "estimated" else self.highest_kev

    def require_columns(self, columns: int) -> None:
        if self.bowtie and (count := self.bowtie.thickness_mm.size) != columns:
            raise InputError(f"has {count} values for {columns} columns", field="spectrum.bowtie.thickness_mm")

    def contradicts(self, kvp: float) -> bool:
        return not self.calibration and is_another_voltage(self.highest_kev, kvp)


def is_another_voltage(own_kvp: float, other_kvp: float) -> bool:
    """A nominal voltage that is a tenth off is what calibration is for; more is another protocol."""
    return abs(own_kvp - other_kvp) > SAME_VOLTAGE_KV + 0.1 * own_kvp
