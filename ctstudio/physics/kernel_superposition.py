"""Scatter from a scanner's own kernels (after Sun and Star-Lack, Phys. Med. Biol. 55, 2010, 6695).

This is their fast adaptive scatter kernel superposition, without its weights for the object's edge.
"""

import math

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.scanner_kernel import DetectorKernel, ScannerKernel, ThicknessGroup
from ctstudio.physics.scatter import LEAST_TRANSMISSION

LEAST_PRIMARY_SHARE = 0.05  # of a reading
LEAST_READING = 1e-30
MOST_ROUNDS, CONVERGED = 30, 1e-4
SAMPLES_A_CELL = 5  # along each side; the detector's kernel falls steeply within one cell


class KernelSuperposition:
    """A scanner's kernels on a detector that is divided into equal cells. Frames are ``[row, column]`` means."""

    def __init__(self, kernel: ScannerKernel, shape: tuple[int, ...], cell_mm: tuple[float, float]) -> None:
        self._kernel = kernel
        self._smoothing_cells = kernel.row_smoothing_mm / cell_mm[0], kernel.column_smoothing_mm / cell_mm[1]
        self._spreads = [_object_spreads(group, kernel.grid_slope_per_mm, shape, cell_mm) for group in kernel.groups]
        self._detector_spread = _detector_spread(kernel.detector, shape, cell_mm)

    def scatter_within(self, flat_field: Floats, signal: Floats) -> Floats:
        """The part of `signal` that is not the flat field times the primary's transmission.

        The flat field holds the detector's scatter too. So that is taken from both before they are divided, and
        the result holds only the difference that the object makes to it.
        """
        flat_field, signal = (np.maximum(frame, LEAST_READING, dtype=float) for frame in (flat_field, signal))
        air = self._incident(flat_field)
        transmission = self._primary(air, self._incident(signal)) / air
        return np.clip(signal - flat_field * transmission, 0, (1 - LEAST_PRIMARY_SHARE) * signal)

    def _incident(self, frame: Floats) -> Floats:
        """What reached the detector: a frame less the scatter within the detector."""
        spread = scipy.signal.fftconvolve(frame, self._detector_spread, mode="same")
        return np.clip(frame - spread, LEAST_PRIMARY_SHARE * frame, frame)

    def _primary(self, air: Floats, incident: Floats) -> Floats:
        """The primary that, with the object's scatter of it, adds up to `incident`."""
        least, primary, scatter = LEAST_PRIMARY_SHARE * incident, incident, np.zeros_like(incident)
        for _ in range(MOST_ROUNDS):
            scatter, last = self._object_scatter(air, primary), scatter
            if (np.abs(scatter - last) < CONVERGED * incident).all():
                break
            # A ratio needs no relaxation, where a difference would swing to and fro behind a thick object.
            primary = np.maximum(primary * incident / (primary + scatter), least)
        return np.maximum(incident - scatter, least)

    def _object_scatter(self, air: Floats, primary: Floats) -> Floats:
        kernel, scatter = self._kernel, np.zeros(primary.shape)
        integrals = np.log(np.clip(air / primary, 1, 1 / LEAST_TRANSMISSION))
        thickness_mm = scipy.ndimage.gaussian_filter(
            integrals / kernel.water_attenuation_per_mm, self._smoothing_cells, mode="nearest"
        )
        places = np.digitize(thickness_mm, [group.least_thickness_mm for group in kernel.groups]) - 1
        for place, (group, spreads) in enumerate(zip(kernel.groups, self._spreads, strict=True)):
            if not (is_own := places == place).any():
                continue
            own, sent = integrals[is_own], np.zeros(primary.shape)
            sent[is_own] = primary[is_own] * group.amplitude_per_mm2 * np.exp(-group.alpha * own) * own**group.beta
            both = np.array([sent, thickness_mm * sent])
            plain, weighted = np.sum([along @ both @ across for along, across in spreads], axis=0)
            scatter += plain + group.asymmetry_per_mm * (weighted - thickness_mm * plain)
        return np.maximum(scatter, 0)


def _object_spreads(
    group: ThicknessGroup, grid_slope_per_mm: float, shape: tuple[int, ...], cell_mm: tuple[float, float]
) -> list[tuple[Floats, Floats]]:
    """For each Gaussian of a group, the symmetric matrices that spread a frame along the axis and across it."""
    along_mm, across_mm = (
        scipy.linalg.toeplitz(np.arange(count) * side_mm) for count, side_mm in zip(shape, cell_mm, strict=True)
    )
    grid_response = np.maximum(1 - grid_slope_per_mm * along_mm, group.least_grid_transmission)
    return [
        (
            weight * grid_response * _gaussian_integrals_mm(along_mm, cell_mm[0], width_mm),
            _gaussian_integrals_mm(across_mm, cell_mm[1], width_mm),
        )
        for weight, width_mm in ((1.0, group.first_width_mm), (group.second_weight, group.second_width_mm))
    ]


def _gaussian_integrals_mm(distances_mm: Floats, side_mm: float, width_mm: float) -> Floats:
    """Integrate a Gaussian of height one over the cells that lie at these distances from its centre."""
    far, near = (scipy.special.ndtr((distances_mm + half_mm) / width_mm) for half_mm in (side_mm / 2, -side_mm / 2))
    return math.sqrt(2 * math.pi) * width_mm * (far - near)


def _detector_spread(kernel: DetectorKernel, shape: tuple[int, ...], cell_mm: tuple[float, float]) -> Floats:
    """The share of a cell's reading that lands on each cell about it, out to the size of the detector."""
    within = (np.arange(SAMPLES_A_CELL) + 0.5) / SAMPLES_A_CELL - 0.5
    along_mm, across_mm = (
        np.add.outer(np.arange(1 - count, count), within) * side_mm
        for count, side_mm in zip(shape, cell_mm, strict=True)
    )
    radii_mm = np.hypot.outer(along_mm, across_mm)
    # The fit has no scale of its own, so either term may be too large or too small for anything but its logarithm.
    with np.errstate(divide="ignore"):
        tail = np.log(kernel.tail_weight) - kernel.tail_decay_per_mm * radii_mm
        peak = np.log(kernel.peak_weight) - kernel.peak_decay_per_mm3 * (radii_mm - kernel.peak_shift_mm) ** 3
    return kernel.scatter_to_primary * scipy.special.softmax(np.logaddexp(tail, peak)).sum(axis=(1, 3))
