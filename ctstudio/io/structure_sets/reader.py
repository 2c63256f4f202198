"""The structures of DICOM RT structure sets, as regions. Whatever is left out is named."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from pydicom import Dataset

from ctstudio.analysis.roi import OpenedRegions, Roi, structure_region, unused_name
from ctstudio.analysis.structures.stacking import Planes, into_planes, into_slabs
from ctstudio.analysis.structures.structure import FARTHEST_MM, Structure
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context, require_at_most
from ctstudio.common.limits import MOST_CONTOUR_POINTS, MOST_REGIONS
from ctstudio.core.identity import Identity
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_ZEROS, decoding, shortened
from ctstudio.io.structure_sets.finding import FoundSets, sets_in

XOR = "CLOSEDPLANAR_XOR"
EMPTY = "Left out, for they have no contours"
NO_VOLUME = "Left out, for points and open lines enclose nothing"
SOME_OPEN = "Their points and open lines are left out"
NOT_PARALLEL = "Contours that are not flat, or not parallel to most others, are left out of"
OTHER_FRAME = "Left out, for they are in another frame of reference than the volume"
MIXED_FRAMES = "In another frame of reference than the first structure"
RENAMED = "Renamed, for a name was used twice"
Remarks = defaultdict[str, list[str]]  # names, by what is said of them


@dataclass
class _Item:
    """What a set says of one structure, in its three lists."""

    name: str
    frame_of_reference_uid: str = ""
    interpreted_type: str = ""
    colour: str = ""
    spacing_mm: float = 0.0
    closed_mm: list[Floats] = field(default_factory=list)
    kinds: Counter[str] = field(default_factory=Counter)


def read_structure_sets(path: Path, identity: Identity | None = None) -> OpenedRegions:
    """Read every set that a file, a folder or a zip holds. It is an error if they give no region."""
    with sets_in(path) as found:
        if not found.sets:
            damaged = f"; these cannot be read: {', '.join(found.unreadable[:5])}" if found.unreadable else ""
            raise InputError(f"holds no structure set (RTSTRUCT){damaged}", file=path)
        opened = _read(found, identity)
    if not opened.rois:
        raise InputError(
            shortened(" ".join(["has no structure with a volume.", *opened.warnings]).rstrip("."), 500), file=path
        )
    return opened


def structures_with(path: Path, identity: Identity | None) -> OpenedRegions:
    """Read any sets that lie with the DICOM images of `path`."""
    with sets_in(path) as found:
        return _read(found, identity) if found.sets else OpenedRegions()


def _read(found: FoundSets, identity: Identity | None) -> OpenedRegions:
    """Where some structures are in the frame of reference of `identity`, those of other frames are left out."""
    remarks, labelled = Remarks(list), list[tuple[int, Roi]]()
    for number, (name, dataset) in enumerate(found.sets, start=1):
        with error_context(file=name), decoding("a structure set"):
            labelled += ((number, roi) for roi in _regions(dataset, found, remarks))
    frame_uid = identity.frame_of_reference_uid if identity else ""
    frames = [roi.structure.frame_of_reference_uid if roi.structure else "" for _, roi in labelled]
    if frame_uid and frame_uid in frames:
        fits = [one in ("", frame_uid) for one in frames]
        remarks[OTHER_FRAME] = [roi.name for (_, roi), does_fit in zip(labelled, fits, strict=True) if not does_fit]
        labelled = [pair for pair, does_fit in zip(labelled, fits, strict=True) if does_fit]
    elif len(set(frames) - {""}) > 1:
        remarks[MIXED_FRAMES] = [roi.name for (_, roi), one in zip(labelled, frames, strict=True) if one != frames[0]]
    if len(numbers := sorted({number for number, _ in labelled})) > 1:
        files = [f"{Path(found.sets[number - 1][0]).name} (set {number})" for number in numbers]
        remarks[f"The structures come from {len(files)} sets"] = files
    remarks["Not searched, for they are damaged"] = found.unreadable
    rois = tuple(_with_own_names(labelled, remarks))
    return OpenedRegions(rois, tuple(f"{said}: {', '.join(names)}." for said, names in remarks.items() if names))


def _regions(dataset: Dataset, found: FoundSets, remarks: Remarks) -> Iterator[Roi]:
    items = _items(dataset)
    require_at_most(len(items), MOST_REGIONS, "structures")
    stacked = [into_planes(item.closed_mm) if item.closed_mm else (None, 0) for item in items]
    slices = found.slices_of(set(_referenced_series(dataset)))
    for item, (planes, strays) in zip(items, stacked, strict=True):
        if item.kinds.total() > len(item.closed_mm) or not item.kinds:
            remarks[SOME_OPEN if item.closed_mm else NO_VOLUME if item.kinds else EMPTY].append(item.name)
        if strays:
            remarks[NOT_PARALLEL].append(f"{item.name} ({strays} of {len(item.closed_mm)})")
        if planes is None:
            continue
        others: list[Planes] = [
            theirs
            for other, (theirs, _) in zip(items, stacked, strict=True)
            if theirs and other is not item and other.frame_of_reference_uid == item.frame_of_reference_uid
        ]
        with error_context(section=item.name):
            slabs, doubts = into_slabs(planes, [*slices, *others], spacing_mm=item.spacing_mm, is_xor=XOR in item.kinds)
            structure = Structure(
                slabs=slabs,
                normal=planes.normal,
                colour=item.colour,
                interpreted_type=item.interpreted_type,
                frame_of_reference_uid=item.frame_of_reference_uid,
                patient_id=_text(dataset, "PatientID"),
            )
            yield structure_region(item.name, structure)
        for doubt in doubts:
            remarks[doubt].append(item.name)


def _items(dataset: Dataset) -> list[_Item]:
    """Join the set's three lists by the structures' numbers, since their orders may differ."""
    if "ROIContourSequence" not in dataset:
        raise InputError(f"{CUT_SHORT}, or has no contours: it lacks ROIContourSequence")
    frames = [dataset, *(dataset.get("ReferencedFrameOfReferenceSequence") or ())]
    usual_frame_uid = next(filter(None, (_text(one, "FrameOfReferenceUID") for one in frames)), "")
    items: dict[int, _Item] = {}
    for entry in dataset.get("StructureSetROISequence") or ():
        if (number := _number(entry, "ROINumber")) in items:
            raise InputError(f"two structures have the number {number}", field="ROINumber")
        frame_uid = _text(entry, "ReferencedFrameOfReferenceUID") or usual_frame_uid
        items[number] = _Item(_text(entry, "ROIName") or f"Structure {number}", frame_uid)
    points = 0
    for entry in dataset.ROIContourSequence or ():
        points += sum(map(_count_points, entry.get("ContourSequence") or ()))
        require_at_most(points, MOST_CONTOUR_POINTS, "contour points")
        number = _number(entry, "ReferencedROINumber")
        item = items.setdefault(number, _Item(f"Structure {number}", usual_frame_uid))
        with error_context(section=item.name):
            _add_contours(item, entry)
    for entry in dataset.get("RTROIObservationsSequence") or ():
        if observed := items.get(entry.get("ReferencedROINumber")):
            observed.interpreted_type = _text(entry, "RTROIInterpretedType")
    return list(items.values())


def _count_points(contour: Dataset) -> int:
    """Count without turning text into numbers, which takes the time and the memory."""
    element = contour.get_item("ContourData") if "ContourData" in contour else None
    value = element.value if element else None
    return (value.count(b"\\") + 1 if isinstance(value, bytes) else np.size(value or ())) // 3


def _add_contours(item: _Item, entry: Dataset) -> None:
    if len(colour := _numbers(entry, "ROIDisplayColor")) == 3:
        item.colour = "#" + bytes(colour.clip(0, 255).astype(np.uint8)).hex()
    spacings_mm = [
        _numbers(one, "SpacingBetweenSlices") for one in entry.get("SourcePixelPlanesCharacteristicsSequence") or ()
    ]
    item.spacing_mm = float(np.abs(np.concatenate([[0.0], *spacings_mm])).max())
    for contour in entry.get("ContourSequence") or ():
        numbers, kind = _numbers(contour, "ContourData"), _text(contour, "ContourGeometricType").upper()
        if not len(numbers):
            continue
        if len(numbers) % 3 or np.abs(numbers).max() > FARTHEST_MM / 2:
            raise InputError("is not a list of points as x, y and z in mm", field="ContourData")
        points_mm = numbers.reshape(-1, 3)[:, ::-1]
        if len(points_mm) < max(_numbers(contour, "NumberOfContourPoints"), default=0) - 1:
            raise InputError("has fewer points than NumberOfContourPoints states", field="ContourData")
        item.kinds[kind] += 1
        if kind.startswith("CLOSED") and len(points_mm) >= 3:
            item.closed_mm.append(points_mm)


def _number(entry: Dataset, keyword: str) -> int:
    if len(numbers := _numbers(entry, keyword)) != 1 or numbers[0] % 1:
        raise InputError("is missing, or is not a whole number", field=keyword)
    return int(numbers[0])


def _numbers(dataset: Dataset, keyword: str) -> Floats:
    """Read decimal strings from their bytes: it is far quicker, and overlong ones come without their type."""
    element = dataset.get_item(keyword) if keyword in dataset else None
    value = element.value if element else None
    if isinstance(value, bytes):
        if value.endswith(b"\0\0") and value.strip(b"\0"):  # one zero is padding
            raise InputError(ENDS_IN_ZEROS, field=keyword)
        value = value.strip(b"\0 \\").split(b"\\") if value.strip(b"\0 \\") else None
    try:
        numbers = np.ravel(np.array(() if value is None else value, float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError("holds something that is not a number", field=keyword)
    return numbers


def _text(dataset: Dataset, keyword: str) -> str:
    value = dataset.get(keyword) or ""
    text = value if isinstance(value, str) else "/".join(map(str, value))  # a backslash splits a name in two
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _referenced_series(dataset: Dataset) -> Iterator[str]:
    for frame in dataset.get("ReferencedFrameOfReferenceSequence") or ():
        for study in frame.get("RTReferencedStudySequence") or ():
            yield from (_text(one, "SeriesInstanceUID") for one in study.get("RTReferencedSeriesSequence") or ())


def _with_own_names(labelled: Sequence[tuple[int, Roi]], remarks: Remarks) -> Iterator[Roi]:
    """A name that several sets share gains its set's number, and not its file's name, which may name the patient."""
    taken, stated = set[str](), {roi.name for _, roi in labelled}
    sets_with = Counter(name for _, name in {(number, roi.name) for number, roi in labelled})
    for number, roi in labelled:
        name = f"{roi.name} (set {number})" if sets_with[roi.name] > 1 else roi.name
        if name in taken:
            remarks[RENAMED].append(name := unused_name(name, taken | stated))
        taken.add(name)
        yield replace(roi, name=name)
