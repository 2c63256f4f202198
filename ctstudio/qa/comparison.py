"""The same regions in several volumes, as a table and a chart for each figure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.statistics import measure_all
from ctstudio.analysis.windows import water_excess
from ctstudio.common.arrays import Floats
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.trust_text import NOT_REGISTERED, with_materials
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.qa.measures import ABOUT_BOUNDS, Entry, Listing, Number, decimals_of, short_unit
from ctstudio.qa.regions import against, check_regions
from ctstudio.qa.report import Report, Section, other_references
from ctstudio.qa.search import relocate_phantom

FIGURES = ("RMSE", "Bias", "Mean", "SD", "CNR")
BY_VOLUME = "by region and volume"  # how the title of each section ends
MISALIGNED = 0.15  # of a region's value or of water, whichever is more
METAL = 2.5  # times water, above which methods differ by more than that


@dataclass(frozen=True)
class Compared:
    """A volume, where the regions lie in it, and the reference volume for those that have none of their own."""

    volume: Volume
    rois: Sequence[Roi]
    reference: Volume | None = None


def comparison_report(compared: Sequence[Compared]) -> Report:
    """Compare the volumes, with a section for each of `FIGURES`."""
    volumes, first = [one.volume for one in compared], compared[0].volume
    if odd := next((volume for volume in volumes if volume.label != first.label), None):
        raise InputError(f"'{first.name}' holds {first.label} and '{odd.name}' {odd.label}; compare one quantity")
    measured = [measure_all(one.rois, one.volume, one.reference) for one in compared]
    values = {name: np.array([[getattr(one, name.lower()) for one in row] for row in measured]) for name in FIGURES}
    regions, names = [roi.name for roi in compared[0].rois], [volume.name for volume in volumes]
    names = [name if names.count(name) == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]
    warnings, references = _misalignment(values["Mean"], volumes, regions, names), dict[str, None]()
    for name, one, row in zip(names, compared, measured, strict=True):
        warnings += [f"{name}: {text}" for text in check_regions(list(zip(one.rois, row, strict=True)), one.volume)]
        references[against(row, one.reference)] = None
    bounds = np.array([[one.bound for one in row] for row in measured])
    sections = [_section(name, values[name], bounds, volumes, regions, names) for name in FIGURES]
    sections = [replace(one, about=" ".join([one.about, *references]).strip(), warnings=warnings) for one in sections]
    others = other_references((one.reference for one in compared), volumes)
    return Report(title="Regions by volume", volumes=volumes, references=others, sections=sections)


def with_comparison(report: Report, others: Sequence[Volume], reference: Volume | None) -> Report:
    """Add the report's regions in other volumes, by the two most telling figures. Verdicts stay its own."""
    rois = [roi for roi, _ in report.rois]
    if not rois:
        raise InputError("has no inserts in which to compare volumes", field="phantom")
    theirs = [
        Compared(one, relocate_phantom(report.setup, one).rois() if report.setup else rois, reference) for one in others
    ]
    more = comparison_report([Compared(report.volumes[0], rois, reference), *theirs])
    known = [section for section in more.sections if section.charts][:2]
    return replace(report, volumes=more.volumes, references=more.references, sections=[*report.sections, *known])


def _section(
    figure: str, values: Floats, bounds: Floats, volumes: Sequence[Volume], regions: list[str], names: list[str]
) -> Section:
    """Table and chart one figure. `values`, and the `bounds` on the means, are by volume, then region."""
    first, sign = volumes[0], "+" if figure == "Bias" else ""
    if figure not in ("Mean", "Bias"):
        bounds = np.full_like(bounds, np.nan)
    form = ".1f" if figure == "CNR" else f"{sign}z.{decimals_of(first)}f"
    rows: list[Sequence[Entry]] = [
        (region, *(Number(value, form, bound) for value, bound in zip(values[:, at], bounds[:, at], strict=True)))
        for at, region in enumerate(regions)
    ]
    is_shared = np.isfinite(values).all(axis=0)
    if figure in ("RMSE", "Bias") and is_shared.sum() > 1:
        means = np.abs(values[:, is_shared]).mean(axis=1)
        title = "Mean of sizes" if figure == "Bias" else "Mean"
        rows.append((title, *(Number(mean, form.lstrip("+")) for mean in means)))
    unit = "" if figure == "CNR" else f" ({short_unit(first)})"
    curves = [Curve(name, range(len(regions)), row, "bars") for name, row in zip(names, values, strict=True)]
    is_known = bool(np.isfinite(values).any())
    needs = " No region has a background." if figure == "CNR" else " No region has a reference."
    about = f"{with_materials(first.label, *volumes)}." + (f" {ABOUT_BOUNDS}" if np.isfinite(bounds).any() else "")
    return Section(
        title=f"{figure} {BY_VOLUME}",
        about=about + ("" if is_known or figure in ("Mean", "SD") else needs),
        listings=[Listing(("Region", *names), rows)],
        charts=[Chart("", figure + unit, curves, regions)] if is_known else [],
    )


def _misalignment(means: Floats, volumes: Sequence[Volume], regions: list[str], names: list[str]) -> list[str]:
    first = volumes[0]
    water, excess = water_excess(first), means[0] - vacuum_value(first.quantity)
    reach = np.where(excess > METAL * water, 0.5, MISALIGNED) * np.fmax(excess, water)
    is_off = ~(np.abs(means[1:] - means[0]) <= reach)
    return [
        f"{name} differs so much from {names[0]} in {', '.join(np.array(regions)[off])} "
        "that the object may lie elsewhere in it. "
        f"{'Look at their difference.' if volume.coverage else NOT_REGISTERED}"
        for name, volume, off in zip(names[1:], volumes[1:], is_off, strict=True)
        if off.any()
    ]
