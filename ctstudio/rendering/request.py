"""What is asked of the renderer, in terms that need no VTK."""

from dataclasses import dataclass

MODES = ("Volume rendering", "Isosurface", "Slice planes")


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
    levels: tuple[float, float] = (0.0, 1.0)  # of the slice planes
    crosshair_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)  # z, y, x, where they meet
    is_draft: bool = False  # coarser and quicker, while the camera moves
