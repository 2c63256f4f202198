"""What all projections in DICOM have in common: their pixels, each frame's exposure, and how they were once read."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid
from pydicom.pixels.utils import pixel_array

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.geometry import MISALIGNMENTS
from ctstudio.io.common import dicom_file
from ctstudio.io.common.unpacking import require_held
from ctstudio.io.scans.reversed_rows import AS_SAVED
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues
from ctstudio.io.scans.stack import Frame, Outputs, Stack

HARDENING_CORRECTED = (
    "These data are already corrected for beam hardening. A model of the tube's spectrum would correct them twice: "
    "leave the beam unknown, or give one energy."
)
_CURRENTS = ("XRayTubeCurrentInuA", "XRayTubeCurrentInmA", "XRayTubeCurrent")
_TIMES = ("ExposureTimeInuS", "ExposureTimeInms", "ExposureTime")
# The tags whose product is in proportion to the mAs. `Exposure` is rounded to whole mAs, and so comes last.
_OUTPUT_FACTORS = (
    *(("ExposureInuAs",), ("ExposureInmAs",), *itertools.product(_CURRENTS, _TIMES)),
    *((keyword,) for keyword in (*_CURRENTS, "Exposure")),
)
_EXPOSURE_KEYWORDS = {"KVP", *itertools.chain(*_OUTPUT_FACTORS)}
DatasetsByPath = dict[Path, Dataset]


def frame_count(dataset: Dataset) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def require_frames_held(path: Path, dataset: Dataset) -> None:
    """Refuse a file that is too short for the frames that it states."""
    with error_context(file=path):
        count = dicom_file.frame_count(dataset, size_bytes := path.stat().st_size)
        if _is_plain(dataset):
            require_held(count * dicom_file.frame_bytes(dataset), size_bytes)


def frame_reader(datasets: DatasetsByPath) -> Callable[[Path, int], Floats]:
    """Return the function that reads one frame of one of these files, with its rescaling."""

    @lru_cache(maxsize=1)
    def all_frames(path: Path) -> Frame:
        if (image := dicom_file.read_dicom_file(path)) is None:
            raise InputError("is no longer DICOM")
        return dicom_file.read_pixels(image)

    def read(path: Path, frame: int) -> Floats:
        with dicom_file.without_remarks(), np.errstate(over="ignore", invalid="ignore"):
            if frame_count(dataset := datasets[path]) == 1:
                stored = all_frames(path)
            else:
                stored = pixel_array(path, index=frame) if _is_plain(dataset) else all_frames(path)[frame]
            slope, intercept = dataset.get("RescaleSlope") or 1, dataset.get("RescaleIntercept") or 0
            return np.asarray(stored * np.float32(slope) + np.float32(intercept))

    return read


def exposure_item(dataset: Dataset, frame: int) -> Dataset:
    """Return what an RT image lists for one frame's exposure, which may be nothing."""
    items = dataset.get("ExposureSequence") or []
    own = (one for one in items if one.get("ReferencedFrameNumber") in (None, frame + 1))
    item: Dataset = items[frame] if len(items) == frame_count(dataset) else next(own, Dataset())
    return item


def frame_exposure(dataset: Dataset, frame: int = 0) -> dict[str, float]:
    """Return the numbers that describe one frame's exposure."""
    sources = dataset, exposure_item(dataset, frame)
    values = ((keyword, source.get(keyword)) for source in sources for keyword in _EXPOSURE_KEYWORDS)
    return {keyword: float(value) for keyword, value in values if isinstance(value, int | float)}


def tube_outputs(exposures: Sequence[dict[str, float]]) -> Outputs | None:
    """Return each frame's output by the most exact tags that all frames have, or else by those that some have."""
    for enough in (all, any):
        for factors in _OUTPUT_FACTORS:
            values = np.array([math.prod(one.get(keyword, 0.0) for keyword in factors) for one in exposures])
            if enough(values > 0):
                return Outputs("mAs", values)
    return None


def _is_plain(dataset: Dataset) -> bool:
    syntaxes = None, uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian
    return dataset.file_meta.get("TransferSyntaxUID") in syntaxes


def keep_earlier_reading(header: ScanHeader, projections: Stack, geometry: TomlValues) -> None:
    """Let saved work have a finished header's scan as an earlier release read it: with these frames and these keys."""
    header.earlier = replace(
        header,
        stacks={"projections": projections},
        geometry={key: value for key, value in header.geometry.items() if key not in MISALIGNMENTS} | geometry,
        data={key: value for key, value in header.data.items() if key in ("projections", "kind")},
        patient_position="",
        notes=[],
        warnings=[AS_SAVED.format("perhaps turned or mirrored"), *header.warnings],
    )
