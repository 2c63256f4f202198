"""The water correction of Joseph and Spital (1978): line integrals to lengths of one material."""

import copy
from collections.abc import Callable

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.threads import kernel
from ctstudio.physics.material import Material
from ctstudio.physics.spectrum import DetectedSpectrum

TABLE_STEP = 0.02
LARGEST_LINE_INTEGRAL = 20.0


class Linearisation:
    """Tables, column by column, of the length of `material` behind each line integral."""

    def __init__(self, spectrum: DetectedSpectrum, material: Material) -> None:
        per_mm = material.attenuation_per_mm(spectrum.energies_kev)
        lengths_mm = np.linspace(0, 1, 2000) ** 2 * LARGEST_LINE_INTEGRAL / per_mm.min()
        passed = np.exp(-np.outer(per_mm, lengths_mm))
        signal = spectrum.spectral_weights @ passed
        slopes_per_mm = (spectrum.spectral_weights * per_mm) @ passed / signal
        knots = np.arange(0, LARGEST_LINE_INTEGRAL, TABLE_STEP)
        integrals = -np.log(signal)
        self._lengths_mm = np.array([np.interp(knots, column, lengths_mm) for column in integrals])
        self._slopes_per_mm = np.array([np.interp(knots, *pair) for pair in zip(integrals, slopes_per_mm, strict=True)])

    @classmethod
    def straight(cls, per_mm: float) -> "Linearisation":
        """The tables for a beam that does not harden."""
        straight = cls.__new__(cls)
        straight._lengths_mm = np.array([[0.0, TABLE_STEP / per_mm]])
        straight._slopes_per_mm = np.full((1, 2), per_mm)
        return straight

    def binned(self, column_means: Callable[[Floats], Floats]) -> "Linearisation":
        binned = copy.copy(self)
        binned._lengths_mm, binned._slopes_per_mm = column_means(self._lengths_mm), column_means(self._slopes_per_mm)
        return binned

    def length_mm(self, line_integrals: Floats) -> Floats:
        return _look_up(self._lengths_mm, line_integrals)

    def depth_mm(self, line_integral: float) -> float:
        """The least length, over the columns, behind one line integral."""
        return float(self.length_mm(np.full(len(self._lengths_mm), line_integral)).min())

    def slope_per_mm(self, line_integrals: Floats) -> Floats:
        """The attenuation that one more millimetre would add, once the beam is this hard."""
        return _look_up(self._slopes_per_mm, line_integrals)


def _look_up(table: Floats, line_integrals: Floats) -> Floats:
    rows = np.ascontiguousarray(line_integrals, np.float32).reshape(-1, line_integrals.shape[-1])
    result = np.empty_like(rows)
    _interpolate(table, rows, result)
    return result.reshape(line_integrals.shape)


@kernel
def _interpolate(table: Floats, rows: Floats, result: Floats) -> None:
    """Linear, and extended past both ends: noise makes line integrals in air negative."""
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            values = table[min(column, table.shape[0] - 1)]
            place = rows[row, column] / TABLE_STEP
            knot = min(max(int(place), 0), values.size - 2)
            result[row, column] = values[knot] + (place - knot) * (values[knot + 1] - values[knot])
