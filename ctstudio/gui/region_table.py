"""The table of regions with their figures, as the View and QA steps both show and edit it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ctstudio.analysis.reference import FAIL, PASS
from ctstudio.analysis.roi import Roi, region_colour
from ctstudio.analysis.statistics import FROM_A_VOLUME, Statistics
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.volume import Volume
from ctstudio.gui.widgets.table import Cell, Column
from ctstudio.qa.regions import REGION_COLUMNS, VOLUME_COLUMN, region_cells, volume_cell
from ctstudio.qa.report import ABOUT_BOUNDS
from ctstudio.qa.structure_checks import outside_text

TONES = {PASS: "good", FAIL: "error"}
NAME, MEAN, REFERENCE, TOLERANCE = map(REGION_COLUMNS.index, ("Region", "Mean", "Reference", "Tolerance"))
_WIDTHS_AND_TIPS = (
    (0, "double-click to rename; choosing a row shows its slice"),
    (7, "of the voxels whose centres lie in the region"),
    (6, "the standard deviation of those voxels"),
    (5, "the SD over the mean's height above vacuum"),
    (9, "type a value or a material's name; with neither, it is the compared volume or the truth"),
    (7, "the mean less the reference"),
    (6, "the root mean square difference from the reference, voxel by voxel"),
    (6, "the difference from the background region's mean, over that region's SD"),
    (9, "type the largest bias that passes, in the volume's unit or as a percentage"),
    (7, "whether the bias is within the tolerance"),
)
_WIDTHS_WITH_A_BOUND = {"Mean": 14, "CNR": 5, "Verdict": 6}
COLUMNS = tuple(
    Column(title, width, tooltip, is_number=title not in ("Region", "Verdict"))
    for title, (width, tooltip) in zip(REGION_COLUMNS, _WIDTHS_AND_TIPS, strict=True)
)
VOLUME = Column(VOLUME_COLUMN, 12, "of the voxels whose centres lie in the region", is_number=True)


def region_columns(volume: Volume) -> Sequence[Column]:
    """Where the mean has a bound its column is wider, and others give way to leave room for the names."""
    if volume.uncertainty is None:
        return COLUMNS
    columns = [replace(one, characters=_WIDTHS_WITH_A_BOUND.get(one.title, one.characters)) for one in COLUMNS]
    columns[MEAN] = replace(columns[MEAN], tooltip=f"{COLUMNS[MEAN].tooltip}. {ABOUT_BOUNDS}")
    return columns


def region_rows(
    pairs: Sequence[tuple[Roi, Statistics]], volume: Volume, *, has_swatches: bool = True
) -> list[list[Cell]]:
    rows = []
    for at, (roi, figures) in enumerate(pairs):
        about = f"{at + 1}. {roi.name}: {roi.shape}, with {figures.voxels:,} voxels of this volume"
        if figures.outside_percent > 0:
            about += f". It lies {outside_text(figures.outside_percent)} the volume"
        elif figures.is_at_edge:
            about += ". It reaches the edge of the volume, and may be cut off"
        cells = [
            Cell(
                roi.name,
                is_editable=True,
                tone="warning" if figures.is_at_edge or not figures.voxels else "",
                swatch=region_colour(roi, at) if has_swatches else "",
                tooltip=about,
            ),
            *(
                Cell(str(one), one.value, bound=one.bound, tone="faint" if math.isnan(one.value) else "")
                for one in region_cells(figures, volume)
            ),
            Cell(figures.verdict, tone=TONES.get(figures.verdict, "")),
        ]
        source, material = figures.reference_source, roi.reference.material
        if material and source != material.name and source != "typed":
            source = f"{material.name} has no value in this quantity, whose energy is not known; type one"
        elif source == FROM_A_VOLUME:
            source = "the mean of the compared volume, or of the truth"
        cells[REFERENCE] = replace(cells[REFERENCE], is_editable=True, tooltip=source)
        tone = "" if figures.verdict else "faint"
        cells[TOLERANCE] = replace(cells[TOLERANCE], is_editable=True, tone=tone)
        if roi.is_background:
            cells[TOLERANCE - 1] = Cell("base", tone="faint", tooltip="this is the background region")
        rows.append(cells)
    return rows


def with_structure_cells(cells: Sequence[Cell], figures: Statistics, *, is_shown: bool) -> list[Cell]:
    """A row of a table that has structures: it has a tick to show its outline, and ends with `VOLUME`."""
    size = volume_cell(figures)
    return [replace(cells[NAME], is_ticked=is_shown), *cells[NAME + 1 :], Cell(str(size), size.value)]


def edited_cell(rois: Sequence[Roi], at: int, column: int, text: str, volume: Volume) -> Roi:
    roi, text = rois[at], "" if text == "–" else text
    with error_context(field=REGION_COLUMNS[column].lower()):
        if column == NAME:
            if any(other.name == text for other in rois):
                raise InputError(f"another is called '{text}'")
            return replace(roi, name=text or roi.name)
        change = roi.reference.with_typed if column == REFERENCE else roi.reference.with_tolerance
        return replace(roi, reference=change(text, volume))
