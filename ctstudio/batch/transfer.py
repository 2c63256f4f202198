"""Applying what was set up on one scan to another. Nobody is watching, so what may not hold is refused."""

from dataclasses import replace

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.beam_words import describe_beam
from ctstudio.app.editing.reading_edits import reading_texts
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.scan_edits import GEOMETRY_OPTIONS, geometry_texts
from ctstudio.app.editing.source import LoadedScan
from ctstudio.app.editing.swaps import with_parts
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.patient_position import position_text
from ctstudio.core.scan import Scan
from ctstudio.recon.methods import all_options

_DRAWN_FROM_ONE_SCAN = ("segmentation", "vendor_low", "vendor_high")
_UNKNOWN = "the session's own scan is missing or has changed, so it is not known whether that holds here"


def left_behind(recipe: Recipe) -> list[str]:
    """In words, what belongs to the session's own scan alone."""
    names = [all_options()[name].label.lower() for name in _DRAWN_FROM_ONE_SCAN if name in recipe.typed_settings()]
    if any("dropped_views" in one.reduction for one in recipe.used_channels):
        names.append("dropped views")
    return names


def transferred(recipe: Recipe, own: Scan | None, loaded: LoadedScan) -> Recipe:
    """`own` is the scan that `recipe` was made for, as its files give it, if that can still be opened."""
    scan, moved = loaded.scan, recipe.with_active(source=loaded.source)
    if not recipe.source.is_same_scan(loaded.source):
        moved = moved.with_texts("reduction", dropped_views="")
        moved = moved.with_texts("settings", **dict.fromkeys(_DRAWN_FROM_ONE_SCAN, ""))
        _require_same_geometry(recipe, own, scan)
        _require_same_readings(recipe, own, scan)
        _require_same_position(recipe.channel.patient_position, own, scan)
    measured = Calibration(corrections=recipe.corrections)
    if _states(scan, recipe.beam if own is None else BeamDraft.of(own.beam)):
        beam = recipe.beam
    elif recipe.beam.calibration:
        beam, measured = BeamDraft.of(scan.beam), recipe.calibration()
    else:
        beam = _described_beam(recipe, own, scan)
    calibrated = with_parts(moved.with_active(beam=beam, corrections=Corrections()), scan, measured)
    return replace(calibrated, settings=moved.settings).with_active(scanner=recipe.scanner)


def _states(scan: Scan, beam: BeamDraft) -> bool:
    return BeamDraft.of(scan.beam).in_effect() == beam.in_effect()


def _described_beam(recipe: Recipe, own: Scan | None, scan: Scan) -> BeamDraft:
    """For a scan that states another beam than the session's scan does."""
    if _states(scan, recipe.beam):
        return recipe.beam
    if own and scan.beam and _states(own, recipe.beam):
        return BeamDraft.of(scan.beam)
    stated, used = describe_beam(scan.beam), describe_beam(recipe.beam.beam())
    why = f"the session's own scan states: {describe_beam(own.beam)}" if own else _UNKNOWN
    raise InputError(f"is stated as: {stated}; the session uses: {used}; and {why}", field="spectrum")


def _require_same_position(chosen: str, own: Scan | None, scan: Scan) -> None:
    """A chosen position overrules another scan's only if that is the very one that it corrected."""
    stated = scan.patient_position
    if chosen and stated not in ("", chosen) and (own is None or stated != own.patient_position):
        why = f"its own scan has {position_text(own.patient_position)}" if own else _UNKNOWN
        cause = f"is {position_text(stated)}; the session sets {position_text(chosen)}, and {why}"
        raise InputError(cause, field="patient_position")


def _require_same_readings(recipe: Recipe, own: Scan | None, scan: Scan) -> None:
    if "air_region" in recipe.readings and scan.geometry.shape[1:] != recipe.source.shape[1:]:
        raise InputError("was drawn on a detector with another number of pixels", field="air_region")
    stated = reading_texts(scan)
    for name in recipe.readings.keys() - {"air_region"}:
        if stated[name] != recipe.readings[name] and (own is None or stated[name] != reading_texts(own)[name]):
            why = "its own scan states something else" if own else _UNKNOWN
            raise InputError(f"the session sets {recipe.readings[name]}, and {why}", field=name)


def _require_same_geometry(recipe: Recipe, own: Scan | None, scan: Scan) -> None:
    """A typed value corrects what one scan stated, so it holds only for scans that state the same."""
    if recipe.reduction.keys() & {"rows", "columns"} and scan.geometry.shape[1:] != recipe.source.shape[1:]:
        raise InputError("has another number of pixels than the detector that the session crops", field="geometry")
    stated = geometry_texts(scan.geometry)
    for name, text in recipe.geometry.items():
        if stated[name] != text and (own is None or stated[name] != geometry_texts(own.geometry)[name]):
            why = f"its own scan states {geometry_texts(own.geometry)[name]}" if own else _UNKNOWN
            cause = f"{GEOMETRY_OPTIONS[name].label.lower()} is {stated[name]}; the session sets {text}, and {why}"
            raise InputError(cause, field="geometry")
