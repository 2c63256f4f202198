"""A comparison of doses as a `Report`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ctstudio.dose import tables
from ctstudio.dose.case import DoseProgress
from ctstudio.dose.comparison import DoseComparison
from ctstudio.dose.figures import ABOUT_SPREAD, DoseFigures, dose_figures
from ctstudio.dose.gamma import LARGEST_GAMMA, criteria_text
from ctstudio.dose.pictures import TargetSlices, edge_image, histogram_charts, shared_reach
from ctstudio.dose.plan import NOT_FOR_TREATMENT, GammaCriteria
from ctstudio.dose.report_data import report_data
from ctstudio.qa.report import Report, Section

PLANES = "Axial", "Coronal"
MOST_LEFT_OUT = 0.25  # of a field's rays, before the report warns


@dataclass(frozen=True, kw_only=True, eq=False)
class DoseReport(Report):
    """A report of doses. It holds no test, so its notice stands where a verdict would."""

    @property
    def headline(self) -> str:
        return self.notice

    @property
    def has_summary(self) -> bool:
        return False


def dose_report(
    comparison: DoseComparison, criteria: Sequence[GammaCriteria], progress: DoseProgress | None = None
) -> Report:
    """Compute the figures of a comparison, with a gamma test at each of the criteria, and report them."""
    return figures_report(comparison, dose_figures(comparison, criteria, progress))


def figures_report(comparison: DoseComparison, figures: DoseFigures) -> Report:
    """Report figures that are already computed."""
    reference, *others = (replace(one.volume, name=one.name) for one in (comparison.reference, *comparison.others))
    slices = TargetSlices(comparison)
    plan = Section(
        title="Plan",
        about="The plan was optimised on the reference. The same beams and weights were then used in each volume.",
        listings=[tables.plan_listing(comparison)],
        warnings=[*(f"{reference.name}: {text}" for text in reference.warnings if others), *comparison.warnings],
    )
    sections = [
        plan,
        _errors(figures),
        _levels(figures),
        _gamma(comparison, figures, slices),
        _edges(figures),
        _spread(comparison, figures, slices),
        _doses(comparison, slices),
    ]
    return DoseReport(
        title=f"Dose of {comparison.case.beam}, planned on {reference.name}",
        notice=NOT_FOR_TREATMENT,
        subject="dose",
        volumes=others or [reference],
        references=[reference] if others else [],
        sections=[one for one in sections if one.images or any(listing.rows for listing in one.listings)],
        data=report_data(comparison, figures),
    )


def _errors(figures: DoseFigures) -> Section:
    return Section(
        title="Dose errors",
        about="A voxel's error is its dose less the reference's. The mean and the largest error ignore its sign.",
        listings=[tables.error_listing(figures)],
    )


def _levels(figures: DoseFigures) -> Section:
    has_spread = any(one.spread_gy is not None for one in figures.volumes)
    shown = [one for one in figures.volumes if one.spread_gy is not None or one is not figures.reference]
    return Section(
        title="Dose and volume",
        about="D98, D50 and D2 are the doses that 98 %, 50 % and 2 % of a region get at least. In the cumulative "
        "histograms, the reference is dashed. Each volume's last chart enlarges the target's."
        + (" The numbers after ± and the shaded bands are the spread, which is explained below." if has_spread else ""),
        listings=[tables.level_listing(figures)],
        long_listings=tables.histogram_listings(figures),
        charts=[chart for one in shown or figures.volumes for chart in histogram_charts(figures, one)],
    )


def _gamma(comparison: DoseComparison, figures: DoseFigures, slices: TargetSlices) -> Section:
    tests = [
        (one, gamma, criteria_text(gamma.criteria))
        for one, its in zip(comparison.others, figures.others, strict=True)
        for gamma in its.gammas
    ]
    return Section(
        title="Gamma",
        about="Global, in three dimensions. The dose criterion and the threshold are shares of the prescription, "
        f"{comparison.case.prescription_gy:g} Gy. Each voxel where the reference's dose reaches the threshold is "
        f"tested, and passes with an index of at most 1. An index above {LARGEST_GAMMA:g} counts as {LARGEST_GAMMA:g}.",
        listings=[tables.gamma_listing(figures)],
        images=[
            slices.wash(one.name, "Axial", gamma.values, one, (0, LARGEST_GAMMA), f"Gamma at {text}", colours="gamma")
            for one, gamma, text in tests
        ],
        warnings=[
            f"No voxel reaches the gamma test's threshold of {gamma.criteria.threshold_percent:g} %."
            for _, gamma, _ in tests
            if not gamma.voxels
        ],
    )


def _edges(figures: DoseFigures) -> Section:
    shifts = [(f"{one.name}, {f.name.lower()}", f.shift) for one in figures.others for f in one.fields if f.shift]
    reach_mm = shared_reach([shift.picture.values for _, shift in shifts])
    return Section(
        title="Distal edge",
        about="R80 is the depth at which one field's dose last falls to 80 % of its highest along a ray. The rays are "
        "parallel, and cross the target. A positive shift means that the protons go deeper than in the reference. "
        "A ray is left out if it leaves the body or the grid before its edge, or carries little dose.",
        listings=[tables.edge_listing(figures)],
        images=[edge_image(title, shift, reach_mm) for title, shift in shifts if shift.rays],
        warnings=[
            f"{title}: {shift.rays_left_out} of {count} rays have no distal edge within the body, and are left out."
            for title, shift in shifts
            if shift.rays_left_out > MOST_LEFT_OUT * (count := shift.rays + shift.rays_left_out)
        ],
    )


def _spread(comparison: DoseComparison, figures: DoseFigures, slices: TargetSlices) -> Section:
    pairs = zip((comparison.reference, *comparison.others), figures.volumes, strict=True)
    spreads = [(one, its.spread_gy) for one, its in pairs if its.spread_gy is not None]
    levels = 0.0, shared_reach([spread_gy[comparison.case.body] for _, spread_gy in spreads])
    edges = tables.edge_spread_listing(figures)
    return Section(
        title="Spread from the uncertainty",
        about=ABOUT_SPREAD,
        listings=[edges] if edges.rows else [],
        images=[
            slices.wash(one.name, plane, spread_gy, one, levels, "Spread of dose (± Gy)", colours="spread")
            for one, spread_gy in spreads
            for plane in PLANES
        ],
    )


def _doses(comparison: DoseComparison, slices: TargetSlices) -> Section:
    reference = comparison.reference
    errors_gy = [one.dose.total_gy - reference.dose.total_gy for one in comparison.others]
    reach_gy = shared_reach([error_gy[comparison.case.body] for error_gy in errors_gy])
    levels = 0.0, max(float(reference.dose.total_gy.max()), comparison.case.prescription_gy)
    images = [
        slices.wash(reference.name, plane, reference.dose.total_gy, reference, levels, "Dose (Gy)", colours="dose")
        for plane in PLANES
    ]
    for one, error_gy in zip(comparison.others, errors_gy, strict=True):
        for plane in PLANES:
            label = "Dose less the reference's (Gy)"
            images += [
                slices.wash(one.name, plane, one.dose.total_gy, one, levels, "Dose (Gy)", colours="dose"),
                slices.wash(one.name, plane, error_gy, one, (-reach_gy, reach_gy), label, is_difference=True),
            ]
    return Section(
        title="Dose in slices",
        about="Each dose lies over its volume's density, in the slices that hold most of the target. All volumes share "
        "the colour scales. The largest errors can lie beyond the ends of theirs.",
        images=images,
    )
