"""A volume of known values, to judge reconstructions by."""

from pathlib import Path

from ctstudio.common.arrays import require_finite
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import read_array


def open_truth(path: Path, grid: Grid, quantity: str, energy_kev: float | None) -> Volume:
    """Read a bare ``[z, y, x]`` array on `grid`. Of several in an .npz, the one named after the quantity."""
    values = read_array(path, member=quantity.replace("-", "_"))
    with error_context(file=path):
        require_finite(values, "")
        if values.shape != grid.shape and (1, *values.shape) != grid.shape:
            raise InputError(f"has shape {values.shape}, and the grid {grid.shape} (z, y, x)")
        return Volume(values=values.reshape(grid.shape), grid=grid, quantity=quantity, energy_kev=energy_kev)
