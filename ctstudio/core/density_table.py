"""A planning system's table from CT number to density."""

from dataclasses import dataclass

import numpy as np

VACUUM_HU, AIR_IS_BELOW_HU = -1000.0, -950.0


@dataclass(frozen=True, kw_only=True)
class DensityTable:
    """`columns` are by quantity, each with a value, or NaN, for each CT number."""

    name: str
    hu: tuple[float, ...]
    materials: tuple[str, ...] = ()
    columns: dict[str, tuple[float, ...]]

    def has(self, quantity: str) -> bool:
        """Whether every point has a value of it."""
        return bool(np.isfinite(self.columns.get(quantity, np.nan)).all())
