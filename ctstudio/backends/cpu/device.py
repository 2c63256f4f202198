"""The CPU as a `Device`."""

import numpy as np
import scipy

from ctstudio.backends.cpu import likelihood, semi_parallel, variation, voxels, wavelets
from ctstudio.backends.cpu.convolution import convolve_lines
from ctstudio.backends.cpu.edges import diffuse
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.backends.device import Misfit, Readings, WeightedLengths
from ctstudio.backends.projector import DeviceProjector
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.threads import in_chunks
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid


class CpuDevice:
    """The `Device` that runs Numba's kernels on all cores."""

    name = "cpu"

    bases, chain = staticmethod(voxels.bases), staticmethod(voxels.chain)
    descend, extrapolate = staticmethod(voxels.descend), staticmethod(voxels.extrapolate)
    proximal, reweight = staticmethod(variation.proximal), staticmethod(variation.reweight)
    update = staticmethod(variation.update)
    shrink_wavelets, wavelet_penalty = staticmethod(wavelets.shrink), staticmethod(wavelets.penalty)
    add_back_semi_parallel = staticmethod(semi_parallel.add_back)

    def zeros(self, *shape: int) -> Floats:
        return np.zeros(shape, np.float32)

    def upload(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values, np.float32)

    def download(self, values: Floats) -> Floats:
        return values

    def projector(self, geometry: Geometry, grid: Grid, support: Mask) -> DeviceProjector:
        return make_projector(geometry, grid, support)

    def filter_rows(self, rows: Floats, response: Floats, length: int, extra_rows: int) -> Floats:
        rows, columns = np.require(rows, np.float32, ["C", "W"]), rows.shape[2]
        convolve_lines(rows.reshape(-1, columns), scipy.fft.irfft(response.astype(float), length)[:columns])
        return np.pad(rows, [(0, 0), (extra_rows, extra_rows), (0, 0)], "edge") if extra_rows else rows

    def sharpen(self, integrals: Floats, across_columns: float, across_rows: float) -> None:
        def work(views: slice) -> None:
            for frames in integrals[:, views]:
                diffuse(frames, 2, -across_columns)
                diffuse(frames, 1, -across_rows)

        in_chunks(work, integrals.shape[1], integrals[0, 0].size)

    def block_sums(self, images: Floats, factors: tuple[int, ...]) -> Floats:
        for axis, factor in enumerate(factors, start=1):
            images = np.add.reduceat(images, np.arange(0, images.shape[axis], factor), axis)
        return images

    def misfit(self, readings: Readings, reserved_bytes: float) -> Misfit:
        return likelihood.make_misfit(readings)

    def least_squares(self, lengths: WeightedLengths, reserved_bytes: float) -> Misfit:
        def compare(integrals: Floats, views: Indices, on_logs: bool) -> float:
            measured_mm, weights = lengths(views)
            residuals_mm = integrals[0] - measured_mm
            np.multiply(residuals_mm, weights, out=integrals[0])
            return float(np.sum(integrals[0] * residuals_mm, dtype=float)) / 2

        return compare


CPU = CpuDevice()
