"""A preprocessed scan: all that can be learnt from its projections before any method runs."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.context_values import holding
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Corrections
from ctstudio.core.scan import Scan
from ctstudio.physics.effective_energy import effective_energy_kev
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER
from ctstudio.physics.spectrum import DetectedSpectrum, detected_spectrum
from ctstudio.physics.water_curve import BONE
from ctstudio.preprocess import checks
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.object_support import ObjectSupport, measure_object_support
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.preprocess.scatter import KernelScatter, ScatterEstimator, with_estimated_scatter

NO_BEAM = "give the scan a [spectrum], or use a calibration from 'ctstudio calibrate'"
STARVED_PHOTONS = 5.0  # under which the logarithm of a count is biased by a tenth or more
FEWEST_SATURATED = 10  # noise alone leaves only a few readings at the very largest count
# What a scan's measurements and its object's support do not depend on. Of the beam, they take only its scatter.
_APART_FROM_READINGS = ("name", "grid", "is_on_scanner_axes", "beam", "notes", "warnings", "checked_arrays", "stated")
_AT_HAND: ContextVar[Sequence["Channel"]] = ContextVar("channels at hand", default=())


class Channel:
    """One energy channel: a scan at one tube voltage, or in one bin of a photon-counting detector, preprocessed.

    Making one reads every view, so it is worth keeping while only the settings change. See `channels_at_hand`.
    """

    def __init__(self, scan: Scan) -> None:
        scan = scan.on_scanner_axes()
        self.scan, self.geometry = scan, scan.geometry
        self.redundancy = RedundancyWeights(scan.geometry)
        self.redundancy.require_enough()
        self.measurements, self.object_support = _inspected(scan, self.redundancy)
        self.warnings = (*scan.warnings, *checks.check_scan(self.measurements, self.redundancy, self.object_support))
        self.notes = scan.notes
        if not scan.photons_per_count and self.measurements.photons_per_count != 1:
            photons = self.measurements.photons_per_count * scan.flat.max()
            self.notes += (f"The noise is that of about {float(f'{photons:.2g}'):,.9g} photons a ray in air.",)
        # The kernel from which the scatter was estimated; a scan's own estimate comes first.
        self.scatter_kernel = scan.corrections.scatter_kernel if self.measurements.scan.is_scatter_estimated else None
        if scan.corrections.scatter_kernel:
            source = "the calibration's kernel" if self.scatter_kernel else "the scan's own file, and not the kernel"
            self.notes += (f"Scatter is taken from {source}.",)

    def binned(self, binning: Binning) -> "Channel":
        """The channel with fewer rays. What was learnt from all of them stays."""
        binned = copy.copy(self)
        binned.measurements = binning.measurements(self.measurements)
        binned.scan = replace(binned.measurements.scan, beam=binning.beam(self.scan.beam))
        binned.geometry, binned.redundancy = binned.scan.geometry, RedundancyWeights(binned.scan.geometry)
        if self.scan.beam:
            weights = binning.column_means(self.spectrum.spectral_weights)
            binned.spectrum = replace(self.spectrum, spectral_weights=weights)
            binned.water_linearisation = self.water_linearisation.binned(binning.column_means)
        return binned

    def scatter_estimator(self, measurements: Measurements) -> ScatterEstimator | None:
        """What refines the scatter in `measurements`, which are this channel's own or a binned copy of them."""
        return KernelScatter(self.scatter_kernel, measurements.scan) if self.scatter_kernel else None

    @cached_property
    def spectrum(self) -> DetectedSpectrum:
        if self.scan.beam is None:
            raise InputError(f"is needed for dual energy; {NO_BEAM}", field="spectrum", file=self.scan.label)
        return detected_spectrum(self.scan.beam)

    @cached_property
    def water_linearisation(self) -> Linearisation:
        return Linearisation(self.spectrum, WATER)

    @cached_property
    def depth_mm(self) -> float:
        """The object's typical depth, as water."""
        return self.water_linearisation.depth_mm(self.object_support.typical_line_integral)

    @cached_property
    def energy_kev(self) -> float:
        """The effective energy behind that depth."""
        return self.energy_behind_kev(self.depth_mm)

    def energy_behind_kev(self, depth_mm: float, bone_mm: float = 0.0) -> float:
        """The effective energy behind a depth of which `bone_mm` are bone, and the rest is water."""
        energies_kev = self.spectrum.energies_kev
        hardened = self.spectrum.behind(
            [max(depth_mm - bone_mm, 0), bone_mm] @ attenuation_table([WATER, find_material(BONE)], energies_kev)
        )
        return round(effective_energy_kev(energies_kev, hardened), 1)

    def water_mm(self, views: Indices) -> Floats:
        """The water-corrected line integrals of some views."""
        return self.water_linearisation.length_mm(self.measurements.line_integrals(views))

    def starved_share(self) -> float:
        """The share of the rays that hold almost no primary photons."""
        measurements, is_live = self.measurements, ~self.measurements.dead
        counts = measurements.in_chunks(
            lambda views: np.count_nonzero((measurements.primary(views) < STARVED_PHOTONS) & is_live)
        )
        return float(sum(counts) / self.scan.signal.size)


@contextmanager
def channels_at_hand(channels: Sequence[Channel]) -> Iterator[None]:
    """Meanwhile, a channel that this thread makes of the very readings of one of these does not read them again."""
    with holding(_AT_HAND, channels):
        yield


def _inspected(scan: Scan, redundancy: RedundancyWeights) -> tuple[Measurements, ObjectSupport]:
    alike = next((one for one in _AT_HAND.get() if _has_same_readings(one.scan, scan)), None)
    if alike is None:
        measurements = Measurements(with_estimated_scatter(scan))
        return measurements, measure_object_support(measurements, redundancy)
    if alike.scatter_kernel:  # a run rewrites such an estimate, so it gets a copy
        scan = replace(scan, scatter=np.array(alike.measurements.scan.scatter), is_scatter_estimated=True)
    return alike.measurements.of_same_readings(scan), alike.object_support


def _has_same_readings(one: Scan, other: Scan) -> bool:
    def scatter_of_beam(scan: Scan) -> object:
        return (scan.beam.scatter_fraction, scan.beam.calibration) if scan.beam else (0.0, None)

    def is_same(name: str) -> bool:
        ours, theirs = getattr(one, name), getattr(other, name)
        return ours is theirs or (isinstance(ours, str | Corrections) and ours == theirs)

    names = (part.name for part in fields(Scan) if part.name not in _APART_FROM_READINGS)
    return all(map(is_same, names)) and scatter_of_beam(one) == scatter_of_beam(other)


@dataclass(frozen=True)
class BadPixelCounts:
    """How many readings are zero or less on live pixels, how many are clipped, and how many pixels are dead."""

    zero: int
    saturated: int
    dead: int


def count_bad_pixels(scan: Scan) -> BadPixelCounts:
    dead, largest = scan.dead_pixels(), scan.signal.max()
    zero = sum(np.count_nonzero((view <= 0) & ~dead) for view in scan.signal)
    at_largest = sum(np.count_nonzero(view == largest) for view in scan.signal)
    is_clipped = at_largest >= FEWEST_SATURATED and all((view == np.rint(view)).all() for view in scan.signal)
    saturated = int(at_largest) if is_clipped else 0
    saturated = max(saturated, round(scan.clipped_share * scan.signal.size))
    return BadPixelCounts(int(zero), saturated, int(np.count_nonzero(dead)))
