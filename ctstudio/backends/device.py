"""What a solver asks of a processor.

Images and projections live on the device: they are NumPy's arrays or CuPy's, which `upload` and
`download` convert. Images are float32, ``[y, x, z]`` and C-contiguous, and are changed in place,
since at clinical size each is a large share of the memory.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ctstudio.backends.projector import DeviceProjector
from ctstudio.backends.virtual_detector import Directions, VirtualDetector
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid


class DeviceError(Exception):
    """A device cannot be used. The message follows the word "because"."""


class NotInstalledError(DeviceError):
    """A back end's optional package is missing, which is no fault."""


class PiecewiseLinearBasis(NamedTuple):
    """Piecewise-linear basis images: bₖ(u) = Σₛ change[k, s] · (u − knee[s])₊, the first term being linear."""

    knees: Floats  # [segment]
    changes: Floats  # [basis, segment]


class Readings(NamedTuple):
    """A scan's readings and the beam that made them, on the host."""

    signal: Floats  # [view, row, column], in counts
    flat: Floats  # the same, or one view for all
    scatter: Floats  # likewise
    scatter_fraction: Floats  # [view], of the flat field
    live: Floats  # [row, column]
    taper: Floats  # [view, column]
    curves_per_mm: Floats  # [basis, energy]
    spectral_weights: Floats  # [energy, column]
    photons_per_count: float
    fewest_photons: float  # in the flat field
    model_error: float


class Variation(NamedTuple):
    """The state of a total-variation penalty."""

    scales: Floats  # [y, x, z], on the host: the finest voxel side over each axis's, or zero for a flat axis
    step: Floats
    weight: Floats
    dual: Floats  # [axis, 1 + y, x, z]; the first plane stays zero, and gives each voxel one before it
    upper: float
    # The potential of a step t. With a power of one it is Huber's, a parabola up to `rounding`, and so t where that is
    # zero. With more it is rounding · (t / rounding)^power / power.
    rounding: float = 0.0
    power: float = 1.0
    pull: Floats | None = None  # takes Σ pull · image off the penalty, in the proximal step only


class Update(NamedTuple):
    """What surrounds the proximal step in an update with momentum. `update_in_steps` says what is done with it."""

    basis_function: PiecewiseLinearBasis
    bases: Floats  # the gradient by the basis images, and afterwards the basis images of `previous`
    step: Floats
    gradient_scale: float
    previous: Floats  # the last image, and afterwards the point at which the next gradient is taken
    momentum: float


class Wavelets(NamedTuple):
    """The state of a penalty on Haar coefficients. Each list has one array for each level, coarsest first."""

    weights: list[Floats]  # for each place, as `wavelet_padding` lays them out
    thresholds: list[Floats]
    step: Floats  # the image is zero where this is
    axes: tuple[int, ...]  # that are transformed: y and x, and perhaps z
    upper: float


# Takes line integrals [basis, view, row, column], their views, and whether to use log residuals.
# Returns the NLL, and overwrites the integrals with its derivatives by them.
Misfit = Callable[[Floats, Indices, bool], float]
# Takes views. Returns their measured lengths and the weights of those, each [view, row, column], on the host.
WeightedLengths = Callable[[Indices], tuple[Floats, Floats]]


class Device(Protocol):
    """The arrays, the projector and the kernels of one processor.

    `spans` come from `support_spans`. Outside them every image is zero, and a device may skip it.
    """

    name: str

    def zeros(self, *shape: int) -> Floats: ...

    def upload(self, values: Floats) -> Floats:
        """The result may share memory with `values`."""

    def download(self, values: Floats) -> Floats:
        """The result may share memory with `values`."""

    def projector(self, geometry: Geometry, grid: Grid, support: Mask) -> DeviceProjector: ...

    def filter_rows(self, rows: Floats, response: Floats, length: int, extra_rows: int) -> Floats:
        """Convolve host ``[view, row, column]`` data along the columns, padded with zeros to `length`.

        `response` is the filter's real Fourier transform. The top and bottom rows are repeated.
        `rows` may be overwritten.
        """

    def add_back_semi_parallel(
        self,
        filtered: Floats,
        directions: Directions,
        detector: VirtualDetector,
        grid: Grid,
        support: Mask,
        image: Floats,
        fills_ends: bool,
    ) -> None:
        """Add each direction's weighted mean over its passes. `filtered` is ``[direction and pass, h, t]``.

        With `fills_ends`, voxels beyond the last that is seen get what that one gets.
        """

    def sharpen(self, integrals: Floats, across_columns: float, across_rows: float) -> None:
        """Convolve ``[basis, view, row, column]`` data with (−s, 1 + 2s, −s) along each of the detector's axes."""

    def block_sums(self, images: Floats, factors: tuple[int, ...]) -> Floats:
        """Sum ``[image, y, x, z]`` values over blocks of ``(y, x, z)`` `factors`. The last blocks may be smaller."""

    def misfit(self, readings: Readings, reserved_bytes: float) -> Misfit:
        """The likelihood of `readings`. That much memory is still to be taken for other things.

        Call it again when the scatter has changed. The signal and the flat field must not change.
        """

    def least_squares(self, lengths: WeightedLengths, reserved_bytes: float) -> Misfit:
        """Half the weighted sum of the first basis's squared residuals. A device may keep what `lengths` returns."""

    def bases(self, basis_function: PiecewiseLinearBasis, image: Floats, out: Floats, spans: Indices) -> None: ...

    def chain(self, basis_function: PiecewiseLinearBasis, image: Floats, by_basis: Floats, spans: Indices) -> None:
        """Turn a gradient by the bases into one by the image, in ``by_basis[0]``."""

    def descend(self, gradient: Floats, image: Floats, step: Floats, scale: float, spans: Indices) -> None:
        """gradient ← image − scale · step · gradient"""

    def extrapolate(self, previous: Floats, image: Floats, momentum: float, spans: Indices) -> None:
        """previous ← image + momentum · (image − previous)"""

    def proximal(
        self, state: Variation, target: Floats, out: Floats, rounds: int, scale: float, spans: Indices
    ) -> None:
        """Take `rounds` of dual ascent towards the proximal point of `target`, with steps times `scale`."""

    def update(
        self, state: Variation, update: Update, image: Floats, rounds: int, scale: float, spans: Indices
    ) -> None:
        """Do what `update_in_steps` does, in as few passes over memory as the device can."""

    def reweight(self, state: Variation, image: Floats, flat_weight: Floats, softness: float, spans: Indices) -> float:
        """Return the penalty of `image`, and set the weights of `state` for its edges."""

    def shrink_wavelets(
        self, state: Wavelets, target: Floats, out: Floats, shifts: tuple[int, ...], scale: float
    ) -> None:
        """Threshold the details of `target` softly, at `scale` times the thresholds, in a basis moved by `shifts`."""

    def wavelet_penalty(self, state: Wavelets, image: Floats) -> float:
        """The weighted sum of the details' sizes, with no shift."""


def wavelet_padding(
    shape: tuple[int, ...], axes: tuple[int, ...], levels: int, shifts: tuple[int, ...]
) -> list[tuple[int, int]]:
    """How often the voxels at each end of each axis are repeated. All shifts give the same whole number of blocks."""
    block = 1 << levels
    return [
        (shift, block + -count % block - shift) if axis in axes else (0, 0)
        for axis, (shift, count) in enumerate(zip(shifts, shape, strict=True))
    ]


def update_in_steps(
    device: Device, state: Variation, update: Update, image: Floats, rounds: int, scale: float, spans: Indices
) -> None:
    """Everything between a back projection and the next forward projection. `image` moves to its next value."""
    device.chain(update.basis_function, image, update.bases, spans)
    device.descend(update.bases[0], image, update.step, update.gradient_scale, spans)
    device.proximal(state, update.bases[0], image, rounds, scale, spans)
    device.extrapolate(update.previous, image, update.momentum, spans)
    device.bases(update.basis_function, update.previous, update.bases, spans)


def support_spans(support: Mask, slices: int) -> Indices:
    """For each y, the range within its flattened ``[x, z]`` plane that holds the supported columns."""
    first, end = support.argmax(axis=1), support.shape[1] - support[:, ::-1].argmax(axis=1)
    return np.stack([first, end], axis=1) * support.any(axis=1, keepdims=True) * slices
