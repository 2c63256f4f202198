"""Setting the beam hardening in bone on sliders, while the corrected slice is watched."""

from dataclasses import replace

from ctstudio.app.calibration_records import record_of, recorded_scan
from ctstudio.app.calibration_request import Request
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.swaps import with_parts
from ctstudio.app.presenters.calibration_form import bench_inputs, bench_of
from ctstudio.calibration.bone import BoneSlice, bone_figures
from ctstudio.calibration.finding import Finding, calibration_of
from ctstudio.core.corrections import BoneTerms
from ctstudio.core.part_record import RecordedScan
from ctstudio.core.scan import Scan

BY_EYE = "The sliders, by eye"


def bone_inputs(recipe: Recipe) -> tuple[object, ...]:
    """All that the slice is made from."""
    return *bench_inputs(recipe), replace(recipe.corrections, bone=None)


def open_bone_slice(recipe: Recipe, whole: Scan) -> tuple[BoneSlice, RecordedScan]:
    """The slice, and its scan as a record names it. Reads every projection."""
    bench = bench_of(recipe, whole, Request(), "bone")
    return BoneSlice(bench.scan()), recorded_scan(bench.whole or whole)


def set_by_eye(recipe: Recipe, whole: Scan, terms: BoneTerms, scan: RecordedScan | None) -> Recipe:
    measured = calibration_of(bone=terms, kvp=recipe.corrections.kvp or (whole.beam.known_kvp if whole.beam else None))
    finding = Finding(calibration=measured, summary=f"{terms}, set by eye.", charts=(), figures=bone_figures(terms))
    return with_parts(recipe, whole, replace(measured, records={"bone": record_of(finding, BY_EYE, scan, {}, {})}))


def check_bone_settings(recipe: Recipe) -> list[str]:
    if recipe.settings.keys() & {"bone_a", "bone_b"}:
        return ["A or B is typed in the Reconstruct step, and is used in place of these."]
    return []
