"""A CT series as one volume: in order of position, rescaled slice by slice, and with no slice missing."""

from collections import Counter
from contextlib import suppress
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pydicom
from pydicom import uid

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.array_file import require_loadable
from ctstudio.io.common.dicom_identity import read_identity, read_position
from ctstudio.io.refusals import decoding
from ctstudio.io.volumes.description import VolumeDescription, read_description
from ctstudio.io.volumes.dicom_index import DicomSeries, Frame, find_series, members_of
from ctstudio.io.volumes.dicom_meaning import with_stated_meaning
from ctstudio.io.volumes.dicom_writer import PRIVATE_CREATOR, PRIVATE_GROUP, RESCALE_TYPES
from ctstudio.io.volumes.stored import SeveralSeries, Stored

EVEN_SPACING = 0.1  # of a step; some scanners round positions to 0.1 mm
LOWEST_REAL_HU = -1024  # some scanners pad with the value that they also clip air to
LOSSY = "The images were compressed with loss, which alters noise and edges."
_LOSSY_SYNTAXES = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless)
_FACTS = {
    "Manufacturer": "{}",
    "ManufacturerModelName": "{}",
    "StationName": "station {}",
    "KVP": "{} kV",
    "Exposure": "{} mAs",
    "ConvolutionKernel": "kernel {}",
    "SliceThickness": "slices {} mm thick",
    "PatientPosition": "position {}",
}


def read(path: Path, choice: int | None = None) -> Stored:
    """Read the series that `choice` counts from 1. Voxels that the scanner marks as padding are NaN."""
    with members_of(path) as members:
        found, others = find_series(members)
        series = _chosen(found, others, path, choice)
        frames, steps_mm = _in_order(series)
        first, header = frames[0], series.header
        stored = Stored(
            values=_values(frames),
            steps_mm=steps_mm[:, ::-1],
            first_mm=np.array(first.numbers("ImagePositionPatient", 3))[::-1],
            description=_description(first),
            has_padding=True,
            patient_position=read_position(header),
            identity=read_identity(header),
            notes=_notes(series, others + Counter({"other CT series": len(found) - 1})),
            warnings=(LOSSY,) if _is_lossy(header) else (),
        )
        return with_stated_meaning(stored, first)


def _chosen(found: list[DicomSeries], others: Counter[str], path: Path, choice: int | None) -> DicomSeries:
    if not found:
        raise InputError(f"holds no CT images{f' (only {_listed(others)})' if others else ''}")
    if choice is None:
        own = [one for one in found if any(Path(frame.member.name) == path for frame in one.frames)]
        if len(own or found) > 1:
            raise SeveralSeries(f"holds {len(found)} series", [one.title for one in found])
        return (own or found)[0]
    if not 1 <= choice <= len(found):
        raise SeveralSeries(f"has no series {choice}", [one.title for one in found])
    return found[choice - 1]


def _in_order(series: DicomSeries) -> tuple[list[Frame], Floats]:
    """Return the sorted slices, and the steps in x, y, z to the next slice, row and column, which a tilt may shear."""
    first = series.frames[0]
    across, down = np.reshape(first.numbers("ImageOrientationPatient", 6), (2, 3))
    spacing_mm, normal = first.numbers("PixelSpacing", 2), np.cross(across, down)
    for frame in series.frames:
        if not np.allclose(frame.numbers("PixelSpacing", 2), spacing_mm, rtol=1e-3):
            raise InputError("differs from that of the other slices", field="PixelSpacing", file=frame.member.name)
    frames = sorted(series.frames, key=lambda frame: normal @ frame.numbers("ImagePositionPatient", 3))
    places_mm = np.array([frame.numbers("ImagePositionPatient", 3) for frame in frames])
    if len(frames) == 1:
        step_mm = normal * float(first.get("SliceThickness") or 1)
    else:
        _require_even(frames, places_mm, places_mm @ normal)
        step_mm = (places_mm[-1] - places_mm[0]) / (len(frames) - 1)
    return frames, np.array([step_mm, down * spacing_mm[0], across * spacing_mm[1]])


def _require_even(frames: list[Frame], places_mm: Floats, depths_mm: Floats) -> None:
    def between(at: int) -> str:
        return " and ".join(Path(frame.member.name).name for frame in frames[at : at + 2])

    gaps_mm = np.diff(depths_mm)
    usual_mm, widest = float(np.sort(gaps_mm)[(len(gaps_mm) - 1) // 2]), int(gaps_mm.argmax())
    if gaps_mm.min() < 1e-3:
        at = int(gaps_mm.argmin())
        raise InputError(f"two slices lie at {depths_mm[at]:.2f} mm: {between(at)}")
    steps = gaps_mm / usual_mm
    if steps.max() > 1.5 and np.abs(steps - np.rint(steps)).max() < 2 * EVEN_SPACING:
        count = int(np.rint(steps).sum()) - len(steps)
        raise InputError(
            f"{count} slice{' is' if count == 1 else 's are'} missing: the slices lie {usual_mm:.2f} mm apart, but "
            f"there is none between {depths_mm[widest]:.2f} and {depths_mm[widest + 1]:.2f} mm ({between(widest)})"
        )
    off_mm = np.linalg.norm(places_mm - np.linspace(places_mm[0], places_mm[-1], len(frames)), axis=1)
    if off_mm.max() > max(EVEN_SPACING * usual_mm, 0.1):
        raise InputError(
            f"the slices do not lie evenly on a line: they are {gaps_mm.min():.2f} to {gaps_mm.max():.2f} mm apart, "
            f"and {Path(frames[off_mm.argmax()].member.name).name} is {off_mm.max():.2f} mm out of place"
        )


def _values(frames: list[Frame]) -> Floats:
    shape = len(frames), frames[0].header.Rows, frames[0].header.Columns
    require_loadable(shape, np.dtype(np.int16))
    values = np.empty(shape, np.float32)
    by_file = sorted(enumerate(frames), key=lambda pair: pair[1].member.name)
    for member, slices in groupby(by_file, lambda pair: pair[1].member):
        with error_context(file=member.name), decoding("a CT image that can be decoded"), member.open() as file:
            image = pydicom.dcmread(file, force=True)
            image.file_meta.setdefault("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
            pixels = image.pixel_array.reshape(int(image.get("NumberOfFrames") or 1), *shape[1:])
            for at, frame in slices:
                (slope,), (intercept,) = (frame.numbers(keyword, 1) for keyword in ("RescaleSlope", "RescaleIntercept"))
                values[at] = pixels[frame.index] * slope + intercept
                values[at][_is_padding(image, pixels[frame.index]) & (values[at] < LOWEST_REAL_HU)] = np.nan
    return values


def _is_padding(image: Any, pixels: Floats) -> Any:
    """Return where the pixels are padding. The pad's type is often wrong, so its bits are read as the pixels' are."""
    pad = image.get("PixelPaddingValue")
    if not isinstance(pad, int):
        return False
    low, high = np.sort(np.array([pad, image.get("PixelPaddingRangeLimit", pad)]).astype(pixels.dtype))
    return (pixels >= low) & (pixels <= high)


def _description(first: Frame) -> VolumeDescription:
    header: Any = first.header
    with suppress(KeyError):
        text = header.private_block(PRIVATE_GROUP, PRIVATE_CREATOR)[0x01].value
        return read_description(text.decode() if isinstance(text, bytes) else text)
    stated = {kind: quantity for quantity, kind in RESCALE_TYPES.items()}.get(first.get("RescaleType") or "HU")
    description = VolumeDescription(quantity=stated, name=str(header.get("SeriesDescription") or ""))
    for event in ("Acquisition", "Series", "Content", "Study"):
        with suppress(ValueError):
            moment = f"{header.get(f'{event}Date') or ''} {header.get(f'{event}Time') or '':0<6.6}"
            return msgspec.structs.replace(description, acquired=datetime.strptime(moment, "%Y%m%d %H%M%S").isoformat())
    return description


def _notes(series: DicomSeries, others: Counter[str]) -> tuple[str, ...]:
    """Return notes on the series. Nothing about the patient is taken from the files."""
    first = series.frames[0]
    facts = ", ".join(form.format(value) for keyword, form in _FACTS.items() if (value := first.get(keyword)))
    notes = [f"DICOM {series.title}, UID {series.header.get('SeriesInstanceUID')}."]
    if facts:
        notes.append(f"{facts}.")
    if others:
        notes.append(f"Left out: {_listed(others)}.")
    return tuple(notes)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} × {kind}" for kind, count in counts.items())


def _is_lossy(header: Any) -> bool:
    return header.get("LossyImageCompression") == "01" or header.file_meta.get("TransferSyntaxUID") in _LOSSY_SYNTAXES
