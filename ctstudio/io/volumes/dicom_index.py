"""Finding the CT series among the files of a folder or a zip, from their headers alone."""

import io
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pydicom
from pydicom import Dataset, uid

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.common.limits import MOST_DICOM_FILES
from ctstudio.io.refusals import decoding
from ctstudio.io.volumes.dicom_phases import SliceHeader, split_phases
from ctstudio.io.volumes.stored import looks_like_dicom

_CT_CLASSES = (uid.CTImageStorage, uid.EnhancedCTImageStorage, uid.LegacyConvertedEnhancedCTImageStorage)
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    **dict.fromkeys(("PixelSpacing", "SliceThickness"), "PixelMeasuresSequence"),
    **dict.fromkeys(("RescaleSlope", "RescaleIntercept", "RescaleType"), "PixelValueTransformationSequence"),
    "KVP": "CTXRayDetailsSequence",
    "ExposureInmAs": "CTExposureSequence",
    "ConvolutionKernel": "CTReconstructionSequence",
}


@dataclass(frozen=True)
class Member:
    """A file in a folder or in a zip."""

    name: str  # as shown to the user
    open: Callable[[], IO[bytes]]


@dataclass(frozen=True, eq=False)
class Frame:
    """A slice: a file, or one frame of an enhanced file."""

    member: Member
    header: Dataset
    index: int

    def get(self, keyword: str) -> Any:
        for holder, at in (("PerFrameFunctionalGroupsSequence", self.index), ("SharedFunctionalGroupsSequence", 0)):
            if (groups := self.header.get(holder)) and (group := groups[at].get(_GROUPS.get(keyword, keyword))):
                return group[0].get(keyword)
        return self.header.get(keyword)

    def numbers(self, keyword: str, count: int) -> tuple[float, ...]:
        with error_context(file=self.member.name, field=keyword), decoding("a CT image"):
            value = self.get(keyword)
            numbers = np.ravel(np.array(np.nan if value in (None, "") else value, dtype=float))
            if numbers.size != count or not np.isfinite(numbers).all():
                raise InputError(f"is missing, or is not {count} number(s)")
        return tuple(numbers.tolist())


@dataclass(frozen=True)
class DicomSeries:
    """The slices that make up one volume."""

    frames: tuple[Frame, ...]
    phase: str = ""  # what tells it from the other volumes of its DICOM series

    @property
    def header(self) -> Dataset:
        return self.frames[0].header

    @property
    def title(self) -> str:
        number, about = self.header.get("SeriesNumber"), self.header.get("SeriesDescription")
        words = [] if number is None else [f"series {number}"]
        if about:
            words.append(f"'{about}'")
        if self.phase:
            words.append(f"({self.phase})")
        return " ".join([*words, f"of {len(self.frames)} slices"])


@contextmanager
def without_remarks() -> Iterator[None]:
    """Silence pydicom, which remarks on every overlong text that scanners write."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def file_member(file: Path) -> Member:
    return Member(str(file), partial(_open, file))


@contextmanager
def members_of(path: Path) -> Iterator[list[Member]]:
    """Yield the files that a path stands for. Nothing is unpacked to disk. One image brings those beside it."""
    with without_remarks():
        if path.suffix.lower() == ".zip" and not path.is_dir():
            with zipfile.ZipFile(path) as archive:
                entries = sorted((one for one in archive.infolist() if not one.is_dir()), key=lambda one: one.filename)
                yield [Member(f"{path}/{one.filename}", partial(_unpack, archive, one)) for one in entries]
            return
        is_tree = path.is_dir() or path.name.upper() == "DICOMDIR"
        members = list[Member]()
        for file in (path if path.is_dir() else path.parent).glob("**/*" if is_tree else "*"):
            if len(members) >= MOST_DICOM_FILES:
                raise InputError(f"holds over {MOST_DICOM_FILES:,} files; name the series' own folder")
            if file.is_file():
                members.append(file_member(file))
        yield sorted(members, key=lambda member: member.name)


def find_series(members: list[Member]) -> tuple[list[DicomSeries], Counter[str]]:
    """Return the series, and how many files of each other kind were left out."""
    stacks: dict[tuple[object, ...], list[Frame]] = {}
    others, seen = Counter[str](), set[tuple[object, ...]]()
    for member in members:
        with error_context(file=member.name), decoding("DICOM"):
            header = read_header(member)
            if header is None or (kind := other_kind(header)):
                others["not DICOM" if header is None else kind] += 1
                continue
            for index in range(int(header.get("NumberOfFrames") or 1)):
                frame = Frame(member, header, index)
                facing = tuple(np.round(frame.numbers("ImageOrientationPatient", 6), 2) + 0)
                stack = str(header.get("SeriesInstanceUID")), facing, header.Rows, header.Columns
                place_mm = frame.numbers("ImagePositionPatient", 3)
                identity = stack, header.get("SOPInstanceUID") or member.name, index, place_mm
                if identity in seen:
                    others["copy"] += 1
                else:
                    seen.add(identity)
                    stacks.setdefault(stack, []).append(frame)
    found = [series for frames in stacks.values() for series in _phases(frames)]
    return sorted(found, key=lambda series: int(series.header.get("SeriesNumber") or 0)), others


def _open(file: Path) -> IO[bytes]:
    return file.open("rb")


def _unpack(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    require_memory(entry.file_size, what="unpacking it")
    return io.BytesIO(archive.read(entry))


def read_header(member: Member) -> Dataset | None:
    with member.open() as file:
        if not looks_like_dicom(file):
            if member.name.lower().endswith(".dcm") and not Path(member.name).name.startswith("._"):
                raise InputError("is damaged, or is not DICOM")
            return None
        return pydicom.dcmread(file, stop_before_pixels=True, force=True)


def other_kind(header: Any) -> str:
    """Return what a file is, or nothing for a CT slice. Some programs write CT slices under another class."""
    modality, kind = header.get("Modality"), header.get("SOPClassUID", header.file_meta.get("MediaStorageSOPClassUID"))
    if kind not in _CT_CLASSES and not (modality == "CT" and "ImagePositionPatient" in header and "Rows" in header):
        return str(modality) if modality and modality != "CT" else "other DICOM"
    return "localiser" if "LOCALIZER" in (header.get("ImageType") or ()) else ""


def _phases(frames: list[Frame]) -> list[DicomSeries]:
    """Split a series into its phases. Some scanners put several passes over the same places into one series."""
    normal = np.cross(*np.reshape(frames[0].numbers("ImageOrientationPatient", 6), (2, 3)))
    depths_mm = np.array([frame.numbers("ImagePositionPatient", 3) for frame in frames]) @ normal
    slices = [SliceHeader(one.header, one.index, mm) for one, mm in zip(frames, depths_mm.tolist(), strict=True)]
    with error_context(file=frames[0].member.name), decoding("DICOM"):
        return [DicomSeries(tuple(frames[at] for at in own), ", ".join(words)) for words, own in split_phases(slices)]
