"""Measuring the parts of a calibration, for the window, the command line and scripts alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ctstudio.analysis.statistics import measure_all
from ctstudio.app.calibration_records import file_conditions, record_of, recorded_scan
from ctstudio.app.calibration_request import (
    KNOWN_OBJECT,
    MATERIALS,
    PHANTOM,
    REGIONS,
    WITHOUT_A_SCAN,
    Request,
)
from ctstudio.app.editing.beam_words import describe_beam
from ctstudio.app.editing.calibration_parts import BEAM, PART_TITLES
from ctstudio.app.phantoms import locate, named_phantom
from ctstudio.calibration import beam_findings, bone, density, scatter_fit
from ctstudio.calibration.axis import measure_axis
from ctstudio.calibration.beam import MeasuredBeam, beam_from_scan, beam_from_wedge
from ctstudio.calibration.finding import Finding, Watcher, unwatched
from ctstudio.calibration.panel import panel_finding
from ctstudio.calibration.pixels import measure_pixels
from ctstudio.common.errors import InputError, error_context, require_choice, require_within
from ctstudio.common.file_names import name_without_folders
from ctstudio.core.beam import ANODES, USUAL_ANODE, Beam, Tube
from ctstudio.core.corrections import SPECTRUM_PART, Calibration
from ctstudio.core.scan import Scan
from ctstudio.io.common.array_file import read_array
from ctstudio.io.density_tables import open_density_table
from ctstudio.io.wedge_table import open_wedge
from ctstudio.physics.implausible_beams import check_beam_parts
from ctstudio.physics.implausible_materials import check_compositions
from ctstudio.physics.library import material_set
from ctstudio.physics.material import Material
from ctstudio.preprocess.binning import Binning, rescaled_scatter
from ctstudio.preprocess.implausible_scans import check_distances
from ctstudio.qa.checks.ct_to_density import table_of_regions
from ctstudio.qa.search_volume import SearchVolume
from ctstudio.recon.methods import METHODS, reconstruction_steps

CURVE_METHODS = tuple(name for name, method in METHODS.items() if method.solves_for == "attenuation")


@dataclass(frozen=True, eq=False)
class Bench:
    """A scan as it was opened, what is known of its scanner so far, and what is to be measured with them."""

    whole: Scan | None
    request: Request
    known: Calibration = field(default_factory=Calibration)
    reduction: Binning | None = None
    watch: Watcher = field(default=unwatched, kw_only=True)

    def measure(self, topic: str, also: Sequence[str] = ()) -> Finding:
        """The finding's calibration holds the part with its record. `also` are the topics measured with it."""
        with error_context(file=self.whole.label if self.whole else ""):
            finding = self._with_voltage(TOPICS[topic].measure(self))
        finding = replace(finding, warnings=[*self._doubts(), *finding.warnings])
        self.watch(0.98, "writing the record")
        source = self.request.source(topic, self.whole)
        scan = recorded_scan(self.whole) if self.whole and source not in WITHOUT_A_SCAN else None
        record = record_of(finding, source, scan, self.request.texts(topic, source), self._conditions(topic, source))
        finding = replace(finding, calibration=replace(finding.calibration, records={TOPICS[topic].key: record}))
        known = {name for name, one in TOPICS.items() if one.is_in(self.known)}
        if older := [TOPICS[name].title for name in TOPICS[topic].underlies if name in known and name not in also]:
            warning = f"Measured before this, and perhaps out of date now: {', '.join(older)}."
            finding = replace(finding, warnings=[*finding.warnings, warning])
        return finding

    def _doubts(self) -> Iterator[str]:
        """What was stated and can hardly be meant."""
        yield from check_compositions(self.request.materials)
        if self.whole:
            yield from check_distances(self.whole.geometry)
        if self.whole and self.whole.beam:
            yield from check_beam_parts(self.whole.beam)

    def _conditions(self, topic: str, source: str) -> dict[str, str]:
        """What bears on the part, beside the scan's readings and the request's texts."""
        request, conditions = self.request, dict[str, str]()
        stated = self.whole.beam if self.whole else None
        if topic in ("spectrum", "water-curve"):
            conditions["Stated beam"] = describe_beam(nominal := stated or self.known.beam)
            conditions["Anode"] = "" if request.anode else _default_anode(nominal)
        elif topic == "bone" or source in (KNOWN_OBJECT, PHANTOM, REGIONS):
            conditions["Beam"] = describe_beam(self.known.beam or stated)
        if source not in WITHOUT_A_SCAN:
            above = list(TOPICS.values())[: list(TOPICS).index(topic)]
            conditions["Measured after"] = ", ".join(one.title for one in above if one.is_in(self.known))
            if self.whole and self.reduction and not TOPICS[topic].takes_whole_detector:
                used = self.reduction.geometry(self.whole.geometry)
                conditions["Readings used"] = f"{used.views} views of {used.columns} × {used.rows} pixels"
        if source == MATERIALS:
            conditions["Materials"] = ", ".join(one.name for one in request.tissues or material_set("tissues"))
        if source in (PHANTOM, REGIONS):
            conditions["Phantom"] = name_without_folders(request.phantom)
            conditions["Regions"] = ", ".join(roi.name for roi in request.rois)
        return conditions | file_conditions(request.files(topic, source).values())

    def _with_voltage(self, finding: Finding) -> Finding:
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
        self.watch(None, "")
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
                return beam_from_wedge(request.wedge.name, steps, nominal, request.kvp, request.anode)
        scan = replace(self, known=replace(self.known, beam=None if self.whole and self.whole.beam else nominal)).scan()
        measured = beam_from_scan(scan, self.materials, request.kvp, request.anode, self.watch)
        beam = replace(measured.beam, bowtie=nominal.bowtie if nominal else None)
        if self.reduction and self.whole and self.reduction.crops(self.whole.geometry):
            beam = rescaled_scatter(beam, 1 / self.reduction.scatter_ratio(self.whole, scan))
        return replace(measured, beam=beam)

    @property
    def materials(self) -> Sequence[Material]:
        if not self.request.materials:
            raise InputError("is needed: say what the object is made of", field="material")
        return self.request.materials


def _default_anode(nominal: Beam | None) -> str:
    """That of the tube which a fit starts from. A table has none."""
    if nominal is None:
        return ANODES[USUAL_ANODE]
    return ANODES[nominal.source.anode] if isinstance(nominal.source, Tube) else ""


def _scatter(bench: Bench) -> Finding:
    request, scan = bench.request, bench.scan(without=["scatter_kernel"], is_whole=True)
    assert bench.whole
    if request.source("scatter", scan) == KNOWN_OBJECT:
        return scatter_fit.kernel_from_object(scan, bench.materials, bench.watch)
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
    for progress in reconstruction_steps(bench.scan(), settings):
        bench.watch(0.9 * progress.fraction, "reconstructing the phantom")
    assert progress.volume, "a method ends on its result"
    volume = progress.volume()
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
    takes_whole_detector: bool = False  # whatever is binned or cropped

    @property
    def title(self) -> str:
        return PART_TITLES[self.part]

    @property
    def key(self) -> str:
        """The part's name among a calibration's `parts` and `records`."""
        return self.part or SPECTRUM_PART

    def is_in(self, calibration: Calibration) -> bool:
        return self.key in calibration.parts


# In the order in which each builds on those before it.
TOPICS = {
    "pixels": Topic(
        "pixels",
        lambda bench: measure_pixels(bench.scan(without=["pixels", "alignment"], is_whole=True)),
        takes_whole_detector=True,
    ),
    "axis": Topic(
        "alignment",
        lambda bench: measure_axis(bench.scan(without=["alignment"], is_whole=True)),
        takes_whole_detector=True,
    ),
    "glare": Topic(
        "glare",
        partial(_panel, "glare"),
        ("scatter", "spectrum", "water-curve", "bone", "density"),
        takes_whole_detector=True,
    ),
    "lag": Topic("lag", partial(_panel, "lag"), takes_whole_detector=True),
    "scatter": Topic(
        "scatter_kernel", _scatter, ("spectrum", "water-curve", "bone", "density"), takes_whole_detector=True
    ),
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
