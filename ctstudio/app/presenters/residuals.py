"""A result's residual sinogram as a picture."""

import numpy as np

from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.windows import Levels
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
    return picture, "Views run down, and columns across" + (f"; row {row + 1} of {rows}" if rows > 1 else "")


def residual_place(fit: GoodnessOfFit, view: int, column: int) -> str:
    if view < len(fit.angles_deg) and column < len(fit.columns_mm):
        return f"at {fit.angles_deg[view]:z.0f}°, {fit.columns_mm[column]:z.0f} mm across"
    return ""
