"""A result's residual sinogram as a picture, with the places along its axes."""

import numpy as np

from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.windows import Levels
from ctstudio.common.arrays import Floats
from ctstudio.core.goodness_of_fit import GoodnessOfFit

LEAST_REACH = 4.0  # what a sound model leaves is about 1, and so stays dark


def residual_levels(fit: GoodnessOfFit) -> Levels:
    reach = max(LEAST_REACH, 2 * fit.misfit)
    return -reach, reach


def residual_picture(fit: GoodnessOfFit, row: int) -> tuple[Picture, str]:
    """One row of blocks, with the views from top to bottom, and its caption."""
    assert fit.residuals is not None
    values, rows = np.ascontiguousarray(fit.residuals[:, row]), fit.residuals.shape[1]
    picture = Picture(values=values, corner=(0, 0), pitches=(1, 1), grows_downwards=True, is_to_scale=False)
    return picture, f"Row {row + 1} of {rows}" if rows > 1 else ""


def residual_axes(fit: GoodnessOfFit) -> tuple[Floats, Floats]:
    """The gantry angle of each view in degrees, without jumps at a full turn, and each column's place in mm."""
    return np.unwrap(np.array(fit.angles_deg, float), period=360.0), np.array(fit.columns_mm, float)


def residual_place(fit: GoodnessOfFit, view: int, column: int) -> str:
    angles_deg, columns_mm = residual_axes(fit)
    if view < len(angles_deg) and column < len(columns_mm):
        return f"at {angles_deg[view]:z.0f}°, {columns_mm[column]:z.0f} mm across"
    return ""
