"""The collimator's blades of a TrueBeam, as its frames or its Scan.xml state them."""

from collections.abc import Iterable

import numpy as np

from ctstudio.io.scans.collimation import Collimation, Field
from ctstudio.io.scans.header_fields import Fields
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.varian_frames import FrameHeader
from ctstudio.physics.material import MM_PER_CM

# For the stored rows and for the columns: the blade at the first pixel, and the one at the last.
_BLADES = (("Y2", "Y1"), ("X1", "X2"))
_NEEDED = ("source_to_isocentre_mm", "source_to_detector_mm", "row_pitch_mm", "column_pitch_mm")


def leave_out_blades(
    header: ScanHeader, views: Iterable[FrameHeader], air: Iterable[FrameHeader], scan: Fields
) -> None:
    """Leave out the pixels that a blade shades in any view, or in the air scan."""
    geometry, views, air = header.geometry, list(views), list(air)
    if not all(geometry.get(name, 0) > 0 for name in _NEEDED):
        return
    magnification = geometry["source_to_detector_mm"] / geometry["source_to_isocentre_mm"]
    for axis, blades in enumerate(_BLADES):
        own = _in_frames(views, blades) or _in_listing(scan, blades)
        if fields := [field for field in (own, _in_frames(air, blades)) if field]:
            firsts_mm, lasts_mm = magnification * np.transpose(fields)
            Collimation(header, axis).leave_out_beyond((firsts_mm.max(), lasts_mm.min()))


def _in_frames(frames: list[FrameHeader], blades: tuple[str, str]) -> Field | None:
    """Return the narrowest field at the isocentre. Frames state how far each blade is open, in cm."""
    stated = ([frame.number(f"KVCollimator{blade}") for blade in blades] for frame in frames)
    open_cm = [(first, last) for first, last in stated if first is not None and last is not None and first + last > 0]
    if not open_cm:
        return None
    first_mm, last_mm = MM_PER_CM * np.min(open_cm, axis=0)
    return -first_mm, last_mm


def _in_listing(scan: Fields, blades: tuple[str, str]) -> Field | None:
    """Return the field at the isocentre. Scan.xml states coordinates in mm, and its Y runs against the rows."""
    if not all(scan.text(f"Blade{blade}") for blade in blades):
        return None
    first_mm, last_mm = (scan.number(f"Blade{blade}") * (-1 if "Y" in blade else 1) for blade in blades)
    return (first_mm, last_mm) if first_mm < last_mm else None
