"""A material fit as one scan's beam sees it: the curve between attenuation and the quantity."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.physics.fit import AttenuationFit, attenuation_table, quantity_values
from ctstudio.physics.material import WATER, Material
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.conversion_curve import ConversionCurve

_remembered_linearisation = lru_cache(maxsize=2)(Linearisation)  # it does not depend on the knees


class MaterialModel:
    """The curve between a material fit's quantity and the attenuation that one beam sees.

    Attenuation here is relative to a reference, in the beam that leaves the object.
    The reference is water, unless the object is of one material.
    """

    def __init__(self, fit: AttenuationFit, spectrum: DetectedSpectrum, typical_line_integral: float) -> None:
        self.fit, self.spectrum = fit, spectrum
        reference = self.reference = fit.materials[0] if len(fit.materials) == 1 else WATER
        self.linearisation = _remembered_linearisation(spectrum, reference)
        reference_per_mm = reference.attenuation_per_mm(spectrum.energies_kev)
        self.typical_depth_mm = self.linearisation.depth_mm(typical_line_integral)
        self.hardened = spectrum.behind(reference_per_mm * self.typical_depth_mm)
        self._weights = self.hardened / (reference_per_mm @ self.hardened)
        self.corners = self.relative(fit.attenuation_per_mm(fit.corners, spectrum.energies_kev))
        if not (rises := np.diff(self.corners) > 0).all():
            low, high = fit.corners[np.argmin(rises) :][:2]
            raise InputError(
                f"the fitted attenuation does not rise from {low:.3f} to {high:.3f}, so two densities would look alike",
                field="knees",
            )
        self.curve = ConversionCurve(self.corners, fit.corners)

    def relative(self, per_mm: Floats) -> Floats:
        """Turn ``[..., energy]`` attenuation into the unknown."""
        return per_mm @ self._weights

    def relative_errors(self, materials: Sequence[Material]) -> Floats:
        """By what share each material would be misread."""
        attenuation = self.relative(attenuation_table(materials, self.spectrum.energies_kev))
        truth = quantity_values(tuple(materials), self.fit.quantity, self.fit.energy_kev)
        return self.curve.read(attenuation) / truth - 1
