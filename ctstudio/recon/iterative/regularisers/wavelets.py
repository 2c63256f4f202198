"""Sparsity in an orthogonal wavelet basis, by soft thresholding. It runs on the host, whatever the device.

The basis is shifted from one step to the next (Coifman and Donoho's cycle spinning), so that its
grid leaves no blocks in the image.
"""

import itertools
from typing import Any

import numpy as np
import pywt

from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import block_means
from ctstudio.recon.image_space import ImageSpace

WAVELET, LEVELS = "haar", 3
FEWEST_SLICES = 8  # for the transform to run along z too
PULL = 1.6  # of the weight at which total variation just outpulls the noise
COARSER_SHARE = 0.5  # of the weight, from one level to the next


class WaveletSparsity:
    """The `Regulariser` that sums the sizes of the wavelet coefficients."""

    def __init__(self, space: ImageSpace, weight: Floats, step: Floats, upper: float) -> None:
        self.upper, self._device = upper, space.device
        self._axes = (0, 1, 2) if space.image_shape[2] >= FEWEST_SLICES else (0, 1)
        weight, step = self._device.download(weight), self._device.download(step)
        self._is_free = step > 0
        self._weights, self._thresholds = self._by_level(weight), self._by_level(weight * step)
        self._steps_taken = itertools.count()

    def end_epoch(self, image: Floats) -> float:
        self._steps_taken = itertools.count()  # each epoch takes the same shifts, so that the image can settle
        details = self._transform(self._device.download(image), (0, 0, 0))[1:]
        pairs = zip(self._weights, details, strict=True)
        return float(
            sum(np.sum(weights * np.abs(band), dtype=float) for weights, one in pairs for band in one.values())
        )

    def proximal(self, target: Floats, out: Floats, rounds: int, step_scale: float = 1.0) -> None:
        """Threshold softly. Steps and weights change slowly, so each coefficient takes those of its place."""
        taken, image = next(self._steps_taken), self._device.download(target)
        shifts = tuple(place % (1 << LEVELS) for place in (taken, 3 * taken + taken // 2, 5 * taken + taken // 4))
        coefficients = self._transform(image, shifts)
        for thresholds, level in zip(self._thresholds, coefficients[1:], strict=True):
            limits = thresholds * np.float32(step_scale)
            for band in level.values():
                band -= np.clip(band, -limits, limits)
        window = tuple(
            slice(before, before + count) for (before, _), count in zip(self._padding(shifts), image.shape, strict=True)
        )
        smooth = pywt.waverecn(coefficients, WAVELET, "periodization", self._axes)[window]
        out[:] = self._device.upload(np.clip(smooth, 0, self.upper) * self._is_free)

    def _padding(self, shifts: tuple[int, ...]) -> list[tuple[int, int]]:
        block = 1 << LEVELS
        return [
            (shift, block + -count % block - shift) if axis in self._axes else (0, 0)
            for axis, (shift, count) in enumerate(zip(shifts, self._is_free.shape, strict=True))
        ]

    def _transform(self, image: Floats, shifts: tuple[int, ...]) -> list[Any]:
        padded = np.pad(image, self._padding(shifts), "edge")
        return list(pywt.wavedecn(padded, WAVELET, "periodization", LEVELS, self._axes))

    def _by_level(self, values: Floats) -> list[Floats]:
        """Means over each coefficient's place, coarsest first."""
        means, levels = np.pad(values, self._padding((1 << LEVELS - 1,) * 3), "edge"), []
        for level in range(LEVELS):
            means = block_means(means, (2,) * len(self._axes))
            levels.append(means * np.float32(PULL * COARSER_SHARE**level))
        return levels[::-1]
