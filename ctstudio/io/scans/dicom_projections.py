"""A series of projections in DICOM: which files belong to it, whose it is, and which reader it needs."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pydicom
from pydicom import Dataset

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.patient_position import POSITION_NAMES
from ctstudio.io.common.dicom_identity import read_acquired, read_identity
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.dicom_ct_pd import add_ct_pd, is_ct_pd, spectrum_index
from ctstudio.io.scans.dicom_frames import DatasetsByPath
from ctstudio.io.scans.dicom_images import add_images, is_in_stated_frame
from ctstudio.io.scans.folders import entries, others
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.volumes.stored import looks_like_dicom

MODALITIES = ("RTIMAGE", "XA", "DX", "CR", "RF")
SNIFFED_FILES = 8


def count_kinds(paths: Sequence[Path]) -> tuple[int, int]:
    """Count, among a few of these files, the projections and the slices of a volume."""
    datasets = _read_datasets(paths[:: 1 + len(paths) // SNIFFED_FILES]).values()
    return sum(map(_is_projection, datasets)), sum(
        one.get("Modality") == "CT" and not is_ct_pd(one) for one in datasets
    )


def read_header(path: Path) -> ScanHeader:
    """Read the headers of a series. `path` is a folder, or one file of the wanted series."""
    folder, series = path if path.is_dir() else path.parent, defaultdict[object, DatasetsByPath](dict)
    for own, dataset in _read_datasets(entries(folder)).items():
        if _is_projection(dataset):
            series[dataset.get("SeriesInstanceUID"), spectrum_index(dataset)][own] = dataset
    chosen = [one for one in series.values() if path in one or path.is_dir()]
    if len(chosen) != 1:
        raise InputError(f"holds {len(series)} series of projections; open one file of the series that you want")
    datasets = dict(sorted(chosen[0].items(), key=lambda one: int(one[1].get("InstanceNumber") or 0)))
    header = ScanHeader(kind="DICOM projections", path=path, skipped=others(folder, datasets))
    first = next(iter(datasets.values()))
    _add_position(header, datasets)
    (add_ct_pd if is_ct_pd(first) else add_images)(header, datasets)
    identity, header.acquired = read_identity(first), read_acquired(first)
    header.identity = identity if header.patient_position and is_in_stated_frame(first) else identity.without_frame()
    return header


def _add_position(header: ScanHeader, datasets: DatasetsByPath) -> None:
    stated = sorted({str(one.get("PatientPosition") or "").strip().upper() for one in datasets.values()} - {""})
    if len(stated) > 1:
        raise InputError(f"differs between the files of one series: {', '.join(stated)}", field="PatientPosition")
    if stated and stated[0] in POSITION_NAMES:
        header.patient_position = stated[0]
    elif stated:
        header.warnings.append(
            f"The files give the patient's position as {stated[0]}, which is not modelled. "
            "Check which way round the image is."
        )


def _read_datasets(paths: Sequence[Path]) -> DatasetsByPath:
    datasets = DatasetsByPath()
    for path in filter(Path.is_file, paths):
        with (
            error_context(file=path),
            decoding("DICOM"),
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore"),
        ):
            if looks_like_dicom(file):
                datasets[path] = pydicom.dcmread(file, stop_before_pixels=True, force=True)
    return datasets


def _is_projection(dataset: Dataset) -> bool:
    return is_ct_pd(dataset) or dataset.get("Modality") in MODALITIES
