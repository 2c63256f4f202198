"""The curve from a method's unknown to the quantity that is wanted."""

from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class ConversionCurve:
    """A piecewise-linear curve. Its corners start at the origin and rise, and its end segments go on for ever."""

    unknowns: Floats
    values: Floats

    @classmethod
    def proportional(cls, factor: float) -> "ConversionCurve":
        return cls(np.array([0.0, 1.0]), np.array([0.0, factor]))

    def read(self, image: Floats) -> Floats:
        slopes = np.diff(self.values) / np.diff(self.unknowns)
        result = image * np.float32(slopes[0])
        for knot, change in zip(
            self.unknowns[1:-1].astype(np.float32), np.diff(slopes).astype(np.float32), strict=True
        ):
            result += np.maximum(image - knot, 0) * change
        return result

    def unknown_at(self, value: float) -> float:
        return float(ConversionCurve(self.values, self.unknowns).read(np.array([value]))[0])
