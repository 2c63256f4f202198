"""Haase's polynomials: one pair for each column, fitted to what its two spectra would read of many lengths."""

from collections.abc import Sequence

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.effective_energy import separation
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.physics.tissue_classes import relative_attenuation
from ctstudio.physics.water_curve import BONE
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.spectral.polynomials import Polynomials, all_powers

DEGREE = 5
DEPTHS, HARDNESSES = 40, 15
HEADROOM = 1.5  # a hardened beam understates lengths
# A ray's hardness is the bone that, in place of water, would set its two lengths so far apart. Over its depth, that is
# -0.06 for polyethylene and 0.45 for bone alone. Far below, the softest photons would be amplified without bound.
HARDNESS_SHARES = (-0.12, 0.8)
MARGIN = 0.015  # of the greatest depth, for noise
OUTER_WEIGHT = 0.2  # of the lengths that only noise gives


class AnalyticInverse:
    """Polynomials from line integrals to lengths, fitted to the spectra.

    A ray outside the fitted range keeps its two water-corrected lengths, as in image decomposition.
    """

    def __init__(self, channels: Sequence[Channel], decomposition: Decomposition, some_integrals: Floats) -> None:
        """Fit them. `some_integrals` are ``[2, view, row, column]``, and set the range of lengths."""
        self._channels, energies_kev = channels, decomposition.energies_kev
        self._levels = relative_attenuation(decomposition.basis, energies_kev).T.astype(np.float32)
        bone = float(relative_attenuation([find_material(BONE)], energies_kev)[0, 1])
        self._apart_mm = bone * separation(*energies_kev)
        low_mm, high_mm = self._water_mm(some_integrals)
        self._deepest_mm = HEADROOM**0.5 * float(np.quantile(high_mm, 0.9995))
        self._margin_mm = MARGIN * self._deepest_mm
        hardest_mm = HEADROOM * float(np.quantile(low_mm - high_mm, 0.9995)) / self._apart_mm
        self._hardest_mm = max(hardest_mm, 0.05 * self._deepest_mm)

        depths_mm = (self._deepest_mm + self._margin_mm) * np.linspace(0, 1, DEPTHS) ** 1.5 - self._margin_mm
        hardness_mm = np.linspace(*self._hardness_range_mm(depths_mm), HARDNESSES)
        pair_mm = np.array([depths_mm + hardness_mm * self._apart_mm, depths_mm + 0 * hardness_mm]).reshape(2, -1)
        self.lengths_mm = np.linalg.solve(self._levels, pair_mm)
        integrals = np.array(np.broadcast_arrays(*(self._modelled(channel, decomposition) for channel in channels)))
        is_real = ((hardness_mm >= -0.07 * depths_mm) & (hardness_mm <= 0.5 * depths_mm)).ravel()
        weights = np.where(is_real, 1, OUTER_WEIGHT) / np.sqrt(np.abs(pair_mm[1]) + 5 * self._margin_mm)
        self._polynomials = Polynomials.fitted((all_powers(DEGREE),) * 2, integrals, self.lengths_mm, weights)
        misses_mm = np.tensordot(self._levels, self._polynomials.lengths_mm(integrals), 1) - pair_mm[..., None]
        self.rms_miss_mm = float(np.sqrt(np.mean(misses_mm[:, is_real] ** 2)))

    def pair_mm(self, integrals: Floats) -> tuple[Floats, int]:
        """The lengths of water at the two energies, and how many rays lay outside the range."""
        pair_mm = np.tensordot(self._levels, self._polynomials.lengths_mm(integrals), 1)
        depths_mm, hardness_mm = pair_mm[1], (pair_mm[0] - pair_mm[1]) / self._apart_mm
        least_mm, most_mm = self._hardness_range_mm(depths_mm)
        is_outside = (hardness_mm < least_mm) | (hardness_mm > most_mm)
        is_outside |= (depths_mm < -self._margin_mm) | (depths_mm > self._deepest_mm)
        return np.where(is_outside, self._water_mm(integrals), pair_mm), int(np.count_nonzero(is_outside))

    def _hardness_range_mm(self, depths_mm: Floats) -> tuple[Floats, Floats]:
        least_mm, most_mm = (share * np.maximum(depths_mm, 0) for share in HARDNESS_SHARES)
        return least_mm - self._margin_mm, np.minimum(most_mm, self._hardest_mm) + self._margin_mm

    def _water_mm(self, integrals: Floats) -> Floats:
        return np.array(
            [channel.water_linearisation.length_mm(own) for channel, own in zip(self._channels, integrals, strict=True)]
        )

    def _modelled(self, channel: Channel, decomposition: Decomposition) -> Floats:
        """``[ray, column]``. Nothing amplifies photons by more than noise could make it seem."""
        exponents = self.lengths_mm.T @ attenuation_table(decomposition.basis, channel.spectrum.energies_kev)
        return -np.log(np.exp(-np.maximum(exponents, -1)) @ channel.spectrum.spectral_weights.T)
