"""Keeping what a run estimated as the calibration of its scanner."""

from dataclasses import replace

import numpy as np

from ctstudio.app.calibrating import TOPICS
from ctstudio.app.calibration_records import record_of, recorded_scan
from ctstudio.app.document import Result
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.presenters.calibration_record import value_chart
from ctstudio.app.presenters.descriptions import describe_parts
from ctstudio.app.storage.scanners import LONGEST_NAME, unused_scanner_name
from ctstudio.calibration.finding import Finding
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam
from ctstudio.core.corrections import SPECTRUM_PART, Alignment, Calibration
from ctstudio.core.estimate import Estimate
from ctstudio.core.geometry import Geometry
from ctstudio.core.part_record import PartRecord, RecordedScan
from ctstudio.core.scan import Scan
from ctstudio.core.trust_text import describe_verdict
from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import file_name
from ctstudio.preprocess.binning import rescaled_scatter

NOTHING_TO_KEEP = "nothing was estimated that would hold for the scanner's next scan"
ESTIMATED = "estimated"  # ends the name of a profile
A_RUN = "The estimates of a run"
# By these words in its name, an estimate belongs to a part.
_WORDS_OF_ESTIMATES = {
    "pixels": ("pixels",),
    "alignment": ("column offset",),
    "glare": ("glare",),
    "lag": ("lag",),
    SPECTRUM_PART: ("filtration", "bowtie", "hard", "scatter"),
}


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
    estimated = with_records_of_run(estimated, result.volume, recorded_scan(whole))
    return replace(recipe.calibration().updated(estimated), name=_unused_name(recipe))


def with_records_of_run(estimated: Calibration, volume: Volume, scan: RecordedScan) -> Calibration:
    """Give each estimated part its record. `volume` is the run's result, and `scan` what it was made of."""
    fit, provenance = volume.goodness_of_fit, volume.provenance
    conditions = {
        "Run": f"{provenance.method}, by CT Studio {provenance.release}" if provenance else "",
        "Assumed materials": volume.assumed_materials,
        "Goodness of fit": describe_verdict(fit) if fit else "",
    }
    described, records = describe_parts(estimated), dict[str, PartRecord]()
    for name, topic in TOPICS.items():
        if topic.is_in(estimated):
            figures = [one for one in volume.estimates if one.is_applied and _is_about(one, topic.key)]
            evidence = " and ".join(dict.fromkeys(one.evidence for one in figures if one.evidence))
            finding = Finding(
                calibration=estimated,
                summary=f"{described[name]}. A run estimated it{evidence and f' from {evidence}'}.",
                charts=list(filter(None, [value_chart(estimated, name)])),
                figures=figures,
                warnings=check_keeping(volume),
            )
            records[topic.key] = record_of(finding, A_RUN, scan, {}, conditions)
    return replace(estimated, records=records)


def _is_about(estimate: Estimate, part: str) -> bool:
    return any(word in estimate.name.lower() for word in _WORDS_OF_ESTIMATES.get(part, ()))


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
    return unused_scanner_name(f"{stem} {ESTIMATED}")
