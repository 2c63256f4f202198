"""Whether a millimetre in the image is one in the phantom."""

import math
from itertools import pairwise

import numpy as np

from ctstudio.analysis.roi import disc
from ctstudio.analysis.sampling import Point
from ctstudio.analysis.windows import window_levels
from ctstudio.qa.checks.exam import Exam, NotRun
from ctstudio.qa.discs import MARKER_REACH_MM, find_marker, slices_within
from ctstudio.qa.phantom import Place
from ctstudio.qa.regions import region_image
from ctstudio.qa.report import Measure, Section, listed, or_nan

TITLE = "Geometric scale"
LEAST_CONTRAST = 0.08
LEAST_SPREAD_MM = 10.0


def run(exam: Exam) -> Section:
    markers = [_marker(exam, own_mm) for own_mm in exam.phantom.markers_mm]
    distances, scales = _distances(exam, markers), _scales(exam, _marker_pairs(exam, markers))
    basis = "markers" if scales else "inserts"
    scales = scales or _scales(exam, _rod_pairs(exam))
    if not (distances or scales):
        raise NotRun("It needs two markers, or three rods at known places that are not in a line.")
    found = [(str(at), disc("", place, MARKER_REACH_MM), "") for at, place in enumerate(markers, 1) if place]
    about = []
    if distances:
        about.append("Distances are between the markers' centroids.")
    if None in markers:
        about.append(f"{markers.count(None)} of {len(markers)} markers were not found.")
    if scales:
        about.append(f"Scale errors are from the best linear map of the {basis}' nominal centres to their own.")
    levels = window_levels(exam.volume, "Automatic")
    return Section(
        title=TITLE,
        about=" ".join(about),
        measures=distances + scales,
        listings=[listed(distances + scales)],
        images=[
            region_image("Markers", exam.volume, "Axial", roi.centre_mm[0], found, levels) for _, roi, _ in found[:1]
        ],
    )


def _marker(exam: Exam, own_mm: Point) -> Point | None:
    """Find a marker. One that lies off the inserts' slice is looked for in the slices about its own too."""
    z_mm, y_mm, x_mm = exam.placement.point(own_mm)
    low_mm, high_mm = exam.volume.grid.bounds_mm(0)
    if not low_mm < z_mm < high_mm:
        return None
    reach_mm = MARKER_REACH_MM if own_mm[0] else 0.0
    heights_mm = exam.volume.grid.centres_mm(0)[slices_within(exam.volume, z_mm, reach_mm)]
    spots = [
        (spot[1], (height_mm, *spot[0]))
        for height_mm in heights_mm.tolist()
        if (spot := find_marker(exam.search_volume.fine(height_mm), (y_mm, x_mm)))
    ]
    return max(spots)[1] if spots else None


def _distances(exam: Exam, found: list[Point | None]) -> list[Measure]:
    own, limit_mm, measures = exam.phantom.markers_mm, or_nan(exam.limits.distance_mm), []
    route = list(range(len(own)))
    if len(own) > 2:
        route.append(0)  # back to the first marker
    for one, other in pairwise(route):
        if (start := found[one]) and (end := found[other]):
            measured_mm, nominal_mm = math.dist(start[1:], end[1:]), math.dist(own[one][1:], own[other][1:])
            measures.append(
                Measure(f"Marker {one + 1} to {other + 1}", measured_mm, "mm", 2, nominal_mm, limit_mm, limit_mm)
            )
    return measures


def _marker_pairs(exam: Exam, found: list[Point | None]) -> list[tuple[Place, Place]]:
    pairs = zip(exam.phantom.markers_mm, found, strict=True)
    return [(exam.placement.point(own_mm)[1:], place_mm[1:]) for own_mm, place_mm in pairs if place_mm]


def _rod_pairs(exam: Exam) -> list[tuple[Place, Place]]:
    """Pair the rods' nominal places with those found. The holes of a free layout are known too roughly for this."""
    return [
        (exam.placement.rod(insert), rod.centre_mm)
        for insert, rod in zip(exam.phantom.inserts, exam.rods, strict=True)
        if rod and abs(rod.contrast) > LEAST_CONTRAST and not exam.phantom.is_free
    ]


def _scales(exam: Exam, pairs: list[tuple[Place, Place]]) -> list[Measure]:
    """Measure the scale errors in x and y, from pairs of a nominal place and the one found."""
    if len(pairs) < 3:
        return []
    nominal_mm, found_mm = np.moveaxis(np.array(pairs) - np.mean(pairs, axis=0), 1, 0)
    if np.linalg.svd(nominal_mm)[1].min() < LEAST_SPREAD_MM:
        return []
    stretch, limit = np.linalg.lstsq(nominal_mm, found_mm)[0].diagonal(), or_nan(exam.limits.scale_percent)
    return [
        Measure(f"Scale error in {name}", 100 * (float(stretch[axis]) - 1), "%", 2, 0.0, limit, limit)
        for name, axis in (("x", 1), ("y", 0))
    ]
