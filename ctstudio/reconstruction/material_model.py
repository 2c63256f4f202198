"""A material fit as one scan's beam sees it: the curve between attenuation and the quantity."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.errors import InputError
from ctstudio.physics.fit import AttenuationFit, attenuation_table, quantity_values
from ctstudio.physics.material import WATER, Material
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.reconstruction.linearisation import Linearisation

_remembered_linearisation = lru_cache(maxsize=2)(Linearisation)  # it does not depend on the knees


class MaterialModel:
    """Attenuation here is relative to a reference, in the beam that leaves the object.

    The reference is water, unless the object is of one material.
    """

    def __init__(self, fit: AttenuationFit, spectrum: DetectedSpectrum, typical_line_integral: float) -> None:
        self.fit, self.spectrum = fit, spectrum
        reference = fit.materials[0] if len(fit.materials) == 1 else WATER
        self.linearisation = _remembered_linearisation(spectrum, reference)
        reference_per_mm = reference.attenuation_per_mm(spectrum.energies_kev)
        depths_mm = self.linearisation.length_mm(np.full(len(spectrum.shares), typical_line_integral))
        shares = spectrum.behind(reference_per_mm * depths_mm.min())
        self._weights = shares / (reference_per_mm @ shares)
        self.corners = fit.attenuation_per_mm(fit.corners, spectrum.energies_kev) @ self._weights
        if not (rises := np.diff(self.corners) > 0).all():
            low, high = fit.corners[np.argmin(rises) :][:2]
            raise InputError(
                f"the fitted attenuation does not rise from {low:.3f} to {high:.3f}, so two densities would look alike",
                field="knees",
            )

    def to_quantity(self, attenuation: Floats) -> Floats:
        return _extended_interpolation(attenuation, self.corners, self.fit.corners)

    def to_attenuation(self, quantity: Floats) -> Floats:
        return _extended_interpolation(quantity, self.fit.corners, self.corners)

    def relative_errors(self, materials: Sequence[Material]) -> Floats:
        """By what share each material would be misread."""
        attenuation = attenuation_table(materials, self.spectrum.energies_kev) @ self._weights
        truth = quantity_values(tuple(materials), self.fit.quantity, self.fit.energy_kev)
        return self.to_quantity(attenuation) / truth - 1


def _extended_interpolation(values: Floats, knots: Floats, heights: Floats) -> Floats:
    slopes = np.diff(heights) / np.diff(knots)
    result = values * np.float32(slopes[0])
    for knot, change in zip(knots[1:-1].astype(np.float32), np.diff(slopes).astype(np.float32), strict=True):
        result += np.maximum(values - knot, 0) * change
    return result
