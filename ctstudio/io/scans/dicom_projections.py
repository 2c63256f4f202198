"""A series of projections in DICOM: which files belong to it, whose it is, and which reader it needs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydicom import Dataset

from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_FRAMES
from ctstudio.common.word_lists import listed
from ctstudio.core.patient_position import POSITION_NAMES
from ctstudio.io.common.dicom_file import HEADER, read_dicom_file, without_remarks
from ctstudio.io.common.dicom_identity import read_acquired, read_identity
from ctstudio.io.common.dicom_mark import PREAMBLE_BYTES
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.dicom_ct_pd import add_ct_pd, is_ct_pd, spectrum_index
from ctstudio.io.scans.dicom_frames import DatasetsByPath, frame_count, require_frames_held
from ctstudio.io.scans.dicom_images import add_images, is_in_stated_frame
from ctstudio.io.scans.folders import entries, others
from ctstudio.io.scans.scan_header import ScanHeader

MODALITIES = ("RTIMAGE", "XA", "DX", "CR", "RF")
SNIFFED_FILES = 8


def count_kinds(paths: Sequence[Path]) -> tuple[int, int]:
    """Count, among a few of these files, the projections and the slices of a volume."""
    projections = slices = 0
    for path in paths[:: 1 + len(paths) // SNIFFED_FILES]:
        with suppress(InputError), decoding("DICOM"), without_remarks():  # its own reader will name a damaged file
            for one in _read_datasets([path]).values():
                projections += _is_projection(one)
                slices += one.get("Modality") == "CT" and not is_ct_pd(one)
    return projections, slices


@without_remarks()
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
    for own, dataset in datasets.items():
        require_frames_held(own, dataset)
    if (frames := sum(map(frame_count, datasets.values()))) > MOST_FRAMES:
        raise InputError(f"holds {frames:,} frames, and the limit is {MOST_FRAMES:,}")
    header.warnings += _signs_of_loss(datasets, folder)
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
    headers = {path: read_dicom_file(path, HEADER) for path in filter(Path.is_file, paths)}
    return {path: header for path, header in headers.items() if header is not None}


def _signs_of_loss(datasets: DatasetsByPath, folder: Path) -> Iterator[str]:
    """Warn of what shows that files of the series are missing. Not all series state angles, whose gaps would."""
    paths, first = list(datasets), next(iter(datasets.values()))
    numbers = [one.get("InstanceNumber") for one in datasets.values()]
    if all(isinstance(one, int) for one in numbers) and len(paths) > 2:
        steps = np.diff(np.array(numbers, float))
        if steps[at := int(steps.argmax())] > np.median(steps) > 0:
            yield f"By their InstanceNumber, files are missing between {paths[at].name} and {paths[at + 1].name}."
    frames = sum(map(frame_count, datasets.values()))
    if isinstance(stated := first.get("ImagesInAcquisition"), int) and frames < stated and not is_ct_pd(first):
        yield f"The files state {stated:,} ImagesInAcquisition, and hold {frames:,}. Some may not have been copied."
    alike = (one for one in entries(folder) if one not in datasets and one.suffix == paths[0].suffix and one.is_file())
    if blank := [one.name for one in alike if _is_blank(one)]:
        yield f"The series may not have been copied whole: there is no data at the start of {listed(blank)}."


def _is_blank(path: Path) -> bool:
    with path.open("rb") as file:
        return b"DIC".startswith(file.read(PREAMBLE_BYTES).strip(b"\0"))


def _is_projection(dataset: Dataset) -> bool:
    return is_ct_pd(dataset) or dataset.get("Modality") in MODALITIES
