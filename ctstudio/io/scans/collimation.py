"""The pixels that a collimator shades, from the field that an export states. A few frames confirm and refine it."""

import math
from collections.abc import Sequence

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.io.scans.scan_header import ScanHeader

SAMPLED_VIEWS, SAMPLED_LINES, BRIGHT_PERCENTILE = 8, 128, 95
PENUMBRA_MM = 10.0  # on the detector: how far a blade's shadow may reach to each side of its stated edge
LEVEL = 0.02  # the change of the brightest rays at which the penumbra begins
SHADED, STEEP = 0.8, 0.5  # at most, of the lit side: behind a stated edge, and behind one that is searched for
FEWEST_LIT = 2
Field = tuple[float, float]  # its edges on the detector in mm from the central ray, in the order of the stored pixels


class Collimation:
    """The stored rows or columns of a scan, as far as they are in the beam.

    `axis` is 0 for rows and 1 for columns. Profiles run over that axis, and hold its brightest rays.
    """

    def __init__(self, header: ScanHeader, axis: int) -> None:
        counts, self._name = header.stacks["projections"], ("row", "column")[axis]
        self._header, self._axis, self._count = header, axis, counts.shape[1 + axis]
        self._pitch_mm = header.geometry[f"{self._name}_pitch_mm"]
        if self._pitch_mm <= 0:
            raise InputError("must be above zero", field=f"{self._name}_pitch_mm")
        self._middle_mm = float(np.mean(header.geometry.get(f"{self._name}_offset_mm", 0.0)))
        self._reach = min(math.ceil(PENUMBRA_MM / self._pitch_mm), self._count // 4)

    def leave_out_beyond(self, field: Field) -> None:
        """Leave out the pixels beyond a stated field, and those in its penumbra."""
        stated = self._shaded(field)
        if max(stated) + self._reach <= 0:
            return
        lit = self._count - sum(max(one, 0) for one in stated)
        self._reach = min(self._reach, max(int(lit - FEWEST_LIT) // 2, 1))
        counts, air, passed = self._profiles()
        # Which of two blades is which rests on one source, so the frames may overrule it.
        choices = stated, self._shaded((-field[1], -field[0]))
        if (shaded := next((one for one in choices if self._is_confirmed(one, counts, air)), None)) is None:
            self._header.warnings.append(
                f"The stated collimator does not fit the frames, so it is ignored, and all {self._name}s are used."
            )
        else:
            self._leave_out(passed, shaded)

    def leave_out_shade_around(self, field: Field) -> None:
        """Leave out the pixels behind a collimator whose edges lie somewhere beyond this field."""
        counts, _, passed = self._profiles()
        sides = zip((1, -1), self._shaded(field), strict=True)
        self._leave_out(passed, [self._steepest_edge(counts[::side], math.ceil(most)) for side, most in sides])

    def _shaded(self, field: Field) -> list[float]:
        """Return how many pixels lie beyond each edge. That is below zero for an edge beyond the detector."""
        first, last = ((edge_mm - self._middle_mm) / self._pitch_mm + self._count / 2 for edge_mm in field)
        return [first, self._count - last]

    def _profiles(self) -> list[Floats]:
        """Return the profiles of the counts, of the air scan, and of their ratio."""
        stacks = self._header.stacks
        views = np.unique(np.linspace(0, stacks["projections"].shape[0] - 1, SAMPLED_VIEWS).astype(int))
        counts = np.array([self._lines(stacks["projections"].frame(view)) for view in views])
        air = self._lines(stacks["air"].frame(0)) if "air" in stacks else np.ones(counts.shape[1:], np.float32)
        # Behind the other pair of blades, both hold only scatter, and their ratio means nothing.
        is_lit = air.max(axis=0) >= 0.1 * air.max()
        passed = np.divide(counts, air, out=np.zeros_like(counts), where=air > 0)[..., is_lit]
        return [np.percentile(one, BRIGHT_PERCENTILE, (0, 2)) for one in (counts, air[None], passed)]

    def _lines(self, frame: Floats) -> Floats:
        lines = np.moveaxis(frame, self._axis, 0)
        return lines[:, :: math.ceil(lines.shape[1] / SAMPLED_LINES)]

    def _is_confirmed(self, shaded: Sequence[float], *profiles: Floats) -> bool:
        """Whether some profile is dark behind each edge. One at the very side of the detector cannot be checked."""
        if sum(max(one + self._reach, 0) for one in shaded) > self._count - FEWEST_LIT:
            return False
        for side, pixels in zip((1, -1), shaded, strict=True):
            outer, inner = max(int(pixels) - self._reach, 0), int(pixels) + self._reach
            if 2 * pixels > self._reach + 1 and all(
                one[::side][outer] >= SHADED * one[::side][inner] for one in profiles
            ):
                return False
        return True

    def _steepest_edge(self, counts: Floats, most: int) -> float:
        """Return the pixels before a steep rise from the detector's side, or minus infinity if there is none."""
        places = np.arange(1, min(most + 1, self._count - self._reach - FEWEST_LIT))
        outer = np.maximum.accumulate(counts[1:])[np.maximum(places - self._reach - 1, 0)]
        inner = counts[places + self._reach]
        if not (is_edge := outer < STEEP * inner).any():
            return -math.inf
        lit = inner[is_edge][-1]
        return float(1 + np.argmax(counts[1:] > (outer[is_edge][0] + lit) / 2))

    def _leave_out(self, passed: Floats, shaded: Sequence[float]) -> None:
        pixels = [self._with_penumbra(passed[::side], one) for side, one in zip((1, -1), shaded, strict=True)]
        if not any(pixels):
            return
        lit_mm = [float(lost - max(one, 0)) * self._pitch_mm for lost, one in zip(pixels, shaded, strict=True)]
        self._header.margins = self._header.margins.widened(self._axis, pixels, lit_mm)
        self._header.notes.append(
            f"The collimator shades {sum(pixels)} of the {self._count} {self._name}s, penumbra included. "
            "They are left out."
        )

    def _with_penumbra(self, passed: Floats, shaded: float) -> int:
        if shaded + self._reach <= 0:
            return 0
        first, lit = max(math.ceil(shaded - 0.01), 0), min(math.ceil(shaded - 0.01) + self._reach, self._count - 1)
        uneven = np.flatnonzero(np.abs(passed[first:lit] - passed[lit]) > LEVEL * passed[lit])
        return first + (int(uneven[-1]) + 1 if uneven.size else 0)
