"""Which scan a session works on, and finding it again."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError, require_choice
from ctstudio.core.scan import Scan
from ctstudio.io.scan_file import read_scan
from ctstudio.io.scans.data_table import ProgressCallback
from ctstudio.io.scans.description import Description, describe_scan
from ctstudio.simulation.demo import Demo
from ctstudio.simulation.demos import make_demo

CHECKED_READINGS = 16
OFFSET_CHECK = CHECKED_READINGS + 3  # the place of the mean column offset among the checks
GOLDEN_SECTION = (5**0.5 - 1) / 2  # its multiples spread over views, rows and columns alike
SAME_CHECKS = 1e-5  # machines differ in the last digits of an exponential


@dataclass(frozen=True, kw_only=True)
class Source:
    """The identity of a scan.

    A scan is known by `checks`, a few numbers drawn from its data and geometry, and not by where it lies.
    """

    name: str = field(compare=False)
    path: str = field(default="", compare=False)
    demo: str = ""
    shape: tuple[int, int, int]
    checks: tuple[float, ...]

    def is_same_scan(self, other: "Source") -> bool:
        is_alike = (self.shape, len(self.checks)) == (other.shape, len(other.checks))
        return is_alike and np.allclose(self.checks, other.checks, rtol=SAME_CHECKS, atol=1e-9)


@dataclass(frozen=True, eq=False)
class LoadedScan:
    """A scan as its file or demo gives it, before any edit."""

    source: Source
    scan: Scan
    demo: Demo | None = None
    companions: tuple["LoadedScan", ...] = ()  # the scans at other energies that were opened with it
    is_imported: bool = False  # from another program's files, about which the import dialog can ask


def load_scan(path: Path) -> LoadedScan:
    return load_described(describe_scan(path), lambda _: None)


def load_described(description: Description, watch: ProgressCallback) -> LoadedScan:
    scan = read_scan(description, watch)
    return LoadedScan(_source(scan, path=str(scan.files[0].resolve())), scan, is_imported=bool(description.header))


def as_saved(loaded: LoadedScan, sources: Sequence[Source]) -> LoadedScan:
    """The scan as saved work had it, if an earlier release read the same files in another way; or else as it is."""
    # Read as it is stored, a scan has the pixels that the reader now trims.
    views, may_differ = loaded.source.shape[0], any(loaded.scan.trimmed_pixels)
    alike = [
        one
        for one in sources
        if not one.demo and (one.shape == loaded.source.shape or (may_differ and one.shape[0] == views))
    ]
    if not alike or any(map(loaded.source.is_same_scan, alike)):
        return loaded
    for reading in _readings(loaded.scan):
        for saved in alike:
            scan = _with_saved_axis(reading, saved)
            if saved.is_same_scan(source := _source(scan, path=loaded.source.path)):
                return replace(loaded, source=source, scan=scan)
    return loaded


def _readings(scan: Scan) -> Iterator[Scan]:
    yield scan
    if scan.read_as_stored:
        with suppress(InputError):
            yield scan.read_as_stored()


def _with_saved_axis(scan: Scan, saved: Source) -> Scan:
    """An axis that is found from the data lies a little elsewhere when the search changes."""
    if not scan.is_axis_found or len(saved.checks) <= OFFSET_CHECK:
        return scan
    geometry, saved_mm = scan.geometry, saved.checks[OFFSET_CHECK]
    if not abs(shift_mm := saved_mm - float(geometry.column_offset_mm.mean())) < geometry.column_pitch_mm:
        return scan
    moved = replace(geometry, column_offset_mm=geometry.column_offset_mm + shift_mm)
    is_default = scan.scanner_grid == geometry.default_grid()
    grid = scan.to_patient_axes.grid(moved.default_grid()) if is_default else scan.grid
    note = f"The column offset that the saved work had is kept: {saved_mm:z.4g} mm."
    return replace(scan, geometry=moved, grid=grid, notes=(*scan.notes, note))


@lru_cache(maxsize=1)
def _last_demo(name: str) -> Demo:
    """A session looks for each of a demo's scans in turn, and they are simulated together."""
    return make_demo(name)


def load_demo(name: str) -> LoadedScan:
    """A demo's first scan, with the others as companions; or one of those, by a name such as ``bins, scan 3``."""
    own_name = name.partition(", ")[0]
    demo = _last_demo(own_name)
    endings = [", high"] if len(demo.scans) == 2 else [f", scan {at + 1}" for at in range(1, len(demo.scans))]
    names = [own_name, *(own_name + ending for ending in endings)]
    require_choice(name, names, "demo")
    first, *others = scans = [
        LoadedScan(_source(scan, demo=one), scan, demo) for one, scan in zip(names, demo.scans, strict=True)
    ]
    return replace(first, companions=tuple(others)) if name == own_name else scans[names.index(name)]


def find_again(source: Source, paths: Sequence[Path], guesses: Sequence[Path] = ()) -> LoadedScan:
    """That very scan, from any of these places; failing that, one of its shape from `paths`."""
    alike: LoadedScan | None = None
    errors = []
    for path in [Path()] if source.demo else dict.fromkeys([*paths, *guesses]):
        try:
            loaded = load_demo(source.demo) if source.demo else as_saved(load_scan(path), [source])
            if loaded.source.shape != source.shape:
                raise InputError(
                    f"has projections of shape {loaded.source.shape}, and the session's scan {source.shape}", file=path
                )
        except InputError as error:
            errors.append((not os.path.exists(path), error))
            continue
        except OSError as error:  # such as a folder that this user may not enter
            errors.append((True, InputError(f"cannot be read: {error.strerror}", file=path)))
            continue
        if source.is_same_scan(loaded.source):
            return replace(loaded, source=replace(source, path=loaded.source.path))
        alike = alike or (loaded if source.demo or path in paths else None)
    if alike:
        return alike
    raise min(errors, key=lambda pair: pair[0])[1]


def _source(scan: Scan, *, path: str = "", demo: str = "") -> Source:
    geometry, grid = scan.geometry, scan.grid
    shares = np.arange(1, CHECKED_READINGS + 1) * GOLDEN_SECTION % 1
    places = np.unravel_index((shares * scan.signal.size).astype(int), scan.signal.shape)
    scatter = None if scan.scatter is None else np.asarray(scan.scatter)
    arrays = (scan.signal, scan.flat, scatter, geometry.column_offset_mm, geometry.row_offset_mm)
    checks = (
        *scan.signal[places],
        *(0.0 if values is None else values.mean(dtype=float) for values in arrays),
        scan.photons_per_count or 0.0,
        *(geometry.is_parallel, geometry.detector == "curved", geometry.angles_deg[0], geometry.angles_deg.mean()),
        *(geometry.source_to_isocentre_mm, geometry.source_to_detector_mm, geometry.feed_mm_per_turn),
        *(geometry.column_pitch_mm, geometry.row_pitch_mm, geometry.start_z_mm),
        *(*grid.shape, *grid.voxel_mm, *grid.centre_mm),
        *([1.0] if scan.read_as_stored else []),  # a mend may leave all the others as they were
        *([] if scan.to_patient_axes.changes_nothing else [*scan.to_patient_axes.axes, *scan.to_patient_axes.signs]),
    )
    return Source(name=scan.name, path=path, demo=demo, shape=geometry.shape, checks=tuple(map(float, checks)))
