"""The regions of a volume as a structure set in the folder of its DICOM export."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio.core.volume import Volume
from ctstudio.io.common.members import members_of
from ctstudio.io.structure_sets.writer import NoContours, write_structure_set
from ctstudio.io.volumes.dicom_index import find_series
from ctstudio.io.volumes.export import VolumeExport
from ctstudio.io.volumes.source_series import source_series
from ctstudio.qa.structure_checks import check_belonging

FILE_NAME = "RS.dcm"


def write_beside_series(export: VolumeExport, original: Volume, folder: Path) -> list[str]:
    """Write the export's regions on the images that are in `folder`, and return warnings.

    Regions go with the volume to its new place. A structure of the frame that the export takes is there already.
    """
    volume, choices = export.volume, export.choices
    with members_of(folder) as members:
        (series,), _ = find_series(members)
    frames = sorted(series.frames, key=lambda frame: int(frame.header.InstanceNumber))
    steps_mm = np.diag(volume.grid.voxel_mm) @ (volume.small_turn.axes if volume.small_turn else np.eye(3))
    rois, carried, placed = [], [], []
    for roi in choices.rois:
        if roi.structure and choices.taken_frame and roi.structure.frame_of_reference_uid == choices.taken_frame:
            placed.append(roi)
        else:
            carried.append(roi)
            roi = replace(roi, centre_mm=tuple(np.add(roi.centre_mm, choices.isocentre_mm or 0).tolist()))
        rois.append(roi)
    volume = replace(volume, source_series=source_series(frames, steps_mm[:, ::-1]))
    try:
        warnings = write_structure_set(rois, volume, folder / FILE_NAME, is_anonymous=choices.is_anonymous)
    except NoContours:  # the volume may have taken hours, so it is kept
        warnings = ["No structure set is written, for no region holds a voxel of the volume."]
    return [*check_belonging(carried, original), *check_belonging(placed, volume), *warnings]
