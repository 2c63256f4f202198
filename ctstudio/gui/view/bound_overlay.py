"""The uncertainty of a volume as colours over its slices."""

import numpy as np
import pyqtgraph as pg

from ctstudio.analysis.bounds import parts_in
from ctstudio.analysis.sampling import PLANE_AXES
from ctstudio.analysis.windows import Levels, water_excess
from ctstudio.common.arrays import Floats
from ctstudio.core.uncertainty import PARTS
from ctstudio.core.volume import Volume

WHOLE_BOUND = "whole"
OVERLAYS = [("No uncertainty", ""), ("Whole bound", WHOLE_BOUND), *((part.capitalize(), part) for part in PARTS)]
BOUND_COLOURS = pg.ColorMap([0, 0.25, 0.5, 0.75, 1], ["#1a1040", "#6a1b9a", "#d6336c", "#ff8c1a", "#fff36b"])
MOST_OPAQUE = 0.7
OPAQUE_FROM = 0.15  # of the scale; below it the colours fade, so that air stays black
SHOWN_PERCENTILE = 98  # so that a few edges of metal do not set the scale
_TABLE = BOUND_COLOURS.getLookupTable(nPts=256, alpha=True)
_TABLE[:, 3] = 255 * MOST_OPAQUE * np.minimum(np.linspace(0, 1, 256) / OPAQUE_FROM, 1)


def overlay_title(volume: Volume, overlay: str) -> str:
    return f"95 % bound{'' if overlay == WHOLE_BOUND else f', {overlay}'} ({volume.unit})"


def overlay_levels(volume: Volume, overlay: str) -> Levels:
    assert volume.uncertainty
    part = None if overlay == WHOLE_BOUND else overlay
    values = volume.uncertainty.on(volume.uncertainty.grid, part)
    shown = values[np.isfinite(values) & (values > 0)]
    return 0.0, float(np.percentile(shown, SHOWN_PERCENTILE)) if shown.size else 0.01 * water_excess(volume)


def overlay_pixels(volume: Volume, overlay: str, plane: str, index: int, levels: Levels) -> Floats:
    """Red, green, blue and opacity for each pixel of a slice."""
    normal = PLANE_AXES[plane][0]
    parts = parts_in(volume, tuple(slice(index, index + 1) if axis == normal else slice(None) for axis in range(3)))
    values = np.linalg.norm(list(parts.values()), axis=0) if overlay == WHOLE_BOUND else parts[overlay]
    shares = np.nan_to_num(values.squeeze(normal) / levels[1], nan=1.0).clip(0, 1)
    return _TABLE[np.rint(255 * shares).astype(np.uint8)]
