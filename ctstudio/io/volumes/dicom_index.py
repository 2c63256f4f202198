"""Finding the CT series among the files of a folder or a zip, from their headers alone."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, uid

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_HEADER_NUMBER
from ctstudio.common.word_lists import listed
from ctstudio.io.common.dicom_elements import AFTER_META
from ctstudio.io.common.dicom_file import HEADER, NoPixels, frame_count, whole_number
from ctstudio.io.common.members import Member
from ctstudio.io.refusals import decoding, shortened
from ctstudio.io.volumes.dicom_phases import SliceHeader, split_phases
from ctstudio.io.volumes.lost_slices import name_form, unfinished_cause

_CT_CLASSES = (uid.CTImageStorage, uid.EnhancedCTImageStorage, uid.LegacyConvertedEnhancedCTImageStorage)
NOT_DICOM, DAMAGED = "not DICOM", "damaged DICOM that is no image"
_MOST_NAMED = 3
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    **dict.fromkeys(("PixelSpacing", "SliceThickness"), "PixelMeasuresSequence"),
    **dict.fromkeys(("RescaleSlope", "RescaleIntercept", "RescaleType"), "PixelValueTransformationSequence"),
    "KVP": "CTXRayDetailsSequence",
    "ExposureInmAs": "CTExposureSequence",
    "ConvolutionKernel": "CTReconstructionSequence",
}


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
            try:
                numbers = np.ravel(np.array(value, dtype=float))  # None becomes NaN
            except (TypeError, ValueError):
                numbers = np.empty(0)
            if numbers.size != count or not (np.abs(numbers) <= LARGEST_HEADER_NUMBER).all():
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
            words.append(f"'{shortened(str(about))}'")
        if self.phase:
            words.append(f"({self.phase})")
        return " ".join([*words, f"of {len(self.frames)} slices"])


class LeftOut:
    """The files that are no slices of a series, by their kind."""

    def __init__(self) -> None:
        self.counts = Counter[str]()
        self._names: dict[str, list[str]] = {}

    def add(self, kind: str, member: Member) -> None:
        self.counts[kind] += 1
        if kind in (NOT_DICOM, DAMAGED):  # a slice might be among these
            self._names.setdefault(kind, []).append(shortened(Path(member.name).name, 64))

    def __str__(self) -> str:
        return ", ".join(f"{count} × {kind}{self._named(kind)}" for kind, count in self.counts.items())

    def _named(self, kind: str) -> str:
        names = self._names.get(kind, [])
        return f" ({listed(names, _MOST_NAMED)})" if names else ""


def find_series(members: list[Member]) -> tuple[list[DicomSeries], LeftOut]:
    """Return the series, and the files that were left out. A file that may be a damaged slice is an error."""
    stacks: dict[tuple[object, ...], list[Frame]] = {}
    others, seen, strangers = LeftOut(), set[tuple[object, ...]](), list[Member]()
    for member in members:
        with error_context(file=member.name), decoding("DICOM"):
            header, kind = sorted_header(member)
            if header is None or kind:
                others.add(kind, member)
                strangers += [member] if kind == NOT_DICOM else []
                continue
            shape = whole_number(header, "Rows"), whole_number(header, "Columns")
            for frame in _frames(member, header):
                facing = tuple(np.round(frame.numbers("ImageOrientationPatient", 6), 2) + 0)
                stack = str(header.get("SeriesInstanceUID")), facing, shape
                place_mm = frame.numbers("ImagePositionPatient", 3)
                identity = stack, str(header.get("SOPInstanceUID") or member.name), frame.index, place_mm
                if identity in seen:
                    others.add("copy", member)
                else:
                    seen.add(identity)
                    stacks.setdefault(stack, []).append(frame)
    forms = {name_form(frame.member.name) for frames in stacks.values() for frame in frames}
    for member in strangers:
        if name_form(member.name) in forms and (cause := unfinished_cause(member)):
            raise InputError(f"{cause}, and is named like the slices; copy it again, or remove it", file=member.name)
    found = [series for frames in stacks.values() for series in _phases(frames)]
    return sorted(found, key=lambda series: int(series.header.get("SeriesNumber") or 0)), others


def sorted_header(member: Member) -> tuple[Dataset | None, str]:
    """Return a file's header, and what the file is unless it is a CT slice. One that may be a damaged slice raises."""
    try:
        header = member.dicom(HEADER)
    except InputError as error:
        if isinstance(error, NoPixels) and "BitsAllocated" in error.header and "NumberOfFrames" not in error.header:
            return error.header, other_kind(error.header)  # only its own series will be refused
        if _is_no_image(member):
            return None, DAMAGED
        raise
    if header is not None:
        return header, other_kind(header)
    if member.name.lower().endswith(".dcm") and not Path(member.name).name.startswith("._"):
        raise InputError(unfinished_cause(member) or "is damaged, or is not DICOM")
    return None, NOT_DICOM


def _is_no_image(member: Member) -> bool:
    """Whether a damaged file starts as a plan, a report or the like."""
    with suppress(InputError):
        if (start := member.dicom(AFTER_META)) is not None:
            kind = start.file_meta.get("MediaStorageSOPClassUID")
            return isinstance(kind, uid.UID) and kind.type == "SOP Class" and "Image" not in kind.name
    return False


def _frames(member: Member, header: Dataset) -> Iterator[Frame]:
    count = frame_count(header, member.size_bytes())
    if count > 1 and not header.get("PerFrameFunctionalGroupsSequence"):
        raise InputError(f"states {count:,} frames, and gives no place for each", field="NumberOfFrames")
    return (Frame(member, header, index) for index in range(count))


def other_kind(header: Any) -> str:
    """Return what a file is, or nothing for a CT slice. Some programs write CT slices under another class."""
    modality, kind = header.get("Modality"), header.get("SOPClassUID", header.file_meta.get("MediaStorageSOPClassUID"))
    if kind not in _CT_CLASSES and not (modality == "CT" and "ImagePositionPatient" in header and "Rows" in header):
        return shortened(str(modality), 16) if modality and modality != "CT" else "other DICOM"
    return "localiser" if "LOCALIZER" in (header.get("ImageType") or ()) else ""


def _phases(frames: list[Frame]) -> list[DicomSeries]:
    """Split a series into its phases. Some scanners put several passes over the same places into one series."""
    normal = np.cross(*np.reshape(frames[0].numbers("ImageOrientationPatient", 6), (2, 3)))
    depths_mm = np.array([frame.numbers("ImagePositionPatient", 3) for frame in frames]) @ normal
    slices = [SliceHeader(one.header, one.index, mm) for one, mm in zip(frames, depths_mm.tolist(), strict=True)]
    with error_context(file=frames[0].member.name), decoding("DICOM"):
        return [DicomSeries(tuple(frames[at] for at in own), ", ".join(words)) for words, own in split_phases(slices)]
