"""The Poisson likelihood of a spectral model, with additive scatter.

    NLL = Σᵢ wᵢ · (ŷᵢ − yᵢ + yᵢ log(yᵢ / ŷᵢ)),    ŷ = signal + scatter

This is equation (17) of the Polyquant paper less a constant, so that a perfect fit gives zero.
The weight w is zero on dead pixels, fades over a half-fan's overlap, and is divided by
1 + ε²y: no model of a scanner is right to better than some share ε of the signal, and without
that floor the brightest rays, which graze the object, would rule the fit.
"""

from functools import cached_property

import numpy as np

from ctstudio.backends.device import Misfit, Readings
from ctstudio.common.arrays import Floats, Indices, read_only
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.measurements import FEWEST_PHOTONS, Measurements
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.preprocess.scatter import ScatterTracker
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.spectral_model import SpectralModel

MODEL_ERROR = 0.01
FIRST_SCATTER_EPOCH = 3  # before it, the readings know the primary better than the image does
SUBSET_COPIES = 4  # room for the back projection's copy of a subset, and for readings that are sent with it


class Likelihood:
    """A method may change how the image is split into bases, and how their line integrals meet the readings."""

    def __init__(
        self, measurements: Measurements, model: SpectralModel, linearisation: Linearisation, space: ImageSpace
    ):
        self.measurements, self.space, self._model, self._linearisation = measurements, space, model, linearisation
        self.scatter: ScatterTracker | None = None
        scan, geometry = measurements.scan, measurements.geometry
        self.projector = space.projector(geometry)
        self._misfit: Misfit | None = None

        def frames(values: Floats) -> Floats:
            return read_only(np.broadcast_to(values, (len(values), *geometry.shape[1:])))

        self._rays = Readings(
            signal=frames(scan.signal),
            flat=frames(scan.flat),
            scatter=frames(np.zeros(1) if scan.scatter is None else scan.scatter),
            scatter_fraction=np.broadcast_to(measurements.scatter_fractions, geometry.views).astype(np.float32),
            live=(~measurements.dead).astype(np.float32),
            taper=RedundancyWeights(geometry).overlap_taper(np.arange(geometry.views)).astype(np.float32),
            curves_per_mm=model.curves_per_mm,
            spectral_weights=model.padded_shares(geometry.columns),
            photons_per_count=float(measurements.photons_per_count),
            fewest_photons=FEWEST_PHOTONS,
            model_error=MODEL_ERROR,
        )

    @property
    def ray_count(self) -> int:
        return self.measurements.scan.signal.size

    def value_and_gradient(self, image: Floats, views: Indices, *, on_logs: bool = False) -> tuple[float, Floats]:
        """Evaluate the listed views. The gradient is the caller's to change until the next call.

        With `on_logs` it is that of weighted log residuals, which agrees near the solution and
        cannot overshoot far from it.
        """
        bases = self._bases
        self._split(image, bases)
        integrals = self.projector.forward(bases, views)
        value = self._compare(integrals, views, on_logs)
        self._chain(image, self.projector.back(integrals, views, out=bases))
        return value, bases[0]

    def follow(self, image: Floats, epochs: int) -> None:
        """Called with the start, and after each epoch."""
        if self.scatter and epochs >= FIRST_SCATTER_EPOCH:
            self.scatter.update()
            self._misfit = None  # a card holds a copy of the readings

    def doubts(self, image: Floats) -> list[str]:
        """About the final image, on the host."""
        return []

    def readable(self, image: Floats) -> Floats:
        """The image on the host, as the method's scale takes it."""
        return image

    def information_per_mm2(self, views: Indices) -> Floats:
        """The curvature of each ray's term with respect to its length of the reference, at a perfect fit."""
        counts = np.maximum(self.measurements.counts(views), 1)
        primary = np.maximum(self.measurements.primary(views), 1)
        weights = self._rays.live * self._rays.taper[views, None] / (1 + np.float32(MODEL_ERROR**2) * counts)
        slopes_per_mm = self._linearisation.slope_per_mm(np.maximum(self.measurements.line_integrals(views), 0))
        return weights * primary**2 / counts * slopes_per_mm**2

    def _split(self, image: Floats, bases: Floats) -> None:
        self.space.device.bases(self._model.basis_function, image, bases, self.space.spans)

    def _chain(self, image: Floats, by_basis: Floats) -> None:
        """Turn a gradient by the bases into one by the image, in ``by_basis[0]``."""
        self.space.device.chain(self._model.basis_function, image, by_basis, self.space.spans)

    def _compare(self, integrals: Floats, views: Indices, on_logs: bool) -> float:
        """Return the NLL, and overwrite the integrals with its derivatives by them."""
        self._watch_scatter(integrals, views)
        # By now the solver has taken all else that it needs, so the device can tell whether the readings fit.
        self._misfit = self._misfit or self.space.device.misfit(self._rays, SUBSET_COPIES * integrals.nbytes)
        return self._misfit(integrals, views, on_logs)

    def _watch_scatter(self, integrals: Floats, views: Indices) -> None:
        if self.scatter:
            patches = self.scatter.patches
            means = patches.means(self.space.device.download(integrals))
            passed = np.exp(-np.clip(np.tensordot(means, self._model.curves_per_mm, (0, 0)), 0, 60))
            self.scatter.observe(views, (passed * patches.column_means(self._model.spectral_weights)).sum(axis=-1))

    @cached_property
    def _bases(self) -> Floats:
        return self.space.zeros(self._model.bases)
