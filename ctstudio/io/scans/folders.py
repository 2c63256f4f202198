"""Finding files whatever their letter case, and the numbered series among them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_FRAMES
from ctstudio.common.word_lists import listed

DEEPEST = 6  # folders within folders
_UNFINISHED_SUFFIXES = (".part", ".partial", ".filepart", ".crdownload")
_LAST_NUMBER = re.compile(r"(.*?)(\d{1,15})(\D*)", re.DOTALL)


def entries(folder: Path, pattern: str = "*") -> list[Path]:
    """List what matches in a folder, in order of name and without hidden files."""
    try:
        paths = list(islice(folder.iterdir(), MOST_FRAMES + 1)) if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=folder) from error
    if len(paths) > MOST_FRAMES:
        raise InputError(f"holds over {MOST_FRAMES:,} files", file=folder)
    return sorted(one for one in paths if one.name[0] != "." and fnmatchcase(one.name.lower(), pattern.lower()))


def below(folders: Iterable[Path], pattern: str, depth: int = DEEPEST) -> list[Path]:
    found = []
    for folder in folders:
        inner = (one for one in entries(folder) if depth and one.is_dir())
        found += [*entries(folder, pattern), *below(inner, pattern, depth - 1)]
    return found


def numbered_series(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """Group files into series with names such as ``view#.tif``, the longest first.

    A stray ``view_180deg.tif`` is a series of its own.
    """
    series = defaultdict(list)
    for path in paths:
        parts = _LAST_NUMBER.fullmatch(path.stem)
        series[f"{parts[1]}#{parts[3]}{path.suffix}" if parts else path.name].append(path)
    return {name: sorted(own, key=_number) for name, own in sorted(series.items(), key=lambda one: -len(one[1]))}


def require_unbroken(series: Sequence[Path], number_of: Callable[[Path], int | None] | None = None) -> None:
    """Refuse a gap or a repeat in the numbers, or every later frame would get its neighbour's angle.

    A file's number is the last in its name, unless `number_of` finds another. If that finds none, nothing is checked.
    """
    if None in (numbers := list(map(number_of or _number, series))):
        return
    steps = np.diff(np.array(numbers))
    if steps.size and (steps.min() == 0 or steps.max() > steps.min()):
        at = int(steps.argmax() if steps.min() else steps.argmin())
        cause = "a frame is missing between" if steps.min() else "one frame is numbered twice, as"
        raise InputError(f"{cause} {series[at].name} and {series[at + 1].name}", file=series[0].parent)


def require_count(series: Sequence[Path], count: int, header: Path) -> None:
    if len(series) != count:
        found = f"{len(series)} were found: {listed([one.name for one in series])}" if series else "none lies beside it"
        raise InputError(f"lists {count} projections, and {found}", file=header)


def unfinished_copies(folders: Iterable[Path]) -> list[str]:
    """Warn of the files that browsers and copying programs leave while they work."""
    names = [one.name for folder in folders for one in entries(folder) if one.suffix.lower() in _UNFINISHED_SUFFIXES]
    return [f"The scan may not have been copied whole: its folder holds {listed(names)}."] if names else []


def others(folder: Path, used: Iterable[Path]) -> list[str]:
    """Name the files in a folder that were not used."""
    taken = set(used)
    return [one.name for one in entries(folder) if one not in taken and one.is_file() and one.suffix != ".toml"]


def _number(path: Path) -> int:
    return int(parts[2]) if (parts := _LAST_NUMBER.fullmatch(path.stem)) else 0
