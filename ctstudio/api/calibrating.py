"""Calibrating from a script."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ctstudio.app.calibrating import USUAL_WATER_MM, Bench, Request, known_materials, measure_all_of
from ctstudio.common.errors import InputError, issue_warnings
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.scan import Scan
from ctstudio.physics.material import Material


def calibrate(
    scan: Scan | None,
    material: str | Material | None = None,
    *,
    density_g_cm3: float | None = None,
    kvp: float | None = None,
    measure: str | Sequence[str] = ("spectrum", "water-curve"),
    known: Calibration | None = None,
    inserts: Sequence[str | Material] = (),
    wedge: str | PathLike[str] | None = None,
    bone_g_cm3: float | None = None,
    water_mm: float = USUAL_WATER_MM,
    scatter: str | PathLike[str] | None = None,
    view_step: int = 1,
    density_table: str | PathLike[str] | None = None,
    phantom: str = "",
    method: str = "fbp",
) -> Calibration:
    """Measure parts of a scanner, and add them to what is `known` of it. docs/calibration.md says what each needs.

    Each doubt about the result is issued as an `AccuracyWarning`.
    """
    request = Request(
        materials=known_materials(material, density_g_cm3, inserts),
        kvp=kvp,
        wedge=Path(wedge) if wedge else None,
        bone_g_cm3=bone_g_cm3,
        water_mm=water_mm,
        scatter=Path(scatter) if scatter else None,
        view_step=view_step,
        density_table=Path(density_table) if density_table else None,
        phantom=phantom,
        method=method,
    )
    if scan and scan.corrections != Corrections():
        raise InputError(
            "has a calibration applied; pass the scan as it was opened, and that as 'known'", file=scan.label
        )
    calibration, notes = known or Calibration(), []
    topics = [measure] if isinstance(measure, str) else measure
    for _, finding, calibration in measure_all_of(Bench(scan, request, calibration), topics):  # noqa: B007, B020
        notes.append(finding.summary)
        issue_warnings(finding.warnings)
    return replace(calibration, notes=tuple(notes))
