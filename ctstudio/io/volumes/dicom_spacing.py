"""The spacing of a series' slices: even, or changing from one section to the next, and with no slice missing."""

from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.io.common.array_file import require_loadable
from ctstudio.io.volumes.dicom_index import Frame

EVEN_SPACING = 0.1  # of a step; some scanners round positions to 0.1 mm
FEWEST_EQUAL_GAPS = 3  # that show a section's own spacing
MOST_GROWTH = 100  # of the number of slices, by interpolation to the finest spacing


@dataclass(frozen=True, kw_only=True, eq=False)
class SliceStack:
    """Slices in order of position, and the even grid that they give. Vectors are x, y, z."""

    frames: list[Frame]
    first_mm: Floats
    steps_mm: Floats  # to the next slice, row and column, which a tilt may shear
    sources: Floats | None = None  # for each slice of the grid, its fractional index in `frames`, unless they are even
    warnings: tuple[str, ...] = ()

    def on_grid(self, values: Floats) -> Floats:
        """Interpolate the values of `frames` linearly onto the grid. A slice that lies on it stays as it is."""
        if self.sources is None:
            return values
        require_loadable(shape := (self.sources.size, *values.shape[1:]), np.dtype(np.int16))
        even = np.empty(shape, np.float32)
        for at, source in enumerate(self.sources.round(3)):
            below, share = int(source), float(source % 1)
            even[at] = (1 - share) * values[below] + share * values[below + 1] if share else values[below]
        return even


def stacked(unsorted: tuple[Frame, ...]) -> SliceStack:
    first = unsorted[0]
    across, down = np.reshape(first.numbers("ImageOrientationPatient", 6), (2, 3))
    spacing_mm, normal = first.numbers("PixelSpacing", 2), np.cross(across, down)
    for frame in unsorted:
        if not np.allclose(frame.numbers("PixelSpacing", 2), spacing_mm, rtol=1e-3):
            raise InputError("differs from that of the other slices", field="PixelSpacing", file=frame.member.name)
    frames = sorted(unsorted, key=lambda frame: normal @ frame.numbers("ImagePositionPatient", 3))
    places_mm = np.array([frame.numbers("ImagePositionPatient", 3) for frame in frames])
    in_plane_mm = down * spacing_mm[0], across * spacing_mm[1]
    if len(frames) == 1:
        step_mm = normal * float(first.get("SliceThickness") or 1)
        return SliceStack(frames=frames, first_mm=places_mm[0], steps_mm=np.array([step_mm, *in_plane_mm]))

    depths_mm = places_mm @ normal
    gaps_mm = np.diff(depths_mm)
    if gaps_mm.min() < 1e-3:
        at = int(gaps_mm.argmin())
        raise InputError(f"two slices lie at {depths_mm[at]:.2f} mm: {_names(frames, at)}")
    along = (places_mm[-1] - places_mm[0]) / (depths_mm[-1] - depths_mm[0])  # for each mm of depth
    even_mm = np.linspace(depths_mm[0], depths_mm[-1], len(frames))
    is_even = np.abs(depths_mm - even_mm).max() <= _slack_mm(_usual(gaps_mm))
    pitches_mm = None if is_even else _section_pitches_mm(frames, gaps_mm)
    if pitches_mm is None:
        steps = gaps_mm / _usual(gaps_mm)
        if np.abs(steps - np.rint(steps)).max() < 2 * EVEN_SPACING:
            _require_none_missing(frames, depths_mm, np.full(gaps_mm.size, _usual(gaps_mm)), 1.5)
        _require_in_place(frames, places_mm, places_mm[0] + np.outer(even_mm - depths_mm[0], along), gaps_mm)
        step_mm = (places_mm[-1] - places_mm[0]) / (len(frames) - 1)
        return SliceStack(frames=frames, first_mm=places_mm[0], steps_mm=np.array([step_mm, *in_plane_mm]))

    _require_none_missing(frames, depths_mm, np.maximum(pitches_mm[:-1], pitches_mm[1:]), 1 + 2 * EVEN_SPACING)
    _require_in_place(frames, places_mm, places_mm[0] + np.outer(depths_mm - depths_mm[0], along), gaps_mm)
    finest_mm, anchor_mm = pitches_mm.min(), depths_mm[pitches_mm.argmin()]
    before, after = np.floor(np.abs(depths_mm[[0, -1]] - anchor_mm) / finest_mm + EVEN_SPACING)
    if before + after > MOST_GROWTH * len(frames):
        raise InputError(f"the slices do not lie evenly: they are {gaps_mm.min():.3g} to {gaps_mm.max():.3g} mm apart")
    require_loadable((int(before + after) + 1, first.header.Rows, first.header.Columns), np.dtype(np.int16))
    grid_mm = anchor_mm + finest_mm * np.arange(-before, after + 1)
    warning = (
        f"The slices lie {gaps_mm.min():.3g} to {gaps_mm.max():.3g} mm apart, and were interpolated to a spacing of "
        f"{finest_mm:.3g} mm. That lowers noise where they lie further apart, and adds no detail there."
    )
    return SliceStack(
        frames=frames,
        first_mm=places_mm[0] + (grid_mm[0] - depths_mm[0]) * along,
        steps_mm=np.array([finest_mm * along, *in_plane_mm]),
        sources=np.interp(grid_mm, depths_mm, np.arange(len(frames))),
        warnings=(warning,),
    )


def _section_pitches_mm(frames: list[Frame], gaps_mm: Floats) -> Floats | None:
    """Return the spacing of the section that each slice is in, if the files show that there are sections.

    They show it by the slices' thickness or, if that is the same, by numbers that leave no room for a lost slice.
    """
    thicknesses_mm = [round(float(frame.get("SliceThickness") or 0), 2) for frame in frames]
    pitches_mm = np.zeros(len(frames))
    if len(set(thicknesses_mm)) > 1 and min(thicknesses_mm) > 0:
        for thickness_mm, run in groupby(range(len(frames)), thicknesses_mm.__getitem__):
            own = list(run)
            pitches_mm[own] = _usual(gaps_mm[own[:-1]]) if len(own) > FEWEST_EQUAL_GAPS else thickness_mm
        return pitches_mm
    numbers = [int(frame.header.get("InstanceNumber") or 0) + frame.index for frame in frames]
    if set(np.diff(numbers)) not in ({1}, {-1}):
        return None
    changes = np.flatnonzero(np.abs(np.diff(gaps_mm)) > _slack_mm(gaps_mm.min()) + 1e-6) + 1
    for section in np.split(np.arange(gaps_mm.size), changes):
        if section.size >= FEWEST_EQUAL_GAPS:
            pitches_mm[section[0] : section[-1] + 2] = gaps_mm[section].mean()
    return pitches_mm if pitches_mm.min() > 0 and np.ptp(pitches_mm) > _slack_mm(pitches_mm.min()) else None


def _require_none_missing(frames: list[Frame], depths_mm: Floats, expected_mm: Floats, most_steps: float) -> None:
    steps = np.diff(depths_mm) / expected_mm
    if steps.max() > most_steps:
        count, widest = int(np.maximum(np.rint(steps[steps > most_steps]) - 1, 1).sum()), int(steps.argmax())
        raise InputError(
            f"{count} slice{' is' if count == 1 else 's are'} missing: the slices lie {expected_mm[widest]:.2f} mm "
            f"apart, but there is none between {depths_mm[widest]:.2f} and {depths_mm[widest + 1]:.2f} mm "
            f"({_names(frames, widest)})"
        )


def _require_in_place(frames: list[Frame], places_mm: Floats, expected_mm: Floats, gaps_mm: Floats) -> None:
    off_mm = np.linalg.norm(places_mm - expected_mm, axis=1)
    if off_mm.max() > _slack_mm(_usual(gaps_mm)):
        raise InputError(
            f"the slices do not lie evenly on a line: they are {gaps_mm.min():.2f} to {gaps_mm.max():.2f} mm apart, "
            f"and {Path(frames[off_mm.argmax()].member.name).name} is {off_mm.max():.2f} mm out of place"
        )


def _usual(gaps_mm: Floats) -> float:
    """Return the lower median, which a missing slice does not raise."""
    return float(np.sort(gaps_mm)[(len(gaps_mm) - 1) // 2])


def _slack_mm(gap_mm: float) -> float:
    return max(EVEN_SPACING * gap_mm, 0.1)


def _names(frames: list[Frame], at: int) -> str:
    return " and ".join(Path(frame.member.name).name for frame in frames[at : at + 2])
