"""The work that a session holds at one moment. It is never changed, so undo is a list of these."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ctstudio.analysis.path_length import ParallelRays
from ctstudio.analysis.roi import Roi
from ctstudio.analysis.rulers import Ruler
from ctstudio.analysis.sampling import Line, rmse
from ctstudio.app.editing.grey_windows import GreyWindows
from ctstudio.app.editing.object_materials import has_confirmed_tissues
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import Source
from ctstudio.core.volume import Volume
from ctstudio.qa.history import Past
from ctstudio.qa.placement import PlacedPhantom
from ctstudio.recon.trust.materials import NOT_A_PATIENT

_QUICK_LOOK_PARTS = ("grid", "pixels or views used", "oversampling", "uncertainty", "segmentation")


def new_key() -> str:
    return uuid.uuid4().hex


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """The figures of one epoch of a run."""

    number: int
    nll: float
    penalty: float
    rmse: float | None = None
    truth: str = ""  # the key of the truth that gave `rmse`
    biases: dict[str, float] = field(default_factory=dict)  # of the regions that had a reference, by name


@dataclass(frozen=True, kw_only=True)
class Record:
    """How a volume came about. Of a truth's `recipe`, only the source matters."""

    key: str = field(default_factory=new_key)
    name: str
    recipe: Recipe
    is_truth: bool = False
    is_complete: bool = True
    epochs: tuple[Epoch, ...] = ()
    errors: dict[str, float] = field(default_factory=dict)  # its RMSE, by the key of a truth
    seconds: float = 0.0
    made: str = ""  # ISO 8601
    made_by: str = ""  # the release
    continues: str = ""  # the name of the result that it took on to more epochs
    sweep: str = ""  # a key that the runs of one sweep share
    given_up: str = ""  # by a quick look, in the words of its warning


@dataclass(frozen=True)
class Result:
    """A volume that was reconstructed here, or a truth, with its record."""

    record: Record
    volume: Volume

    @property
    def key(self) -> str:
        return self.record.key

    @property
    def name(self) -> str:
        return self.record.name

    def renamed(self, name: str) -> "Result":
        return Result(replace(self.record, name=name), self.volume)

    def is_truth_of(self, source: Source, volume: Volume) -> bool:
        """A truth must be of the same scan, quantity, grid and position."""
        parts = ("label", "grid", "patient_position")
        is_alike = all(getattr(self.volume, part) == getattr(volume, part) for part in parts)
        return self.record.is_truth and self.record.recipe.source == source and is_alike


@dataclass(frozen=True, kw_only=True)
class Imported:
    """A volume that was not reconstructed here."""

    key: str = field(default_factory=new_key)
    name: str
    volume: Volume


@dataclass(frozen=True, kw_only=True)
class FailedRun:
    """A run that ended in an error. Its record holds its inputs, and the epochs that it reached.

    It is not among the document's volumes, so that its unfinished image is never measured or exported as a result.
    """

    record: Record
    cause: str  # in plain words
    stage: str = ""  # at which it failed
    preview: Volume | None = None  # its last image

    @property
    def key(self) -> str:
        return self.record.key

    @property
    def name(self) -> str:
        return self.record.name


Shown = Result | Imported


def named(shown: Shown, *, briefly: bool = False) -> Volume:
    """Its volume, under the name that the user sees."""
    scan = f"{shown.record.recipe.source.name}, " if isinstance(shown, Result) and not briefly else ""
    return replace(shown.volume, name=scan + shown.name)


@dataclass(frozen=True, kw_only=True)
class Qa:
    """The phantoms that were placed, the earlier reports, and the beam of the path length."""

    setups: dict[str, PlacedPhantom] = field(default_factory=dict)  # by the key of a volume
    baseline: Past | None = None
    history: tuple[Past, ...] = ()
    rays: ParallelRays = field(default_factory=ParallelRays)


@dataclass(frozen=True, kw_only=True)
class Document:
    """All of a session's work at one moment."""

    recipe: Recipe | None = None
    results: tuple[Result, ...] = ()
    rois: tuple[Roi, ...] = ()
    profile: Line | None = None
    rulers: tuple[Ruler, ...] = ()
    windows: GreyWindows = field(default_factory=GreyWindows)
    imports: tuple[Imported, ...] = ()
    qa: Qa = field(default_factory=Qa)
    forms: dict[str, dict[str, str]] = field(default_factory=dict)  # typed text outside the recipe, by form and field
    failures: tuple[FailedRun, ...] = ()

    @property
    def is_open(self) -> bool:
        return bool(self.recipe or self.imports or self.rois)

    @property
    def volumes(self) -> tuple[Shown, ...]:
        return *self.results, *self.imports

    def texts(self, form: str) -> dict[str, str]:
        """What was typed in that form, by field. A field at its default is absent."""
        return self.forms.get(form, {})

    def with_texts(self, form: str, texts: Mapping[str, str]) -> "Document":
        """With those fields changed. An empty text puts a field back at its default."""
        typed = {name: text for name, text in {**self.texts(form), **texts}.items() if text}
        return replace(self, forms={name: one for name, one in (self.forms | {form: typed}).items() if one})

    def failure(self, key: str | None) -> FailedRun | None:
        return next((one for one in self.failures if one.key == key), None)

    def shown(self, key: str | None) -> Shown | None:
        return next((one for one in self.volumes if one.key == key), None)

    def shown_or_latest(self, key: str | None) -> Shown | None:
        return self.shown(key) or next(reversed(self.runs or self.volumes), None)

    @property
    def runs(self) -> tuple[Result, ...]:
        return tuple(result for result in self.results if not result.record.is_truth)

    def result(self, key: str | None) -> Result | None:
        return next((result for result in self.results if result.key == key), None)

    def truth_for(self, source: Source, volume: Volume) -> Result | None:
        """Of several, the latest."""
        return next((one for one in reversed(self.results) if one.is_truth_of(source, volume)), None)

    def truth_of(self, result: Shown) -> Result | None:
        if isinstance(result, Imported) or result.record.is_truth:
            return None
        return self.truth_for(result.record.recipe.source, result.volume)

    def errors_against(self, truth: Result) -> dict[str, float]:
        """The RMSE of each run that it is a truth of, by key. Reads every voxel."""
        runs = (run for run in self.runs if truth.is_truth_of(run.record.recipe.source, run.volume))
        return {run.key: rmse(run.volume, truth.volume) for run in runs}

    def changes_since(self, result: Shown) -> list[str]:
        """What has been edited since `result` was made."""
        if self.recipe is None or isinstance(result, Imported) or result.record.is_truth:
            return []
        record = result.record
        # The method is no input: the results of several can all be current.
        changes = replace(self.recipe, method=record.recipe.method_type.method).changes_from(record.recipe)
        meant = (*(["epochs"] if record.continues else []), *(_QUICK_LOOK_PARTS if record.given_up else []))
        return [change for change in changes if not change.endswith(meant)]

    def warnings_of(self, shown: Shown) -> tuple[str, ...]:
        """Those of its volume, less the one about phantoms once the user has said that the object is of tissues."""
        others = tuple(text for text in shown.volume.warnings if not text.startswith(NOT_A_PATIENT))
        is_answered = isinstance(shown, Result) and has_confirmed_tissues(shown.record.recipe, self.recipe)
        return others if is_answered else shown.volume.warnings

    def with_moved(self, source: Source) -> "Document":
        """With the new path of a scan, wherever that scan is named."""

        def moved(recipe: Recipe) -> Recipe:
            return recipe.with_source(source, source)

        results = tuple(
            Result(replace(one.record, recipe=moved(one.record.recipe)), one.volume) for one in self.results
        )
        failures = tuple(
            replace(one, record=replace(one.record, recipe=moved(one.record.recipe))) for one in self.failures
        )
        return replace(self, recipe=self.recipe and moved(self.recipe), results=results, failures=failures)
