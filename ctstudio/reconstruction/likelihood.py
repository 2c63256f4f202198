"""The Poisson likelihood of a spectral model, with additive scatter.

    NLL = Σᵢ wᵢ · (ŷᵢ − yᵢ + yᵢ log(yᵢ / ŷᵢ)),    ŷ = signal + scatter

This is equation (17) of the Polyquant paper less a constant, so that a perfect fit gives zero.
The weight w is zero on dead pixels, fades over a half-fan's overlap, and is divided by
1 + ε²y: no model of a scanner is right to better than some share ε of the signal, and without
that floor the brightest rays, which graze the object, would rule the fit.
"""

from typing import NamedTuple

import numpy as np

from ctstudio.compute import simd
from ctstudio.compute.simd import LANES, Vector, load8, store
from ctstudio.compute.threads import in_ranges, inlined, kernel
from ctstudio.data.arrays import Floats, Indices
from ctstudio.projection.projector import Projector
from ctstudio.reconstruction.coverage import Coverage
from ctstudio.reconstruction.measurements import Measurements
from ctstudio.reconstruction.spectral_model import SpectralModel

MODEL_ERROR = 0.01


class _Rays(NamedTuple):
    counts: Floats  # [view, row, column]
    open_beam: Floats  # the same, or one view for all
    scatter: Floats
    live: Floats  # [row, column]
    taper: Floats  # [view, column]


class Likelihood:
    def __init__(
        self, measurements: Measurements, coverage: Coverage, model: SpectralModel, projector: Projector
    ) -> None:
        self.measurements = measurements
        self.projector = projector
        self._model = model
        columns = measurements.geometry.columns
        self._live = (~measurements.dead).astype(np.float32)
        self._taper = coverage.overlap_taper(np.arange(measurements.geometry.views)).astype(np.float32)
        shares = np.broadcast_to(model.shares, (columns, model.shares.shape[1]))
        self._shares = np.ascontiguousarray(np.pad(shares.T, [(0, 0), (0, -columns % LANES)]))

    def value_and_gradient(self, image: Floats, views: Indices, *, on_logs: bool = False) -> tuple[float, Floats]:
        """Evaluate the listed views.

        With `on_logs` the gradient is that of weighted log residuals, which agrees near the
        solution and cannot overshoot far from it.
        """
        integrals = self.projector.forward(self._model.bases(image), views)
        data = self.measurements
        rays = _Rays(data.counts(views), data.open_beam(views), data.scatter(views), self._live, self._taper[views])

        def work(start: int, stop: int) -> float:
            scratch = np.zeros((2 * len(integrals) + 1, self._shares.shape[1]), np.float32)
            curves = self._model.curves_per_mm
            return float(_evaluate(integrals, rays, curves, self._shares, MODEL_ERROR, on_logs, start, stop, scratch))

        value = sum(in_ranges(work, views.size))
        return value, self._model.chain(image, self.projector.back(integrals, views))

    def information(self, views: Indices) -> Floats:
        """The curvature of each ray's term with respect to its line integral, at a perfect fit."""
        counts = np.maximum(self.measurements.counts(views), 1)
        primary = np.maximum(self.measurements.primary(views), 1)
        weights = self._live * self._taper[views, None] / (1 + np.float32(MODEL_ERROR**2) * counts)
        return weights * primary**2 / counts


@inlined
def _exp_of_negative(exponent: Vector) -> Vector:
    """exp(−x) to 3e-7 of itself."""
    doublings = simd.minimum(simd.maximum(exponent * -1.4426950408889634, -100.0), 20.0)
    whole = simd.floor(doublings + 0.5)
    rest = (doublings - whole) * 0.6931471805599453
    series = rest * (1 / 720) + 1 / 120
    for coefficient in (1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        series = series * rest + coefficient
    return series * simd.power_of_two(whole)


@inlined
def _sum_over_energies(curves: Floats, shares: Floats, scratch: Floats) -> None:
    """From line integrals in the first rows of `scratch`, fill the next with the negative
    derivatives of the transmission, and the last with the transmission."""
    bases, width = curves.shape[0], scratch.shape[1]
    for at in range(0, width, LANES):
        total = simd.splat8(0.0)
        for basis in range(bases):
            store(scratch, (bases + basis) * width + at, total)
        for energy in range(curves.shape[1]):
            exponent = simd.splat8(0.0)
            for basis in range(bases):
                exponent += load8(scratch, basis * width + at) * curves[basis, energy]
            passed = load8(shares, energy * width + at) * _exp_of_negative(exponent)
            total += passed
            for basis in range(bases):
                place = (bases + basis) * width + at
                store(scratch, place, load8(scratch, place) + passed * curves[basis, energy])
        store(scratch, 2 * bases * width + at, total)


@kernel
def _evaluate(
    integrals: Floats,
    rays: _Rays,
    curves: Floats,
    shares: Floats,
    model_error: float,
    on_logs: bool,
    start: int,
    stop: int,
    scratch: Floats,
) -> float:
    """Return the NLL of some views, and overwrite `integrals` with its derivatives by them."""
    bases, _, rows, columns = integrals.shape
    transmission, value = scratch[2 * bases], 0.0
    for view in range(start, stop):
        for row in range(rows):
            for basis in range(bases):
                for column in range(columns):
                    scratch[basis, column] = integrals[basis, view, row, column]
            _sum_over_energies(curves, shares, scratch)
            counts, live, taper = rays.counts[view, row], rays.live[row], rays.taper[view]
            open_beam = rays.open_beam[min(view, len(rays.open_beam) - 1), row]
            scatter = rays.scatter[min(view, len(rays.scatter) - 1), row]
            for column in range(columns):
                count = np.float64(counts[column])
                mean = np.float64(open_beam[column]) * transmission[column] + scatter[column] + 1e-20
                weight = live[column] * taper[column] / (1 + model_error**2 * count)
                surplus = count * np.log(mean / count) if count > 0 else 0.0
                value += weight * (mean - count - surplus)
                residual = mean - count
                if on_logs and residual > 0:
                    residual = surplus if count >= 1 else np.log1p(residual)
                transmission[column] = -weight * residual / mean * open_beam[column]
            for basis in range(bases):
                for column in range(columns):
                    integrals[basis, view, row, column] = transmission[column] * scratch[bases + basis, column]
    return value
