"""The conventional polynomials: one pair for all columns, fitted to two scans of a phantom of the basis materials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.scan import Scan
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.physics.tissue_classes import relative_attenuation
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.analytic.known_object import KnownObject, midplane
from ctstudio.recon.spectral.matching import require_same_rays
from ctstudio.recon.spectral.polynomials import Polynomials, Powers

MOST_RAYS = 400_000
BEYOND = 1.1  # times the calibration's largest line integral
LEAST_CONTRAST = 1.02  # of the low scan over the high, for the second material against the first


class MeasuredInverse:
    """Polynomials from line integrals to lengths, fitted to two scans of a phantom."""

    def __init__(
        self,
        channels: Sequence[Channel],
        decomposition: Decomposition,
        phantom: Sequence[Scan],
        powers: tuple[Powers, Powers],
    ) -> None:
        self._levels = relative_attenuation(decomposition.basis, decomposition.energies_kev).T.astype(np.float32)
        require_same_rays(phantom[0], phantom[1], "the calibration's two scans")
        low, high = (_measurements(scan, channel) for scan, channel in zip(phantom, channels, strict=True))
        with error_context(file=phantom[1].label):
            known = KnownObject(high, decomposition.basis)
            unknown = DetectedSpectrum(np.array(decomposition.energies_kev[1:]), np.ones((1, 1)))
            lengths_mm = known.lengths_mm(high, channels[1].spectrum if channels[1].scan.beam else unknown)
            known.require_as_described()
        views = np.arange(high.geometry.views)
        integrals = np.array([one.line_integrals(views)[:, 0] for one in (low, high)])
        rays = np.flatnonzero(lengths_mm.any(axis=0))
        rays = rays[:: 1 + rays.size // MOST_RAYS]
        integrals, self.lengths_mm = integrals.reshape(2, -1)[:, rays].astype(float), lengths_mm.reshape(2, -1)[:, rays]
        slopes = np.linalg.lstsq(self.lengths_mm.T, integrals.T, rcond=None)[0]
        first, second = slopes[:, 0] / slopes[:, 1]
        expected_first, expected_second = self._levels[0] / self._levels[1]
        if (second / first) ** np.sign(expected_second - expected_first) < LEAST_CONTRAST:
            raise InputError(
                "does not separate the basis materials from the other calibration scan; are the two swapped, or alike?",
                file=phantom[0].label,
            )
        self._largest = BEYOND * integrals.max(axis=1)
        self._polynomials = Polynomials.fitted(powers, integrals[..., None], self.lengths_mm, np.ones(rays.size))
        misses_mm = self._levels @ (self._polynomials.lengths_mm(integrals) - self.lengths_mm)
        self.rms_miss_mm = float(np.sqrt(np.mean(misses_mm**2)))

    def pair_mm(self, integrals: Floats) -> tuple[Floats, int]:
        """The lengths of water at the two energies, and how many rays lay outside the range.

        Those are scaled back into it, and their lengths up again.
        """
        excess = np.maximum(np.maximum(integrals[0] / self._largest[0], integrals[1] / self._largest[1]), 1)
        lengths_mm = self._polynomials.lengths_mm(integrals / excess) * excess
        return np.tensordot(self._levels, lengths_mm, 1).astype(np.float32), int(np.count_nonzero(excess > 1))


def _measurements(scan: Scan, channel: Channel) -> Measurements:
    """The phantom's midplane, with the scatter fraction of the object's scan, so that both are corrected alike."""
    beam = channel.scan.beam
    if beam and scan.beam and scan.beam.contradicts(beam.highest_kev):
        voltages = (
            f"reaches {scan.beam.highest_kev:.0f} keV, and the scan that it calibrates {beam.highest_kev:.0f} keV"
        )
        raise InputError(voltages, field="spectrum", file=scan.label)
    with error_context(file=scan.label):
        return Measurements(replace(midplane(scan), beam=beam and replace(beam, bowtie=None)))
