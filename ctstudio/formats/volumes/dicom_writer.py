"""A volume as a derived CT series, head first and supine."""

import copy
import math
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.valuerep import format_number_as_ds

from ctstudio.data.volume import Volume

LARGEST_STORED = 32767
_RESCALE_TYPES = {"hu": "HU", "electron-density": "EDW"}  # DICOM's term for the others is "US"
_UNKNOWN_BUT_REQUIRED = (
    *("PatientBirthDate", "PatientSex", "ReferringPhysicianName", "AccessionNumber", "Laterality"),
    *("PositionReferenceIndicator", "KVP", "AcquisitionNumber"),
)


def write_series(volume: Volume, folder: Path) -> None:
    largest = max(float(np.abs(volume.values).max()), 1e-3)
    slope = 10.0 ** math.ceil(math.log10(largest / LARGEST_STORED))
    slope = max(slope, 1.0) if volume.quantity == "hu" else slope
    shared, grid = _shared_attributes(volume, slope), volume.grid
    folder.mkdir()
    for number, (values, z_mm) in enumerate(zip(volume.values, grid.centres_mm(0), strict=True), start=1):
        image = copy.deepcopy(shared)
        image.SOPInstanceUID, image.InstanceNumber = uid.generate_uid(None), number
        image.ImagePositionPatient = _decimals(grid.centres_mm(2)[0], grid.centres_mm(1)[0], z_mm)
        image.PixelData = np.rint(values / slope).astype("<i2").tobytes()
        image.save_as(folder / f"CT{number:04d}.dcm", enforce_file_format=True)


def _shared_attributes(volume: Volume, slope: float) -> Dataset:
    now, grid, image = datetime.now(), volume.grid, Dataset()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    for keyword in _UNKNOWN_BUT_REQUIRED:
        setattr(image, keyword, None)
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(image, keyword, uid.generate_uid(None))
    image.SpecificCharacterSet = "ISO_IR 192"
    image.SOPClassUID, image.Modality, image.Manufacturer = uid.CTImageStorage, "CT", "CT Studio"
    image.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
    image.PatientName, image.PatientID, image.PatientPosition = "Research^CT Studio", "CTSTUDIO", "HFS"
    image.StudyDate, image.StudyTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    image.StudyID, image.SeriesNumber = "1", 1
    image.StudyDescription = " ".join(volume.name.replace("\\", "/").split()).encode()[:64].decode(errors="ignore")
    image.SeriesDescription = volume.label
    image.ImageComments = " ".join(["Not for clinical use.", *volume.warnings])
    image.Rows, image.Columns = grid.shape[1:]
    image.PixelSpacing, image.SliceThickness = _decimals(*grid.voxel_mm[1:]), _decimals(grid.voxel_mm[0])[0]
    image.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    image.SamplesPerPixel, image.PhotometricInterpretation = 1, "MONOCHROME2"
    image.BitsAllocated, image.BitsStored, image.HighBit, image.PixelRepresentation = 16, 16, 15, 1
    image.RescaleSlope, image.RescaleIntercept = f"{slope:g}", 0
    image.RescaleType = _RESCALE_TYPES.get(volume.quantity, "US")
    return image


def _decimals(*numbers: float) -> list[str]:
    return [format_number_as_ds(round(float(number), 6)) for number in numbers]
