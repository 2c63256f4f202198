"""Changing a recipe's scan or beam for another, keeping what still applies."""

from dataclasses import replace

from ctstudio.data.corrections import Calibration, Corrections
from ctstudio.data.errors import InputError
from ctstudio.data.readings import aligned
from ctstudio.data.scan import Scan
from ctstudio.session.beam_draft import BeamDraft
from ctstudio.session.recipe import Recipe
from ctstudio.session.scan_edits import edited_geometry
from ctstudio.session.source import LoadedScan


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
    if beam := known.beam:
        if (own := draft.beam()) and own.bowtie:
            beam, whole = (
                replace(beam, bowtie=own.bowtie),
                replace(whole, beam=whole.beam and replace(whole.beam, bowtie=None)),
            )
        draft = BeamDraft.of(whole.with_beam(beam).beam)
    aligned(edited_geometry(whole.geometry, recipe.geometry), known.corrections.alignment)
    return replace(recipe, beam=draft, corrections=known.corrections, scanner="")


def without_part(recipe: Recipe, whole: Scan, part: str) -> Recipe:
    """`part` is a field of `Corrections`, or empty for the beam, which goes back to the scan's own."""
    if part:
        return replace(recipe, corrections=replace(recipe.corrections, **{part: None}), scanner="")
    return replace(recipe, beam=BeamDraft.of(whole.beam), scanner="")


def for_another_scan(recipe: Recipe, loaded: LoadedScan) -> tuple[Recipe, str]:
    """Keep the materials and settings, and a calibration that suits the scan. Also returns what was kept, in words."""
    fresh = replace(Recipe.of(loaded), materials=recipe.materials, method=recipe.method, settings=recipe.settings)
    kept = "The materials, fit and settings are kept."
    if not (recipe.beam.calibration or recipe.corrections.parts):
        return fresh, f"{kept} The geometry, spectrum and grid are the new scan's."
    try:
        return with_calibration(fresh, loaded.scan, recipe.calibration()), f"{kept} So is the calibration."
    except InputError as error:
        return fresh, f"{kept} The calibration is dropped: {error.field} {error.cause}."
