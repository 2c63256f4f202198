"""The tube's output in each view over that in the air scan, as the files state it or as an air region shows it."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.io.scans.extremes import sampled
from ctstudio.io.scans.stack import Stack

SAME_OUTPUT = 1e-6
AIR_PERCENTILE, NEAR_AIR, CLEARLY_STEADIER, NOTABLE_SPREAD = 98, 0.05, 3.0, 0.005
UNEVEN_REGION, TOUCHED_REGION, TIMES_USUAL = 0.1, 0.05, 4.0
REACHED_REGION = "The air region is uneven, or changes with the view. Does the object reach into it?"


class StatedLevels:
    """What the files state of each view's output. `levels` is None if that is not to be used.

    With `may_check`, a statement is not believed if the rays in air are steady without it.
    """

    def __init__(self, counts: Stack, flat: Stack, dark: Floats, *, may_check: bool) -> None:
        self.levels: Floats | None = None
        self.source, self.warnings = "", list[str]()
        if not (outputs := counts.outputs) or flat.shape[0] > 1:  # a flat field for each view has its own level
            return
        if not (outputs.is_usable and (flat.outputs is None or flat.outputs.is_usable)):
            if np.nan_to_num(outputs.values).any():  # or else nothing was recorded
                self.warnings.append(f"The {outputs.name} is missing or zero in some frames, so it is not used.")
            return
        levels = outputs.values / (flat.outputs.values[0] if flat.outputs else np.median(outputs.values))
        if np.abs(levels - 1).max() < SAME_OUTPUT:
            return
        if may_check and _is_contradicted(levels, counts, flat.frame(0) - dark, dark):
            self.warnings.append(
                f"The {outputs.name} changes from frame to frame, but the rays in air do not follow it. "
                "The frames seem to be corrected already, so it is not used."
            )
            return
        self.levels, self.source = levels.astype(np.float32), f"each frame's {outputs.name}"
        if not flat.outputs:
            self.source += " (the air scan is taken to have the median)"


def region_level(frame: Floats, air: Floats, region: tuple[slice, slice]) -> tuple[float, float]:
    """Return the region's signal over that of the air scan, and the relative spread of that among its columns."""
    air = np.broadcast_to(air, frame.shape)[region]
    own, usual = (np.sum(values, axis=0, where=air > 0, dtype=float) for values in (frame[region], air))
    if own.sum() <= 0:
        return 0.0, 0.0
    level = own.sum() / usual.sum()
    return float(level), float(np.std(own[usual > 0] / usual[usual > 0]) / level)


def is_region_reached(spreads: Floats) -> bool:
    """Whether the object seems to shade part of the air region, in all views or in some."""
    usual = float(np.median(spreads))
    return usual > UNEVEN_REGION or spreads.max() > max(TOUCHED_REGION, TIMES_USUAL * usual)


def _is_contradicted(levels: Floats, counts: Stack, air: Floats, dark: Floats) -> bool:
    views, is_lit = sampled(levels.size), np.broadcast_to(air > 0.1 * air.max(), counts.shape[1:])
    if not is_lit.any():
        return False
    lit_air = np.broadcast_to(air, is_lit.shape)[is_lit]
    brightest = np.array([np.percentile((counts.frame(at) - dark)[is_lit] / lit_air, AIR_PERCENTILE) for at in views])
    spread = max(CLEARLY_STEADIER * float(np.std(brightest)), NOTABLE_SPREAD)
    return abs(np.median(brightest) - 1) < NEAR_AIR and float(np.std(brightest / levels[views])) > spread
