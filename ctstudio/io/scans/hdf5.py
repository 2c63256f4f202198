"""HDF5: NXtomo and other NeXus files, DataExchange, and any arrays at all."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.common.limits import DEEPEST_HDF5, MOST_FRAMES, MOST_HDF5_OBJECTS
from ctstudio.io.common.units import DEG_PER_UNIT, mm_per_unit
from ctstudio.io.common.unpacking import require_held
from ctstudio.io.scans.arrays import as_degrees
from ctstudio.io.scans.hdf5_storage import is_never_written, require_stored
from ctstudio.io.scans.roles import is_named_as_projections
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Outputs, Stack

_KEYS = {"projections": 0, "flat": 1, "dark": 2}
_AXES = {"theta": "view", "y": "row", "x": "column"}
_NEXUS = ("data", "image_key")
_EXCHANGE_FRAMES = ("exchange/data", "exchange/data_white", "exchange/data_dark")
Datasets = dict[str, Any]


def read_header(path: Path) -> ScanHeader:
    """Read the layout of an HDF5 file. The file stays open for as long as a stack of it is kept."""
    header = ScanHeader(kind="HDF5", path=path)
    datasets = walk(open_file(path), dangling := dict[str, str]())
    header.skipped += [f"links into {file} that lead nowhere" for file in dict.fromkeys(dangling.values())]
    _require_linked(datasets, dangling)
    if "exchange/data" in datasets:
        _add_exchange(header, datasets)
    elif detector := _nexus_detector(datasets):
        _add_nexus(header, datasets, detector)
    else:
        header.stacks = {name: dataset_stack(one, path) for name, one in datasets.items() if is_numeric(one)}
    return header


def open_file(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if sizes := re.search(r"truncated file\D+(\d+).*stored_eof\D+(\d+)", str(error)):
            require_held(int(sizes[2]), int(sizes[1]))
        raise


def walk(file: Any, dangling: dict[str, str]) -> Datasets:
    """Every dataset by its path. Of linked groups, each is entered once. `dangling` gets each broken link's file."""
    seen: set[object] = set()

    def within(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        if depth > DEEPEST_HDF5 or len(seen) > MOST_HDF5_OBJECTS:
            raise InputError(f"has over {MOST_HDF5_OBJECTS:,} groups, or nests them over {DEEPEST_HDF5} deep")
        for name in group:
            if (one := group.get(name)) is None:
                dangling[prefix + name] = getattr(group.get(name, getlink=True), "filename", "itself")
            elif isinstance(one, h5py.Dataset):
                yield prefix + name, one
            elif isinstance(one, h5py.Group) and one.id not in seen:
                seen.add(one.id)
                yield from within(one, f"{prefix}{name}/", depth + 1)

    datasets = dict(within(file, "", 0))
    seen.clear()  # or these would hold the file open until garbage is next collected
    return datasets


def is_numeric(dataset: Any) -> bool:
    return dataset.dtype.kind in "iuf" and 1 <= dataset.ndim <= 3 and dataset.size > 1 and len(dataset) <= MOST_FRAMES


def dataset_stack(dataset: Any, path: Path) -> Stack:
    """Open a dataset. It is checked when it is first read, because a file may hold others that are of no use."""
    check = cache(lambda: require_stored(dataset))

    def read(at: int) -> Frame:
        check()
        return np.asarray(dataset[at])

    return Stack(dataset.shape, read, [path])


def whole(dataset: Any) -> Frame:
    require_stored(dataset)
    require_memory(8 * math.prod(dataset.shape), what=f"{dataset.name} of shape {dataset.shape}")
    return np.asarray(dataset[()])


def _require_linked(datasets: Datasets, dangling: dict[str, str]) -> None:
    """Refuse a file whose frames, or their keys, are in another that is missing. Other arrays could pass for them."""
    has_frames = "exchange/data" in datasets or _nexus_detector(datasets)
    names = datasets.keys() | dangling.keys()
    for name, file in dangling.items():
        group, _, last = name.rpartition("/")
        is_nexus = last in _NEXUS and all(f"{group}/{one}" in names for one in _NEXUS)
        if name in _EXCHANGE_FRAMES or (not has_frames and (is_nexus or is_named_as_projections(name))):
            raise InputError(f"is a link into {file}, which is missing, damaged or without it", field=name)


def _add_exchange(header: ScanHeader, datasets: Datasets) -> None:
    header.kind, header.geometry = "DataExchange", {"beam": "parallel"}
    for role, name in (("projections", "data"), ("flat", "data_white"), ("dark", "data_dark")):
        if dataset := datasets.get(f"exchange/{name}"):
            if role == "dark" and is_never_written(dataset):  # which a simulation may mean as zeros
                header.warnings.append(f"{name} was never written, so no dark field is subtracted.")
                continue
            stack = dataset_stack(dataset, header.path)
            header.stacks[name] = stack if role == "projections" or dataset.ndim < 3 else stack.averaged()
            header.data[role] = name
    order = _text(datasets["exchange/data"], "axes").split(":")
    if sorted(order) == sorted(_AXES) and order != list(_AXES):
        header.data["axes"] = " ".join(_AXES[name] for name in order)
    if theta := datasets.get("exchange/theta"):
        header.geometry["angles_deg"] = _degrees(theta).tolist()
    _add_pitches(header, datasets, "measurement/instrument/detector/", ("actual_pixel_size_x", "actual_pixel_size_y"))


def _nexus_detector(datasets: Datasets) -> str:
    """The group that has frames with a key for each. A `definition` is often missing, so none is asked for."""
    groups = (name.removesuffix("image_key") for name in datasets if name.endswith("/image_key"))
    whole_groups = [one for one in groups if f"{one}data" in datasets and datasets[f"{one}data"].ndim == 3]
    return min(whole_groups, key=lambda one: "instrument" not in one, default="")


def _add_nexus(header: ScanHeader, datasets: Datasets, detector: str) -> None:
    frames, keys = dataset_stack(datasets[f"{detector}data"], header.path), whole(datasets[f"{detector}image_key"])
    if keys.shape != frames.shape[:1]:
        raise InputError(f"has {keys.size} values for {frames.shape[0]} frames", field="image_key")
    header.kind, header.geometry = "NeXus", {"beam": "parallel"}
    entry = detector.partition("instrument/")[0]
    if (monitor := datasets.get(f"{entry}control/data")) and is_numeric(monitor):
        if monitor.shape == keys.shape:
            frames = replace(frames, outputs=Outputs("monitor reading", whole(monitor).astype(float)))
        else:
            header.warnings.append(f"The monitor has {monitor.size} values for {keys.size} frames, so it is not used.")
    for role, key in _KEYS.items():
        if own := np.flatnonzero(keys == key).tolist():
            name = f"{len(own)} {role.removesuffix('s')}s"
            header.stacks[name] = frames.chosen(own).averaged() if key else frames.chosen(own)
            header.data[role] = name
    if (unused := np.flatnonzero(~np.isin(keys, list(_KEYS.values())))).size:
        header.skipped += [f"frame {at} (its image key is {keys[at]})" for at in unused]
    if f"{entry}instrument/source/distance" in datasets:  # perhaps a tube, so the user is asked
        del header.geometry["beam"]
    for axis, side in (("x", "columns"), ("y", "rows")):
        if (flipped := datasets.get(f"{detector}{axis}_flipped")) and whole(flipped).any():
            header.data[f"flip_{side}"] = True
    lists = {name: one for name, one in datasets.items() if name.startswith(entry) and one.shape == keys.shape}
    for word in ("sample/rotation_angle", "rotation_angle", "theta"):
        if names := [name for name in lists if word in name.lower()]:
            header.geometry["angles_deg"] = _degrees(lists[names[0]])[keys == 0].tolist()
            break
    _add_pitches(header, datasets, detector, ("x_pixel_size", "y_pixel_size"))


def _degrees(dataset: Any) -> Frame:
    values, scale = whole(dataset).astype(float).ravel(), DEG_PER_UNIT.get(_text(dataset))
    return values * scale if scale else as_degrees(values)


def _add_pitches(header: ScanHeader, datasets: Datasets, group: str, names: tuple[str, str]) -> None:
    """Add the pixel sizes. Without its unit, a size is left for the user to give."""
    for key, name in zip(("column_pitch_mm", "row_pitch_mm"), names, strict=True):
        if (size := datasets.get(group + name)) and (mm := mm_per_unit(_text(size))):
            header.geometry[key] = mm * float(whole(size).ravel()[0])


def _text(dataset: Any, attribute: str = "units") -> str:
    text = np.ravel(dataset.attrs.get(attribute, ""))[0]
    return (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip().lower()
