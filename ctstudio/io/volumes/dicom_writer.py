"""A volume as a derived CT series."""

import copy
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.valuerep import format_number_as_ds

from ctstudio.analysis.windows import window_levels
from ctstudio.common.arrays import Floats
from ctstudio.common.digest import array_digest
from ctstudio.core.patient_position import USUAL_POSITION
from ctstudio.core.trust_text import full_label, trust_sentences
from ctstudio.core.volume import Volume
from ctstudio.io.common.dicom_dates import dicom_moment
from ctstudio.io.common.dicom_identity import new_dataset
from ctstudio.io.common.identity_rules import fitted_line
from ctstudio.io.volumes.description import describe
from ctstudio.io.volumes.export import VolumeExport
from ctstudio.io.volumes.planning_numbers import (
    DENSITY_LINE,
    HIGHEST_HU,
    OWN_VALUES,
    VACUUM_HU,
    to_densities,
    to_planning_hu,
)

LARGEST_STORED = 32767
LONGEST_REPEATED_TEXT = 1 << 16  # with a longer description, only the first slice has the provenance
PRIVATE_GROUP, PRIVATE_CREATOR = 0x0077, "CT Studio"
RESCALE_TYPES = {
    "hu": "HU",
    "electron-density": "EDW",
    "effective-atomic-number": "Z_EFF",
}  # DICOM's term for the others is "US"
_UCUM_UNITS = {
    "HU": "[hnsf'U]",
    "g/cm³": "g/cm3",
    "1/cm": "/cm",
    "relative to water": "{ratio}",
    "Z": "1",
    "0 or 1": "1",
    "g/g": "g/g",
}


def write(export: VolumeExport, folder: Path) -> None:
    volume, numbers = export.volume, export.choices.numbers
    shared = _series_dataset(export)
    pixels, read_back = _describe_pixels(shared, volume, numbers)
    # The patient's data stay in their own attributes, where another program can find and remove them.
    unfiled, digest = replace(volume, identity=None), array_digest(read_back)
    first_text = later_text = describe(unfiled, digest, numbers)
    if len(first_text) > LONGEST_REPEATED_TEXT:
        later_text = describe(replace(unfiled, provenance=None), digest, numbers)
    shared.ImageOrientationPatient, corners_mm = _slice_places(volume)
    folder.mkdir()
    for number, (plane, corner_mm) in enumerate(zip(pixels, corners_mm, strict=True), start=1):
        image = copy.deepcopy(shared)
        image.SOPInstanceUID, image.InstanceNumber = uid.generate_uid(None), number
        image.ImagePositionPatient = decimal_strings(*corner_mm)
        image.SliceLocation = decimal_strings(corner_mm[2])[0]
        image.PixelData = plane.tobytes()
        block = image.private_block(PRIVATE_GROUP, PRIVATE_CREATOR, create=True)
        block.add_new(0x01, "UT", first_text if number == 1 else later_text)
        image.save_as(folder / f"CT{number:04d}.dcm", enforce_file_format=True)


def _series_dataset(export: VolumeExport) -> Dataset:
    volume = export.volume
    assert volume.identity, "an export is filed"
    image = new_dataset(volume.identity, is_anonymous=export.choices.is_anonymous)
    image.SOPClassUID, image.Modality = uid.CTImageStorage, "CT"
    image.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
    image.Laterality = image.AcquisitionNumber = None
    image.KVP = decimal_strings(kvp)[0] if (kvp := volume.tube_kvp()) else None
    if "SeriesDate" in image:
        image.ContentDate, image.ContentTime = image.SeriesDate, image.SeriesTime
    if any(moment := dicom_moment(volume.acquired)):
        image.AcquisitionDate, image.AcquisitionTime = moment
    image.PatientPosition = volume.patient_position or USUAL_POSITION
    image.SeriesDescription, image.SeriesNumber = export.series_description, export.series_number
    image.DerivationDescription = fitted_line(" ".join([f"{full_label(volume)}.", *volume.notes]), 1024)
    comments = ["Not for clinical use.", *export.about_pixels, *volume.warnings, *trust_sentences(volume)]
    image.ImageComments = fitted_line(" ".join(comments), 10240)
    return image


def _slice_places(volume: Volume) -> tuple[list[str], Floats]:
    """Return the directions of a row and a column, and the first voxel of each slice, as x, y, z in the frame."""
    grid, turn = volume.grid, volume.small_turn
    corners_mm = np.array([(z_mm, grid.centres_mm(1)[0], grid.centres_mm(2)[0]) for z_mm in grid.centres_mm(0)])
    _, down, across = np.array(turn.axes) if turn else np.eye(3)
    down = down - (down @ across) * across  # DICOM allows a sheared stack, but no sheared slice
    directions = decimal_strings(*across[::-1], *down[::-1] / np.linalg.norm(down))
    return directions, (turn.to_frame(corners_mm) if turn else corners_mm)[:, ::-1]


def _describe_pixels(image: Dataset, volume: Volume, numbers: str) -> tuple[NDArray[np.int16], Floats]:
    """Fill in what the pixels mean. Return them, and the values that reading them will give."""
    grid, is_hu = volume.grid, volume.quantity == "hu" or numbers != OWN_VALUES
    image.Rows, image.Columns = grid.shape[1:]
    image.PixelSpacing, image.SliceThickness = decimal_strings(*grid.voxel_mm[1:]), decimal_strings(grid.voxel_mm[0])[0]
    image.SamplesPerPixel, image.PhotometricInterpretation = 1, "MONOCHROME2"
    image.BitsAllocated, image.BitsStored, image.HighBit, image.PixelRepresentation = 16, 16, 15, 1
    slope = _rescale_slope(volume) if numbers == OWN_VALUES else 1.0
    image.RescaleSlope, image.RescaleIntercept = f"{slope:g}", 0
    image.RescaleType = "HU" if is_hu else RESCALE_TYPES.get(volume.quantity, "US")
    if is_hu:  # DICOM allows no window narrower than 1, which is all of a density's range
        low, high = window_levels(replace(volume, quantity="hu"), "Soft tissue")
        image.WindowCenter, image.WindowWidth = decimal_strings((low + high) / 2, high - low)
    line = (slope, 0.0) if numbers == OWN_VALUES else DENSITY_LINE
    image.RealWorldValueMappingSequence = [_value_mapping(volume, *line)]
    pixels, read_back = np.empty(grid.shape, "<i2"), np.empty(grid.shape, np.float32)
    for index, values in enumerate(volume.values):
        if numbers == OWN_VALUES:
            pixels[index] = np.rint(values / slope)
            read_back[index] = pixels[index] * float(image.RescaleSlope)
        else:
            pixels[index] = to_planning_hu(values).clip(VACUUM_HU, HIGHEST_HU[numbers])
            read_back[index] = to_densities(pixels[index])
    return pixels, read_back


def _rescale_slope(volume: Volume) -> float:
    largest = max(float(np.abs(volume.values).max()), 1e-3)
    slope = 10.0 ** math.ceil(math.log10(largest / LARGEST_STORED))
    return max(slope, 1.0) if volume.quantity == "hu" else slope


def _value_mapping(volume: Volume, slope: float, intercept: float) -> Dataset:
    unit, mapping = Dataset(), Dataset()
    unit.CodeValue, unit.CodingSchemeDesignator, unit.CodeMeaning = _UCUM_UNITS[volume.unit], "UCUM", volume.unit
    mapping.MeasurementUnitsCodeSequence = [unit]
    mapping.LUTLabel, mapping.LUTExplanation = volume.quantity.upper()[:16], fitted_line(volume.label, 64)
    mapping.add_new("RealWorldValueFirstValueMapped", "SS", -LARGEST_STORED)
    mapping.add_new("RealWorldValueLastValueMapped", "SS", LARGEST_STORED)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, intercept
    return mapping


def decimal_strings(*numbers: float) -> list[str]:
    return [format_number_as_ds(round(float(number), 8) + 0.0) for number in numbers]
