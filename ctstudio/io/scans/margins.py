"""The pixels at a detector's sides that a reader leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Margins:
    """Pixels to leave out: before and after the rows, and then the columns. The beam reaches `lit_mm` into each."""

    pixels: tuple[int, ...] = (0, 0, 0, 0)
    lit_mm: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)

    def widened(self, axis: int, pixels: Sequence[int], lit_mm: Sequence[float]) -> "Margins":
        """Return these margins with at least so many pixels at the two ends of the rows (0) or the columns (1)."""
        sides = list(zip(self.pixels, self.lit_mm, strict=True))
        for at, side in enumerate(zip(pixels, lit_mm, strict=True), start=2 * axis):
            sides[at] = max(sides[at], side)
        return Margins(tuple(count for count, _ in sides), tuple(length_mm for _, length_mm in sides))

    def flipped(self, *, rows: bool, columns: bool) -> "Margins":
        order = (*((1, 0) if rows else (0, 1)), *((3, 2) if columns else (2, 3)))
        return Margins(tuple(self.pixels[at] for at in order), tuple(self.lit_mm[at] for at in order))

    def bins(self, axis: int, count: int, size: int) -> range:
        """Return the first pixel of each bin that is kept. The bins are those of the whole detector."""
        before, after = self.pixels[2 * axis : 2 * axis + 2]
        return range(-(-before // size) * size, (count - after) // size * size, size)


NO_MARGINS = Margins()
