"""The modulation transfer function, from the round edge of a rod."""

import math

import numpy as np
import scipy

from ctstudio.analysis.pictures import Picture
from ctstudio.common.arrays import Floats
from ctstudio.common.chart import Chart, Curve
from ctstudio.qa.checks.exam import Exam, NotRun
from ctstudio.qa.discs import THIN_REACH_MM, Disc, distances_mm, fit_disc
from ctstudio.qa.report import Measure, Section, listed

TITLE = "MTF"
LEAST_CONTRAST, LEAST_RADIUS_PIXELS = 0.25, 3.5
BINS_A_PIXEL = 5


def run(exam: Exam) -> Section:
    picture = exam.search_volume.fine(exam.z_mm, THIN_REACH_MM)
    usable = [
        (roi.name, rod)
        for roi, rod in zip(exam.rois, exam.rods, strict=True)
        if rod and abs(rod.contrast) > LEAST_CONTRAST and rod.radius_mm > LEAST_RADIUS_PIXELS * max(picture.pitches)
    ]
    if not usable:
        raise NotRun("No round insert is both large enough and of enough contrast.")
    # Air is often clipped, and metal has artefacts: a rod of about twice the body's value is best.
    name, rod = min(usable, key=lambda pair: abs(pair[1].contrast - 1))
    frequencies, mtf, from_edge_mm, edge = edge_mtf(picture, fit_disc(picture, rod.centre_mm, rod.radius_mm) or rod)
    measures = [
        Measure(f"MTF {percent} %", value, "1/mm", 3, allowed_change=exam.allowed_change(value))
        for percent in (50, 10)
        for value in [crossing(frequencies, mtf, percent / 100)]
    ]
    nyquist = 0.5 / max(picture.pitches)
    return Section(
        title=TITLE,
        about=(
            f"From the edge of '{name}', averaged round the rod. After an edge-preserving reconstruction it holds "
            "for this contrast only."
        ),
        measures=measures,
        listings=[listed(measures)],
        charts=[
            Chart(
                "Frequency (1/mm)",
                "MTF",
                [Curve("MTF", frequencies, mtf), Curve("Nyquist", [nyquist] * 2, [0, 1], "dashed")],
            ),
            Chart("Distance from the edge (mm)", "Share of the body's value", [Curve("Edge", from_edge_mm, edge)]),
        ],
    )


def edge_mtf(picture: Picture, rod: Disc) -> tuple[Floats, Floats, Floats, Floats]:
    """Frequencies up to the sampling frequency, with the MTF; then distances from the edge, with its profile."""
    pixel_mm = max(picture.pitches)
    step_mm = pixel_mm / BINS_A_PIXEL
    half = int(min(0.8 * rod.radius_mm, max(4.0, 7 * pixel_mm)) / step_mm)
    from_edge_mm = distances_mm(picture, rod.centre_mm) - rod.radius_mm
    bins = np.rint(from_edge_mm / step_mm).astype(int) + half
    is_near = (bins >= 0) & (bins <= 2 * half)
    filled = np.unique(bins[is_near])
    # Each bin stands at the mean distance of its pixels, which is not its middle on a square grid.
    at_mm, means = (scipy.ndimage.mean(one[is_near], bins[is_near], filled) for one in (from_edge_mm, picture.values))
    even_mm = np.arange(-half, half + 1) * step_mm
    edge = np.interp(even_mm, at_mm, means)
    line = np.diff(edge) * scipy.signal.windows.tukey(2 * half, 0.5)
    frequencies = np.linspace(0, 1 / pixel_mm, 101)
    response = np.abs(np.exp(-2j * np.pi * np.outer(frequencies, np.arange(line.size) * step_mm)) @ line)
    # The bins and the difference each blur by one step.
    return frequencies, response / response[0] / np.sinc(frequencies * step_mm) ** 2, even_mm, edge


def crossing(frequencies: Floats, mtf: Floats, level: float) -> float:
    """Where the curve first falls to the level; NaN if it never does."""
    at = int(np.argmax(mtf <= level))
    return float(np.interp(level, mtf[[at, at - 1]], frequencies[[at, at - 1]])) if at else math.nan
