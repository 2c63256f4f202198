"""What can be measured of a scanner beside its spectrum. Plain values, so that a session can compare and store them."""

import zlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, frozen_vector
from ctstudio.common.errors import InputError, require_choice, require_positive, require_type, require_within
from ctstudio.core.beam import LARGEST_SCATTER_FRACTION, Beam, CalibrationRecord, is_another_voltage
from ctstudio.core.density_table import DensityTable
from ctstudio.core.part_record import PartRecord

A_RANGE, B_RANGE_CM2_G = (0.5, 10.0), (0.0, 5.0)
LARGEST_TILT_DEG = 10.0
LOG_GAIN_STEP = 1e-4
LARGEST_DETECTOR = 1 << 26  # pixels
LARGEST_SPREAD, MOST_SPREAD_TERMS = 0.5, 16  # of glare or lag
DETECTOR_PARTS = ("pixels", "alignment", "glare", "lag")  # of `Corrections`; a scan applies them to its readings
KERNEL_EDGES = ("collimated", "open")
CURVE_QUANTITIES = ("electron-density", "mass-density", "stopping-power")


@dataclass(frozen=True, kw_only=True)
class WaterCurve:
    """A beam-hardening curve: the line integral of the primary beam, before any bowtie, behind depths of water."""

    depths_mm: tuple[float, ...]
    line_integrals: tuple[float, ...]
    scatter_fraction: float = 0.0
    record: CalibrationRecord

    def __post_init__(self) -> None:
        for name in ("depths_mm", "line_integrals"):
            values = frozen_vector(getattr(self, name), name)
            if values.size != len(self.depths_mm) or values.size < 3 or not (np.diff(values, prepend=0) > 0).all():
                raise InputError("must be three or more numbers that rise from above zero, one a depth", field=name)
        require_within(self.scatter_fraction, 0.0, LARGEST_SCATTER_FRACTION, "scatter_fraction")


@dataclass(frozen=True, kw_only=True)
class BoneTerms:
    """The bone terms A and B of Abella: t g/cm² of bone attenuate like σ(t) = A t / (1 + t B / A) of water."""

    a: float
    b_cm2_g: float

    def __post_init__(self) -> None:
        require_within(self.a, *A_RANGE, "bone_a")
        require_within(self.b_cm2_g, *B_RANGE_CM2_G, "bone_b")

    def __str__(self) -> str:
        return f"A = {self.a:.3f}, B = {self.b_cm2_g:.4f} cm²/g"

    def water_g_cm2(self, bone_g_cm2: Floats) -> Floats:
        return self.a * bone_g_cm2 / (1 + self.b_cm2_g / self.a * np.maximum(bone_g_cm2, 0))


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """The centre of rotation and the detector's roll. It holds the mean column offset as stated, and as measured.

    The detector is turned about the central ray by `tilt_deg`: its rows then rise towards its last column.
    """

    stated_offset_mm: float
    offset_mm: float
    tilt_deg: float = 0.0

    def __post_init__(self) -> None:
        frozen_vector([self.stated_offset_mm, self.offset_mm], "offset_mm")
        require_within(self.tilt_deg, -LARGEST_TILT_DEG, LARGEST_TILT_DEG, "tilt_deg")


@dataclass(frozen=True, kw_only=True)
class PixelMap:
    """A detector's dead pixels, and the gain of each pixel.

    `dead` lists rows and columns. `packed_gains` is what `pack_gains` makes, or empty where all gains are one.
    """

    shape: tuple[int, int]
    dead: tuple[tuple[int, int], ...] = ()
    packed_gains: bytes = b""

    def __post_init__(self) -> None:
        rows, columns = self.shape
        require_within(rows * columns * (rows > 0), 1, LARGEST_DETECTOR, "shape")
        if not all(0 <= row < rows and 0 <= column < columns for row, column in self.dead):
            raise InputError(f"lists a pixel beyond {rows} rows and {columns} columns", field="dead")
        self.corrected_gains  # noqa: B018  (unpacked now, so that damage shows here and no window waits for the count)

    @cached_property
    def corrected_gains(self) -> int:
        """The number of live pixels whose gain is not one."""
        gains = self.gains()
        return int(np.count_nonzero((gains != 1) & (gains > 0)))

    def require_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.shape:
            sizes = f"{self.shape[1]} × {self.shape[0]}, and this one has {shape[1]} × {shape[0]}"
            raise InputError(
                f"were measured on a detector of {sizes}; measure them here, or leave them out", field="pixels"
            )

    def fitted_to(self, shape: tuple[int, ...], trimmed_pixels: tuple[int, ...]) -> "PixelMap":
        """Return the map for a scan of this shape, whose detector had so many more pixels at its four sides."""
        below, above, before, after = trimmed_pixels
        if not any(trimmed_pixels) or self.shape != (below + shape[0] + above, before + shape[1] + after):
            self.require_shape(shape)
            return self
        gains = self.gains()[below : below + shape[0], before : before + shape[1]]
        dead = tuple((int(row), int(column)) for row, column in np.argwhere(gains == 0))
        log_gains = np.log(np.where(gains > 0, gains, 1))
        return PixelMap(shape=(shape[0], shape[1]), dead=dead, packed_gains=pack_gains(log_gains))

    def gains(self) -> Floats:
        """Each pixel's response over what the flat field says of it, ``[row, column]``; zero where it is dead."""
        gains = np.ones(self.shape, np.float32)
        if self.packed_gains:
            try:
                packed = zlib.decompressobj().decompress(self.packed_gains, 2 * gains.size + 2)
                gains *= np.exp(np.frombuffer(packed, "<i2").reshape(self.shape) * np.float32(LOG_GAIN_STEP))
            except (zlib.error, ValueError):
                raise InputError("is damaged, or is not of this shape", field="packed_gains") from None
        for pixel in self.dead:
            gains[pixel] = 0
        return gains


def pack_gains(log_gains: Floats) -> bytes:
    steps = np.rint(np.clip(log_gains, -3, 3) / LOG_GAIN_STEP).astype("<i2")
    return zlib.compress(steps.tobytes()) if steps.any() else b""


@dataclass(frozen=True, kw_only=True)
class Glare:
    """The light that a panel spreads sideways.

    Each reading holds `shares` of the frame as it was read, blurred by Gaussians whose σ are `widths_mm`.
    """

    shares: tuple[float, ...]
    widths_mm: tuple[float, ...]

    def __post_init__(self) -> None:
        _require_spread(self.shares, self.widths_mm, "widths_mm")

    @property
    def share(self) -> float:
        return sum(self.shares)


@dataclass(frozen=True, kw_only=True)
class Lag:
    """The charge that a panel gives up in later frames.

    Each reading holds `shares` of its pixel's earlier readings, as means whose weights fall by e in `decays_views`.
    Unless the panel `starts_empty`, it had been reading the first view for a long time.
    """

    shares: tuple[float, ...]
    decays_views: tuple[float, ...]
    starts_empty: bool = True

    def __post_init__(self) -> None:
        _require_spread(self.shares, self.decays_views, "decays_views")

    @property
    def share(self) -> float:
        return sum(self.shares)


def _require_spread(shares: tuple[float, ...], reaches: tuple[float, ...], field: str) -> None:
    if not 0 < len(shares) == len(reaches) <= MOST_SPREAD_TERMS:
        raise InputError(f"must be 1 to {MOST_SPREAD_TERMS} numbers, one for each share", field=field)
    for reach in reaches:
        require_positive(reach, field)
    for share in (*shares, sum(shares)):
        require_within(share, 0.0, LARGEST_SPREAD, "shares")


@dataclass(frozen=True, kw_only=True)
class ViewFactors:
    """Factors by angle that make up for what a kernel misses of one scan's scatter. `scan_mark` names that scan."""

    scan_mark: tuple[float, ...]
    angles_deg: tuple[float, ...]
    factors: tuple[float, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.factors) == frozen_vector(self.angles_deg, "angles_deg").size:
            raise InputError("must be one number for each angle", field="factors")
        for factor in self.factors:
            require_within(factor, 0.01, 100.0, "factors")

    def at(self, angles_deg: Floats) -> Floats:
        return np.interp(angles_deg, self.angles_deg, self.factors, period=360.0)


@dataclass(frozen=True, kw_only=True)
class ScatterKernel:
    """A model of scatter as a convolution of the projections.

    A ray of transmission T sends on flat field · T^α · (−log T)^β, which Gaussians spread over the detector.

    A thick object absorbs that again, so each view is scaled by exp(−γ · depth), with the depth of its shadow as a
    line integral. With `open` edges, the object beyond the detector is lit too, and scatters like its rim.
    """

    amplitudes: tuple[float, ...]
    widths_mm: tuple[float, ...]
    alpha: float = 1.0
    beta: float = 1.0
    gamma: float = 0.0
    edges: str = "collimated"
    view_factors: ViewFactors | None = None
    # What it was fitted for, and holds only for: from the axis to the detector, and whether that has one row.
    air_gap_mm: float | None = None
    is_of_one_row: bool = False

    def __post_init__(self) -> None:
        if not 0 < len(self.amplitudes) == len(self.widths_mm) <= 8:
            raise InputError("must be one to eight numbers, one for each amplitude", field="widths_mm")
        for amplitude, width_mm in zip(self.amplitudes, self.widths_mm, strict=True):
            require_within(amplitude, 0.0, 1e4, "amplitudes")
            require_positive(width_mm, "widths_mm")
        require_within(self.alpha, 0.1, 3.0, "alpha")
        require_within(self.beta, 0.1, 3.0, "beta")
        require_within(self.gamma, -1.0, 1.0, "gamma")
        require_choice(self.edges, KERNEL_EDGES, "edges")


@dataclass(frozen=True, kw_only=True)
class DensityCurve:
    """A curve to density from the CT numbers that `method` gives at 70 keV. A table from elsewhere names no method."""

    table: DensityTable
    method: str = ""

    def __post_init__(self) -> None:
        hu = frozen_vector(self.table.hu, "hu")
        if hu.size < 2 or (np.diff(hu) <= 0).any() or not self.table.columns:
            raise InputError("needs two or more CT numbers in rising order, and a density for each", field="hu")
        for quantity, column in self.table.columns.items():
            require_choice(quantity, CURVE_QUANTITIES, "columns")
            values = frozen_vector(column, quantity)
            if values.size != hu.size or values.min() < 0 or (np.diff(values) < 0).any():
                raise InputError("needs a value for each CT number, and must not fall as they rise", field=quantity)


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """The parts of a calibration other than its spectrum. Any may be absent."""

    water_curve: WaterCurve | None = None
    bone: BoneTerms | None = None
    alignment: Alignment | None = None
    pixels: PixelMap | None = None
    density_curve: DensityCurve | None = None
    scatter_kernel: ScatterKernel | None = None
    glare: Glare | None = None
    lag: Lag | None = None
    kvp: float | None = None  # at which the parts that depend on the beam were measured, where that is known

    @property
    def parts(self) -> dict[str, object]:
        present = {one.name: part for one in fields(self) if (part := getattr(self, one.name)) is not None}
        return {name: part for name, part in present.items() if name != "kvp"}

    @property
    def depends_on_beam(self) -> bool:
        return bool(self.parts.keys() - DETECTOR_PARTS)

    @property
    def changes_readings(self) -> bool:
        return bool(self.parts.keys() & DETECTOR_PARTS)

    def updated(self, newer: "Corrections") -> "Corrections":
        return replace(self, kvp=newer.kvp or self.kvp, **newer.parts)  # type: ignore[arg-type]

    def require_voltage_of(self, beam: Beam | None) -> None:
        if (
            beam
            and beam.known_kvp
            and self.kvp
            and self.depends_on_beam
            and is_another_voltage(beam.known_kvp, self.kvp)
        ):
            raise InputError(
                f"reaches {beam.known_kvp:.0f} keV and the calibration {self.kvp:.0f} keV; "
                "calibrate at this scan's voltage",
                field="spectrum",
            )


SPECTRUM_PART = "spectrum"
PART_NAMES = (SPECTRUM_PART, *(one.name for one in fields(Corrections) if one.name != "kvp"))


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """All that was measured of one scanner at one protocol. Saved under a name, it is a scanner profile.

    Get one from `calibrate` or `open_calibration`, and pass it to `Scan.with_calibration`.

    Attributes
    ----------
    name : str
        The name of the file that it was read from, without its ending.
    notes : tuple of str
        What `calibrate` found, one note for each part.
    parts : tuple of str
        The parts that it holds, by the names of their tables in its file, such as ``"spectrum"``.
    records : dict
        The record of each part that has one, by the same names. A record has ``made`` (ISO 8601), ``release``,
        ``source``, ``scan`` (with ``name`` and ``digest``, or None), ``inputs``, ``summary``, ``figures`` (each an
        `Estimate`) and ``warnings``. `calibration_report` lays them out with their plots.

    Examples
    --------
    >>> import ctstudio as ct
    >>> calibration = ct.calibrate(None, measure="density")  # from the bundled tissues
    >>> len(calibration.notes)
    1
    """

    name: str = ""
    beam: Beam | None = None
    corrections: Corrections = field(default_factory=Corrections)
    notes: tuple[str, ...] = ()  # what was found, where it has just been measured
    records: dict[str, PartRecord] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A record never outlasts its part.
        object.__setattr__(self, "records", {name: self.records[name] for name in self.parts if name in self.records})

    @property
    def parts(self) -> tuple[str, ...]:
        return (*([SPECTRUM_PART] if self.beam else []), *self.corrections.parts)

    def updated(self, newer: "Calibration") -> "Calibration":
        """Return this calibration with the parts of a newer one in place of its own.

        Parameters
        ----------
        newer : Calibration
            Such as a volume's `calibration`, which holds only what its run estimated.

        Returns
        -------
        Calibration
            A copy. This calibration is not changed.

        Raises
        ------
        InputError
            If `newer` is not a calibration.

        Examples
        --------
        >>> import ctstudio as ct
        >>> both = ct.Calibration(name="Linac").updated(ct.calibrate(None, measure="density"))
        >>> both.name
        'Linac'
        """
        require_type(newer, Calibration, "newer", "a Calibration")
        corrections = self.corrections.updated(newer.corrections)
        records = {name: record for name, record in self.records.items() if name not in newer.parts} | newer.records
        return replace(self, beam=newer.beam or self.beam, corrections=corrections, records=records)
