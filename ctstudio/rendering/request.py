"""What is asked of the renderer, in terms that need no VTK."""

from dataclasses import dataclass

VOLUME_RENDERING, ISOSURFACE, SLICE_PLANES, MAXIMUM_INTENSITY = MODES = (
    "Volume rendering",
    "Isosurface",
    "Slice planes",
    "Maximum intensity",
)
FLESH, IVORY = (0.95, 0.6, 0.5), (1.0, 0.96, 0.86)
# The volume rendering, a faint haze well under the threshold and solid over it. Each point has its height above
# vacuum as a share of the threshold's, its opacity per mm, and its colour.
SHADING = ((0.25, 0.0, FLESH), (0.6, 0.008, FLESH), (0.93, 0.008, FLESH), (1.1, 0.5, IVORY))
Kept = tuple[tuple[float, float], ...]  # along z, y and x, from and to, as shares of the grid
WHOLE_GRID: Kept = ((0.0, 1.0),) * 3


@dataclass(frozen=True, kw_only=True)
class RenderRequest:
    """The camera and the display settings for one 3-D picture.

    The camera looks from the front at zero angles, head up. Values are in the volume's unit.
    """

    mode: str
    width: int
    height: int
    azimuth_deg: float
    elevation_deg: float
    zoom: float
    threshold: float  # the isosurface, and where the volume rendering turns opaque
    vacuum: float
    levels: tuple[float, float] = (0.0, 1.0)  # black and white, in the slice planes and the maximum intensity
    kept: Kept = WHOLE_GRID  # the rest is clipped
    crosshair_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)  # z, y, x, where they meet
    is_draft: bool = False  # coarser and quicker, while the camera moves


def kept_voxels(kept: Kept, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The box that clipping leaves. It is at least two voxels thick, or VTK would draw nothing."""
    spans = []
    for (low, high), count in zip(kept, shape, strict=True):
        start = max(min(round(low * count), count - 2), 0)
        spans.append(slice(start, min(max(round(high * count), start + 2), count)))
    return tuple(spans)
