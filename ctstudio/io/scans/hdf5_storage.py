"""Whether an HDF5 dataset's values are all there. The library reads what is missing as zeros, and says nothing."""

import math
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.common.limits import DEEPEST_HDF5, MOST_FRAMES

_UNFINISHED = "the scan was stopped early, or is still being written"


def require_stored(dataset: Any, depth: int = 0) -> None:
    """Refuse a dataset with parts that were never written, or that lie in files which are missing or short."""
    if not dataset.size:
        return
    if dataset.is_virtual:
        _require_sources(dataset, depth)
    elif dataset.external:
        _require_raw_files(dataset)
    elif is_never_written(dataset):
        raise InputError(f"none of its values was written: {_UNFINISHED}", field=dataset.name)
    elif dataset.chunks and dataset.id.get_storage_size():
        wanted = math.prod(-(-side // chunk) for side, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        if (written := dataset.id.get_num_chunks()) < wanted:
            raise InputError(
                f"only {written:,} of its {wanted:,} chunks were written: {_UNFINISHED}", field=dataset.name
            )
        require_memory(2 * math.prod(dataset.chunks) * dataset.dtype.itemsize, what=f"one chunk of {dataset.name}")


def is_never_written(dataset: Any) -> bool:
    """Whether it has no values of its own, and no fill value either, which would be a way to store a constant."""
    is_apart = dataset.is_virtual or dataset.external
    return not (is_apart or dataset.id.get_storage_size() or np.nan_to_num(dataset.fillvalue))


def _require_sources(dataset: Any, depth: int) -> None:
    """Check a virtual dataset. It may have gaps between a detector's modules, and no frame without any source."""
    if depth > DEEPEST_HDF5:
        raise InputError("is a virtual dataset that leads back to itself", field=dataset.name)
    is_mapped, reaches = (
        np.zeros(min(len(dataset) if dataset.ndim else 1, MOST_FRAMES), bool),
        dict[tuple[str, str], list[Any]](),
    )
    for source in dataset.virtual_sources():
        if "%b" in source.file_name + source.dset_name:  # a pattern, whose files give the dataset its length
            return
        place = _bounds(source.vspace)
        is_mapped[slice(place[0][0], place[1][0] + 1) if place else slice(None)] = True
        reaches.setdefault((source.file_name, source.dset_name), []).append(source)
    for (name, inner), sources in reaches.items():
        if (path := _source_path(name, dataset)) is None:
            raise InputError(f"has values in {name}, which is missing", field=dataset.name)
        try:
            with h5py.File(path, "r") as file:
                if not isinstance(own := file.get(inner), h5py.Dataset) or not all(_holds(own, one) for one in sources):
                    raise InputError(f"its {inner} is missing or too short")
                require_stored(own, depth + 1)
        except (InputError, OSError) as error:
            if depth:
                raise
            cause = error.cause if isinstance(error, InputError) else "it is cut short or damaged"
            raise InputError(f"has values in {name}, and {cause}", field=dataset.name) from error
    if not is_mapped.all():
        raise InputError(f"has no source for frame {is_mapped.argmin()}: {_UNFINISHED}", field=dataset.name)


def _holds(dataset: Any, source: Any) -> bool:
    if place := _bounds(source.src_space):
        return len(place[1]) == dataset.ndim and bool(np.less(place[1], dataset.shape).all())
    return not _bounds(source.vspace) or bool(dataset.size >= source.vspace.get_select_npoints())


def _bounds(space: Any) -> Any:
    """Return the first and the last corner of a selection, or None for one that has no set end."""
    if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
        _, _, counts, blocks = space.get_regular_hyperslab()
        if h5py.h5s.UNLIMITED in (*counts, *blocks):
            return None
    return space.get_select_bounds() if space.shape else None


def _require_raw_files(dataset: Any) -> None:
    """Check a dataset whose bytes lie in plain files. The library looks for those from the working folder."""
    left_bytes = dataset.nbytes
    for name, offset, size in dataset.external:
        prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", str(Path(dataset.file.filename).parent))
        own_bytes, path = min(size, left_bytes), Path(prefix, name)
        if own_bytes and (not path.is_file() or path.stat().st_size < offset + own_bytes):
            raise InputError(f"has values in {name}, which is missing or cut short", field=dataset.name)
        left_bytes -= own_bytes


def _source_path(name: str, dataset: Any) -> Path | None:
    """Find a virtual dataset's source where the library looks for it."""
    own = Path(dataset.file.filename)
    if name == ".":
        return own
    inner = Path(name).name if Path(name).is_absolute() else name
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(own.parent)).split(os.pathsep)
    places = (*(Path(one, inner) for one in prefixes if one), own.parent / name, own.parent / inner, Path(inner))
    return next(filter(Path.is_file, places), None)
