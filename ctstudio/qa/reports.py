"""Running the tests."""

from collections.abc import Sequence
from dataclasses import replace

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.statistics import measure_all
from ctstudio.core.volume import Volume
from ctstudio.qa.checks import ct_to_density, linearity, noise, resolution, ring, scale, uniformity
from ctstudio.qa.checks.exam import Exam, NotRun
from ctstudio.qa.placement import PlacedPhantom
from ctstudio.qa.regions import against, region_section
from ctstudio.qa.report import Report, Section, other_references
from ctstudio.qa.search_volume import SearchVolume

INSERTS = "Inserts"
CHECKS = (linearity, uniformity, noise, resolution, scale, ring, ct_to_density)


def phantom_report(search_volume: SearchVolume, setup: PlacedPhantom, reference: Volume | None = None) -> Report:
    exam = Exam(search_volume, setup, reference)
    notes = [*setup.edits, against(exam.figures, reference)]
    inserts = region_section(INSERTS, exam.volume, exam.rois, exam.figures, notes)
    sections = [inserts] if exam.rois else []
    for check in CHECKS:
        try:
            sections.append(check.run(exam))
        except NotRun as reason:
            sections.append(Section(title=check.TITLE, about=f"Not run. {reason}"))
    return Report(
        title=f"{setup.phantom.name}: {exam.volume.name}",
        volumes=[exam.volume],
        references=other_references([reference], [exam.volume]),
        sections=sections,
        setup=setup,
        rois=list(zip(exam.rois, exam.figures, strict=True)),
        density_table=ct_to_density.density_table(exam),
    )


def region_report(
    volume: Volume, rois: Sequence[Roi], reference: Volume | None = None, warnings: Sequence[str] = ()
) -> Report:
    """Measure regions. `warnings` are about the file that they came from."""
    figures = measure_all(rois, volume, reference)
    section = region_section("Regions", volume, rois, figures, [against(figures, reference)])
    pairs = list(zip(rois, figures, strict=True))
    return Report(
        title=f"Regions: {volume.name}",
        volumes=[volume],
        references=other_references([reference], [volume]),
        sections=[replace(section, warnings=[*section.warnings, *warnings])],
        rois=pairs,
    )
