"""The ``[orientation]`` table of a scan.toml: mirrors and turns of the image that leave it sharp."""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from ctstudio.common.arrays import require_finite
from ctstudio.common.errors import error_context
from ctstudio.core.patient_position import to_patient_axes
from ctstudio.core.scan import Scan
from ctstudio.io.common.toml_section import TomlSection
from ctstudio.io.scans.scan_header import TomlValues
from ctstudio.preprocess.frame_turns import FrameTurn

ORIENTATION_TABLE = "orientation"
UNCONFIRMED = "The orientation of these files is unconfirmed, so the image may be sharp and yet mirrored or turned."
STATE_IT = "State the orientation in the import dialog, or under [orientation] in the scan.toml."
_ROWS, _COLUMNS = 1, 2
# The keys of a geometry that change their sign when that axis of the projections is reversed.
_ODD_KEYS = {
    _ROWS: (
        *("row_offset_mm", "source_row_offset_mm", "feed_mm_per_turn", "start_z_mm", "z_offset_mm"),
        *("detector_roll_deg", "detector_pitch_deg"),
    ),
    _COLUMNS: ("angles_deg", "column_offset_mm", "source_column_offset_mm", "detector_roll_deg", "detector_yaw_deg"),
}


@dataclass(frozen=True, kw_only=True)
class Orientation:
    """What must be done to the image of a scanner's files for it to be the right way round.

    It is said in the scanner's frame, as for a patient who lies head first and supine, and so holds in any position.
    The turn is clockwise as one faces the gantry, and follows the mirror.
    """

    mirror_left_right: bool = False
    swap_head_foot: bool = False
    turn_deg: float = 0.0

    @classmethod
    def stated_in(cls, top: TomlSection) -> "Orientation | None":
        if ORIENTATION_TABLE not in top:
            return None
        section = top.section(ORIENTATION_TABLE, [one.name for one in fields(cls)])
        with error_context(section=ORIENTATION_TABLE):
            require_finite(turn_deg := section.number("turn_deg", 0), "turn_deg")
            return cls(
                mirror_left_right=section.flag("mirror_left_right"),
                swap_head_foot=section.flag("swap_head_foot"),
                turn_deg=turn_deg % 360,
            )

    def table(self) -> TomlValues:
        return asdict(self)

    @property
    def changes_nothing(self) -> bool:
        return self == Orientation()

    def mirrored(self, position: str) -> "Orientation":
        """Return it with the left and the right of a patient in that position exchanged."""
        is_on_a_side = to_patient_axes(position).axes[2] != 2
        turn_deg = (180 * is_on_a_side - self.turn_deg) % 360
        return replace(self, mirror_left_right=not self.mirror_left_right, turn_deg=turn_deg)

    def swapped(self) -> "Orientation":
        return replace(self, swap_head_foot=not self.swap_head_foot)

    def turned(self, position: str, clockwise_deg: float) -> "Orientation":
        """Return it with the axial image of a patient in that position turned further."""
        return replace(self, turn_deg=(self.turn_deg + to_patient_axes(position).signs[0] * clockwise_deg) % 360)

    def applied(self, scan: Scan) -> Scan:
        """Return a scan that has just been read, on its new default grid. Its signal is reversed in place."""
        if self.changes_nothing:
            return scan
        for axis, is_wanted in ((_ROWS, self.swap_head_foot), (_COLUMNS, self.mirror_left_right)):
            scan = _reversed(scan, axis) if is_wanted else scan
        geometry = replace(scan.geometry, angles_deg=scan.geometry.angles_deg + self.turn_deg)
        return replace(scan, geometry=geometry, grid=geometry.default_grid())


def _reversed(scan: Scan, axis: int) -> Scan:
    turn = FrameTurn(flips_rows=axis == _ROWS, flips_columns=axis == _COLUMNS)
    sides = (1, 0, 2, 3) if axis == _ROWS else (0, 1, 3, 2)
    for frame in scan.signal:  # a second copy of the whole might not fit
        frame[:] = np.flip(frame, axis - 1)
    return replace(
        scan,
        geometry=replace(scan.geometry, **{key: 0 - getattr(scan.geometry, key) for key in _ODD_KEYS[axis]}),
        flat=turn.frames(scan.flat),
        scatter=None if scan.scatter is None else turn.frames(np.asarray(scan.scatter)),
        beam=turn.beam(scan.beam),
        stored_readings=turn.readings(scan.stored_readings, scan.signal.shape[1:]),
        lit_margins_mm=tuple(scan.lit_margins_mm[side] for side in sides),
        trimmed_pixels=tuple(scan.trimmed_pixels[side] for side in sides),
    )
