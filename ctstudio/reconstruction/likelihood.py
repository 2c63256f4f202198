"""The Poisson likelihood of a spectral model, with additive scatter.

    NLL = Σᵢ wᵢ · (ŷᵢ − yᵢ + yᵢ log(yᵢ / ŷᵢ)),    ŷ = signal + scatter

This is equation (17) of the Polyquant paper less a constant, so that a perfect fit gives zero.
The weight w is zero on dead pixels, fades over a half-fan's overlap, and is divided by
1 + ε²y: no model of a scanner is right to better than some share ε of the signal, and without
that floor the brightest rays, which graze the object, would rule the fit.
"""

from functools import cached_property

import numpy as np

from ctstudio.compute.simd import LANES
from ctstudio.data.arrays import Floats, Indices, read_only
from ctstudio.devices.device import Misfit, Rays
from ctstudio.reconstruction.coverage import Coverage
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.measurements import FEWEST_PHOTONS, Measurements
from ctstudio.reconstruction.spectral_model import SpectralModel

MODEL_ERROR = 0.01
SUBSET_COPIES = 4  # room for the back projection's copy of a subset, and for readings that are sent with it


class Likelihood:
    def __init__(self, measurements: Measurements, coverage: Coverage, model: SpectralModel, domain: Domain) -> None:
        self.measurements, self.domain, self._hinges = measurements, domain, model.hinges
        scan, geometry = measurements.scan, measurements.geometry
        self.projector = domain.projector(geometry)
        self._misfit: Misfit | None = None

        def frames(values: Floats) -> Floats:
            return read_only(np.broadcast_to(values, (len(values), *geometry.shape[1:])))

        shares = np.broadcast_to(model.shares, (geometry.columns, model.shares.shape[1]))
        self._rays = Rays(
            signal=frames(scan.signal),
            flat=frames(scan.flat),
            scatter=frames(np.zeros(1) if scan.scatter is None else scan.scatter),
            scatter_fraction=np.broadcast_to(measurements.scatter_fractions, geometry.views).astype(np.float32),
            live=(~measurements.dead).astype(np.float32),
            taper=coverage.overlap_taper(np.arange(geometry.views)).astype(np.float32),
            curves_per_mm=model.curves_per_mm,
            shares=np.ascontiguousarray(np.pad(shares.T, [(0, 0), (0, -geometry.columns % LANES)])),
            photons_per_count=float(measurements.photons_per_count),
            fewest_photons=FEWEST_PHOTONS,
            model_error=MODEL_ERROR,
        )

    def value_and_gradient(self, image: Floats, views: Indices, *, on_logs: bool = False) -> tuple[float, Floats]:
        """Evaluate the listed views. The gradient is the caller's to change until the next call.

        With `on_logs` it is that of weighted log residuals, which agrees near the solution and
        cannot overshoot far from it.
        """
        device, spans, bases = self.domain.device, self.domain.spans, self._bases
        device.bases(self._hinges, image, bases, spans)
        integrals = self.projector.forward(bases, views)
        # By now the solver has taken all else that it needs, so the device can tell whether the readings fit.
        self._misfit = self._misfit or device.misfit(self._rays, SUBSET_COPIES * integrals.nbytes)
        value = self._misfit(integrals, views, on_logs)
        device.chain(self._hinges, image, self.projector.back(integrals, views, out=bases), spans)
        return value, bases[0]

    def information(self, views: Indices) -> Floats:
        """The curvature of each ray's term with respect to its line integral, at a perfect fit."""
        counts = np.maximum(self.measurements.counts(views), 1)
        primary = np.maximum(self.measurements.primary(views), 1)
        weights = self._rays.live * self._rays.taper[views, None] / (1 + np.float32(MODEL_ERROR**2) * counts)
        return weights * primary**2 / counts

    @cached_property
    def _bases(self) -> Floats:
        return self.domain.zeros(len(self._hinges.changes))
