"""Gaps among a scan's angles, as when views are bunched by a phase of breathing or frames are lost."""

from collections.abc import Iterator

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry

GAP_STEPS, NARROWEST_GAP_DEG = 3.5, 5.0  # a gap is wider than both
SAME_ANGLE_DEG = 1e-6
SEVERAL_TURNS_DEG, COARSEST_STEP_DEG = 540.0, 6.0
LONGEST_SHORT_SCAN_DEG = 270.0


def check_gaps(geometry: Geometry) -> Iterator[str]:
    """Warn of gaps in the angles. What a short scan leaves out of the turn is not one."""
    gaps_deg, usual_deg = _gaps_deg(geometry)
    if gaps_deg.size:
        yield (
            f"The angles have {gaps_deg.size} gap(s) of up to {gaps_deg.max():.3g}°, where the usual step is "
            f"{usual_deg:.3g}°. Expect streaks, and most of all from FBP."
        )


def _gaps_deg(geometry: Geometry) -> tuple[Floats, float]:
    """Return the width of each gap, and the usual step."""
    unwrapped_deg = np.unwrap(geometry.angles_deg, period=360.0)
    in_time_deg = np.abs(np.diff(unwrapped_deg))
    around_deg = np.sort(geometry.angles_deg % 360)
    steps_deg = in_time_deg if geometry.is_helical else np.diff(around_deg, append=around_deg[0] + 360)
    steps_deg = np.sort(steps_deg[steps_deg > SAME_ANGLE_DEG])
    usual_deg = float(np.median(steps_deg))
    if np.ptp(unwrapped_deg) > SEVERAL_TURNS_DEG:  # whose views fall close to those of the turn before
        usual_deg = max(usual_deg, min(float(np.median(in_time_deg)), COARSEST_STEP_DEG))
    gaps_deg = steps_deg[steps_deg > max(GAP_STEPS * usual_deg, NARROWEST_GAP_DEG)]
    if gaps_deg.size and not geometry.is_helical:
        # The widest lies between the ends of a short scan, unless the gantry passed it or another is as wide.
        is_passed = np.isclose(in_time_deg, gaps_deg[-1]).any() or np.isclose(gaps_deg[:-1], gaps_deg[-1]).any()
        if not is_passed or 360 - gaps_deg[-1] < LONGEST_SHORT_SCAN_DEG:
            gaps_deg = gaps_deg[:-1]
    return gaps_deg, usual_deg
