"""A planning CT of a patient, made attribute by attribute, and ways to look into what is exported."""

import subprocess

import numpy as np
import pydicom
from pydicom import Dataset, uid

PATIENT = {
    "PatientName": "Müller^Jürgen",
    "PatientID": "MRN-448812",
    "IssuerOfPatientID": "St Elsewhere",
    "PatientBirthDate": "19580417",
    "PatientSex": "M",
    "StudyInstanceUID": "1.3.6.1.4.1.99999.1001",
    "StudyID": "RT-77",
    "StudyDate": "20190305",
    "StudyTime": "101500",
    "StudyDescription": "Prostate planning",
    "AccessionNumber": "ACC-90210",
    "ReferringPhysicianName": "Okafor^Ada",
    "FrameOfReferenceUID": "1.3.6.1.4.1.99999.1002",
}
SERIES_UID = "1.3.6.1.4.1.99999.1003"
SECRETS = ("ller", "MRN-448812", "Elsewhere", "19580417", "RT-77", "Prostate", "ACC-90210", "Okafor")
HU = np.random.default_rng(0).integers(-1000, 1500, (3, 6, 8))
FIRST_MM, SPACING_MM = np.array([-140.0, -300.0, 500.0]), np.array([40.0, 40.0, 5.0])  # x, y, z


def write_ct(folder, axes=((1, 0, 0), (0, 1, 0), (0, 0, 1)), values=HU, prefix="im", **changes):
    """`axes` holds the directions of a row, of a column and of the stack."""
    folder.mkdir(parents=True, exist_ok=True)
    for at, plane in enumerate(values):
        image = Dataset()
        image.SpecificCharacterSet, image.SOPClassUID, image.Modality = "ISO_IR 100", uid.CTImageStorage, "CT"
        image.SeriesInstanceUID, image.SeriesNumber, image.SeriesDescription = SERIES_UID, 2, "Pelvis of JM"
        image.PatientPosition, image.KVP, image.StationName = "FFP", 120, "BUNKER3"
        image.AcquisitionDate, image.AcquisitionTime = "20190305", "102233"
        image.ImageOrientationPatient = np.round([*axes[0], *axes[1]], 9).tolist()
        image.ImagePositionPatient = np.round(FIRST_MM + at * SPACING_MM[2] * np.array(axes[2]), 6).tolist()
        image.PixelSpacing, image.SliceThickness = SPACING_MM[1::-1].tolist(), SPACING_MM[2]
        image.RescaleSlope, image.RescaleIntercept = 1, 0
        image.set_pixel_data(plane.astype(np.int16), "MONOCHROME2", 16)
        image.update(PATIENT | changes)
        image.save_as(folder / f"{prefix}{at}.dcm", enforce_file_format=True)
    return folder


def first_image(folder):
    return pydicom.dcmread(folder / "CT0001.dcm")


def filing(folder):
    image = first_image(folder)
    return image.PatientID, image.StudyInstanceUID, image.FrameOfReferenceUID


def found_in(folder, words):
    """The words that occur in the bytes of any file."""
    held = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    assert held
    return [word for word in words if word.encode() in held]


def complaints(program, *files):
    done = subprocess.run([program, *files], capture_output=True, text=True, errors="replace")
    return [line for line in (done.stdout + done.stderr).splitlines() if "Error" in line]
