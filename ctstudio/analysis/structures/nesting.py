"""Which of a plane's contours are holes in which others. A contour here is an array of points in two dimensions."""

from collections.abc import Sequence

import numpy as np

from ctstudio.common.arrays import Floats, Mask

NESTED_SHARE = 0.9  # of a hole's area; a hole may share a stretch of its rim with the outer contour
PROBES_ACROSS = 16


def area(contour: Floats) -> float:
    """The area within a contour. Its sign is the sense in which the contour runs."""
    (down, across), (next_down, next_across) = contour.T, np.roll(contour, -1, axis=0).T
    return float(across @ next_down - down @ next_across) / 2


def outer_contours(contours: Sequence[Floats]) -> dict[int, int]:
    """For the number of each contour that is a hole, the number of the contour that it is cut from."""
    if len(contours) < 2:
        return {}
    areas = np.abs([area(one) for one in contours])
    lows, highs = np.array([one.min(axis=0) for one in contours]), np.array([one.max(axis=0) for one in contours])
    outers: dict[int, int] = {}
    for at in np.argsort(-areas).tolist():
        slack = (1 - NESTED_SHARE) * (highs[at] - lows[at])
        may_hold = (lows <= lows[at] + slack).all(axis=1) & (highs >= highs[at] - slack).all(axis=1)
        larger = np.flatnonzero(may_hold & (areas > areas[at] * (1 + 1e-6)))
        around = (one for one in larger[np.argsort(areas[larger])].tolist() if _holds(contours[one], contours[at]))
        if (nearest := next(around, None)) is not None and nearest not in outers:
            outers[at] = nearest
    return outers


def with_keyholes(contours: Sequence[Floats]) -> list[Floats]:
    """Join each hole to its outer contour by a channel of no width, which is DICOM's plain way to give a hole."""
    outers = outer_contours(contours)
    joined = {at: one for at, one in enumerate(contours) if at not in outers}
    areas = {at: area(one) for at, one in joined.items()}
    # From the top down, so that a channel leads to the rim or to a hole that is joined already.
    for at, outer in sorted(outers.items(), key=lambda pair: contours[pair[0]][:, 0].min()):
        rim, hole = joined[outer], contours[at]
        if area(hole) * areas[outer] > 0:  # for programs that fill by winding number
            hole = hole[::-1]
        on_hole = int(hole[:, 0].argmin())
        on_rim = int(np.hypot(*(rim - hole[on_hole]).T).argmin())
        joined[outer] = np.concatenate([rim[: on_rim + 1], hole[on_hole:], hole[: on_hole + 1], rim[on_rim:]])
    return list(joined.values())


def _holds(outer: Floats, inner: Floats) -> bool:
    if _contains(outer, inner[:: 1 + len(inner) // 100]).all():
        return True
    shares = (np.indices((PROBES_ACROSS, PROBES_ACROSS)).reshape(2, -1).T + 0.5) / PROBES_ACROSS
    probes = inner.min(axis=0) + shares * np.ptp(inner, axis=0)
    probes = probes[_contains(inner, probes)]
    return bool(len(probes) and _contains(outer, probes).mean() >= NESTED_SHARE)


def _contains(contour: Floats, points: Floats) -> Mask:
    """Tell which points lie inside. Only the sides at their height are tried, since a body has many."""
    down, across = points.T[:, :, None]
    is_below, is_above = contour[:, 0] <= down.max(), contour[:, 0] > down.min()
    near = np.flatnonzero((is_below | np.roll(is_below, 1)) & (is_above | np.roll(is_above, 1)))
    starts, sides = contour[near - 1], contour[near] - contour[near - 1]
    is_crossed = (starts[:, 0] > down) != (contour[near, 0] > down)
    is_left = ((across - starts[:, 1]) * sides[:, 0] < (down - starts[:, 0]) * sides[:, 1]) == (sides[:, 0] > 0)
    return (is_crossed & is_left).sum(axis=1) % 2 == 1
