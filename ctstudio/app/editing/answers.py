"""What a recipe's edits say to the warnings that its scan was read with."""

from collections.abc import Mapping

import numpy as np

from ctstudio.app.editing.scan_edits import angle_step_deg
from ctstudio.core.answered_warnings import Answer, seen_tilt_deg, unanswered
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import TILTS, Geometry
from ctstudio.core.scan import Scan


def open_warnings(
    whole: Scan, geometry: Geometry, typed_geometry: Mapping[str, str], beam: Beam | None, position: str
) -> tuple[str, ...]:
    """The scan's warnings, without those that ask for what has been typed. `geometry` is the edited one."""
    tilt_deg = seen_tilt_deg(whole.warnings)
    roll_deg = float(np.mean(geometry.detector_roll_deg) - np.mean(whole.geometry.detector_roll_deg))
    given = {
        Answer.AXIS: "column_offset_mm" in typed_geometry,
        Answer.TILT: abs(roll_deg + tilt_deg) < abs(tilt_deg) / 2,  # a roll is counted the other way round
        Answer.STATED_TILT: typed_geometry.keys() & set(TILTS),
        Answer.ROW_OFFSET: "row_offset_mm" in typed_geometry,
        Answer.ROTATION: angle_step_deg(geometry) * angle_step_deg(whole.geometry) < 0,
        Answer.POSITION: position,
        Answer.BEAM: beam,
        Answer.CALIBRATED_BEAM: beam and beam.calibration,
        Answer.BOWTIE: beam and beam.bowtie,
        Answer.ANTI_SCATTER_GRID: beam and beam.anti_scatter_grid,
    }
    return unanswered(whole.warnings, *(answer for answer, is_given in given.items() if is_given))
