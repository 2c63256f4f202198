"""Changing a recipe's scan or beam for another, keeping what still applies."""

from dataclasses import replace

from ctstudio.app.calibrating import TOPICS
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.beam_options import TUBE_OPTIONS
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.scan_edits import edited_geometry
from ctstudio.app.editing.source import LoadedScan
from ctstudio.calibration.finding import only
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.readings import aligned
from ctstudio.core.scan import Scan


def with_calibration(recipe: Recipe, whole: Scan, calibration: Calibration) -> Recipe:
    """All of a profile, in place of any other. Raises `InputError` if it does not suit the scan."""
    bare = without_part(recipe, whole, "") if recipe.beam.calibration else recipe
    return replace(with_parts(replace(bare, corrections=Corrections()), whole, calibration), scanner=calibration.name)


def with_parts(recipe: Recipe, whole: Scan, newer: Calibration) -> Recipe:
    """Add to what is measured. The recipe's bowtie still applies; the voltage is checked against the scan's own."""
    known, draft = recipe.calibration().updated(newer), recipe.beam
    if pixels := known.corrections.pixels:
        pixels.require_shape(whole.geometry.shape[1:])
    known.corrections.require_voltage_of(whole.beam)
    if beam := newer.beam:
        whole.with_beam(replace(beam, bowtie=None))
        if beam.bowtie and "bowtie" not in draft.fields:
            draft = draft.with_fields(bowtie=beam.bowtie.material).with_bowtie_profile(
                beam.bowtie.thickness_mm, whole.geometry.columns
            )
        measured = BeamDraft.of(beam)
        draft = replace(
            draft,
            source="table",
            table=measured.table,
            table_detector=measured.table_detector,
            table_calibration=beam.calibration,
        )
    if newer.corrections.bone:
        recipe = recipe.with_texts("settings", bone_a="", bone_b="")  # which would override it
    aligned(edited_geometry(whole.geometry, recipe.geometry), known.corrections.alignment)
    return replace(recipe, beam=draft, corrections=known.corrections, scanner="")


def without_part(recipe: Recipe, whole: Scan, part: str) -> Recipe:
    """`part` is a field of `Corrections`, or empty for the beam, which goes back to a typed tube or the scan's own."""
    if part:
        return replace(recipe, corrections=replace(recipe.corrections, **{part: None}), scanner="")
    draft, own = recipe.beam, BeamDraft.of(whole.beam)
    tubes = [([one.fields.get(name) for name in TUBE_OPTIONS], one.filters, one.tube_detector) for one in (draft, own)]
    source = "tube" if tubes[0] != tubes[1] and "kvp" in draft.fields else own.source
    draft = replace(draft, source=source, table=own.table, table_detector=own.table_detector, table_calibration=None)
    return replace(recipe, beam=draft, scanner="")


def for_another_scan(recipe: Recipe, loaded: LoadedScan) -> tuple[Recipe, str]:
    """Keep the materials, the settings and what suits the scan of a calibration. Also says what was kept, in words."""
    fresh = replace(Recipe.of(loaded), materials=recipe.materials, method=recipe.method, settings=recipe.settings)
    if recipe.partner and recipe.partner.source == loaded.source:
        raise InputError("is the session's other scan", file=loaded.scan.label)
    fresh = replace(fresh, partner=recipe.partner, is_swapped=recipe.is_swapped)
    kept = "The materials, fit and settings are kept" + ", but not the segmentation" * (
        "segmentation" in recipe.settings
    )
    fresh = fresh.with_texts("settings", segmentation="")
    if not (recipe.beam.calibration or recipe.corrections.parts):
        return fresh, f"{kept}. The geometry, spectrum and grid are the new scan's."
    reasons, typed = dict[str, list[str]](), fresh.settings
    for topic in TOPICS.values():
        try:
            if topic.part in recipe.corrections.parts:
                own = {topic.part: recipe.corrections.parts[topic.part], "kvp": recipe.corrections.kvp}
                fresh = with_parts(fresh, loaded.scan, only(**own))
            elif not topic.part and recipe.beam.calibration:
                fresh = with_parts(fresh, loaded.scan, Calibration(beam=recipe.beam.beam()))
        except InputError as error:
            reasons.setdefault(f"{error.field} {error.cause.partition(';')[0]}".strip(), []).append(topic.title)
    fresh = replace(fresh, settings=typed, scanner="" if reasons else recipe.scanner)
    dropped = "; ".join(f"{', '.join(titles)} ({reason})" for reason, titles in reasons.items())
    return fresh, f"{kept}. " + (f"Dropped from the calibration: {dropped}." if reasons else "So is the calibration.")
