"""The Mayo Clinic's DICOM-CT-PD, whose geometry is in private tags.

Its frame is the scanner's. As one faces the gantry from the table, the angle φ is zero at the top and rises
anticlockwise, and z runs into the gantry. With the detector at the bottom, its first channel is the leftmost, and its
first row the farthest.
"""

from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.io.scans.dicom_frames import (
    HARDENING_CORRECTED,
    DatasetsByPath,
    frame_exposure,
    frame_reader,
    keep_earlier_reading,
    tube_outputs,
)
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues
from ctstudio.io.scans.stack import Stack, held

_ANGLE, _Z, _RADIUS, _DISTANCE, _CENTRE = 0x70311001, 0x70311002, 0x70311003, 0x70311031, 0x70311033
_PITCHES, _SHAPE, _DETECTOR_ROWS = (0x70291002, 0x70291006), 0x7029100B, 0x70291010
_SPOT_SHIFTS, _SPOT_MODE = (0x7033100B, 0x7033100C, 0x7033100D), 0x7033100E  # in angle, along z, and in radius
_SPECTRUM, _PHOTONS, _HARDENING, _LOGARITHM = 0x70331063, 0x70331065, 0x70391003, 0x70391009
# The one position in which ODL's reader, which was matched to the scanner's own images, agrees with the format's frame.
CONFIRMED_POSITION = "FFS"
STEADY_ROWS = 0.02  # a smaller departure from a steady feed is only the rounding of the stored z
PHOTONS = "photon statistics"


def is_ct_pd(dataset: Dataset) -> bool:
    return _ANGLE in dataset


def spectrum_index(dataset: Dataset) -> Any:
    """Return what tells the series' tubes, voltages or energy bins apart, as it is stored."""
    return _raw(dataset, _SPECTRUM)


def add_ct_pd(header: ScanHeader, datasets: DatasetsByPath) -> None:
    paths, first = list(datasets), next(iter(datasets.values()))
    # The public files hold a channel in each row of their images.
    is_transposed = first.Rows == first.Columns or _count(first, _DETECTOR_ROWS) != first.Rows
    rows, columns = (first.Columns, first.Rows) if is_transposed else (first.Rows, first.Columns)
    read_frame = frame_reader(datasets)

    def read(view: int) -> Floats:
        frame = read_frame(paths[view], 0)
        return (frame.T if is_transposed else frame)[::-1]

    exposures = list(map(frame_exposure, datasets.values()))
    header.kind, header.is_orientation_settled = "DICOM-CT-PD", header.patient_position == CONFIRMED_POSITION
    header.stacks = {"projections": Stack((len(paths), rows, columns), read, paths, outputs=tube_outputs(exposures))}
    is_counts = _text(first, _LOGARITHM) == "NO"
    header.data = {"projections": "projections", "kind": "counts" if is_counts else "line-integrals"}
    header.geometry = _detector(first, paths[0], rows, columns)
    header.geometry |= _trajectory(datasets, header.geometry["row_pitch_mm"])
    if _text(first, _SHAPE) == "SPHERICAL":
        header.warnings.append("The detector is spherical and is taken as a cylinder, which blurs the image a little.")
    _add_focal_spot(header, datasets)
    if not is_counts:
        _add_photons(header, datasets, columns)
    if _text(first, _HARDENING) != "NO":
        header.warnings.append(HARDENING_CORRECTED)
    else:
        header.add_voltage([one.get("KVP") for one in exposures])
    earlier = {
        "angles_deg": [180 - angle_deg for angle_deg in header.geometry["angles_deg"]],
        "column_offset_mm": -header.geometry["column_offset_mm"],
    }
    keep_earlier_reading(header, header.stacks["projections"].changed(np.fliplr), earlier)


def _detector(first: Dataset, path: Path, rows: int, columns: int) -> TomlValues:
    # Through text, a stored 1.2858 stays that, and does not become 1.28579998.
    column_mm, row_mm, source_mm, detector_mm = (
        float(str(np.float32(_floats(first, tag, path).item()))) for tag in (*_PITCHES, _RADIUS, _DISTANCE)
    )
    channel, row = _floats(first, _CENTRE, path, 2).tolist()  # counted from 1
    return {
        "beam": "cone",
        "detector": "flat" if _text(first, _SHAPE) == "FLAT" else "curved",
        "source_to_isocentre_mm": source_mm,
        "source_to_detector_mm": detector_mm,
        "column_pitch_mm": column_mm,
        "row_pitch_mm": row_mm,
        "column_offset_mm": ((columns + 1) / 2 - channel) * column_mm,
        "row_offset_mm": (row - (rows + 1) / 2) * row_mm,
    }


def _trajectory(datasets: DatasetsByPath, row_mm: float) -> TomlValues:
    """Return the angles, the steady feed that fits best, and each view's departure from it."""
    angles_deg, z_mm = -np.degrees(np.unwrap(_of_each_view(datasets, _ANGLE))), _of_each_view(datasets, _Z)
    steps_deg, turns = np.diff(angles_deg), np.abs(angles_deg - angles_deg[0]) / 360
    if np.ptp(z_mm) and (steps_deg > 0).any() and (steps_deg < 0).any():
        raise InputError("the gantry turns back within the scan, so the files are out of order")
    feed_mm, start_mm = np.polyfit(turns, z_mm, 1) if np.ptp(z_mm) and np.ptp(turns) else (0.0, z_mm[0])
    steady = {"angles_deg": angles_deg.tolist(), "feed_mm_per_turn": float(feed_mm), "start_z_mm": float(start_mm)}
    departures_mm = z_mm - start_mm - feed_mm * turns
    is_steady = np.abs(departures_mm).max() <= STEADY_ROWS * row_mm
    return steady if is_steady else steady | {"z_offset_mm": departures_mm.tolist()}


def _add_focal_spot(header: ScanHeader, datasets: DatasetsByPath) -> None:
    """Add the source's shifts from the detector's focal centre."""
    first, source_mm = next(iter(datasets.values())), header.geometry["source_to_isocentre_mm"]
    if all(_raw(first, tag) is None for tag in _SPOT_SHIFTS):
        if _text(first, _SPOT_MODE) not in ("", "FFSNONE", "NONE"):
            header.warnings.append(
                "The focal spot flies, and the files do not say where. That blurs the image a little."
            )
        return
    angle_rad, z_mm, radial_mm = (
        np.zeros(len(datasets)) if _raw(first, tag) is None else _of_each_view(datasets, tag) for tag in _SPOT_SHIFTS
    )
    offsets_mm = {
        "source_column_offset_mm": -(source_mm + radial_mm) * np.sin(angle_rad),
        "source_row_offset_mm": z_mm,
        "source_radial_offset_mm": (source_mm + radial_mm) * np.cos(angle_rad) - source_mm,
    }
    header.geometry |= {key: values.tolist() for key, values in offsets_mm.items() if values.any()}


def _add_photons(header: ScanHeader, datasets: DatasetsByPath, columns: int) -> None:
    """Take each channel's photons in air as the flat field, so that the bowtie and the current weight the rays."""
    if all(_raw(dataset, _PHOTONS) is None for dataset in datasets.values()):
        return
    try:
        photons = np.array([_floats(one, _PHOTONS, path, columns) for path, one in datasets.items()], np.float32)
        if photons.min() <= 0:
            raise InputError("is not above zero everywhere")
    except InputError as error:
        header.warnings.append(f"The photon statistics are left out of the weights, because their tag {error.cause}.")
        return
    header.stacks[PHOTONS] = held(photons[:, None], next(iter(datasets)))
    header.data |= {"flat": PHOTONS, "photons_per_count": 1.0}


def _raw(dataset: Dataset, tag: int) -> Any:
    return dataset[tag].value if tag in dataset else None


def _text(dataset: Dataset, tag: int) -> str:
    value = _raw(dataset, tag) or ""
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip("\0 ").upper()


def _count(dataset: Dataset, tag: int) -> object:
    value = _raw(dataset, tag)
    return int.from_bytes(value, "little") if isinstance(value, bytes) else value


def _floats(dataset: Dataset, tag: int, path: Path, count: int = 1) -> Floats:
    """Read a private tag as numbers. It comes as bytes unless the file states its type."""
    field = f"tag {tag >> 16:04X},{tag & 0xFFFF:04X}"
    if (value := _raw(dataset, tag)) is None:
        raise InputError("is missing", field=field, file=path)
    with np.errstate(invalid="ignore"):
        values = np.array(np.frombuffer(value, "<f4", len(value) // 4) if isinstance(value, bytes) else value, float)
    if values.size != count or not np.isfinite(values).all():
        raise InputError(f"does not hold {count} finite number(s)", field=field, file=path)
    return values.ravel()


def _of_each_view(datasets: DatasetsByPath, tag: int) -> Floats:
    return np.concatenate([_floats(dataset, tag, path) for path, dataset in datasets.items()])
