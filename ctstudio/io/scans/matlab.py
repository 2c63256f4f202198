"""MATLAB files of any version, and the struct in which the Helsinki tomography laboratory keeps a geometry."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.common.limits import DEEPEST_HDF5
from ctstudio.io.scans import hdf5
from ctstudio.io.scans.matlab_elements import expanded_bytes
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Stack, held

LARGEST_SMALL = 100_000  # values, for what is read at once from version 7.3


def read_header(path: Path) -> ScanHeader:
    """List the arrays in a MATLAB file, and read its geometry if that is in the one known layout."""
    variables = _read_hdf5(path) if h5py.is_hdf5(path) else _read_classic(path)
    header = ScanHeader(kind="MATLAB", path=path)
    for name, value in variables.items():
        if isinstance(value, Stack):
            header.stacks[name] = value
        elif isinstance(value, np.ndarray) and hdf5.is_numeric(value):
            header.stacks[name] = held(value, path)
    for name in header.stacks:
        prefix = name.removesuffix("sinogram") + "parameters."
        if name.endswith("sinogram") and f"{prefix}distanceSourceOrigin" in variables:
            _add_helsinki(header, name, {key.removeprefix(prefix): value for key, value in variables.items()})
    return header


def _add_helsinki(header: ScanHeader, name: str, own: dict[str, Any]) -> None:
    stack, angles_deg = header.stacks[name], np.ravel(own["angles"]).astype(float)
    if own.get("distanceUnit", "mm") != "mm" or len(stack.shape) != 2 or stack.shape[0] != angles_deg.size:
        return  # not as in the one layout that is known, so the user is asked
    count = angles_deg.size - math.isclose(abs(angles_deg[-1] - angles_deg[0]), 360)
    header.stacks[name] = stack.chosen(range(count))
    if count < angles_deg.size:
        header.skipped.append("the last view (the first again)")
    header.kind, header.data = "MATLAB, Helsinki", {"projections": name, "kind": "line-integrals"}
    header.geometry = {
        "beam": "fan",
        "source_to_isocentre_mm": float(own["distanceSourceOrigin"]),
        "source_to_detector_mm": float(own["distanceSourceDetector"]),
        "column_pitch_mm": float(own.get("pixelSizePost") or own["pixelSize"]),
        "column_offset_mm": 0.0,
        "angles_deg": angles_deg[:count].tolist(),
    }


def _read_classic(path: Path) -> dict[str, Any]:
    require_memory(2 * expanded_bytes(path), what="its content")
    return dict(_flattened(scipy.io.loadmat(path, simplify_cells=True), "", 0))


def _flattened(fields: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > DEEPEST_HDF5:
        raise InputError(f"nests its structs over {DEEPEST_HDF5} deep")
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.", depth + 1)
        elif not name.startswith("__"):
            yield prefix + name, value


def _read_hdf5(path: Path) -> dict[str, Any]:
    """Read a file of version 7.3. It stores axes in reverse; they are turned back, so that both versions read alike."""
    variables: dict[str, Any] = {}
    for place, dataset in hdf5.walk(hdf5.open_file(path), {}).items():
        name = place.replace("/", ".")
        if name.startswith("#") or dataset.dtype.kind not in "iuf":
            continue
        if dataset.size <= LARGEST_SMALL:
            values = hdf5.whole(dataset).T.squeeze()
            is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
            variables[name] = "".join(map(chr, values.ravel())) if is_text else values
        elif dataset.ndim <= 3:
            variables[name] = _reversed(dataset, path)
    return variables


def _reversed(dataset: Any, path: Path) -> Stack:
    kept: list[Frame] = []

    def read(at: int) -> Frame:
        if not kept:  # a frame lies across every chunk, so all are read at once
            kept.append(hdf5.whole(dataset).T)
        return kept[0][at]

    return Stack(dataset.shape[::-1], read, [path])
