"""A map of path lengths, as numbers."""

from pathlib import Path

import numpy as np

from ctstudio.analysis.pictures import Picture
from ctstudio.common.errors import InputError
from ctstudio.io.common.array_writer import write_imagej_tiff
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.common.table import write_table


def save_map(picture: Picture, path: Path) -> None:
    """Write CSV with each ray's place, or a float TIFF with spacing, the way up that the report shows it."""
    require_map_path(path)
    if path.suffix.lower() == ".csv":
        indices = np.argwhere(np.isfinite(picture.values))
        up_mm, across_mm = (picture.corner + (indices + 0.5) * picture.pitches).T
        rows = zip(across_mm.tolist(), up_mm.tolist(), picture.values[tuple(indices.T)].tolist(), strict=True)
        write_table(path, ("across_mm", "towards_gantry_mm", "water_mm"), rows)
        return
    resolution = 1 / picture.pitches[1], 1 / picture.pitches[0]
    with replacing(path) as temporary:
        write_imagej_tiff(temporary, picture.values[::-1], resolution, {"unit": "mm"})


def require_map_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".tif", ".tiff"):
        raise InputError("must end in .csv or .tif", field="map", file=path)
    require_writable(path)
