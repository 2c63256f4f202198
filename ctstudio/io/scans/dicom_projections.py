"""Projections in DICOM: a series of X-ray or RT images, or the Mayo Clinic's DICOM-CT-PD with its private tags."""

import itertools
import math
import struct
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.pixels.utils import pixel_array

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.folders import entries, others
from ctstudio.io.scans.scan_header import UNTRIED, ScanHeader
from ctstudio.io.scans.stack import Outputs, Stack
from ctstudio.io.volumes.stored import looks_like_dicom

MODALITIES = ("RTIMAGE", "XA", "DX", "CR", "RF")
HARDENING_CORRECTED = (
    "These data are already corrected for beam hardening. A model of the tube's spectrum would correct them twice: "
    "leave the beam unknown, or give one energy."
)
SNIFFED_FILES = 8
_ANGLE, _Z, _RADIUS, _DISTANCE, _CENTRE = 0x70311001, 0x70311002, 0x70311003, 0x70311031, 0x70311033
_PITCHES, _SHAPE, _SOURCE, _SPOT_MODE = (0x70291002, 0x70291006), 0x7029100B, 0x70331063, 0x7033100E
_HARDENING, _LOGARITHM = 0x70391003, 0x70391009
_KEYWORDS = {
    "source_to_isocentre_mm": ("RadiationMachineSAD", "DistanceSourceToIsocenter", "DistanceSourceToPatient"),
    "source_to_detector_mm": ("RTImageSID", "DistanceSourceToDetector"),
}
_CURRENTS = ("XRayTubeCurrentInuA", "XRayTubeCurrentInmA", "XRayTubeCurrent")
_TIMES = ("ExposureTimeInuS", "ExposureTimeInms", "ExposureTime")
# The tags whose product is in proportion to the mAs. `Exposure` is rounded to whole mAs, and so comes last.
_OUTPUT_FACTORS = (
    *(("ExposureInuAs",), ("ExposureInmAs",), *itertools.product(_CURRENTS, _TIMES)),
    *((keyword,) for keyword in (*_CURRENTS, "Exposure")),
)
_EXPOSURE_KEYWORDS = {"KVP", *itertools.chain(*_OUTPUT_FACTORS)}
DatasetsByPath = dict[Path, Dataset]


def count_kinds(paths: Sequence[Path]) -> tuple[int, int]:
    """Count, among a few of these files, the projections and the slices of a volume."""
    datasets = _read_datasets(paths[:: 1 + len(paths) // SNIFFED_FILES]).values()
    return sum(map(_is_projection, datasets)), sum(
        one.get("Modality") == "CT" and _ANGLE not in one for one in datasets
    )


def read_header(path: Path) -> ScanHeader:
    """Read the headers of a series. `path` is a folder, or one file of the wanted series."""
    folder, series = path if path.is_dir() else path.parent, defaultdict[object, DatasetsByPath](dict)
    for own, dataset in _read_datasets(entries(folder)).items():
        if _is_projection(dataset):
            series[dataset.get("SeriesInstanceUID"), _raw(dataset, _SOURCE)][own] = dataset
    chosen = [one for one in series.values() if path in one or path.is_dir()]
    if len(chosen) != 1:
        raise InputError(f"holds {len(series)} series of projections; open one file of the series that you want")
    datasets = dict(sorted(chosen[0].items(), key=lambda one: int(one[1].get("InstanceNumber") or 0)))
    header = ScanHeader(kind="DICOM projections", path=path, warnings=[UNTRIED], skipped=others(folder, datasets))
    first = next(iter(datasets.values()))
    (_add_ct_pd if _ANGLE in first else _add_images)(header, datasets, first)
    return header


def _add_images(header: ScanHeader, datasets: DatasetsByPath, first: Dataset) -> None:
    """Add a series of X-ray or RT images. Each is taken as seen from the source, with the head at its top."""
    places = [(path, at) for path, one in datasets.items() for at in range(int(one.get("NumberOfFrames") or 1))]
    paths = [path for path, _ in places]

    def read(view: int) -> Floats:
        path, at = places[view]
        return _rescaled(pixel_array(path, index=at), datasets[path])[::-1]

    exposures = [_exposure(datasets[path], at) for path, at in places]
    shape = (len(places), first.Rows, first.Columns)
    header.stacks = {"projections": Stack(shape, read, paths, outputs=_outputs(exposures))}
    header.data, header.geometry = {"projections": "projections"}, {"beam": "cone"}
    for key, keywords in _KEYWORDS.items():
        if value := next(filter(None, map(first.get, keywords)), None):
            header.geometry[key] = float(value)
    if spacing_mm := first.get("ImagePlanePixelSpacing") or first.get("ImagerPixelSpacing"):
        header.geometry |= {"row_pitch_mm": float(spacing_mm[0]), "column_pitch_mm": float(spacing_mm[1])}
    shifts_mm = [datasets[path].get("XRayImageReceptorTranslation") for path in paths]
    corner_mm = spacing_mm and first.get("RTImagePosition")
    if all(shifts_mm) or corner_mm:
        centres_mm = np.array([one[:2] if one else (0, 0) for one in shifts_mm], float)
        if spacing_mm and corner_mm:  # of the top left pixel
            halves_mm = np.array([first.Columns - 1, 1 - first.Rows]) / 2 * np.array(spacing_mm, float)[::-1]
            centres_mm += np.array(corner_mm, float) + halves_mm
        header.geometry["column_offset_mm"], header.geometry["row_offset_mm"] = centres_mm.T.tolist()
    angles_deg = [angle_deg for dataset in datasets.values() for angle_deg in _image_angles_deg(dataset)]
    if len(angles_deg) == len(places):
        header.geometry["angles_deg"] = np.unwrap(angles_deg, period=360.0).tolist()
    if first.get("PixelIntensityRelationship", "LIN") != "LIN" or first.get("PixelIntensityRelationshipSign") == -1:
        header.warnings.append(
            "The pixels are not stated to rise in proportion to the intensity, so values may be wrong."
        )
    if "HARDEN" in f"{first.get('DerivationDescription')} {first.get('ImageType')}".upper():
        header.warnings.append(HARDENING_CORRECTED)
    else:
        header.add_voltage([one.get("KVP") for one in exposures])


def _exposure(dataset: Dataset, frame: int) -> dict[str, float]:
    """Return the numbers that describe one frame's exposure. An RT image may list an exposure for each frame."""
    items = dataset.get("ExposureSequence") or []
    if len(items) == int(dataset.get("NumberOfFrames") or 1):
        own = [items[frame]]
    else:
        own = [one for one in items if one.get("ReferencedFrameNumber") in (None, frame + 1)][:1]
    values = ((keyword, source.get(keyword)) for source in (dataset, *own) for keyword in _EXPOSURE_KEYWORDS)
    return {keyword: float(value) for keyword, value in values if isinstance(value, int | float)}


def _outputs(exposures: Sequence[dict[str, float]]) -> Outputs | None:
    """Return each frame's output by the most exact tags that all frames have, or else by those that some have."""
    for enough in (all, any):
        for factors in _OUTPUT_FACTORS:
            values = np.array([math.prod(one.get(keyword, 0.0) for keyword in factors) for one in exposures])
            if enough(values > 0):
                return Outputs("mAs", values)
    return None


def _image_angles_deg(dataset: Dataset) -> list[float]:
    """Return the source's angle for each frame. A positioner's angle is that of the detector, which faces it."""
    if dataset.get("GantryAngle") is not None:
        return [float(dataset.GantryAngle)]
    if dataset.get("PositionerPrimaryAngle") is None:
        return []
    increments_deg = np.array(dataset.get("PositionerPrimaryAngleIncrement") or 0.0, float, ndmin=1)
    frames = int(dataset.get("NumberOfFrames") or 1)
    offsets_deg = increments_deg * np.arange(frames) if increments_deg.size == 1 else increments_deg
    return (float(dataset.PositionerPrimaryAngle) + 180 + offsets_deg).tolist()


def _add_ct_pd(header: ScanHeader, datasets: DatasetsByPath, first: Dataset) -> None:
    """Add a DICOM-CT-PD series. Rows of its images are channels. Both axes run against ours, as ODL reads them."""
    paths, shape = list(datasets), (first.Columns, first.Rows)
    angles_deg = np.degrees(np.unwrap([_floats(datasets[path], _ANGLE, path)[0] for path in paths])) + 180
    z_mm = np.array([_floats(datasets[path], _Z, path)[0] for path in paths])
    column_mm, row_mm, source_mm, detector_mm = (
        _floats(first, tag, paths[0])[0] for tag in (*_PITCHES, _RADIUS, _DISTANCE)
    )
    channel, row = _floats(first, _CENTRE, paths[0])
    turns = np.abs(angles_deg - angles_deg[0]) / 360
    feed_mm, start_mm = np.polyfit(turns, z_mm, 1) if np.ptp(z_mm) and np.ptp(turns) else (0.0, z_mm[0])
    if np.abs(z_mm - start_mm - feed_mm * turns).max() > row_mm / 4:
        raise InputError("the table does not move steadily, or the files are out of order")

    def read(view: int) -> Floats:
        return _rescaled(pixel_array(paths[view]), datasets[paths[view]]).T[::-1, ::-1]

    exposures = [_exposure(dataset, 0) for dataset in datasets.values()]
    header.kind = "DICOM-CT-PD"
    header.stacks = {"projections": Stack((len(paths), *shape), read, paths, outputs=_outputs(exposures))}
    header.data = {
        "projections": "projections",
        "kind": "counts" if _text(first, _LOGARITHM) == "NO" else "line-integrals",
    }
    header.geometry = {
        "beam": "cone",
        "detector": "flat" if _text(first, _SHAPE) == "FLAT" else "curved",
        "source_to_isocentre_mm": source_mm,
        "source_to_detector_mm": detector_mm,
        "column_pitch_mm": column_mm,
        "row_pitch_mm": row_mm,
        "column_offset_mm": (channel - (shape[1] + 1) / 2) * column_mm,
        "row_offset_mm": (row - (shape[0] + 1) / 2) * row_mm,
        "angles_deg": angles_deg.tolist(),
        "feed_mm_per_turn": float(feed_mm),
        "start_z_mm": float(start_mm),
    }
    if _text(first, _HARDENING) != "NO":
        header.warnings.append(HARDENING_CORRECTED)
    else:
        header.add_voltage([one.get("KVP") for one in exposures])
    if _text(first, _SPOT_MODE) not in ("", "FFSNONE", "NONE"):
        header.warnings.append("The flying focal spot is not modelled, which blurs the image by part of a pixel.")


def _read_datasets(paths: Sequence[Path]) -> DatasetsByPath:
    datasets = DatasetsByPath()
    for path in filter(Path.is_file, paths):
        with (
            error_context(file=path),
            decoding("DICOM"),
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore"),
        ):
            if looks_like_dicom(file.read(132)):
                file.seek(0)
                datasets[path] = pydicom.dcmread(file, stop_before_pixels=True, force=True)
    return datasets


def _is_projection(dataset: Dataset) -> bool:
    return _ANGLE in dataset or dataset.get("Modality") in MODALITIES


def _rescaled(pixels: Any, dataset: Dataset) -> Floats:
    return pixels * np.float32(dataset.get("RescaleSlope") or 1) + np.float32(dataset.get("RescaleIntercept") or 0)


def _raw(dataset: Dataset, tag: int) -> Any:
    return dataset[tag].value if tag in dataset else None


def _text(dataset: Dataset, tag: int) -> str:
    value = _raw(dataset, tag) or ""
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip("\0 ").upper()


def _floats(dataset: Dataset, tag: int, path: Path) -> list[float]:
    """Read a private tag as numbers. It comes as bytes unless the file states its type."""
    if (value := _raw(dataset, tag)) is None:
        raise InputError("is missing", field=f"tag {tag >> 16:04X},{tag & 0xFFFF:04X}", file=path)
    values = struct.unpack(f"<{len(value) // 4}f", value) if isinstance(value, bytes) else value
    return np.array(values, float, ndmin=1).tolist()
