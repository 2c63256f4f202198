"""Images of a rough scan through a trial beam, corrected for the hardening by all its materials."""

import numpy as np

from ctstudio.backends.cpu.likelihood import transmission
from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.transport.medium import mixture_amounts
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.self_calibration.beam.rough_scan import RoughScan


class RoughImage:
    """FBP with the second-pass correction of Joseph and Spital (1978), for every segment of a material fit.

    `attenuation` is ``[y, x, z]`` and relative to the model's reference. `lengths_mm` are those of the rays in the
    materials at the fit's corners, from an earlier image; without them, all hardens the beam as the reference does.
    `shift` is added to the line integrals.
    """

    def __init__(
        self,
        scan: RoughScan,
        fit: AttenuationFit,
        beam: Beam,
        lengths_mm: Floats | None = None,
        *,
        scatter_factor: float = 1.0,
        shift: Floats | float = 0.0,
    ) -> None:
        spectrum = detected_spectrum(scan.binning.beam(beam) or beam)
        self.scan, self.model = scan, MaterialModel(fit, spectrum, scan.object_support.typical_line_integral)
        self.integrals = scan.line_integrals(beam.scatter_fraction, scatter_factor) + np.float32(1) * shift
        if lengths_mm is not None:
            self.integrals += self._hardening(lengths_mm)
        self.attenuation = scan.back_projected(self.model.linearisation.length_mm(self.integrals))

    @property
    def values(self) -> Floats:
        """The image in the fit's quantity."""
        return self.model.curve.read(self.attenuation)

    def corner_lengths_mm(self) -> Floats | None:
        """``[corner, view, row, column]`` lengths for the next image. An object of one material needs none."""
        if len(self.model.fit.materials) == 1:
            return None
        geometry, amounts = self.scan.geometry, mixture_amounts(np.maximum(self.attenuation, 0), self.model.corners[1:])
        return self.scan.space.projector(geometry).forward(amounts, np.arange(geometry.views))

    def _hardening(self, lengths_mm: Floats) -> Floats:
        model, energies_kev = self.model, self.model.spectrum.energies_kev
        by_column = np.broadcast_to(model.spectrum.spectral_weights, (self.scan.geometry.columns, energies_kev.size))
        weights = np.ascontiguousarray(by_column.T, np.float32)
        corners_per_mm = model.fit.attenuation_per_mm(model.fit.corners[1:], energies_kev).astype(np.float32)
        reference_per_mm = model.reference.attenuation_per_mm(energies_kev).astype(np.float32)[None]
        as_reference = np.einsum("c,cvrx->vrx", model.corners[1:].astype(np.float32), lengths_mm)[None]
        return np.log(
            transmission(np.ascontiguousarray(corners_per_mm), weights, lengths_mm)
            / transmission(reference_per_mm, weights, as_reference)
        )
