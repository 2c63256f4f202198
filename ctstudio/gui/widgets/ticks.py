"""Round numbers to mark on a scale."""

import math

import numpy as np


def linear_ticks(low: float, high: float, most: float) -> list[float]:
    decade = 10 ** math.floor(math.log10((high - low) / most))
    step = next(decade * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (decade * factor) <= most)
    return (np.arange(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1) * step).tolist()


def log_ticks(low: float, high: float, most: float) -> list[float]:
    """All three are logarithms. pyqtgraph's own leave a range of under a decade with one tick, or none."""
    low, high = max(low, -30), min(high, 30)
    if high - low < 0.8:
        return np.log10(linear_ticks(10**low, 10**high, most)).tolist() if high > low + 1e-9 else []
    factors = (1, 2, 5) if 3 * (high - low) <= most else (1,)
    decades = range(math.floor(low), math.ceil(high), math.ceil((high - low) / most))
    return [tick for decade in decades for factor in factors if low <= (tick := decade + math.log10(factor)) <= high]


def tick_text(value: float) -> str:
    for size, suffix in ((1e9, " G"), (1e6, " M"), (1e3, " k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:.5g}{suffix}"
    return f"{value:z.5g}" if abs(value) > 1e-12 else "0"
