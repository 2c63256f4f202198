"""The data term: how far the forward model's counts lie from the measured ones, summed over all channels.

    NLL = Σᵢ wᵢ · (ŷᵢ − yᵢ + yᵢ log(yᵢ / ŷᵢ)),    ŷ = primary + scatter

This is equation (17) of the Polyquant paper less a constant, so that a perfect fit gives zero.
The weight w is zero on dead pixels, fades over a half-fan's overlap, and is divided by
1 + ε²y: no model of a scanner is right to better than some share ε of the signal, and without
that floor the brightest rays, which graze the object, would rule the fit. The papers have ε = 0.
"""

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property, partial

import numpy as np

from ctstudio.backends.device import Misfit, Readings
from ctstudio.backends.projector import DeviceProjector
from ctstudio.common.arrays import Floats, Indices, read_only
from ctstudio.core.geometry import Geometry
from ctstudio.preprocess.measurements import FEWEST_PHOTONS, Measurements
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.preprocess.scatter import CurrentImage, ScatterEstimator
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.partial_volume import Sharpening, sharpening_for
from ctstudio.recon.iterative.spectral_model import SpectralModel

DEFAULT_MODEL_ERROR = 0.01  # ε
FIRST_SCATTER_EPOCH = 3  # before it, the readings know the primary better than the image does
SUBSET_COPIES = 4  # room for the back projection's copy of a subset, and for readings that are sent with it

Subset = Sequence[Indices]  # some views of each channel


class DataTerm:
    """The misfit of an image to the measurements of all channels, and its gradient.

    A subclass supplies `_misfit`. Channels that measured the same rays share one projection, and a `Subset`
    must list the same views for them. `scatter` holds the estimators of the channels that have one.
    With `sharpens`, the projections allow for partial volumes.
    """

    def __init__(
        self,
        measurements: Sequence[Measurements],
        model: ForwardModel,
        space: ImageSpace,
        model_error: float = DEFAULT_MODEL_ERROR,
        scatter: Mapping[int, ScatterEstimator] | None = None,
        *,
        sharpens: bool = False,
    ) -> None:
        self.measurements, self.model, self.space = measurements, model, space
        self.basis_images = model.basis_images(space)
        self._scatter = scatter or {}
        self._groups = same_ray_groups([one.geometry for one in measurements])
        self.projectors: dict[int, DeviceProjector] = {}
        for group in self._groups:
            self.projectors |= dict.fromkeys(group, space.projector(measurements[group[0]].geometry))
        self.sharpenings = [
            sharpening_for(space.grid, one.geometry) if sharpens else Sharpening() for one in measurements
        ]
        self._readings = [
            _readings(one, own.spectral, model_error) for one, own in zip(measurements, model.channels, strict=True)
        ]
        self._misfits: dict[int, Misfit] = {}

    @property
    def ray_count(self) -> int:
        return sum(one.scan.signal.size for one in self.measurements)

    def value_and_gradient(self, image: Floats, subset: Subset, *, on_logs: bool = False) -> tuple[float, Floats]:
        """Evaluate the listed views. The gradient is the caller's to change until the next call.

        With `on_logs` it is that of weighted log residuals, which agrees near the solution and
        cannot overshoot far from it.
        """
        self.basis_images.split(image, self.bases)
        value = self.evaluate_bases(subset, on_logs=on_logs)
        self.basis_images.chain(image, self.bases)
        return value, self.bases[: len(image)]

    def evaluate_bases(self, subset: Subset, *, on_logs: bool) -> float:
        """Return the value of the images in `bases`, and overwrite them with its gradient by them."""
        bases = self.bases
        outcomes = [self._value_and_slopes(group, bases, subset[group[0]], on_logs) for group in self._groups]
        for (channel, *_), (_, slopes) in zip(self._groups, outcomes, strict=True):
            if channel == 0:
                self.projectors[channel].back(slopes, subset[channel], out=bases)
            else:
                bases += self.projectors[channel].back(slopes, subset[channel], out=self._spare_bases)
        return sum(value for value, _ in outcomes)

    def end_epoch(self, image: Floats, epochs: int) -> None:
        """Let the basis images and the scatter follow the image. It is called with the start too."""
        self.basis_images.end_epoch(image, epochs)
        if not self._scatter or epochs < FIRST_SCATTER_EPOCH:
            return
        self.basis_images.split(image, self.bases)
        for channel, estimator in self._scatter.items():
            weights = self.model.channels[channel].spectral.spectral_weights
            scatter = self.measurements[channel].scan.scatter
            assert isinstance(scatter, np.ndarray), "an estimator refines a first estimate"
            attenuation = partial(self.model.attenuation, channel)
            current = CurrentImage(self.space.grid, self.bases, attenuation, weights, self.space.device)
            estimator.update(current, scatter)
            self._misfits.pop(channel, None)  # a card holds a copy of the scatter

    def free_bases(self) -> None:
        """Give back the room for the basis images, until it is next used."""
        for name in ("bases", "_spare_bases"):
            vars(self).pop(name, None)

    def information_per_mm2(self, channel: int, views: Indices) -> Floats:
        """The curvature of each ray's term with respect to its length of the reference, at a perfect fit."""
        measurements, readings = self.measurements[channel], self._readings[channel]
        counts = np.maximum(measurements.counts(views), 1)
        primary = np.maximum(measurements.primary(views), 1)
        weights = readings.live * readings.taper[views, None] / (1 + np.float32(readings.model_error**2) * counts)
        linearisation = self.model.channels[channel].linearisation
        slopes_per_mm = linearisation.slope_per_mm(np.maximum(measurements.line_integrals(views), 0))
        return weights * primary**2 / counts * slopes_per_mm**2

    def _value_and_slopes(self, group: list[int], bases: Floats, views: Indices, on_logs: bool) -> tuple[float, Floats]:
        """The value for channels that share their rays, and its derivatives by the bases' line integrals."""
        integrals = self.projectors[group[0]].forward(bases, views)
        self._sharpen(group[0], integrals)
        by_bone = self.model.equivalent_water.merge(integrals) if self.model.equivalent_water else None
        compared = integrals if by_bone is None else integrals[:1]
        slopes = [compared, *(compared.copy() for _ in group[1:])]
        value = sum(self._compare(channel, own, views, on_logs) for channel, own in zip(group, slopes, strict=True))
        for own in slopes[1:]:
            compared += own
        if by_bone is not None:
            np.multiply(integrals[0], by_bone, out=integrals[1])
        self._sharpen(group[0], integrals)  # it is its own adjoint
        return value, integrals

    def _sharpen(self, channel: int, integrals: Floats) -> None:
        sharpening = self.sharpenings[channel]
        self.space.device.sharpen(integrals, sharpening.across_columns, sharpening.across_rows)

    def _compare(self, channel: int, integrals: Floats, views: Indices, on_logs: bool) -> float:
        """Return one channel's value, and overwrite the line integrals with its derivatives by them."""
        if channel not in self._misfits:
            # By now the solver has taken all else that it needs, so the device can tell whether the readings fit.
            reserved_bytes = (SUBSET_COPIES + len(self.measurements) - 1) * integrals.nbytes
            self._misfits[channel] = self._misfit(channel, reserved_bytes)
        return self._misfits[channel](integrals, views, on_logs)

    def _misfit(self, channel: int, reserved_bytes: float) -> Misfit:
        raise NotImplementedError

    @cached_property
    def bases(self) -> Floats:
        """Room for the basis images, and for the gradient."""
        return self.space.zeros(self.model.basis_count)

    @cached_property
    def _spare_bases(self) -> Floats:
        return self.space.zeros(self.model.basis_count)


class PoissonTerm(DataTerm):
    """The negative log-likelihood of Poisson counts."""

    def _misfit(self, channel: int, reserved_bytes: float) -> Misfit:
        return self.space.device.misfit(self._readings[channel], reserved_bytes)


class WeightedLeastSquaresTerm(DataTerm):
    """The likelihood's parabola about water-corrected line integrals.

    It is ½ Σ w (A x − length)², with w = (counts − scatter)² / counts carried over to lengths.
    """

    def _misfit(self, channel: int, reserved_bytes: float) -> Misfit:
        measurements, length_mm = self.measurements[channel], self.model.channels[channel].linearisation.length_mm
        term = weakref.proxy(self)  # it holds the result, and a cycle would keep its images until the next collection

        def lengths(views: Indices) -> tuple[Floats, Floats]:
            measured_mm = measurements.by_views(lambda some: length_mm(measurements.line_integrals(some)), views)
            return measured_mm, measurements.by_views(partial(term.information_per_mm2, channel), views)

        return self.space.device.least_squares(lengths, reserved_bytes)


def same_ray_groups(geometries: Sequence[Geometry]) -> list[list[int]]:
    """The channels, in groups whose geometries are equal, as those of a photon-counting detector's bins are."""
    groups: list[list[int]] = []
    for channel, geometry in enumerate(geometries):
        if group := next((group for group in groups if _are_equal(geometries[group[0]], geometry)), None):
            group.append(channel)
        else:
            groups.append([channel])
    return groups


def _are_equal(one: Geometry, other: Geometry) -> bool:
    return all(np.array_equal(getattr(one, part.name), getattr(other, part.name)) for part in fields(one))


def _readings(measurements: Measurements, spectral: SpectralModel, model_error: float) -> Readings:
    scan, geometry = measurements.scan, measurements.geometry

    def frames(values: Floats) -> Floats:
        return read_only(np.broadcast_to(values, (len(values), *geometry.shape[1:])))

    return Readings(
        signal=frames(scan.signal),
        flat=frames(scan.flat),
        scatter=frames(np.zeros(1) if scan.scatter is None else np.asarray(scan.scatter)),
        scatter_fraction=np.broadcast_to(measurements.scatter_fractions, geometry.views).astype(np.float32),
        live=(~measurements.dead).astype(np.float32),
        taper=RedundancyWeights(geometry).overlap_taper(np.arange(geometry.views)).astype(np.float32),
        curves_per_mm=spectral.curves_per_mm,
        spectral_weights=spectral.weights_by_column(geometry.columns),
        photons_per_count=float(measurements.photons_per_count),
        fewest_photons=FEWEST_PHOTONS,
        model_error=float(model_error),
    )
