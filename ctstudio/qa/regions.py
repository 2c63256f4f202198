"""What any set of regions gives a report: their table, their chart and their pictures."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ctstudio.analysis.outlines import outlines
from ctstudio.analysis.pictures import slice_picture
from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import PLANE_AXES
from ctstudio.analysis.statistics import FROM_A_VOLUME, Statistics
from ctstudio.analysis.windows import Levels, water_excess, window_levels
from ctstudio.common.chart import Chart, Curve
from ctstudio.core.trust_text import full_label
from ctstudio.core.volume import Volume
from ctstudio.physics.implausible_materials import check_compositions
from ctstudio.qa.measures import ABOUT_BOUNDS, Entry, Listing, Measure, Number, decimals_of, short_unit
from ctstudio.qa.phantom import hole_name
from ctstudio.qa.report import Image, Overlay, Section
from ctstudio.qa.structure_checks import check_belonging, check_partial_figures, unchecked_frame

REGION_COLUMNS = ("Region", "Mean", "SD", "CV %", "Reference", "Bias", "RMSE", "CNR", "Tolerance", "Verdict")
VOLUME_COLUMN, AREA_COLUMN = "Volume (cm³)", "Area (mm²)"
EXTENT_COLUMNS = ("Min", "Max", "Voxels", AREA_COLUMN, VOLUME_COLUMN)
MOST_IMAGES = 4
MIXED_SD = 0.04  # of water, and several times the other regions' SD
Marked = tuple[str, Roi, str] | tuple[str, Roi, str, str]  # a label, a region, its verdict, and perhaps its handle


def region_cells(figures: Statistics, volume: Volume) -> list[Number]:
    """Return a region's cells in the table, from the mean to the tolerance."""
    form = f"z.{decimals_of(volume)}f"
    return [
        *(Number(figures.mean, form, figures.bound), Number(figures.sd, form), Number(figures.cv_percent, ".2f")),
        *(Number(figures.reference_mean, form), Number(figures.bias, f"+{form}"), Number(figures.rmse, form)),
        *(Number(figures.cnr, ".1f"), Number(figures.tolerance, form)),
    ]


def volume_cell(figures: Statistics) -> Number:
    return _size_cell(figures.volume_cm3)


def extent_cells(figures: Statistics, volume: Volume) -> list[Number]:
    """Return a region's cells under `EXTENT_COLUMNS`. A flat region has an area, and any other a volume."""
    form, is_flat = f"z.{decimals_of(volume)}f", math.isfinite(figures.area_mm2)
    return [
        *(Number(figures.minimum, form), Number(figures.maximum, form), Number(figures.voxels, ".0f")),
        *(_size_cell(figures.area_mm2), _size_cell(math.nan if is_flat else figures.volume_cm3)),
    ]


def _size_cell(size: float) -> Number:
    return Number(size, ".1f" if size >= 10 else ".3g")


def region_section(
    title: str, volume: Volume, rois: Sequence[Roi], figures: Sequence[Statistics], notes: Iterable[str]
) -> Section:
    """Make a report's section on these regions. `notes` follow the sentence that says what is measured."""
    pairs, unit = list(zip(rois, figures, strict=True)), short_unit(volume)
    levels = window_levels(volume, "Automatic")
    rows: list[Sequence[Entry]] = [
        (f"{at}  {roi.name}", *region_cells(one, volume), one.verdict) for at, (roi, one) in enumerate(pairs, 1)
    ]
    header = list(REGION_COLUMNS)
    if any(roi.structure for roi in rois):
        header.insert(1, VOLUME_COLUMN)
        rows = [(row[0], volume_cell(one), *row[1:]) for row, one in zip(rows, figures, strict=True)]
    marked = [(str(at), roi, one.verdict) for at, (roi, one) in enumerate(pairs, 1)]
    normals = [(roi.plane, PLANE_AXES[roi.plane][0], roi) for roi in rois]
    slices = dict.fromkeys((plane, at, volume.grid.nearest_index(at, roi.centre_mm[at])) for plane, at, roi in normals)
    places, biases, tolerances = range(len(rois)), [one.bias for one in figures], [one.tolerance for one in figures]
    curves = [Curve("Bias", places, biases, "bars")]
    if np.isfinite(tolerances).any():
        curves.append(Curve("Tolerance", *_brackets(tolerances), "dashed"))
    what = f"{full_label(volume)}, over the voxels whose centres lie in each region."
    return Section(
        title=title,
        about=" ".join(
            filter(None, [what, ABOUT_BOUNDS if volume.uncertainty else "", *notes, unchecked_frame(rois, volume)])
        ),
        measures=[
            Measure(
                roi.name,
                one.mean,
                unit,
                decimals_of(volume),
                one.reference_mean,
                one.tolerance,
                one.tolerance,
                one.bound,
            )
            for roi, one in pairs
        ],
        listings=[Listing(tuple(header), rows)],
        images=[
            region_image(title, volume, plane, volume.grid.centres_mm(at)[index], marked, levels)
            for plane, at, index in list(slices)[:MOST_IMAGES]
        ],
        charts=[Chart("", f"Bias ({unit})", curves, [roi.name for roi in rois])] if np.isfinite(biases).any() else [],
        warnings=[*check_regions(pairs, volume), *_check_references(pairs, volume)],
        is_decisive=True,
    )


def region_image(
    title: str, volume: Volume, plane: str, depth_mm: float, rois: Iterable[Marked], levels: Levels
) -> Image:
    """Draw a slice with the outlines of `rois`."""
    normal, vertical, horizontal = PLANE_AXES[plane]
    index = volume.grid.nearest_index(normal, depth_mm)
    overlays = [
        Overlay(label, outlines(roi, volume, plane, index), verdict, handle="".join(handle))
        for label, roi, verdict, *handle in rois
    ]
    return Image(
        f"{title}, {'zyx'[normal]} {volume.grid.centres_mm(normal)[index]:z.1f} mm",
        slice_picture(volume, plane, index),
        levels,
        volume.label,
        [overlay for overlay in overlays if overlay.lines],
        axis_names=(f"{'zyx'[vertical]} (mm)", f"{'zyx'[horizontal]} (mm)"),
    )


def against(figures: Sequence[Statistics], reference: Volume | None) -> str:
    """Which regions are judged by a volume, as a sentence; empty if none is."""
    count = sum(one.reference_source == FROM_A_VOLUME for one in figures)
    if not (reference and count):
        return ""
    which = "" if count == len(figures) else " of regions with none of their own"
    return f"The reference{which} is {reference.name}."


def _brackets(tolerances: Sequence[float]) -> tuple[list[float], list[float]]:
    """A short line above and below each bar."""
    spans = [(at, sign * tolerance) for sign in (1, -1) for at, tolerance in enumerate(tolerances)]
    return [at + step for at, _ in spans for step in (-0.5, 0.5, 0.5)], [
        y for _, one in spans for y in (one, one, math.nan)
    ]


def check_regions(pairs: Sequence[tuple[Roi, Statistics]], volume: Volume) -> list[str]:
    """Warn of regions that are empty, cut off by the volume's edge, not uniform, or drawn on another patient."""
    drawn = [(roi, one) for roi, one in pairs if not roi.structure]  # an organ need not be uniform
    spreads = [one.sd for _, one in drawn if one.voxels > 1]
    mixed_sd = max(MIXED_SD * water_excess(volume), 4 * float(np.median(spreads or [0])))
    kinds = {
        "Outside the volume, or too small for its voxels": [
            roi.name for roi, one in pairs if not (one.voxels or one.uncovered_percent)
        ],
        "Not covered by a registered volume, and left out": [
            f"{math.ceil(one.uncovered_percent)} % of {roi.name}" for roi, one in pairs if one.uncovered_percent
        ],
        "At the edge of the volume, so perhaps cut off": [roi.name for roi, one in drawn if one.is_at_edge],
        "Not uniform inside, so perhaps across an edge": [
            roi.name for roi, one in drawn if one.sd > mixed_sd and not one.cv_percent < 100 * MIXED_SD
        ],
    }
    return [
        *check_belonging([roi for roi, _ in pairs], volume),
        *check_partial_figures(pairs),
        *(f"{kind}: {', '.join(names)}." for kind, names in kinds.items() if names),
    ]


def _check_references(pairs: Sequence[tuple[Roi, Statistics]], volume: Volume) -> list[str]:
    """Warn of regions with no reference that a verdict on the others might seem to cover, and of unassigned holes."""
    unknown = [
        (at, roi.name)
        for at, (roi, one) in enumerate(pairs)
        if math.isnan(one.reference_mean) and not roi.is_background
    ]
    names = [name for at, name in unknown if name != hole_name(at)]
    warnings = check_compositions(roi.reference.material for roi, _ in pairs if roi.reference.material)
    if holes := len(unknown) - len(names):
        warnings.append(f"{holes} of {len(pairs)} holes have no plug assigned, so they are measured and not judged.")
    if names and any(one.verdict for _, one in pairs):
        warnings.append(f"Not judged, for want of a reference in {volume.label}: {', '.join(names)}.")
    return warnings
