"""Keeping what a run estimated as the calibration of its scanner."""

import itertools
from dataclasses import replace

import numpy as np

from ctstudio.app.document import Result
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.storage.scanners import LONGEST_NAME, scanner_file
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam
from ctstudio.core.corrections import Alignment, Calibration
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import file_name
from ctstudio.preprocess.binning import rescaled_scatter

NOTHING_TO_KEEP = "nothing was estimated that would hold for the scanner's next scan"
ESTIMATED = "estimated"  # ends the name of a profile


def check_keeping(volume: Volume) -> list[str]:
    """Warnings about keeping the volume's estimates."""
    if volume.goodness_of_fit and volume.goodness_of_fit.verdict == "poor":
        return ["The kept estimates come from a poor fit, so they may be wrong. Mend its cause, and estimate again."]
    return []


def estimated_profile(result: Result, whole: Scan) -> Calibration:
    """The calibration that the run was given, with its estimates on top, under a name that no profile has yet."""
    recipe = result.record.recipe
    estimated = for_whole_detector(result.volume.calibration, recipe, whole)
    if estimated is None:
        raise InputError(f"{NOTHING_TO_KEEP.capitalize()}. Pixels' gains are kept only without binning or cropping.")
    return replace(recipe.calibration().updated(estimated), name=_unused_name(recipe))


def for_whole_detector(estimated: Calibration | None, recipe: Recipe, whole: Scan) -> Calibration | None:
    """A run sees the pixels and views that the recipe keeps, and a calibration is of all of them.

    May read every projection.
    """
    if estimated is None:
        return None
    geometry, binning, _ = recipe.layout(whole)
    seen, own = binning.geometry(geometry), estimated.corrections
    if own.lag and seen.views < geometry.views:
        step = float(np.median(np.diff(binning.views)))
        own = replace(own, lag=replace(own.lag, decays_views=tuple(step * one for one in own.lag.decays_views)))
    if seen.shape[1:] == geometry.shape[1:]:
        return replace(estimated, corrections=own)
    if (axis := own.alignment) and not recipe.corrections.alignment:
        stated_mm, shift_mm = float(geometry.column_offset_mm.mean()), axis.offset_mm - axis.stated_offset_mm
        own = replace(own, alignment=Alignment(stated_offset_mm=stated_mm, offset_mm=stated_mm + shift_mm))
    beam, own = estimated.beam and _on_all_columns(estimated.beam, seen, geometry), replace(own, pixels=None)
    if beam and beam.calibration and beam.scatter_fraction and binning.crops(geometry):
        uncropped = recipe.channel.uncorrected(whole, recipe.grid)
        beam = rescaled_scatter(beam, 1 / binning.scatter_ratio(uncropped, binning.scan(uncropped)))
    return Calibration(beam=beam, corrections=own) if beam or own.parts else None


def _on_all_columns(beam: Beam, seen: Geometry, whole: Geometry) -> Beam:
    if beam.bowtie is None:
        return beam
    wanted_mm, known_mm = (one.column_centres_mm.mean(axis=0) for one in (whole, seen))
    thickness_mm = np.interp(wanted_mm, known_mm, beam.bowtie.thickness_mm)
    return replace(beam, bowtie=replace(beam.bowtie, thickness_mm=thickness_mm))


def _unused_name(recipe: Recipe) -> str:
    stem = (recipe.scanner.partition(f" {ESTIMATED}")[0] or file_name(recipe.source.name))[: LONGEST_NAME - 20]
    names = (f"{stem} {ESTIMATED}" + (f" {number}" if number > 1 else "") for number in itertools.count(1))
    return next(name for name in names if not scanner_file(name).exists())
