"""Writing a session's zip. Its index comes last, so that the next save can take the arrays before it as they lie."""

import os
import shutil
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from ctstudio.app.storage.volume_arrays import HeldArray
from ctstudio.io.common.array_writer import write_npy_to

INDEX = "session.json"
Report = Callable[[float], None]


def members_to_keep(earlier: Path, arrays: Mapping[str, HeldArray]) -> list[str]:
    """The arrays of an earlier save, if all of them are still wanted and its index lies behind them; or else none."""
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(earlier) as archive:
        *names, last = (one.filename for one in sorted(archive.infolist(), key=lambda one: one.header_offset))
        if last == INDEX and arrays.keys() >= set(names):
            return names
    return []


def write_archive(
    path: Path, index: bytes, arrays: Mapping[str, HeldArray], earlier: Path | None, report: Report
) -> None:
    """Write `arrays` and the index. With an `earlier` save, the arrays are added to a copy of that one's."""
    if earlier:
        _clone(earlier, path)
    with zipfile.ZipFile(path, "a" if earlier else "w") as archive:
        if earlier:  # zipfile cannot remove a member, but it can write over the last
            old = archive.NameToInfo.pop(INDEX)
            archive.filelist.remove(old)
            archive.start_dir = old.header_offset
        for done, (name, held) in enumerate(arrays.items()):
            report(done / len(arrays))
            with archive.open(name, "w", force_zip64=True) as member:
                write_npy_to(member, held.as_stored)
        archive.writestr(INDEX, index, zipfile.ZIP_DEFLATED)
    report(1.0)


def _clone(source: Path, target: Path) -> None:
    """Where it can, the file system shares the blocks of the two, or a file server copies them on its own side."""
    if copy_range := getattr(os, "copy_file_range", None):
        with suppress(OSError), source.open("rb") as old, target.open("wb") as new:
            left = os.fstat(old.fileno()).st_size
            while left and (copied := copy_range(old.fileno(), new.fileno(), left)):
                left -= copied
            if not left:
                return
    shutil.copyfile(source, target)
