"""Structure sets and CT series as planning systems write them: attribute by attribute, with points as x, y, z."""

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

FRAME, STUDY, SERIES = "1.2.777.1", "1.2.777.2", "1.2.777.3"


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def box(left, right, front, back, z):
    return np.array([(left, front, z), (right, front, z), (right, back, z), (left, back, z)], float)


def circle(radius, z, x=0.0, y=0.0, points=60):
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles), np.full(points, z)])


def structure_set(*structures, kind="CLOSED_PLANAR", frames=(), **more):
    """Each structure is a name and its contours. One of one point is a POINT, and one of two an open line."""
    dataset = item(SOPClassUID=uid.RTStructureSetStorage, SOPInstanceUID=uid.generate_uid(), Modality="RTSTRUCT")
    dataset.update({"PatientID": "P1", "StructureSetROISequence": [], "ROIContourSequence": [], **more})
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID=SERIES)])
    dataset.ReferencedFrameOfReferenceSequence = [item(FrameOfReferenceUID=FRAME, RTReferencedStudySequence=[study])]
    for at, (name, contours) in enumerate(structures):
        number, frame = 3 * at + 2, frames[at] if frames else FRAME
        dataset.StructureSetROISequence.append(
            item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame)
        )
        entry = item(ReferencedROINumber=number, ROIDisplayColor=[255, 128, at])
        if len(contours):
            entry.ContourSequence = [
                item(
                    ContourGeometricType={1: "POINT", 2: "OPEN_PLANAR"}.get(len(points), kind),
                    NumberOfContourPoints=len(points),
                    ContourData=np.round(points, 4).ravel().tolist(),
                )
                for points in contours
            ]
        dataset.ROIContourSequence.insert(0, entry)  # the lists need not be in one order
    return dataset


def save(dataset, path, syntax=uid.ImplicitVRLittleEndian):
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)
    return path


def ct_series(folder, across=(1, 0, 0), down=(0, 1, 0), shape=(8, 24, 28), step_mm=3.0):
    """Pixels of 2 mm about the origin, whose CT number is ten times their column."""
    folder.mkdir(exist_ok=True)
    steps = np.array([np.cross(across, down) * step_mm, np.multiply(down, 2), np.multiply(across, 2)])
    for at in range(shape[0]):
        image = item(SOPClassUID=uid.CTImageStorage, Modality="CT", PatientID="P1", PatientName="Doe^Jo")
        image.update({"StudyInstanceUID": STUDY, "SeriesInstanceUID": SERIES, "FrameOfReferenceUID": FRAME})
        image.ImageOrientationPatient, image.PixelSpacing = np.round([*across, *down], 8).tolist(), [2, 2]
        image.ImagePositionPatient = np.round(((at, 0, 0) - (np.array(shape) - 1) / 2) @ steps, 5).tolist()
        image.RescaleSlope, image.RescaleIntercept = 1, 0
        image.set_pixel_data(np.tile(10 * np.arange(shape[2], dtype=np.int16), (shape[1], 1)), "MONOCHROME2", 16)
        image.save_as(folder / f"CT{at}.dcm", enforce_file_format=True)
    return folder
