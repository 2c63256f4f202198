"""What a structure set needs to know of the slices of a series."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats
from ctstudio.core.small_turn import Triple
from ctstudio.core.source_series import SourceImage, SourceSeries
from ctstudio.io.volumes.dicom_index import Frame


def source_series(frames: Sequence[Frame], steps_mm: Floats) -> SourceSeries | None:
    """Describe sorted slices, whose steps are as x, y, z. There is nothing to refer to if they lack their UIDs."""
    header = frames[0].header
    series_uid, frame_uid = (str(header.get(keyword) or "") for keyword in ("SeriesInstanceUID", "FrameOfReferenceUID"))
    images = tuple(
        SourceImage(
            class_uid=str(frame.header.get("SOPClassUID") or ""),
            instance_uid=str(frame.header.get("SOPInstanceUID") or ""),
            first_pixel_mm=_reversed(frame.numbers("ImagePositionPatient", 3)),
            frame_number=frame.index + 1 if "PerFrameFunctionalGroupsSequence" in frame.header else 0,
        )
        for frame in frames
    )
    if not (series_uid and frame_uid and all(one.class_uid and one.instance_uid for one in images)):
        return None
    return SourceSeries(
        series_uid=series_uid,
        frame_of_reference_uid=frame_uid,
        images=images,
        shape=(int(header.Rows), int(header.Columns)),
        steps_mm=(_reversed(steps_mm[0]), _reversed(steps_mm[1]), _reversed(steps_mm[2])),
    )


def _reversed(xyz_mm: ArrayLike) -> Triple:
    x_mm, y_mm, z_mm = np.asarray(xyz_mm, float).tolist()
    return z_mm, y_mm, x_mm
