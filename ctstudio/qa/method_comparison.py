"""Several methods on one scan: their images, differences, errors and times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.analysis.pictures import slice_picture
from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import rmse
from ctstudio.analysis.statistics import measure_all
from ctstudio.analysis.windows import difference_levels, water_excess, window_levels
from ctstudio.common.errors import InputError
from ctstudio.core.trust_text import with_materials
from ctstudio.core.volume import Volume
from ctstudio.qa.comparison import Compared, comparison_report
from ctstudio.qa.report import Entry, Image, Listing, Number, Report, Section, decimals_of, other_references


@dataclass(frozen=True)
class Trial:
    """One method's result in a comparison, with what it cost. The volume is named after the method."""

    volume: Volume
    seconds: float
    epochs: int


def methods_report(trials: Sequence[Trial], rois: Sequence[Roi], reference: Volume, *, is_truth: bool) -> Report:
    """Compare the trials with the truth. Without one, `reference` is a trial, and the figures are differences."""
    volumes = [trial.volume for trial in trials]
    if odd := next((volume for volume in volumes if volume.label != reference.label), None):
        raise InputError(f"{odd.name} gives {odd.label} and {reference.name} {reference.label}; compare one quantity")
    word, form = "error" if is_truth else "difference", f"z.{decimals_of(reference)}f"
    header = (
        "Method",
        f"RMS {word}",
        "ROI mean",
        "ROI worst",
        "Noise",
        "Epochs",
        "Time (s)",
    )
    against = "the truth" if is_truth else f"{reference.name}, since there is no truth"
    overview = Section(
        title="Methods",
        about=f"{with_materials(reference.label, *volumes)}, against {against}. "
        "ROI figures are of the regions' means; noise is their median SD."
        + ("" if rois else " Draw regions to fill their columns."),
        listings=[Listing(header, [_row(trial, rois, reference, form) for trial in trials])],
    )
    if is_truth and min(rmse(volume, reference) for volume in volumes) > water_excess(reference) / 2:
        overview = replace(
            overview, warnings=["No method comes near the truth. Is it in this quantity, and of this scan?"]
        )
    middle = reference.grid.shape[0] // 2
    pictures = [
        Section(title=volume.name, about="The middle slice.", images=side_by_side(volume, reference, middle))
        for volume in volumes
    ]
    by_region = (
        comparison_report([Compared(volume, rois, reference) for volume in volumes]).sections[:2] if rois else []
    )
    return Report(
        title="Methods compared",
        volumes=volumes,
        references=other_references([reference], volumes),
        sections=[overview, *(replace(one, warnings=()) for one in by_region), *pictures],
    )


def side_by_side(volume: Volume, reference: Volume, index: int) -> tuple[Image, Image]:
    """Return one slice and its difference, in windows that all methods share."""
    levels, unit = window_levels(reference, "Automatic"), reference.label
    return (
        Image(volume.name, slice_picture(volume, "Axial", index), levels, unit),
        Image(
            f"{volume.name} − {reference.name}",
            slice_picture(volume, "Axial", index, reference),
            difference_levels(reference),
            unit,
            is_difference=True,
        ),
    )


def _row(trial: Trial, rois: Sequence[Roi], reference: Volume, form: str) -> list[Entry]:
    figures = [one for one in measure_all(rois, trial.volume, reference) if one.voxels > 1]
    biases, spreads = np.abs([one.bias for one in figures]), [one.sd for one in figures]
    in_regions = (biases.mean(), biases.max(), np.median(spreads)) if figures else (math.nan,) * 3
    return [
        trial.volume.name,
        *(Number(float(value), form) for value in (rmse(trial.volume, reference), *in_regions)),
        Number(trial.epochs or math.nan, ".0f"),
        Number(trial.seconds, ".1f"),
    ]
