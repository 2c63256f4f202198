"""A volume as a derived CT series."""

import copy
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid
from pydicom.valuerep import format_number_as_ds

from ctstudio.analysis.windows import window_levels
from ctstudio.common.digest import array_digest
from ctstudio.core.patient_position import USUAL_POSITION
from ctstudio.core.trust_text import full_label, trust_sentences
from ctstudio.core.volume import Volume
from ctstudio.io.common.dicom_identity import new_dataset
from ctstudio.io.volumes.belonging import filed_identity
from ctstudio.io.volumes.description import describe
from ctstudio.io.volumes.stored import first_voxel_xyz_mm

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
_UNKNOWN_BUT_REQUIRED = ("Laterality", "KVP", "AcquisitionNumber")


def write(volume: Volume, folder: Path) -> None:
    largest = max(float(np.abs(volume.values).max()), 1e-3)
    slope = 10.0 ** math.ceil(math.log10(largest / LARGEST_STORED))
    slope = max(slope, 1.0) if volume.quantity == "hu" else slope
    shared, (x_mm, y_mm, _) = new_dataset(filed_identity(volume)), first_voxel_xyz_mm(volume.grid)
    _identify(shared, volume)
    _describe_pixels(shared, volume, slope)
    pixels, read_back = np.empty(volume.grid.shape, "<i2"), np.empty(volume.grid.shape, np.float32)
    for index, values in enumerate(volume.values):
        pixels[index] = np.rint(values / slope)
        read_back[index] = pixels[index] * float(shared.RescaleSlope)
    first_text = later_text = describe(volume, digest := array_digest(read_back))
    if len(first_text) > LONGEST_REPEATED_TEXT:
        later_text = describe(replace(volume, provenance=None), digest)
    folder.mkdir()
    for number, (plane, z_mm) in enumerate(zip(pixels, volume.grid.centres_mm(0), strict=True), start=1):
        image = copy.deepcopy(shared)
        image.SOPInstanceUID, image.InstanceNumber = uid.generate_uid(None), number
        image.ImagePositionPatient = _decimals(x_mm, y_mm, z_mm)
        image.SliceLocation = _decimals(z_mm)[0]
        image.PixelData = plane.tobytes()
        block = image.private_block(PRIVATE_GROUP, PRIVATE_CREATOR, create=True)
        block.add_new(0x01, "UT", first_text if number == 1 else later_text)
        image.save_as(folder / f"CT{number:04d}.dcm", enforce_file_format=True)


def _identify(image: Dataset, volume: Volume) -> None:
    for keyword in _UNKNOWN_BUT_REQUIRED:
        setattr(image, keyword, None)
    image.ContentDate, image.ContentTime = image.SeriesDate, image.SeriesTime
    image.SOPClassUID, image.Modality = uid.CTImageStorage, "CT"
    image.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
    image.PatientPosition, image.SeriesNumber = volume.patient_position or USUAL_POSITION, 1
    image.SeriesDescription = _text(full_label(volume), 64)
    image.DerivationDescription = _text(" ".join([f"{full_label(volume)}.", *volume.notes]), 1024)
    image.ImageComments = _text(" ".join(["Not for clinical use.", *volume.warnings, *trust_sentences(volume)]), 10240)


def _describe_pixels(image: Dataset, volume: Volume, slope: float) -> None:
    grid = volume.grid
    image.Rows, image.Columns = grid.shape[1:]
    image.PixelSpacing, image.SliceThickness = _decimals(*grid.voxel_mm[1:]), _decimals(grid.voxel_mm[0])[0]
    image.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    image.SamplesPerPixel, image.PhotometricInterpretation = 1, "MONOCHROME2"
    image.BitsAllocated, image.BitsStored, image.HighBit, image.PixelRepresentation = 16, 16, 15, 1
    image.RescaleSlope, image.RescaleIntercept = f"{slope:g}", 0
    image.RescaleType = RESCALE_TYPES.get(volume.quantity, "US")
    if volume.quantity == "hu":  # DICOM allows no window narrower than 1, which is all of a density's range
        low, high = window_levels(volume, "Soft tissue")
        image.WindowCenter, image.WindowWidth = _decimals((low + high) / 2, high - low)
    unit, mapping = Dataset(), Dataset()
    unit.CodeValue, unit.CodingSchemeDesignator, unit.CodeMeaning = _UCUM_UNITS[volume.unit], "UCUM", volume.unit
    mapping.MeasurementUnitsCodeSequence = [unit]
    mapping.LUTLabel, mapping.LUTExplanation = volume.quantity.upper()[:16], _text(volume.label, 64)
    mapping.add_new("RealWorldValueFirstValueMapped", "SS", -LARGEST_STORED)
    mapping.add_new("RealWorldValueLastValueMapped", "SS", LARGEST_STORED)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, 0.0
    image.RealWorldValueMappingSequence = [mapping]


def _text(text: str, most_bytes: int) -> str:
    """Return one line, without the backslash that would split it into several values."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text.replace("\\", "/"))
    return " ".join(printable.split()).encode()[:most_bytes].decode(errors="ignore")


def _decimals(*numbers: float) -> list[str]:
    return [format_number_as_ds(round(float(number), 8)) for number in numbers]
