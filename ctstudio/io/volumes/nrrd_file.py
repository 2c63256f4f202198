"""NRRD, with its header attached or apart."""

from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import require_loadable
from ctstudio.io.common.units import mm_per_unit
from ctstudio.io.volumes.description import DESCRIPTION_KEY, describe, read_description
from ctstudio.io.volumes.stored import Stored, first_voxel_xyz_mm, from_xyz

_SIGNS = {
    **dict.fromkeys(("left-posterior-superior", "lps"), (1, 1, 1)),
    **dict.fromkeys(("right-anterior-superior", "ras"), (-1, -1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (1, -1, 1)),
}


def read(path: Path) -> Stored:
    with path.open("rb") as file:
        header: Any = nrrd.read_header(file)
        require_loadable(tuple(map(int, header["sizes"])), np.dtype(float))
        values = nrrd.read_data(header, file, str(path), index_order="C").astype(np.float32, copy=False)
    description = read_description(header.get(DESCRIPTION_KEY))
    units = {unit.strip('" ').lower() or "mm" for unit in header.get("space units", header.get("units", [""]))}
    if len(units) != 1 or not (mm := mm_per_unit(*units)):
        raise InputError(f"{', '.join(sorted(units))} is not one known unit of length", field="space units")
    if "space directions" not in header and "spacings" not in header:
        return Stored(values=from_xyz(values, np.eye(3), None)[0], description=description)
    rows = np.array(header["space directions"] if "space directions" in header else np.diag(header["spacings"]), float)
    if not np.isfinite(rows).all() or len(rows) > 3:
        raise InputError("has an axis that is not one of space, such as colour or time")
    signs = _SIGNS.get(header.get("space", "").lower())
    to_patient = mm * np.array(signs or 1)
    first_mm = header.get("space origin", np.zeros(3)) * to_patient if signs else None
    values, steps_mm, first_mm = from_xyz(values, (rows * to_patient).T, first_mm)
    return Stored(values=values, steps_mm=steps_mm, first_mm=first_mm, description=description)


def write(volume: Volume, path: Path) -> None:
    header = {
        "space": "left-posterior-superior",
        "space directions": np.diag(volume.grid.voxel_mm[::-1]),
        "space origin": first_voxel_xyz_mm(volume.grid),
        "space units": ["mm"] * 3,
        "kinds": ["domain"] * 3,
        "encoding": "gzip",
        DESCRIPTION_KEY: describe(volume),
    }
    with path.open("wb") as file:
        nrrd.write(file, volume.values.astype(np.float32, copy=False), header, compression_level=1, index_order="C")
