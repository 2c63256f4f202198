"""The files that a folder or a zip holds, read alike."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from pydicom import Dataset

from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_DICOM_FILES
from ctstudio.io.common.dicom_file import WHOLE, read_dicom, without_remarks
from ctstudio.io.common.zip_file import open_member, open_zip
from ctstudio.io.refusals import decoding


@dataclass(frozen=True)
class Member:
    """A file in a folder or in a zip."""

    name: str  # as shown to the user
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    size_bytes: Callable[[], int]

    def dicom(self, before_tag: int = WHOLE) -> Dataset | None:
        """Read it up to a tag, or return None if it is not DICOM."""
        with decoding("DICOM"), self.open() as file:
            return read_dicom(file, self.size_bytes(), before_tag)


def file_member(file: Path) -> Member:
    return Member(str(file), lambda: file.open("rb"), lambda: file.stat().st_size)


@contextmanager
def members_of(path: Path) -> Iterator[list[Member]]:
    """Yield the files that a path stands for. Nothing is unpacked to disk. One image brings those beside it."""
    too_many = InputError(f"holds over {MOST_DICOM_FILES:,} files; name the series' own folder")
    with without_remarks():
        if path.suffix.lower() == ".zip" and not path.is_dir():
            with open_zip(path) as archive:
                entries = sorted((one for one in archive.infolist() if not one.is_dir()), key=lambda one: one.filename)
                if len(entries) > MOST_DICOM_FILES:
                    raise too_many
                yield [_zip_member(path, archive, one) for one in entries]
            return
        is_tree = path.is_dir() or path.name.upper() == "DICOMDIR"
        members = list[Member]()
        for file in (path if path.is_dir() else path.parent).glob("**/*" if is_tree else "*"):
            if len(members) >= MOST_DICOM_FILES:
                raise too_many
            if file.is_file():
                members.append(file_member(file))
        yield sorted(members, key=lambda member: member.name)


def _zip_member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Member:
    return Member(f"{path}/{entry.filename}", partial(open_member, archive, entry), lambda: entry.file_size)
