"""Running the tests."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.statistics import measure_all
from ctstudio.data.volume import Volume
from ctstudio.qa.checks import ct_to_density, linearity, noise, resolution, ring, scale, uniformity
from ctstudio.qa.checks.exam import Exam, NotRun
from ctstudio.qa.phantom import hole_name
from ctstudio.qa.placement import Setup
from ctstudio.qa.regions import COMPARED, comparison_section, region_section
from ctstudio.qa.report import Report, Section
from ctstudio.qa.survey import Survey

INSERTS = "Inserts"
CHECKS = (linearity, uniformity, noise, resolution, scale, ring, ct_to_density)


def phantom_report(survey: Survey, setup: Setup, reference: Volume | None = None) -> Report:
    exam = Exam(survey, setup, reference)
    inserts = region_section(INSERTS, exam.volume, exam.rois, exam.figures)
    unknown = (at for at, figures in enumerate(exam.figures) if math.isnan(figures.reference_mean))
    if empty := sum(exam.rois[at].name == hole_name(at) for at in unknown):
        warning = f"{empty} of {len(exam.rois)} holes have no plug assigned, so they are measured and not judged."
        inserts = replace(
            inserts, warnings=[warning, *(text for text in inserts.warnings if "for want of" not in text)]
        )
    sections = [inserts] * bool(exam.rois)
    for check in CHECKS:
        try:
            sections.append(check.run(exam))
        except NotRun as reason:
            sections.append(Section(title=check.TITLE, about=str(reason)))
    return Report(
        title=f"{setup.phantom.name}: {exam.volume.name}",
        volumes=[exam.volume],
        sections=sections,
        setup=setup,
        rois=list(zip(exam.rois, exam.figures, strict=True)),
        density_table=ct_to_density.density_table(exam),
    )


def region_report(volume: Volume, rois: Sequence[Roi], reference: Volume | None = None) -> Report:
    figures = measure_all(rois, volume, reference)
    section = region_section("Regions", volume, rois, figures)
    if reference:
        section = replace(section, about=f"{section.about} Where a region has no reference, it is {reference.name}.")
    pairs = list(zip(rois, figures, strict=True))
    return Report(title=f"Regions: {volume.name}", volumes=[volume], sections=[section], rois=pairs)


def comparison_report(rois: Sequence[Roi], volumes: Sequence[tuple[Volume, Volume | None]]) -> Report:
    sections = [comparison_section(rois, volumes, figure) for figure in COMPARED]
    return Report(title="Regions by volume", volumes=[volume for volume, _ in volumes], sections=sections)


def with_comparison(report: Report, volumes: Sequence[tuple[Volume, Volume | None]]) -> Report:
    """The report's regions in each of `volumes`, of which its own is the first. Verdicts stay those of the first."""
    rois = [roi for roi, _ in report.rois]
    tables = [comparison_section(rois, volumes, figure) for figure in ("RMSE", "Bias", "Mean")]
    known = [table for table in tables if table.charts][:2]
    return replace(report, volumes=[volume for volume, _ in volumes], sections=[*report.sections, *known])
