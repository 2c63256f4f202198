"""Measuring the parts of a calibration, for the window, the command line and scripts alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.statistics import measure_all
from ctstudio.app.editing.calibration_parts import BEAM, PART_TITLES
from ctstudio.app.phantoms import locate, named_phantom
from ctstudio.calibration import beam_findings, bone, density, scatter_fit
from ctstudio.calibration.axis import measure_axis
from ctstudio.calibration.beam import MeasuredBeam, beam_from_scan, beam_from_wedge
from ctstudio.calibration.finding import Finding
from ctstudio.calibration.panel import panel_finding
from ctstudio.calibration.pixels import measure_pixels
from ctstudio.common.errors import InputError, error_context, require_choice, require_within
from ctstudio.common.number_text import parse_number
from ctstudio.core.corrections import Calibration
from ctstudio.core.scan import Scan
from ctstudio.io.common.array_file import read_array
from ctstudio.io.density_tables import open_density_table
from ctstudio.io.wedge_table import open_wedge
from ctstudio.physics.library import find_material, material_set
from ctstudio.physics.material import Material
from ctstudio.preprocess.binning import Binning, rescaled_scatter
from ctstudio.qa.checks.ct_to_density import table_of_regions
from ctstudio.qa.search_volume import SearchVolume
from ctstudio.recon.methods import METHODS, final_volume

USUAL_WATER_MM = 200.0
CURVE_METHODS = tuple(name for name, method in METHODS.items() if method.solves_for == "attenuation")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user knows about the object that is measured.

    Where a topic has several sources, the fields that are set choose among them.
    """

    materials: Sequence[Material] = ()  # the body's, then its inserts'
    kvp: float | None = None
    wedge: Path | None = None
    bone_g_cm3: float | None = None  # to fit A and B to the scan; without it they come from the spectrum
    water_mm: float = USUAL_WATER_MM
    scatter: Path | None = None
    view_step: int = 1
    ignores_scatter_file: bool = False
    density_table: Path | None = None
    rois: Sequence[Roi] = ()
    phantom: str = ""
    method: str = "fbp"
    metal: str | Material | None = None
    tissues: Sequence[Material] = ()


@dataclass(frozen=True, eq=False)
class Bench:
    """A scan as it was opened, what is known of its scanner so far, and what is to be measured with them."""

    whole: Scan | None
    request: Request
    known: Calibration = field(default_factory=Calibration)
    reduction: Binning | None = None

    def measure(self, topic: str, also: Sequence[str] = ()) -> Finding:
        """`also` are the topics that are measured with it."""
        with error_context(file=self.whole.label if self.whole else ""):
            finding = TOPICS[topic].measure(self)
        known = {name for name, one in TOPICS.items() if one.is_in(self.known)}
        if older := [TOPICS[name].title for name in TOPICS[topic].underlies if name in known and name not in also]:
            warning = f"Measured before this, and perhaps out of date now: {', '.join(older)}."
            finding = replace(finding, warnings=[*finding.warnings, warning])
        corrections, beam = finding.calibration.corrections, self.known.beam or (self.whole and self.whole.beam)
        if not corrections.depends_on_beam or (corrections.density_curve and not corrections.density_curve.method):
            return finding
        corrections = replace(corrections, kvp=self.request.kvp or (beam.known_kvp if beam else None))
        return replace(finding, calibration=replace(finding.calibration, corrections=corrections))

    def scan(self, *, without: Sequence[str] = (), is_whole: bool = False) -> Scan:
        if self.whole is None:
            raise InputError("is needed to measure this", field="scan")
        corrections = replace(self.known.corrections, **dict.fromkeys(without))
        scan = self.whole.with_calibration(replace(self.known, corrections=corrections))
        return scan if is_whole or self.reduction is None else self.reduction.scan(scan)

    @cached_property
    def beam(self) -> MeasuredBeam:
        """For the whole, unbinned detector. The spectrum and the water curve share it."""
        # From the stated tube and not from an earlier fit, whose mistakes would stay in it.
        request, nominal = self.request, (self.whole and self.whole.beam) or self.known.beam
        if request.wedge and len(request.materials) > 1:
            raise InputError("belong to a scan; a wedge's table names its own materials", field="inserts")
        if request.wedge:
            steps = open_wedge(request.wedge, next(iter(request.materials), None))
            with error_context(file=request.wedge):
                return beam_from_wedge(request.wedge.name, steps, nominal, request.kvp)
        scan = replace(self, known=replace(self.known, beam=None if self.whole and self.whole.beam else nominal)).scan()
        measured = beam_from_scan(scan, self.materials, request.kvp)
        beam = replace(measured.beam, bowtie=nominal.bowtie if nominal else None)
        if self.reduction and self.whole and self.reduction.crops(self.whole.geometry):
            beam = rescaled_scatter(beam, 1 / self.reduction.scatter_ratio(self.whole, scan))
        return replace(measured, beam=beam)

    @property
    def materials(self) -> Sequence[Material]:
        if not self.request.materials:
            raise InputError("is needed: say what the object is made of", field="material")
        return self.request.materials


def _scatter(bench: Bench) -> Finding:
    request, scan = bench.request, bench.scan(without=["scatter_kernel"], is_whole=True)
    assert bench.whole
    if request.ignores_scatter_file or (request.scatter is None and scan.scatter is None):
        return scatter_fit.kernel_from_object(scan, bench.materials)
    require_within(request.view_step, 1, scan.geometry.views, "view_step")
    views, shape = np.arange(0, scan.geometry.views, request.view_step), scan.geometry.shape
    if request.scatter is None:
        assert scan.scatter is not None
        return scatter_fit.kernel_from_estimate(
            scan, views, np.broadcast_to(scan.scatter, shape)[views], bench.whole.mark()
        )
    frames = read_array(request.scatter)
    with error_context(file=request.scatter):
        frames = frames[:, None] if frames.ndim == 2 and shape[1] == 1 else frames
        if frames.shape not in (shape, (views.size, *shape[1:])):
            raise InputError(
                f"has shape {frames.shape}; one view in {request.view_step} needs {(views.size, *shape[1:])}"
            )
        if not (np.isfinite(frames).all() and frames.min() >= 0):
            raise InputError("holds negative, infinite or NaN values")
        return scatter_fit.kernel_from_estimate(
            scan, views, frames[views] if frames.shape == shape else frames, bench.whole.mark()
        )


def _bone(bench: Bench) -> Finding:
    if bench.request.bone_g_cm3 is not None:
        require_within(bench.request.bone_g_cm3, 1.5, 3.5, "bone_density")
        return bone.BoneSlice(bench.scan()).fit(bench.request.bone_g_cm3)
    require_within(bench.request.water_mm, 1.0, 600.0, "water_mm")
    return bone.bone_from_spectrum(
        bench.scan(is_whole=True).beam if bench.whole else bench.known.beam, bench.request.water_mm
    )


def _density(bench: Bench) -> Finding:
    request = bench.request
    if request.density_table:
        return density.curve_from_points(open_density_table(request.density_table))
    if not (request.rois or request.phantom):
        return density.curve_from_tissues(request.tissues or material_set("tissues"))
    require_choice(request.method, CURVE_METHODS, "method")
    # These are the CT numbers that the curve is used on, whatever the phantom is made of.
    settings = METHODS[request.method](quantity="hu", materials="tissues", metal=request.metal, as_stated=True)
    volume = final_volume(bench.scan(), settings)
    rois = request.rois or locate(SearchVolume(volume), named_phantom(request.phantom)).rois()
    if (points := table_of_regions(volume, rois, measure_all(rois, volume))) is None:
        raise InputError("two or more need a material or a density as their reference", field="regions")
    finding = density.curve_from_points(points, request.method)
    return replace(finding, image=volume, warnings=[*volume.warnings, *finding.warnings])


def _panel(part: str, bench: Bench) -> Finding:
    return panel_finding(bench.scan(without=["glare", "lag", "alignment"], is_whole=True), part)


@dataclass(frozen=True)
class Topic:
    """One thing that can be measured of a scanner."""

    part: str  # a key of `PART_TITLES`
    measure: Callable[[Bench], Finding]
    underlies: tuple[str, ...] = ()  # the topics whose results may change with its own

    @property
    def title(self) -> str:
        return PART_TITLES[self.part]

    def is_in(self, calibration: Calibration) -> bool:
        return self.part in calibration.corrections.parts if self.part else calibration.beam is not None


# In the order in which each builds on those before it.
TOPICS = {
    "pixels": Topic(
        "pixels",
        lambda bench: measure_pixels(bench.scan(without=["pixels", "alignment"], is_whole=True)),
    ),
    "axis": Topic("alignment", lambda bench: measure_axis(bench.scan(without=["alignment"], is_whole=True))),
    "glare": Topic("glare", partial(_panel, "glare"), ("scatter", "spectrum", "water-curve", "bone", "density")),
    "lag": Topic("lag", partial(_panel, "lag")),
    "scatter": Topic("scatter_kernel", _scatter, ("spectrum", "water-curve", "bone", "density")),
    "spectrum": Topic(
        BEAM, lambda bench: beam_findings.spectrum_finding(bench.beam), ("water-curve", "bone", "density")
    ),
    "water-curve": Topic("water_curve", lambda bench: beam_findings.water_curve_finding(bench.beam), ("bone",)),
    "bone": Topic("bone", _bone),
    "density": Topic("density_curve", _density),
}


def measure_all_of(bench: Bench, topics: Sequence[str]) -> Iterator[tuple[str, Finding, Calibration]]:
    """Yield each topic's finding, with all that is known by then."""
    for topic in topics:
        require_choice(topic, TOPICS, "measure")
    known = bench.known
    for topic in (name for name in TOPICS if name in topics):
        if topic != "water-curve" or "spectrum" not in topics:  # which shares the spectrum's fit
            bench = replace(bench, known=known)
        finding = bench.measure(topic, topics)
        known = known.updated(finding.calibration)
        yield topic, finding, known


def known_materials(
    body: str | Material | None, density_g_cm3: float | None, inserts: Sequence[str | Material]
) -> list[Material]:
    """An insert's name may end in its density, as in ``Teflon=2.16``."""
    if body is None:
        if inserts or density_g_cm3 is not None:
            raise InputError("is needed with a density or with inserts", field="material")
        return []
    with error_context(field="material"):
        if isinstance(body, str):
            materials = [find_material(body, density_g_cm3)]
        else:
            materials = [body if density_g_cm3 is None else replace(body, density_g_cm3=density_g_cm3)]
    with error_context(field="inserts"):
        for insert in inserts:
            if isinstance(insert, str):
                name, _, number = insert.partition("=")
                insert = find_material(name, parse_number(number) if number.strip() else None)
            materials.append(insert)
    return list(dict.fromkeys(materials))
