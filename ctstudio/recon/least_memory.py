"""The least memory that any reconstruction takes, which is known before the scan is read."""

import math

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import describe_free, describe_size, free_memory_bytes
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

QUICKLY_READ_BYTES = 2e8  # a smaller scan is read first, so that the method's own estimate can name the cure
BYTES_A_READING, BYTES_A_VOXEL = 4, 8  # in FBP, which takes the least
USABLE_SHARE = 0.9
FEWEST_COLUMNS = 4


def require_room_to_reconstruct(geometry: Geometry, grid: Grid) -> None:
    """Refuse a large scan before it is read, if no method could follow."""
    scan_bytes, volume_bytes = BYTES_A_READING * math.prod(geometry.shape), BYTES_A_VOXEL * grid.voxel_count
    if scan_bytes < QUICKLY_READ_BYTES or scan_bytes + volume_bytes <= (free_bytes := free_memory_bytes()):
        return
    cause = (
        f"{geometry.views:,} views of {geometry.columns} × {geometry.rows} pixels and their volume need at least "
        f"{describe_size(scan_bytes + volume_bytes)} of memory, and {describe_free(free_bytes)}"
    )
    follows_pixels = grid == geometry.default_grid()
    for binning in range(2, geometry.columns // FEWEST_COLUMNS + 1):
        pixels = min(binning, geometry.rows) * binning
        binned_bytes = 2 * scan_bytes / pixels  # with a mended copy
        if binned_bytes + volume_bytes / (pixels * binning if follows_pixels else 1) <= USABLE_SHARE * free_bytes:
            raise InputError(f"{cause}; FBP would fit with {describe_binning(binning)}", field="data.binning")
    also = ", and bin the detector" if 2 * scan_bytes > USABLE_SHARE * free_bytes else ""
    cure = f"a grid of {grid} alone takes {describe_size(volume_bytes)}, so use fewer or larger voxels{also}"
    raise InputError(f"{cause}; {cure}", field="volume")


def describe_binning(binning: int) -> str:
    return f"{binning} × {binning} of these pixels binned into one"
