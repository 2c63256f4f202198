"""Naming the points of a plot wherever there is room, so that zooming in shows more names."""

from collections import defaultdict
from collections.abc import Sequence

from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QPainter

# Where a name may stand, from its point: to which side, and how many lines down.
_PLACES = ((-1, -0.6), (1, 0.6), (-1, 0.0), (1, 0.0), (-1, -1.2), (1, 1.2))
GAP, POINT_REACH, BAND = 7, 2, 3  # pixels


class _Room:
    """What is taken, as a mask of pixel columns for each band of rows: a hundred names must cost a millisecond."""

    def __init__(self) -> None:
        self._bands: dict[int, int] = defaultdict(int)

    def take(self, left: float, top: float, width: float, height: float, *, if_free: bool = False) -> bool:
        mask, bands = (
            ((1 << int(width)) - 1) << max(int(left), 0),
            range(int(top) // BAND, int(top + height) // BAND + 1),
        )
        if if_free and any(self._bands[band] & mask for band in bands):
            return False
        for band in bands:
            self._bands[band] |= mask
        return True


def draw_point_labels(painter: QPainter, area: QRectF, points: Sequence[tuple[QPointF, str]], avoided: QRectF) -> None:
    """Earlier points have the first choice."""
    room, metrics = _Room(), painter.fontMetrics()
    shown, line = [(at.x(), at.y(), name) for at, name in points if area.contains(at)], metrics.height()
    room.take(avoided.left(), avoided.top(), max(avoided.width(), 0), avoided.height())
    for x, y, _ in shown:
        room.take(x - POINT_REACH, y - POINT_REACH, 2 * POINT_REACH, 2 * POINT_REACH)
    for x, y, name in shown:
        width = metrics.horizontalAdvance(name) + 1
        across = (other_x - x for other_x, other_y, _ in shown if abs(other_y - y) < GAP)
        blocked_sides = {1 if offset > 0 else -1 for offset in across if 1 < abs(offset) < 2 * GAP}
        for side, down in _PLACES:
            box = x + (GAP if side > 0 else -GAP - width), y + (down - 0.5) * line, width, line - 2
            # Never across a close neighbour, which would seem to own the name.
            if side not in blocked_sides and area.contains(QRectF(*box)) and room.take(*box, if_free=True):
                painter.drawLine(
                    QPointF(x + side * 3.5, y + down * 3), QPointF(x + side * (GAP - 1), y + 0.7 * down * line)
                )
                painter.drawText(QPointF(box[0], box[1] + metrics.ascent()), name)
                break
