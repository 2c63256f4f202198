"""What is known about the X-ray beam and the detector's response to it."""

from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Mask, frozen_vector
from ctstudio.common.errors import InputError, require_at_most, require_choice, require_positive, require_within
from ctstudio.common.limits import MOST_ENERGIES

WEIGHTINGS = ("energy", "counting", "included")
STRIP_DIRECTIONS = ("rows", "columns")
GRID_RATIOS, GRID_LINES_PER_CM = (1.0, 100.0), (0.5, 500.0)  # the least and the most
LOWEST_KEV, HIGHEST_KEV = 1.0, 800.0  # the range of xraylib's cross sections
LOWEST_KVP, HIGHEST_KVP = 10.0, 500.0  # the range of SpekPy's tungsten model
USUAL_ANODE = "W"
ANODES = {
    "W": "tungsten",
    "Mo": "molybdenum",
    "Rh": "rhodium",
    "Cu": "copper",
    "Cr": "chromium",
    "Ag": "silver",
    "Au": "gold",
}
HIGHEST_KVP_OF_OTHER_ANODES = 50.0  # SpekPy has no model of them beyond it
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
    """Extra filtration for each detector column, which the flat field already includes."""

    material: str
    thickness_mm: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "thickness_mm", frozen_vector(self.thickness_mm, "thickness_mm"))
        if (self.thickness_mm < 0).any():
            raise InputError("cannot be negative", field="thickness_mm")


@dataclass(frozen=True, kw_only=True)
class AntiScatterGrid:
    """A linear grid on the detector, focused on the source. Its `ratio` is the strips' height over their gap."""

    ratio: float
    lines_per_cm: float = 60.0
    strip_mm: float = 0.036
    strip_material: str = "Pb"
    interspace_material: str = "Al"
    strips_along: str = "rows"

    def __post_init__(self) -> None:
        require_within(self.ratio, *GRID_RATIOS, "ratio")
        require_within(self.lines_per_cm, *GRID_LINES_PER_CM, "lines_per_cm")
        require_positive(self.strip_mm, "strip_mm")
        require_choice(self.strips_along, STRIP_DIRECTIONS, "strips_along")
        if self.strip_mm >= self.period_mm:
            raise InputError(f"leaves no gap between strips that are {self.period_mm:.3g} mm apart", field="strip_mm")

    def __str__(self) -> str:
        return f"{self.ratio:g}:1 grid"

    @property
    def period_mm(self) -> float:
        return 10 / self.lines_per_cm

    @property
    def height_mm(self) -> float:
        return self.ratio * (self.period_mm - self.strip_mm)


@dataclass(frozen=True, kw_only=True)
class Tube:
    """A modelled tube. If only its voltage is stated, its filtration is unknown and counts as none."""

    kvp: float
    anode_deg: float = 12.0
    filters: tuple[Layer, ...] = ()
    is_filtration_known: bool = True
    anode: str = USUAL_ANODE  # the symbol of its element

    def __post_init__(self) -> None:
        require_within(self.kvp, LOWEST_KVP, HIGHEST_KVP, "kvp")
        require_within(self.anode_deg, 1.0, 89.0, "anode_deg")
        object.__setattr__(self, "anode", anode_symbol(self.anode))
        if self.kvp > highest_kvp(self.anode):
            raise InputError(
                f"{ANODES[self.anode]} is modelled up to {highest_kvp(self.anode):g} kV, and not at {self.kvp:g} kV; "
                "give the spectrum as a table, or calibrate from tungsten",
                field="anode",
            )


def anode_symbol(name: str) -> str:
    """The symbol of an anode that is given by its symbol or its name, in either case."""
    for symbol, word in ANODES.items():
        if name.strip().casefold() in (symbol.casefold(), word):
            return symbol
    raise InputError(f"'{name}' is not one of {', '.join(ANODES)}", field="anode")


def highest_kvp(anode: str) -> float:
    return HIGHEST_KVP if anode_symbol(anode) == USUAL_ANODE else HIGHEST_KVP_OF_OTHER_ANODES


@dataclass(frozen=True, kw_only=True, eq=False)
class PhotonSpectrum:
    """Relative numbers of photons in energy bins, held in rising order and summing to one."""

    energies_kev: Floats
    photons: Floats

    def __post_init__(self) -> None:
        energies_kev = frozen_vector(self.energies_kev, "energies")
        photons = frozen_vector(self.photons, "photons")
        require_at_most(energies_kev.size, MOST_ENERGIES, "energies", "energies")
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
        total = photons.sum()
        is_normalised = abs(total - 1) < 1e-14  # dividing again would change the last digits at each saving
        object.__setattr__(self, "photons", photons[order] / (1.0 if is_normalised else total))

    @property
    def mean_kev(self) -> float:
        return float(self.energies_kev @ self.photons)


@dataclass(frozen=True, kw_only=True)
class CalibrationRecord:
    """The record of what a beam was measured on, and so of how far it can be trusted."""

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
    """A source, a detector response, and the share of the flat field that no object attenuates.

    `bin_kev` holds the two ideal thresholds of one energy bin of a photon-counting detector.
    """

    source: Tube | PhotonSpectrum
    weighting: str = "energy"
    scintillator: Layer | None = None
    bowtie: Bowtie | None = None
    scatter_fraction: float = 0.0
    calibration: CalibrationRecord | None = None
    bin_kev: tuple[float, float] | None = None
    anti_scatter_grid: AntiScatterGrid | None = None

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
        if self.bin_kev is not None:
            self._check_bin(frozen_vector(self.bin_kev, "bin_kev"))

    def _check_bin(self, thresholds_kev: Floats) -> None:
        if thresholds_kev.size != 2 or thresholds_kev[0] >= thresholds_kev[1]:
            raise InputError("must be two thresholds in keV, the lower one first", field="bin_kev")
        low_kev, high_kev = thresholds_kev.tolist()
        for threshold_kev in (low_kev, high_kev):
            require_within(threshold_kev, 0.0, HIGHEST_KEV, "bin_kev")
        object.__setattr__(self, "bin_kev", (low_kev, high_kev))
        if self.weighting == "energy":
            raise InputError("must be 'counting' or 'included', since an energy bin counts photons", field="weighting")
        source = self.source
        if not (low_kev < source.kvp if isinstance(source, Tube) else self.in_bin(source.energies_kev).any()):
            raise InputError(
                f"holds no photon of this spectrum, which ends at {self.highest_kev:g} keV", field="bin_kev"
            )

    def in_bin(self, energies_kev: Floats) -> Mask:
        """Which energies are counted. The upper threshold is left out, so that adjacent bins share no photon."""
        low_kev, high_kev = self.bin_kev or (0.0, np.inf)
        return (energies_kev >= low_kev) & (energies_kev < high_kev)

    @property
    def highest_kev(self) -> float:
        """The end of the source's spectrum, whatever part of it an energy bin counts."""
        source = self.source
        return source.kvp if isinstance(source, Tube) else float(source.energies_kev[-1])

    @property
    def known_kvp(self) -> float | None:
        """The tube voltage. A spectrum that was measured in one energy bin does not show it."""
        if self.calibration and (self.calibration.voltage == "estimated" or self.bin_kev):
            return None
        return self.highest_kev

    @property
    def is_filtration_known(self) -> bool:
        """A table holds its filtration. Only a modelled tube can leave it open."""
        return not isinstance(self.source, Tube) or self.source.is_filtration_known

    def require_columns(self, columns: int) -> None:
        if self.bowtie and (count := self.bowtie.thickness_mm.size) != columns:
            raise InputError(f"has {count} values for {columns} columns", field="spectrum.bowtie.thickness_mm")

    def contradicts(self, kvp: float) -> bool:
        """Whether this is a stated beam of another tube voltage."""
        return not self.calibration and is_another_voltage(self.highest_kev, kvp)

    def require_same_protocol(self, measured: "Beam") -> None:
        """Refuse a calibration of another voltage, or of another energy bin."""
        if measured.bin_kev != self.bin_kev and not self._holds_in_its_bin(measured):
            raise InputError(
                f"counts {_bin_text(self)} and the calibration {_bin_text(measured)}; "
                "calibrate each energy bin on a scan of its own",
                field="spectrum",
            )
        # What is measured in a bin ends at its upper threshold, however high the voltage is.
        limit_kev = self.bin_kev[1] if self.bin_kev else np.inf
        if not self.calibration and is_another_voltage(
            min(self.highest_kev, limit_kev), min(measured.highest_kev, limit_kev)
        ):
            raise InputError(
                f"reaches {self.highest_kev:.0f} keV and the calibration "
                f"{measured.highest_kev:.0f} keV; calibrate at this scan's voltage",
                field="spectrum",
            )

    def _holds_in_its_bin(self, other: "Beam") -> bool:
        """A table that names no bin can still be of this one."""
        source = other.source
        return not other.bin_kev and isinstance(source, PhotonSpectrum) and bool(self.in_bin(source.energies_kev).all())


def _bin_text(beam: Beam) -> str:
    return "{:g} to {:g} keV".format(*beam.bin_kev) if beam.bin_kev else "every energy"


def is_another_voltage(own_kvp: float, other_kvp: float) -> bool:
    """A nominal voltage that is a tenth off is what calibration is for; more is another protocol."""
    return abs(own_kvp - other_kvp) > SAME_VOLTAGE_KV + 0.1 * own_kvp
