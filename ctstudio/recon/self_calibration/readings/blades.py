"""Collimator blades, which shade the detector's outer rows or columns. The scan is cropped to its lit part.

A blade's shadow reaches the detector's side, is dark all along it in every view, and ends at a steep edge.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.checks import slices_in_beam
from ctstudio.preprocess.redundancy import RedundancyWeights

SAMPLED_VIEWS, SAMPLED_LINES = 24, 64
FEWEST_PIXELS = 8  # of a side that is searched, and half as many must stay
BRIGHT_PERCENTILE = 95
PENUMBRA_SHARE, NARROWEST_PENUMBRA = 0.04, 3  # of the detector, and in pixels
SHADE_OF_LIT = 0.35  # at most, for the brightest rays; the object's scatter reaches behind a blade
SHADE_OF_AIR, SHADE_IN_AIR_SCAN = 0.1, 0.05  # at most, for the usual ray
LEAST_RISE = 0.005  # from one pixel to the next, within the penumbra
OBJECT_TRANSMISSION = 0.9
DARKEST = 1e-6


@dataclass(frozen=True)
class Shadow:
    """The pixels that a blade spoils at one side, and how many of those the beam still reaches, in its penumbra."""

    pixels: int = 0
    lit_pixels: float = 0.0


def within_blades(scan: Scan) -> Scan:
    """The scan without the rows and columns that blades shade, whether or not they did so in the air scan."""
    geometry = scan.geometry
    views = np.s_[:: math.ceil(geometry.views / SAMPLED_VIEWS)]
    signal, flat = scan.signal[views], scan.flat_field[views]
    in_views = _shadows(scan, signal, flat, SHADE_OF_AIR)
    in_air = _shadows(scan, flat[:1], np.broadcast_to(flat[0].max(), flat[:1].shape), SHADE_IN_AIR_SCAN)
    shadows = [max(pair, key=lambda one: one.pixels) for pair in zip(in_views, in_air, strict=True)]
    below, above, before, after = lost = tuple(one.pixels for one in shadows)
    window = np.s_[:, below : geometry.rows - above, before : geometry.columns - after]
    # If the rest holds nothing but air, then the shadow is the object.
    if not any(lost) or not (signal[window] < OBJECT_TRANSMISSION * flat[window]).mean() > 0.01:
        return scan

    cropped = cropped_to(scan, lost)
    pitches_mm = np.repeat([geometry.row_pitch_mm, geometry.column_pitch_mm], 2)
    margins_mm = np.where(lost, [one.lit_pixels for one in shadows] * pitches_mm, scan.lit_margins_mm)
    estimates = [
        Estimate(name=f"{name.capitalize()} behind blades", value=count, unit=name, evidence="a shadow in every view")
        for name, count in (("rows", below + above), ("columns", before + after))
        if count
    ]
    was_open = any(own.pixels > air.pixels for own, air in zip(in_views, in_air, strict=True))
    return cropped.with_estimates(
        *estimates,
        warning=_warning(scan, cropped, lost, was_open=was_open),
        lit_margins_mm=tuple(margins_mm.tolist()),
    )


def cropped_to(scan: Scan, shaded_pixels: tuple[int, ...]) -> Scan:
    """The scan without so many of the whole detector's pixels, before and after its rows, and then its columns."""
    if shaded_pixels == scan.shaded_pixels:
        return scan
    (below, above, before, after), geometry = np.subtract(shaded_pixels, scan.shaded_pixels).tolist(), scan.geometry
    rows, columns = range(below, geometry.rows - above), range(before, geometry.columns - after)
    cropped = Binning(views=np.arange(geometry.views), rows=rows, columns=columns).scan(scan)
    return replace(cropped, shaded_pixels=shaded_pixels)


def _shadows(scan: Scan, signal: Floats, flat: Floats, darkest_usual: float) -> list[Shadow]:
    """The shadows before and after the rows, and then the columns."""
    geometry, shadows = scan.geometry, []
    for axis, centres_mm in ((1, geometry.row_centres_mm), (2, geometry.column_centres_mm)):
        if signal.shape[axis] < FEWEST_PIXELS:
            shadows += [Shadow(), Shadow()]
            continue
        some = np.s_[:, :, :: math.ceil(signal.shape[3 - axis] / SAMPLED_LINES)]
        own, air = (np.moveaxis(np.moveaxis(one, axis, 1)[some], 1, 0) for one in (signal, flat))
        passed = np.divide(own, air, out=np.ones(own.shape, np.float32), where=air > 0).reshape(len(own), -1)
        for side, outside in ((1, centres_mm.max(axis=0) < 0), (-1, centres_mm.min(axis=0) > 0)):
            # No blade covers the central ray.
            room = min(int(outside.sum()), len(own) - 1) if outside.any() != outside.all() else len(own) // 2
            shadows.append(_shadow(passed[::side], room - FEWEST_PIXELS // 4, darkest_usual))
    return shadows


def _shadow(passed: Floats, room: int, darkest_usual: float) -> Shadow:
    """The shadow in ``[pixel from the side, ray]`` transmissions. It covers `room` pixels at most."""
    if room < 1 or np.median(passed[0]) > darkest_usual:
        return Shadow()
    width = max(NARROWEST_PENUMBRA, round(PENUMBRA_SHARE * len(passed)))
    passed = np.maximum(passed[: room + 3 * width], DARKEST)
    bright = np.maximum.accumulate(np.percentile(passed, BRIGHT_PERCENTILE, axis=1))
    inside = bright[np.minimum(np.arange(room) + width, len(bright) - 1)]
    is_edge = (bright[:room] < SHADE_OF_LIT * inside) & (np.median(passed[:room], axis=1) <= darkest_usual)
    if not is_edge.any():
        return Shadow()
    last_dark = int(np.flatnonzero(is_edge)[-1])
    half = int(np.argmax(bright > inside[last_dark] / 2))
    if (passed[:half] <= DARKEST).all() and half < NARROWEST_PENUMBRA:
        return Shadow()  # a rim of dead pixels

    # The penumbra ends where the brightest rays are level, and the rest rise no faster than they do further in.
    within = np.s_[half : half + 3 * width]
    rises = np.diff(np.log(passed[within]).mean(axis=1))
    usual = max(float(np.median(rises[width:])), 0.0) if rises.size > width else 0.0
    is_level = np.append((np.maximum(rises, np.diff(np.log(bright[within]))) < usual + LEAST_RISE)[: 2 * width], True)
    pixels = min(half + int(is_level.argmax()), room)
    lit_pixels = (
        np.sum((bright[:pixels] - bright[0]) / (bright[pixels] - bright[0])) if bright[pixels] > bright[0] else 0
    )
    return Shadow(pixels, float(lit_pixels))


def _warning(whole: Scan, cropped: Scan, lost: tuple[int, ...], *, was_open: bool) -> str:
    """What the blades cost. They are no fault if the air scan has them too, and the grid loses nothing."""
    sides = zip(("first", "last") * 2, lost, ("row", "row", "column", "column"), strict=True)
    parts = " and ".join(f"the {end} {count} {line}(s)" for end, count, line in sides if count)
    text = f"Collimator blades shade {parts} of the detector, which are left out."
    if was_open:
        text += " The air scan does not show them."
    if lost[2] or lost[3]:
        text += f" The field of view is now {2 * RedundancyWeights(cropped.geometry).field_radius_mm:.0f} mm wide."
    was_seen, is_seen = (slices_in_beam(one.geometry, whole.scanner_grid) for one in (whole, cropped))
    if not (was_seen & ~is_seen).any():
        return text if was_open else ""
    z_mm, middle_mm = whole.scanner_grid.centres_mm(0), np.mean(cropped.geometry.axis_reach_mm)
    runs = [z_mm[was_seen & ~is_seen & side] for side in (z_mm < middle_mm, z_mm >= middle_mm)]
    spans_mm = sorted(sorted(whole.to_patient_axes.signs[0] * run[[0, -1]]) for run in runs if run.size)
    heights = " and ".join(f"from z = {low_mm:z.1f} to {high_mm:z.1f} mm" for low_mm, high_mm in spans_mm)
    return f"{text} The {sum(run.size for run in runs)} slice(s) {heights} are lost."
