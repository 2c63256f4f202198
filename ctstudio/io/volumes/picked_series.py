"""Reading whose a CT series is and where it lies, from its headers alone."""

import itertools
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.dicom_identity import read_identity, read_position
from ctstudio.io.common.members import members_of
from ctstudio.io.refusals import decoding
from ctstudio.io.volumes.dicom_index import DicomSeries, Frame, find_series
from ctstudio.io.volumes.export_choices import PickedSeries
from ctstudio.io.volumes.stored import SeveralSeries


def pick_series(path: Path, number: int | None = None) -> PickedSeries:
    """Read a folder, a zip, or one file of a series. `number` counts from 1, and is needed if the series differ."""
    with error_context(file=path), decoding("a DICOM series"):
        path.stat()
        with members_of(path) as members:
            chosen = _candidates(find_series(members)[0], path, number)
            identity, *others = {read_identity(one.header) for one in chosen}
            if others:
                raise SeveralSeries(f"holds {len(chosen)} series that differ", [one.title for one in chosen])
            corners_mm = np.concatenate([_corners_mm(frame) for one in chosen for frame in one.frames])[:, ::-1]
            bounds_mm = tuple(zip(corners_mm.min(axis=0).tolist(), corners_mm.max(axis=0).tolist(), strict=True))
            return PickedSeries(identity, read_position(chosen[0].header), bounds_mm)


def _candidates(found: list[DicomSeries], path: Path, number: int | None) -> list[DicomSeries]:
    if number is not None and found:
        if not 1 <= number <= len(found):
            raise SeveralSeries(f"has no series {number}", [one.title for one in found])
        return [found[number - 1]]
    if path.is_file() and path.suffix.lower() != ".zip" and path.name.upper() != "DICOMDIR":
        # The files beside it may be another patient's.
        found = [one for one in found if any(Path(frame.member.name) == path for frame in one.frames)]
    if not found:
        raise InputError("holds no CT images; choose the folder, the zip or one image of a CT series")
    return found


def _corners_mm(frame: Frame) -> Floats:
    """Return the corners of a slice's slab, as x, y, z."""
    across, down = np.reshape(frame.numbers("ImageOrientationPatient", 6), (2, 3))
    row_mm, column_mm = frame.numbers("PixelSpacing", 2)
    steps_mm = [across * column_mm, down * row_mm, np.cross(across, down) * float(frame.get("SliceThickness") or 0)]
    edges = itertools.product(*((-0.5, count - 0.5) for count in (frame.header.Columns, frame.header.Rows, 1)))
    return frame.numbers("ImagePositionPatient", 3) + np.array(list(edges)) @ steps_mm
