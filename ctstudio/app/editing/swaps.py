"""Changing a recipe's scan or beam for another, keeping what still applies."""

from dataclasses import replace

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.beam_grid import anti_scatter_texts
from ctstudio.app.editing.beam_options import TUBE_OPTIONS
from ctstudio.app.editing.calibration_parts import BEAM, PART_TITLES
from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.scan_edits import edited_geometry
from ctstudio.app.editing.source import LoadedScan
from ctstudio.calibration.finding import calibration_of
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import SPECTRUM_PART, Calibration, Corrections
from ctstudio.core.part_record import PartRecord
from ctstudio.core.readings import aligned
from ctstudio.core.scan import Scan
from ctstudio.physics.spectrum import source_spectrum


def with_calibration(recipe: Recipe, whole: Scan, calibration: Calibration) -> Recipe:
    """All of a profile, in place of any other. Raises `InputError` if it does not suit the scan."""
    bare = without_part(recipe, whole, BEAM) if recipe.beam.calibration else recipe
    bare = bare.with_active(corrections=Corrections())
    return with_parts(bare, whole, calibration).with_active(scanner=calibration.name)


def with_parts(recipe: Recipe, whole: Scan, newer: Calibration) -> Recipe:
    """Add to what is measured. The recipe's bowtie and anti-scatter grid still apply.

    The voltage is checked against the scan's own.
    """
    known, draft = recipe.calibration().updated(newer), recipe.beam
    if pixels := known.corrections.pixels:
        pixels.fitted_to(whole.geometry.shape[1:], whole.trimmed_pixels)
    known.corrections.require_voltage_of(whole.beam)
    if beam := newer.beam:
        if whole.beam:
            whole.beam.require_same_protocol(beam)
        if beam.bowtie and "bowtie" not in draft.fields:
            if (count := beam.bowtie.thickness_mm.size) != whole.geometry.columns:
                cause = f"its bowtie is for {count} columns, and this detector has {whole.geometry.columns}"
                raise InputError(cause, field="calibration")
            draft = draft.with_fields(bowtie=beam.bowtie.material).with_bowtie_profile(
                beam.bowtie.thickness_mm, whole.geometry.columns
            )
        if beam.anti_scatter_grid and not draft.has_anti_scatter_grid:
            draft = draft.with_fields(**anti_scatter_texts(beam.anti_scatter_grid))
        measured = BeamDraft.of(replace(beam, source=source_spectrum(beam)))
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
    records = known.records
    if draft.table_calibration and not known.beam:  # a measured spectrum waits while a tube is chosen
        records = records | _records_of(recipe, SPECTRUM_PART)
    return recipe.with_active(beam=draft, corrections=known.corrections, records=records, scanner="")


def _records_of(recipe: Recipe, part: str) -> dict[str, PartRecord]:
    return {name: record for name, record in recipe.channel.records.items() if name == part}


def without_part(recipe: Recipe, whole: Scan, part: str) -> Recipe:
    """`part` is a field of `Corrections`, or empty for the beam, which goes back to a typed tube or the scan's own."""
    records = {name: one for name, one in recipe.channel.records.items() if name != (part or SPECTRUM_PART)}
    recipe = recipe.with_active(records=records)
    if part:
        return recipe.with_active(corrections=replace(recipe.corrections, **{part: None}), scanner="")
    draft, own = recipe.beam, BeamDraft.of(whole.beam)
    tubes = [
        ([one.fields.get(name) for name in TUBE_OPTIONS], one.stated_filters, one.tube_detector) for one in (draft, own)
    ]
    source = "tube" if tubes[0] != tubes[1] and "kvp" in draft.fields else own.source
    draft = replace(draft, source=source, table=own.table, table_detector=own.table_detector, table_calibration=None)
    return recipe.with_active(beam=draft, scanner="")


def for_another_import(recipe: Recipe, loaded: LoadedScan) -> tuple[Recipe, str]:
    """For the same files, read in another way. What goes by the detector's columns or rows may now be reversed."""
    corrections, has_bowtie = replace(recipe.corrections, pixels=None, alignment=None), "bowtie" in recipe.beam.fields
    beam = BeamDraft.of(loaded.scan.beam) if has_bowtie else recipe.beam
    fresh, _ = for_another_scan(recipe.with_active(beam=beam, corrections=corrections), loaded)
    fresh = replace(fresh, are_materials_named=recipe.are_materials_named)  # the object is the same
    lost = {
        "the edits of its geometry, pixels and grid": recipe.geometry or recipe.reduction or recipe.grid,
        "the typed air level and values": recipe.readings,
        "the segmentation": "segmentation" in recipe.settings,
        "the calibrated pixels and axis": corrections != recipe.corrections,
        "the edited spectrum, which has a bowtie": beam.in_effect() != recipe.beam.in_effect(),
    }
    dropped = "; ".join(words for words, is_lost in lost.items() if is_lost)
    said = "The scan was imported again. Earlier results and regions stay as they were."
    return fresh.with_active(beam=beam), f"{said} Dropped: {dropped}." if dropped else said


def for_another_scan(recipe: Recipe, loaded: LoadedScan) -> tuple[Recipe, str]:
    """Keep the materials, the settings and what suits the scan of a calibration. Also says what was kept, in words."""
    if loaded.source != recipe.source and loaded.source in recipe.sources:
        raise InputError("is another of the session's scans", file=loaded.scan.label)
    fresh = replace(recipe.with_active(**vars(ScanInputs.of(loaded))), grid={}, are_materials_named=False)
    kept = "The materials, fit and settings are kept"
    if "segmentation" in recipe.settings:
        kept += ", but not the segmentation"
    fresh = fresh.with_texts("settings", segmentation="")
    if recipe.grid and recipe.settings.get("oversample") == "1":  # which went with a coarser grid
        fresh = fresh.with_texts("settings", oversample="")
    if not (recipe.beam.calibration or recipe.corrections.parts):
        return fresh, f"{kept}. The position, geometry, spectrum and grid are the new scan's."
    reasons, typed = dict[str, list[str]](), fresh.settings
    for part, title in PART_TITLES.items():
        try:
            if part in recipe.corrections.parts:
                own = calibration_of(**{part: recipe.corrections.parts[part], "kvp": recipe.corrections.kvp})
                fresh = with_parts(fresh, loaded.scan, replace(own, records=_records_of(recipe, part)))
            elif part == BEAM and recipe.beam.calibration:
                fresh = with_parts(
                    fresh, loaded.scan, Calibration(beam=recipe.beam.beam(), records=_records_of(recipe, SPECTRUM_PART))
                )
                # Reading the table scales it to a sum of one, which can change its last digits.
                fresh = fresh.with_active(beam=replace(fresh.beam, table=recipe.beam.table))
        except InputError as error:
            reasons.setdefault(f"{error.field} {error.cause.partition(';')[0]}".strip(), []).append(title)
    fresh = replace(fresh, settings=typed).with_active(scanner="" if reasons else recipe.scanner)
    dropped = "; ".join(f"{', '.join(titles)} ({reason})" for reason, titles in reasons.items())
    return fresh, f"{kept}. " + (f"Dropped from the calibration: {dropped}." if reasons else "So is the calibration.")
