"""Finding the structure sets of a file, a folder or a zip."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid

from ctstudio.analysis.structures.stacking import Planes, upright
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.dicom_file import NoPixels, without_remarks
from ctstudio.io.common.members import Member, file_member, members_of
from ctstudio.io.refusals import decoding
from ctstudio.io.volumes.lost_slices import unfinished_cause

_FIRST_TAG_OF_CONTOURS = 0x3006_0000


@dataclass
class FoundSets:
    """The structure sets among some files, and the places of the images that lie with them."""

    sets: list[tuple[str, Dataset]] = field(default_factory=list)  # each after its file's name
    unreadable: list[str] = field(default_factory=list)
    _images: dict[tuple[str, str], list[tuple[float, ...]]] = field(default_factory=dict)

    def slices_of(self, series_uids: set[str]) -> list[Planes]:
        """The planes of the images of these series."""
        stacks = []
        for (series_uid, _), images in self._images.items():
            places_mm, across, down = np.split(np.array(images), 3, axis=1)
            if series_uid in series_uids and (facing := np.cross(across[0], down[0])).any():
                normal = upright(facing[::-1])
                stacks.append(Planes(normal, np.unique((places_mm[:, ::-1] @ normal).round(3))))
        return stacks

    def add_image(self, header: Dataset) -> None:
        with suppress(AttributeError, TypeError, ValueError):  # it is no slice, and so says nothing of slices
            numbers = np.array([*header.ImagePositionPatient, *header.ImageOrientationPatient], float).reshape(9)
            if np.isfinite(numbers).all():
                stack = str(header.SeriesInstanceUID), str(numbers[3:].round(2) + 0.0)
                self._images.setdefault(stack, []).append(tuple(numbers))


def is_set_file(path: Path) -> bool:
    """Whether a path is the very file of a structure set, to judge by its header."""
    try:
        with decoding("DICOM"), without_remarks():
            return path.is_file() and _is_set(_header(file_member(path)))
    except InputError:
        return False


@contextmanager
def sets_in(path: Path) -> Iterator[FoundSets]:
    """Yield the sets of a folder or a zip, or the one that `path` names. An image stands for the files beside it."""
    found, seen, is_named = FoundSets(), set[str](), is_set_file(path)
    with (
        error_context(file=path),
        decoding("DICOM or a zip"),
        members_of(path) as members,
    ):
        path.stat()
        for member in members:
            try:
                with decoding("DICOM"):
                    header = _header(member)
            except InputError:
                if Path(member.name) == path:  # the sets beside it are not what was asked for
                    raise
                found.unreadable.append(Path(member.name).name)
                continue
            if not _is_set(header):
                found.add_image(header)
            elif not is_named or Path(member.name) == path:
                with error_context(file=member.name), decoding("a structure set"):
                    dataset = member.dicom() or header
                if (instance_uid := str(dataset.get("SOPInstanceUID") or member.name)) not in seen:
                    seen.add(instance_uid)
                    found.sets.append((member.name, dataset))
        yield found  # within `members_of`, which silences pydicom's remarks on overlong texts


def _header(member: Member) -> Dataset:
    """What a file holds before any contours or pixels. It is empty if the file is not DICOM."""
    try:
        header = member.dicom(_FIRST_TAG_OF_CONTOURS)
    except NoPixels as error:
        return error.header
    if header is None and member.name.lower().endswith(".dcm") and (cause := unfinished_cause(member)):
        raise InputError(cause)
    return Dataset() if header is None else header


def _is_set(header: Dataset) -> bool:
    kinds = header.get("SOPClassUID"), getattr(header, "file_meta", {}).get("MediaStorageSOPClassUID")
    return uid.RTStructureSetStorage in kinds or header.get("Modality") == "RTSTRUCT"
