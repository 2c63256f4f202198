"""Whether each step of a recipe is ready, and what running it would cost."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from ctstudio.app.editing.beam_draft import BeamDraft, check_voltage
from ctstudio.app.editing.beam_words import describe_beam
from ctstudio.app.editing.edited_scan import EditedScan
from ctstudio.app.editing.material_rows import fitted_materials, set_name
from ctstudio.app.editing.object_materials import are_tissues_assumed
from ctstudio.app.editing.reading_edits import edited_readings
from ctstudio.app.editing.recipe import ORDINALS, Recipe
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.presenters.beam_view import view_beam
from ctstudio.app.presenters.descriptions import counted, describe_error
from ctstudio.app.presenters.fit_view import MONOENERGETIC, Exposure, view_fit
from ctstudio.app.presenters.scatter_view import ScatterInputs
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam, Tube
from ctstudio.core.patient_position import POSITION_NAMES, USUAL_POSITION
from ctstudio.core.scan import Scan
from ctstudio.core.volume import quantity_name
from ctstudio.physics.implausible_beams import check_beam_parts
from ctstudio.physics.implausible_materials import check_compositions, check_fitted_materials
from ctstudio.preprocess.channel import BadPixelCounts, Channel, channels_at_hand, count_bad_pixels
from ctstudio.preprocess.checks import before_transport
from ctstudio.recon.methods import plan
from ctstudio.recon.plan import Plan
from ctstudio.recon.scatter.choice import ScatterChoice, choose_scatter
from ctstudio.recon.settings import DEFAULT_QUANTITY, Settings

INPUT_STEPS = ("Scan", "Spectrum", "Materials", "Model fit", "Reconstruct")
NO_BEAM = "The beam is unknown, so only the effective attenuation can be had. Describe the tube, or calibrate."
NOT_USED = "Not used without a beam"


@dataclass(frozen=True)
class Readiness:
    """How one step stands. A step with a `problem` stops a reconstruction; one with `warnings` does not."""

    summary: str
    problem: InputError | None = None
    warnings: Sequence[str] = ()
    is_idle: bool = False
    assumed: str = ""  # what it takes for granted, because neither the scan nor the user has said


@dataclass(kw_only=True)
class Review:
    """How each step of a recipe stands, with what was worked out on the way."""

    recipe: Recipe
    steps: dict[str, Readiness] = field(default_factory=dict)
    bad_pixels: BadPixelCounts | None = None
    whole: Scan | None = None  # with the typed air level and values, and no other edit
    scan: Scan | None = None
    exposure: Exposure = MONOENERGETIC
    plan: Plan | None = None
    channel: Channel | None = None
    edited: EditedScan | None = None  # from which, with `channel`, a run starts
    scatter: ScatterInputs | None = None  # unless the scan, its spectrum, the settings or the choice has a problem
    scatter_problem: InputError | None = None  # why the scan does not allow the chosen scatter
    scatter_sources: Sequence[str] = ()  # the choices that the scans allow, and that differ
    others: list["Review"] = field(default_factory=list)  # of the scans and spectra of the channels that are not active

    @property
    def why_no_scatter(self) -> str:
        """What stands in the way of showing the scatter, in a sentence."""
        if self.scatter_problem:
            return "This scan does not allow that source of scatter."
        step = next((step for step in INPUT_STEPS if self.steps[step].problem), "Reconstruct")
        return f"The scatter cannot be shown while the {step} step needs attention."

    def inspected(self) -> list[tuple[EditedScan, Channel]]:
        """Each scan that could be preprocessed."""
        return [(one.edited, one.channel) for one in (self, *self.others) if one.edited and one.channel]

    def warnings_of_others(self) -> list[str]:
        """Those of the scans that are not active, each with which scan it is about."""
        return [
            f"The {ORDINALS[other.recipe.active]} scan: {text}"
            for other in self.others
            for step in other.steps.values()
            for text in step.warnings
        ]


class Reviewer:
    """A checker of recipes, for one thread at a time.

    It takes seconds for a large scan, but only when an edit has touched the scan.
    """

    def __init__(self) -> None:
        self._readers: dict[Source, _ScanReader] = {}

    def review(self, recipe: Recipe, scans: Mapping[Source, LoadedScan]) -> Review:
        self._readers = {source: self._readers.get(source) or _ScanReader() for source in recipe.sources}
        settings = None
        with suppress(InputError):  # the step that it belongs to says why
            settings = recipe.make_settings()
        checks: dict[str, Callable[[Review], Readiness]] = {
            "Materials": _check_materials,
            "Model fit": _check_fit,
            "Reconstruct": partial(self._check_run, scans, settings),
        }
        return _checked(self._review_scan(recipe, scans, settings), checks)

    def _review_scan(self, recipe: Recipe, scans: Mapping[Source, LoadedScan], settings: Settings | None) -> Review:
        loaded, reader = scans.get(recipe.source), self._readers[recipe.source]
        checks = {
            "Spectrum": partial(_check_spectrum, loaded=loaded),
            "Scan": partial(reader.check, loaded=loaded, settings=settings),
        }
        return _checked(Review(recipe=recipe), checks)

    def _check_run(self, scans: Mapping[Source, LoadedScan], settings: Settings | None, review: Review) -> Readiness:
        recipe = review.recipe
        others = (at for at in range(len(recipe.channels)) if at != recipe.active)
        review.others = [self._review_scan(recipe.activated(at), scans, settings) for at in others]
        if any(step.problem for step in review.steps.values()):
            return Readiness("Waits for the steps above", is_idle=True)
        for other in review.others if recipe.is_dual else ():
            for step, readiness in other.steps.items():
                if readiness.problem:
                    which, why = ORDINALS[other.recipe.active], describe_error(readiness.problem)
                    raise InputError(f"The {step} step of the {which} scan needs attention. {why}")
        first = recipe.as_run()
        first.layout(scans[first.source].scan)
        settings, readers = (
            settings or recipe.make_settings(),
            [self._readers[one.source] for one in recipe.used_channels],
        )
        used = tuple(one.scan for one in readers)
        review.scatter_sources = _scatter_sources(used, settings)
        review.plan = plan(used if len(used) > 1 else used[0], settings, *(one.channel for one in readers))
        warnings = (
            text for scan in used for text in choose_scatter(scan, settings).scan.warnings[len(scan.warnings) :]
        )
        quantity = settings.quantity or (DEFAULT_QUANTITY if recipe.gives_densities else "attenuation")
        summary = f"{settings.title}, {quantity_name(quantity).lower().replace('ct ', 'CT ')}"
        summary += ", as stated" if settings.as_stated else ""
        return Readiness(summary, warnings=list(dict.fromkeys(warnings)))


class _ScanReader:
    """A cache of what was read of one scan."""

    def __init__(self) -> None:
        self._census: tuple[LoadedScan, BadPixelCounts] | None = None
        self._whole: tuple[tuple[object, ...], Scan] | None = None
        self._edited: tuple[tuple[object, ...], EditedScan] | None = None
        self._inspected: tuple[tuple[bool, bool], Channel] | None = None

    @property
    def scan(self) -> Scan:
        """With the recipe's edits, and before the choice of scatter."""
        assert self._edited
        return self._edited[1].scan

    @property
    def channel(self) -> Channel:
        assert self._inspected
        return self._inspected[1]

    def check(self, review: Review, loaded: LoadedScan | None, settings: Settings | None) -> Readiness:
        recipe = review.recipe
        if loaded is None:
            return Readiness("Missing", InputError("was not found; press Locate…", file=recipe.source.path))
        if not (self._census and self._census[0] is loaded):
            self._census = loaded, count_bad_pixels(loaded.scan)
        review.bad_pixels = self._census[1]
        whole = review.whole = self._with_readings(loaded, recipe.readings)
        if review.steps["Spectrum"].problem:
            recipe = recipe.with_active(beam=BeamDraft())
        try:
            recipe.layout(loaded.scan)
        except InputError:  # if it is the grid's, it belongs to the last step
            recipe = replace(recipe, grid={})
        inputs: tuple[object, ...] = whole, recipe.geometry, recipe.reduction, recipe.beam.in_effect()
        inputs += (recipe.channel.patient_position, replace(recipe.corrections, bone=None))  # bone follows a slider
        at_hand = []
        if not (self._edited and self._edited[0] == (inputs, recipe.grid)):
            earlier = (
                [self._edited[1]] if self._edited and self._edited[1].has_readings_of(loaded, recipe.channel) else []
            )
            at_hand = [self._inspected[1]] if earlier and self._inspected else []
            self._edited = self._inspected = None
            self._edited = (inputs, recipe.grid), EditedScan.of(loaded, recipe.channel, recipe.grid, earlier, whole)
        try:
            choice = choose_scatter(self.scan, settings) if settings else None
        except InputError as error:  # which belongs to the last step
            choice = None
            review.scatter_problem = None if review.steps["Spectrum"].problem else error.with_traceback(None)
        with channels_at_hand(at_hand):
            channel = review.channel = self._inspect(choice)
        review.edited = self._edited[1]
        review.scan = channel.measurements.scan
        if choice and settings and not review.steps["Spectrum"].problem:
            review.scatter = ScatterInputs(
                scan=self.scan.on_scanner_axes(),
                settings=settings,
                wants_transport=choice.wants_transport,
                preprocessed=review.scan,
                keys=(*inputs, *_scatter_keys(choice, settings)),
            )
        review.exposure = replace(review.exposure, line_integral=channel.object_support.typical_line_integral)
        summary = f"{review.scan.geometry.beam.capitalize()}, {channel.redundancy}"
        warnings = [text for text in channel.warnings if text not in review.steps["Spectrum"].warnings]
        if choice and choice.wants_transport:
            warnings = before_transport(warnings, channel.object_support)
        assumed = "" if self.scan.patient_position else POSITION_NAMES[USUAL_POSITION]
        return Readiness(summary, warnings=warnings, assumed=assumed)

    def _with_readings(self, loaded: LoadedScan, typed: Mapping[str, str]) -> Scan:
        if not (self._whole and self._whole[0] == (loaded, typed)):
            self._whole = self._edited = self._inspected = None
            self._whole = (loaded, typed), edited_readings(loaded.scan, typed)
        return self._whole[1]

    def _inspect(self, choice: ScatterChoice | None) -> Channel:
        """The scan, preprocessed without the scatter that was not chosen. With no valid choice, the last one holds."""
        chosen = choice.scan if choice else self.scan
        held = chosen.scatter is not None, chosen.corrections.scatter_kernel is not None
        if self._inspected is None or (choice and self._inspected[0] != held):
            self._inspected = None
            self._inspected = held, Channel(replace(chosen, notes=self.scan.notes, warnings=self.scan.warnings))
        return self.channel


def _scatter_keys(choice: ScatterChoice, settings: Settings) -> tuple[object, ...]:
    """What the scatter takes from the settings."""
    scan, needs_curve = choice.scan, settings.needs == "water curve" and bool(choice.scan.corrections.water_curve)
    source = (
        ("transport", settings.materials, settings.metal, settings.as_stated)
        if choice.wants_transport
        else settings.scatter
    )
    return source, needs_curve, scan.notes, scan.warnings


def _scatter_sources(scans: Sequence[Scan], settings: Settings) -> list[str]:
    has_file = any(scan.scatter is not None and not scan.is_scatter_estimated for scan in scans)
    sources = ["none", "stated"] if has_file else ["none"]
    for source in ("kernel", "monte-carlo"):
        with suppress(InputError):
            for scan in scans:
                choose_scatter(scan, replace(settings, scatter=source))
            sources.append(source)
    return sources


def _checked(review: Review, checks: Mapping[str, Callable[[Review], Readiness]]) -> Review:
    for step, check in checks.items():
        try:
            review.steps[step] = check(review)
        except InputError as error:
            review.steps[step] = Readiness("Needs attention", error.with_traceback(None))
    return review


def check_beam(recipe: Recipe, loaded: LoadedScan | None, beam: Beam | None) -> list[str]:
    """`beam` is the recipe's, if it is valid."""
    if not recipe.has_beam:
        return [] if recipe.gives_densities and not recipe.is_dual else [NO_BEAM]
    return [*(check_voltage(loaded.scan.beam, beam) if loaded else ()), *(check_beam_parts(beam) if beam else ())]


def materials_reminder(recipe: Recipe) -> str:
    if not recipe.gives_densities or recipe.is_dual:
        return ""
    try:
        chosen = _check_materials(Review(recipe=recipe)).summary
    except InputError:
        chosen = "not valid"
    return f"The Materials step must say what this object is made of, and now says: {chosen}."


def _check_spectrum(review: Review, loaded: LoadedScan | None) -> Readiness:
    beam = review.recipe.beam.beam()
    if beam:
        review.exposure = Exposure(view_beam(beam).detected)
    summary, warnings = describe_beam(beam) if beam else "Unknown", check_beam(review.recipe, loaded, beam)
    assumed = ""
    if beam and isinstance(beam.source, Tube):
        assumed = "a modelled tube" if beam.is_filtration_known else "a tube whose filtration each run estimates"
    return Readiness(summary, warnings=warnings, assumed=assumed)


def _check_materials(review: Review) -> Readiness:
    rows = review.recipe.materials
    if not review.recipe.gives_densities:
        return Readiness(NOT_USED, is_idle=True)
    if review.recipe.is_dual:
        own = review.recipe.own_mixed_materials()
        summary = f"{len(own)} of your own in use" if own else "To choose classes from"
        return Readiness(summary, warnings=check_compositions(own), is_idle=not own)
    materials, name = fitted_materials(rows), set_name(rows)
    if name:
        assumed = "an object of human tissues" if are_tissues_assumed(review.recipe) else ""
        return Readiness(f"{name.capitalize()} ({len(materials)})", assumed=assumed)
    summary = materials[0].name if len(materials) == 1 else counted(len(materials), "material")
    return Readiness(summary, warnings=check_fitted_materials(materials))


def _check_fit(review: Review) -> Readiness:
    if review.recipe.is_dual:
        return Readiness("Not used with several energies", is_idle=True)
    if review.steps["Materials"].is_idle:
        return Readiness(NOT_USED, is_idle=True)
    if review.steps["Materials"].problem:
        return Readiness("Waits for the materials", is_idle=True)
    if (method := review.recipe.method_type).solves_for == "mass":
        return Readiness(f"Not used by {method.title}", is_idle=True)
    view = view_fit(review.recipe, review.exposure)
    if view.problem:
        raise view.problem
    metal = review.recipe.named_metal
    return Readiness(counted(len(view.knees), "knee") + (f" + {metal}" if metal else ""), warnings=view.warnings)
