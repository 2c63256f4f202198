"""An NVIDIA card as a `Device`. It does not skip what lies outside the spans: its memory is fast enough."""

import math
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ctstudio.backends.cuda import semi_parallel, wavelets
from ctstudio.backends.cuda.misfits import CudaLeastSquares, PoissonMisfit
from ctstudio.backends.cuda.program import Program, cupy, upload
from ctstudio.backends.cuda.projector import CudaProjector
from ctstudio.backends.cuda.tiling import SCRATCH_BYTES
from ctstudio.backends.device import (
    DeviceError,
    Misfit,
    NotInstalledError,
    PiecewiseLinearBasis,
    Readings,
    Variation,
    WeightedLengths,
    update_in_steps,
)
from ctstudio.backends.projector import DeviceProjector
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.differences import diffuse
from ctstudio.common.free_memory import describe_size
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

SOURCE = Path(__file__).with_suffix(".cu")
SPARE_SHARE = 0.1  # of the free memory, left for the display and for CuPy's own needs


def list_cards() -> list[str]:
    """The first is the one that is used."""
    try:
        runtime = cupy().cuda.runtime
    except ModuleNotFoundError as error:
        if error.name != "cupy":
            raise
        raise NotInstalledError("CuPy is not installed; 'ctstudio manual gpu' says how to add it") from None
    try:
        cards = [runtime.getDeviceProperties(card) for card in range(runtime.getDeviceCount())]
    except runtime.CUDARuntimeError as error:
        raise DeviceError(f"no NVIDIA card with a driver for CUDA 12 was found ({error})") from error
    if not cards:
        raise DeviceError("no NVIDIA card was found")
    return [f"{card['name'].decode()} ({describe_size(card['totalGlobalMem'])})" for card in cards]


class CudaDevice:
    """The `Device` that runs our kernels on the first NVIDIA card."""

    shrink_wavelets, wavelet_penalty = staticmethod(wavelets.shrink), staticmethod(wavelets.penalty)
    add_back_semi_parallel = staticmethod(semi_parallel.add_back)

    def __init__(self) -> None:
        self.name = f"CUDA, {list_cards()[0]}"
        self._program = Program(SOURCE)
        # CuPy keeps what it has freed, which other programs would miss.
        weakref.finalize(self, cupy().get_default_memory_pool().free_all_blocks).atexit = False

    def zeros(self, *shape: int) -> Floats:
        return cupy().zeros(shape, np.float32)

    def upload(self, values: Floats) -> Floats:
        return upload(values)

    def download(self, values: Floats) -> Floats:
        return cupy().asnumpy(values)

    def projector(self, geometry: Geometry, grid: Grid, support: Mask) -> DeviceProjector:
        return CudaProjector(geometry, grid, support)

    def filter_rows(self, rows: Floats, response: Floats, length: int, extra_rows: int) -> Floats:
        """By direct convolution, which is quick enough here and spares users the 280 MB of cuFFT."""
        views, height, columns = rows.shape
        filtered = cupy().empty((views, height + 2 * extra_rows, columns), np.float32)
        taps = upload(scipy.fft.irfft(response.astype(float), length)[:columns])
        arguments = height, columns, extra_rows, taps, upload(rows), filtered
        self._program.run("filter_rows", filtered.size, *arguments, steps=columns)
        return filtered

    def sharpen(self, integrals: Floats, across_columns: float, across_rows: float) -> None:
        diffuse(integrals, 3, -across_columns)
        diffuse(integrals, 2, -across_rows)

    def block_sums(self, images: Floats, factors: tuple[int, ...]) -> Floats:
        count, *shape = images.shape
        sums = cupy().empty((count, *(-(-size // by) for size, by in zip(shape, factors, strict=True))), np.float32)
        self._program.run("block_sums", sums.size, *shape, *factors, images, sums, steps=8 + math.prod(factors))
        return sums

    def misfit(self, readings: Readings, reserved_bytes: float) -> Misfit:
        return PoissonMisfit(self._program, readings, _room_bytes(reserved_bytes))

    def least_squares(self, lengths: WeightedLengths, reserved_bytes: float) -> Misfit:
        return CudaLeastSquares(self._program, lengths, _room_bytes(reserved_bytes))

    def bases(self, basis_function: PiecewiseLinearBasis, image: Floats, out: Floats, spans: Indices) -> None:
        self._program.run(
            "hinge_bases", image.size, *basis_function.changes.shape, *map(upload, basis_function), image, out
        )

    def chain(self, basis_function: PiecewiseLinearBasis, image: Floats, by_basis: Floats, spans: Indices) -> None:
        self._program.run(
            "chain", image.size, *basis_function.changes.shape, *map(upload, basis_function), image, by_basis
        )

    def descend(self, gradient: Floats, image: Floats, step: Floats, scale: float, spans: Indices) -> None:
        self._program.run("descend", image.size, float(scale), image, step, gradient)

    def extrapolate(self, previous: Floats, image: Floats, momentum: float, spans: Indices) -> None:
        self._program.run("extrapolate", image.size, float(momentum), image, previous)

    def proximal(
        self, state: Variation, target: Floats, out: Floats, rounds: int, scale: float, spans: Indices
    ) -> None:
        stencil: tuple[Any, ...] = (*_stencil(state), float(scale))
        pull = (0.0, state.step) if state.pull is None else (1.0, state.pull)
        for round_number in range(rounds + 1):
            if round_number:
                self._program.run("ascend", *stencil, *_potential(state), state.step, state.weight, out, state.dual)
            self._program.run("primal", *stencil, float(state.upper), *pull, state.step, state.dual, target, out)

    update = update_in_steps

    def reweight(self, state: Variation, image: Floats, flat_weight: Floats, softness: float, spans: Indices) -> float:
        shape = float(softness), *_potential(state)
        return self._program.sum("reweight", *_stencil(state), *shape, image, flat_weight, state.weight)


def _room_bytes(reserved_bytes: float) -> float:
    """The memory that is left for readings. The projector takes its tables anew for each projection."""
    free_bytes = cupy().cuda.runtime.memGetInfo()[0] + cupy().get_default_memory_pool().free_bytes()
    return (1 - SPARE_SHARE) * free_bytes - reserved_bytes - SCRATCH_BYTES


def _stencil(state: Variation) -> tuple[Any, ...]:
    _, columns, slices = state.step.shape
    return state.step.size, columns * slices, slices, *state.scales.tolist()


def _potential(state: Variation) -> tuple[float, float]:
    return float(state.rounding), float(state.power)
