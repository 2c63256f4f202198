"""A CT series as one volume: in order of position, rescaled slice by slice, and with no slice missing."""

from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import uid

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.array_file import require_loadable
from ctstudio.io.common.dicom_file import read_pixels, require_pixels_fit
from ctstudio.io.common.dicom_identity import read_acquired, read_identity, read_position
from ctstudio.io.common.members import members_of
from ctstudio.io.refusals import decoding, shortened
from ctstudio.io.volumes.description import VolumeDescription, read_description
from ctstudio.io.volumes.dicom_acquisition import read_acquisition
from ctstudio.io.volumes.dicom_index import DicomSeries, Frame, LeftOut, find_series
from ctstudio.io.volumes.dicom_meaning import with_stated_meaning
from ctstudio.io.volumes.dicom_padding import find_padding
from ctstudio.io.volumes.dicom_spacing import stacked
from ctstudio.io.volumes.dicom_writer import PRIVATE_CREATOR, PRIVATE_GROUP, RESCALE_TYPES
from ctstudio.io.volumes.lost_slices import zero_tail, zero_tail_warnings
from ctstudio.io.volumes.source_series import source_series
from ctstudio.io.volumes.stored import SeveralSeries, Stored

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
        if len(found) > 1:
            others.counts["other CT series"] = len(found) - 1
        return read_series(series, others)


def read_series(series: DicomSeries, others: LeftOut) -> Stored:
    """`others` are the files beside it."""
    stack, header = stacked(series.frames), series.header
    values, doubts = _values(stack.frames)
    description = _description(stack.frames, series.phase)
    doubts = () if description.digest else doubts  # which is the surer test
    stored = Stored(
        values=stack.on_grid(values),
        steps_mm=stack.steps_mm[:, ::-1],
        first_mm=stack.first_mm[::-1],
        description=description,
        has_padding=True,
        patient_position=read_position(header),
        identity=read_identity(header),
        source_series=source_series(stack.frames, stack.steps_mm),
        notes=_notes(series, others),
        warnings=(*stack.warnings, *doubts, *([LOSSY] if _is_lossy(header) else [])),
    )
    return with_stated_meaning(stored, stack.frames[0])


def _chosen(found: list[DicomSeries], others: LeftOut, path: Path, choice: int | None) -> DicomSeries:
    if not found:
        raise InputError(f"holds no CT images{f' (only {shortened(str(others), 400)})' if others.counts else ''}")
    if choice is None:
        own = [one for one in found if any(Path(frame.member.name) == path for frame in one.frames)]
        if len(own or found) > 1:
            raise SeveralSeries(f"holds {len(found)} series", [one.title for one in found])
        return (own or found)[0]
    if not 1 <= choice <= len(found):
        raise SeveralSeries(f"has no series {choice}", [one.title for one in found])
    return found[choice - 1]


def _values(frames: list[Frame]) -> tuple[Floats, tuple[str, ...]]:
    """Return the slices' values, and any warning about them."""
    in_order = sorted(enumerate(frames), key=lambda pair: pair[1].member.name)
    by_file = [(member, list(slices)) for member, slices in groupby(in_order, lambda pair: pair[1].member)]
    by_file.sort(key=lambda pair: pair[0].size_bytes())  # so that a cut one is met before the memory is filled
    for member, slices in by_file:
        with error_context(file=member.name):
            require_pixels_fit(slices[0][1].header, member.size_bytes())
    shape = len(frames), frames[0].header.Rows, frames[0].header.Columns
    require_loadable(shape, np.dtype(np.int16))
    values, tails = np.empty(0, np.float32), [(0.0, False)] * len(frames)
    for member, slices in by_file:
        with error_context(file=member.name), decoding("a CT image that can be decoded"):
            image: Any = member.dicom()
            if image.get("SamplesPerPixel", 1) != 1:
                raise InputError("holds colours, not one value a voxel")
            pixels = read_pixels(image).reshape(-1, *shape[1:])
            if not values.size:  # only now is it known that packed pixels are as many as is stated
                values = np.empty(shape, np.float32)
            for at, frame in slices:
                (slope,), (intercept,) = (frame.numbers(keyword, 1) for keyword in ("RescaleSlope", "RescaleIntercept"))
                values[at] = pixels[frame.index] * slope + intercept
                values[at][find_padding(image, pixels[frame.index], values[at])] = np.nan
                if not image.file_meta.TransferSyntaxUID.is_compressed:
                    tails[at] = zero_tail(pixels[frame.index])
    return values, zero_tail_warnings(tails, [frame.member.name for frame in frames])


def _description(frames: list[Frame], phase: str) -> VolumeDescription:
    first = frames[0]
    header: Any = first.header
    with suppress(KeyError):
        text = header.private_block(PRIVATE_GROUP, PRIVATE_CREATOR)[0x01].value
        return read_description(text.decode() if isinstance(text, bytes) else text)
    stated = {kind: quantity for quantity, kind in RESCALE_TYPES.items()}.get(first.get("RescaleType") or "HU")
    name = ", ".join(filter(None, (str(header.get("SeriesDescription") or ""), phase)))
    return VolumeDescription(
        quantity=stated, name=name, acquired=read_acquired(header), acquisition=read_acquisition(frames)
    )


def _notes(series: DicomSeries, others: LeftOut) -> tuple[str, ...]:
    """Return notes on the series. Nothing about the patient is taken from the files."""
    first = series.frames[0]
    facts = ", ".join(form.format(value) for keyword, form in _FACTS.items() if (value := first.get(keyword)))
    notes = [f"DICOM {series.title}, UID {series.header.get('SeriesInstanceUID')}."]
    if facts:
        notes.append(f"{facts}.")
    if others.counts:
        notes.append(f"Left out: {others}.")
    return tuple(notes)


def _is_lossy(header: Any) -> bool:
    return header.get("LossyImageCompression") == "01" or header.file_meta.get("TransferSyntaxUID") in _LOSSY_SYNTAXES
