"""TIFF stacks and NumPy arrays, which do not say where the patient's sides are. They are taken as ``[z, y, x]``."""

from pathlib import Path
from typing import Any

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.trust_text import trust_sentences
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import as_floats, read_array, tiff_values
from ctstudio.io.common.array_writer import write_imagej_tiff, write_npy_file
from ctstudio.io.common.tiff_file import open_tiff
from ctstudio.io.common.units import mm_per_unit
from ctstudio.io.volumes.description import DESCRIPTION_KEY, describe, read_description
from ctstudio.io.volumes.sidecar import read_sidecar
from ctstudio.io.volumes.stored import Stored, from_xyz


def read_npy(path: Path, member: str = "") -> Stored:
    values = _volume_in(path, member)
    description, warnings = read_sidecar(path, values)
    if not (description.voxel_mm and description.centre_mm):
        return Stored(values=values, warnings=warnings)
    steps_mm = np.diag(description.voxel_mm)
    first_mm = description.centre_mm - (np.array(values.shape) - 1) / 2 @ steps_mm
    return Stored(values=values, steps_mm=steps_mm, first_mm=first_mm, description=description)


def write_npy(volume: Volume, path: Path) -> None:
    write_npy_file(path, volume.values.astype(np.float32, copy=False))


def read_tiff(path: Path) -> Stored:
    """Read a stack with ImageJ's spacing. A plain TIFF's dots per inch are too often a printer's to be believed."""
    with open_tiff(path) as tiff:
        imagej: dict[str, Any] = tiff.imagej_metadata or {}
        first: Any = tiff.pages[0]
        if first.samplesperpixel > 1:
            raise InputError("holds colours, not one value a voxel")
        per_x, per_y = first.resolution
        values = from_xyz(as_floats(tiff_values(tiff)), np.eye(3), None)[0]
    units_mm = [_imagej_unit_mm(imagej, key) for key in ("zunit", "yunit", "unit")]
    ours = next((line for line in str(imagej.get("Info", "")).splitlines() if line.startswith(DESCRIPTION_KEY)), "")
    description = read_description(ours.partition("=")[2])
    if not all([*units_mm, per_x, per_y]):
        return Stored(values=values, description=description)
    steps_mm = np.diag([imagej.get("spacing", 1.0), 1 / per_y, 1 / per_x]) * units_mm  # a spacing of 1 is left out
    first_mm = description.centre_mm and description.centre_mm - (np.array(values.shape) - 1) / 2 @ steps_mm
    return Stored(values=values, steps_mm=steps_mm, first_mm=first_mm, description=description)


def write_tiff(volume: Volume, path: Path) -> None:
    slice_mm, y_mm, x_mm = volume.grid.voxel_mm
    words = [volume.name, volume.label, *volume.warnings, *trust_sentences(volume)]
    info = "\n".join([f"{DESCRIPTION_KEY} = {describe(volume)}", *words])
    metadata = {"axes": "ZYX", "unit": "mm", "spacing": slice_mm, "Info": info}
    values = volume.values.astype(np.float32, copy=False)
    write_imagej_tiff(path, values, (1 / x_mm, 1 / y_mm), metadata)


def _imagej_unit_mm(imagej: dict[str, Any], key: str) -> float:
    """Return a unit in mm. It is zero if unknown, and for inches, which ImageJ takes from a printer's resolution."""
    name = str(imagej.get(key, imagej.get("unit", ""))).lower().replace("\\u00b5", "µ")
    return 0.0 if name.startswith("inch") else mm_per_unit(name) or 0.0


def _volume_in(path: Path, member: str = "") -> Floats:
    return from_xyz(read_array(path, member), np.eye(3), None)[0]
