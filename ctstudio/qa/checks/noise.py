"""Noise, and its power spectrum, in squares of the uniform section."""

from dataclasses import replace
from itertools import compress

import numpy as np
import scipy

from ctstudio.analysis.roi import Roi
from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.chart import Chart, Curve
from ctstudio.qa.checks.exam import Exam, NotRun
from ctstudio.qa.discs import THIN_REACH_MM, slices_within
from ctstudio.qa.report import Measure, Section, listed, short_unit

TITLE = "Noise"
SIDES = (64, 48, 32, 24, 16, 12)  # in pixels
LARGEST_SIDE_MM = 36.0
FEWEST_SQUARES = 4
STRUCTURE = 3.0  # times the usual SD, above which a square holds more than noise


def run(exam: Exam) -> Section:
    area = exam.plain_area
    side, corners = _squares(area.mask, max(area.picture.pitches))
    planes = exam.volume.values[slices_within(exam.volume, area.z_mm, THIN_REACH_MM)]
    stacks = np.array([planes[:, row : row + side, column : column + side] for row, column in corners], float)
    spreads = np.array([_detrended(stack)[0] for stack in stacks])
    is_plain = spreads <= STRUCTURE * np.median(spreads)
    squares, corners = np.concatenate(stacks[is_plain]), list(compress(corners, is_plain))
    sd, frequencies, power = noise_spectrum(squares, area.picture.pitches)
    measures = [replace(exam.in_unit("Standard deviation", sd), allowed_change=exam.allowed_change(sd))]
    if power.any():
        mean_frequency = float(np.average(frequencies, weights=power))
        # The first two points hold what is left of shading and rings.
        peak_frequency = float(frequencies[2:][scipy.ndimage.gaussian_filter1d(power[2:], 1).argmax()])
        measures += [
            Measure("Mean frequency", mean_frequency, "1/mm", 3, allowed_change=exam.allowed_change(mean_frequency)),
            Measure("Peak frequency", peak_frequency, "1/mm", 3),
        ]
    half_mm = side * np.array(area.picture.pitches) / 2
    centres_mm = area.picture.corner + np.array(corners) * area.picture.pitches + half_mm
    boxes = [
        Roi(name="", shape="rectangle", plane="Axial", centre_mm=(area.z_mm, y_mm, x_mm), half_sizes_mm=tuple(half_mm))
        for y_mm, x_mm in centres_mm.tolist()
    ]
    about = (
        f"{len(corners)} squares of {side} pixels a side in each of {len(planes)} slice(s), each less a fitted "
        "quadratic surface. The spectrum is their mean periodogram, averaged round rings."
    )
    if not is_plain.all():
        about += f" {np.sum(~is_plain)} more held an object or an artefact, and were left out."
    return Section(
        title=TITLE,
        about=about,
        measures=measures,
        listings=[listed(measures)],
        images=[exam.narrow_image("Squares", area.z_mm, [("", box, "") for box in boxes], float(squares.mean()))],
        charts=[
            Chart(
                "Frequency (1/mm)",
                f"Noise power (({short_unit(exam.volume)})² mm²)",
                [Curve("NPS", frequencies, power)],
            )
        ],
    )


def noise_spectrum(squares: Floats, pitches_mm: tuple[float, float]) -> tuple[float, Floats, Floats]:
    """The SD, and the power by frequency up to Nyquist's. Over the plane of frequencies, it sums to the variance."""
    side = squares.shape[-1]
    sd, noise = _detrended(squares)
    power = np.mean(np.abs(np.fft.fft2(noise)) ** 2, axis=0) * pitches_mm[0] * pitches_mm[1] / side**2
    step = 1 / (side * max(pitches_mm))
    rings = np.rint(np.hypot(*np.ix_(*(np.fft.fftfreq(side, pitch) for pitch in pitches_mm))) / step).astype(int)
    kept = np.arange(1, side // 2 + 1)
    return sd, kept * step, scipy.ndimage.mean(power, rings, kept)


def _detrended(squares: Floats) -> tuple[float, Floats]:
    """The SD of the squares, each less its fitted quadratic surface, and those remainders."""
    side = squares.shape[-1]
    y, x = (one.ravel() for one in np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j])
    surfaces, _ = np.linalg.qr(np.column_stack([y**0, y, x, y * y, y * x, x * x]))
    flat = squares.reshape(len(squares), -1)
    flat = flat - flat.mean(axis=1, keepdims=True)
    noise = (flat - flat @ surfaces @ surfaces.T).reshape(squares.shape)
    return float(np.sqrt(np.sum(noise**2) / (len(squares) * (side**2 - surfaces.shape[1])))), noise


def _squares(mask: Mask, pitch_mm: float) -> tuple[int, list[tuple[int, int]]]:
    """The largest squares of which enough fit side by side, by their first pixels."""
    for side in (side for side in SIDES if side * pitch_mm <= LARGEST_SIDE_MM or side == SIDES[-1]):
        fits, corners = scipy.ndimage.minimum_filter(mask, side, mode="constant", origin=-(side // 2)), []
        while fits.any():
            row, column = map(int, np.unravel_index(fits.argmax(), fits.shape))
            corners.append((row, column))
            fits[: row + side, max(column - side + 1, 0) : column + side] = False
        if len(corners) >= FEWEST_SQUARES:
            return side, corners
    raise NotRun(f"The uniform section has no room for {FEWEST_SQUARES} squares of {SIDES[-1]} pixels a side.")
