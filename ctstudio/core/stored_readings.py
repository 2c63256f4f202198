"""What a scan's files held, as far as that can still be changed once they are read."""

from dataclasses import dataclass
from typing import NamedTuple


class AirRegion(NamedTuple):
    """Detector pixels that see only air in every view. They are counted from 0, and both ends are included."""

    first_column: int
    last_column: int
    first_row: int
    last_row: int

    @property
    def window(self) -> tuple[slice, slice]:
        """Its rows and its columns."""
        return slice(self.first_row, self.last_row + 1), slice(self.first_column, self.last_column + 1)

    @classmethod
    def of_window(cls, rows: slice, columns: slice) -> "AirRegion":
        return cls(int(columns.start), int(columns.stop) - 1, int(rows.start), int(rows.stop) - 1)

    def text(self, rows: int) -> str:
        """As it is typed for a detector with so many rows."""
        return " ".join(map(str, self[:2] if self[2:] == (0, rows - 1) else self))


@dataclass(frozen=True, kw_only=True)
class StoredReadings:
    """How the stored values became a scan's signal. It holds for the scan as it was opened, before any binning."""

    kind: str = "counts"
    may_be_another_kind: bool = False  # whether the stored values can be had back, and leave their kind in doubt
    air_region: AirRegion | None = None  # in the scan's pixels, which are not always the file's
