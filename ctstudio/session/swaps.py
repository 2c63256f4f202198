"""Changing a recipe's scan or beam for another, keeping what still applies."""

from dataclasses import replace
from pathlib import Path

from ctstudio.calibration.beam import calibrate
from ctstudio.data.beam import Beam
from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.formats.atomic import require_writable
from ctstudio.formats.beam_file import save_calibration
from ctstudio.physics.library import find_material
from ctstudio.reconstruction.reduction import rescaled_scatter
from ctstudio.session.beam_draft import BeamDraft
from ctstudio.session.material_rows import MaterialRow, only_fitting
from ctstudio.session.recipe import Recipe
from ctstudio.session.source import LoadedScan


def calibrated_draft(recipe: Recipe, whole: Scan, calibration: Beam) -> BeamDraft:
    """The recipe's bowtie still applies; the voltage is checked against the scan's own."""
    own = recipe.beam.beam()
    if own and own.bowtie:
        calibration = replace(calibration, bowtie=own.bowtie)
        whole = replace(whole, beam=whole.beam and replace(whole.beam, bowtie=None))
    return BeamDraft.of(whole.with_calibration(calibration).beam)


def measure_beam(
    recipe: Recipe, whole: Scan, path: Path, material: str, density_g_cm3: float | None, kvp: float | None
) -> BeamDraft:
    """Calibrate on the recipe's scan, and save that for the whole, unbinned detector."""
    require_writable(path)
    whole.require_not_overwritten(path)
    scan, own, reduction = recipe.scan(whole), recipe.beam.beam(), recipe.layout(whole)[1]
    beam = replace(calibrate(scan, material, density_g_cm3=density_g_cm3, kvp=kvp), bowtie=own.bowtie if own else None)
    if reduction.crops(whole.geometry):
        beam = rescaled_scatter(beam, 1 / reduction.scatter_ratio(whole, scan))
    save_calibration(beam, path)
    return BeamDraft.of(beam)


def made_of(recipe: Recipe, material: str, density_g_cm3: float | None) -> Recipe:
    """Fit the one material that the object is said to be."""
    rows = only_fitting(recipe.materials, (MaterialRow.of(find_material(material, density_g_cm3)),))
    return replace(recipe.with_texts("settings", knees="", metal=""), materials=rows)


def for_another_scan(recipe: Recipe, loaded: LoadedScan) -> tuple[Recipe, str]:
    """Keep the materials and settings, and a calibration that suits the scan. Also returns what was kept, in words."""
    fresh = replace(Recipe.of(loaded), materials=recipe.materials, method=recipe.method, settings=recipe.settings)
    kept = "The materials, fit and settings are kept."
    if not recipe.beam.calibration:
        return fresh, f"{kept} The geometry, spectrum and grid are the new scan's."
    try:
        calibration = recipe.beam.beam()
        assert calibration
        return replace(fresh, beam=calibrated_draft(fresh, loaded.scan, calibration)), f"{kept} So is the calibration."
    except InputError as error:
        return fresh, f"{kept} The calibration is dropped: {error.field} {error.cause}."
