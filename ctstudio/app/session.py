"""The open work: its document with undo, its scans and its queue. Use it from one thread."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ctstudio.analysis.reference import Reference
from ctstudio.analysis.roi import Roi, unused_name
from ctstudio.app.document import Document, FailedRun, Imported, Record, Result, new_key
from ctstudio.app.editing.coarse_runs import quick_look
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.history import Edit, EditPlace, History
from ctstudio.app.job_queue import JobQueue
from ctstudio.app.jobs import Inspected, Job
from ctstudio.app.scatter_pair import is_corrected, uncorrected
from ctstudio.app.storage.file_stamp import FileStamp
from ctstudio.cluster.connection import Cluster
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.qa.placement import PlacedPhantom
from ctstudio.simulation.demo import CORRECTED, UNCORRECTED

INTERRUPTED = "CT Studio stopped before this run had ended."


class Session:
    """The work that is open, with its history, scans and queue.

    Nothing here reads or writes a file, so every call is quick. `changed` is called after each change, and
    `explain` puts the error of a failed run into words.
    """

    def __init__(
        self, changed: Callable[[], None] = lambda: None, explain: Callable[[BaseException], str] = str
    ) -> None:
        self._changed, self._explain = changed, explain
        self.queue = JobQueue()  # one for all work, so that a new run waits for an abandoned one to free its memory
        self.inspected: Callable[[], Inspected] = tuple  # gives what a review knows of the scans
        self.place: Callable[[], EditPlace] = EditPlace  # tells where in the window an edit is being made
        self.path: Path | None = None
        self.stamp: FileStamp | None = None  # of the file at `path`, when it was last read or saved
        self.cluster: Cluster | None = None  # where new runs go, if not here
        self._connections: list[Cluster] = []
        self._start(Document(), (), None)

    @property
    def document(self) -> Document:
        return self.history.present

    @property
    def recipe(self) -> Recipe:
        assert self.document.recipe, "no scan is open"
        return self.document.recipe

    @property
    def loaded(self) -> LoadedScan | None:
        """The recipe's scan, unless there is none or it could not be found."""
        return self._scans.get(self.document.recipe.source) if self.document.recipe else None

    @property
    def is_scatter_demo(self) -> bool:
        return bool(self.loaded and self.loaded.demo and self.loaded.demo.has_scatter)

    @property
    def scans(self) -> dict[Source, LoadedScan]:
        """All that are open, as a copy that another thread may read."""
        return dict(self._scans)

    @property
    def is_open(self) -> bool:
        """Work stays open when its last volume is removed."""
        return any(document.is_open for document in self.history.states)

    @property
    def is_modified(self) -> bool:
        return self.document != self._saved

    def start(self, loaded: LoadedScan | None) -> None:
        """Begin afresh, on a scan or on nothing."""
        document = Document(recipe=Recipe.of(loaded), rois=tuple(_demo_rois(loaded))) if loaded else Document()
        self.open(document, [loaded, *loaded.companions] if loaded else [], None)

    def open(
        self,
        document: Document,
        scans: Sequence[LoadedScan],
        path: Path | None,
        *,
        stamp: FileStamp | None = None,
        is_saved: bool = True,
    ) -> None:
        self.queue.abandon_all()
        self._start(document, scans, path)
        self.stamp = stamp
        if not is_saved:
            self._saved = Document()
        self._changed()

    def mark_saved(self, document: Document, path: Path, stamp: FileStamp) -> None:
        self._saved, self.path, self.stamp = document, path, stamp
        self._changed()

    def edit(self, name: str, gesture: str = "", **parts: Any) -> None:
        """Replace parts of the document, as one step that can be undone."""
        if (edited := replace(self.document, **parts)) != self.document:
            self.history.push(name, edited, gesture, self.place())
            self._forget_unused_scans()
            self._changed()

    def edit_texts(self, name: str, form: str, texts: Mapping[str, str], gesture: str = "") -> None:
        """Change fields of a form that is no part of the recipe. `Document.texts` gives them back."""
        self.edit(name, gesture, forms=self.document.with_texts(form, texts).forms)

    def undo(self) -> Edit[Document] | None:
        edit = self.history.undo()
        self._changed()
        return edit

    def redo(self) -> Edit[Document] | None:
        edit = self.history.redo()
        self._changed()
        return edit

    def keep_scan(self, loaded: LoadedScan) -> None:
        """Hold a scan for a recipe that is about to be used."""
        self._scans[loaded.source] = loaded

    def relocate(self, loaded: LoadedScan) -> None:
        """Take a scan that was missing from where it is now, in the recipe and in the results made from it."""
        source = replace(self.recipe.source, path=loaded.source.path)
        self.keep_scan(replace(loaded, source=source))
        self.history.rewrite(lambda document: document.with_moved(source))
        self._saved = Document()
        self._changed()

    def use_cluster(self, cluster: Cluster | None) -> None:
        """Runs that are queued stay where they were sent, so a connection lasts until `disconnect`."""
        self.cluster = cluster
        self._connections += filter(None, [cluster])
        self._changed()

    def disconnect(self) -> None:
        """After the runs on a cluster have ended, so that none is left on its workers."""
        if self._connections:
            self.queue.wait()
        while self._connections:
            self._connections.pop().close()

    def reconstruct(self) -> Job:
        name = self._new_name(self.recipe.method_type.title)
        return self._enqueue([Record(name=name, recipe=self.recipe)])[0]

    def queue_runs(self) -> list[Job]:
        """Reconstruct. The first time, a demo with scatter also gets a run without the correction, to compare with."""
        if not (self.is_scatter_demo and is_corrected(self.recipe)) or self.document.runs or self.queue.jobs:
            return [self.reconstruct()]
        recipes = {UNCORRECTED: uncorrected(self.recipe), CORRECTED: self.recipe}
        return self._enqueue([Record(name=self._new_name(stem), recipe=one) for stem, one in recipes.items()])

    def quick_look(self) -> list[Job]:
        """Run a coarse copy of the recipe, which itself stays as it is."""
        recipe, given_up = quick_look(self.recipe, self._scans)
        return self._enqueue([Record(name=self._new_name("Quick look"), recipe=recipe, given_up=given_up)])

    def sweep(self, smoothings: Iterable[float]) -> list[Job]:
        name, key = self._new_name("Sweep"), new_key()
        recipes = {
            text: self.recipe.with_texts("settings", smoothing=text) for text in map("{:.3g}".format, smoothings)
        }
        return self._enqueue([Record(name=f"{name} at {text}", recipe=one, sweep=key) for text, one in recipes.items()])

    def sweep_scatter(self, sources: Iterable[str]) -> list[Job]:
        """Run with each choice of the `scatter` option."""
        name = self._new_name("Sweep")
        recipes = {source: self.recipe.with_texts("settings", scatter=source) for source in sources}
        return self._enqueue([Record(name=f"{name}, scatter {source}", recipe=one) for source, one in recipes.items()])

    def compare(self, methods: Iterable[str]) -> list[Job]:
        """Run each method on the inputs as they stand."""
        recipes = [replace(self.recipe, method=method) for method in methods]
        return self._enqueue([Record(name=self._new_name(one.method_type.title), recipe=one) for one in recipes])

    def continue_run(self, result: Result, more_epochs: int) -> Job:
        """Make a new result from the inputs of `result`, with more epochs."""
        earlier = result.record
        recipe = earlier.recipe.with_texts("settings", epochs=str(len(earlier.epochs) + more_epochs))
        record = Record(name=self._new_name(recipe.method_type.title), recipe=recipe, continues=earlier.name)
        record = replace(record, given_up=earlier.given_up)
        return self._enqueue([record], result)[0]

    def collect(self) -> list[Job]:
        """Take in the results and failures of the jobs that have ended. They are no edits, so undo leaves them."""
        ended = self.queue.take_ended()
        for job in ended:
            failures = [job.as_failed(self._explain(job.state.error))] if job.state.error else []
            self.history.rewrite(partial(_with_outcome, job.state.results, failures))
        if ended:
            self._changed()
        return ended

    def as_if_interrupted(self) -> Document:
        """The work as it would be left if the program stopped now: the runs in the queue would have failed."""
        unfinished = [job.as_failed(INTERRUPTED) for job in self.queue.jobs]
        return _with_outcome((), [replace(one, preview=None) for one in unfinished], self.document)

    def add_truth(self, truth: Result, errors: Mapping[str, float]) -> None:
        """`errors` are from `Document.errors_against`."""
        judged = (
            Result(replace(one.record, errors=one.record.errors | {truth.key: errors[one.key]}), one.volume)
            if one.key in errors
            else one
            for one in self.document.results
        )
        self.edit("Add a truth", results=(*judged, truth))

    def rename_result(self, key: str, name: str) -> None:
        results = tuple(
            result.renamed(name) if name and result.key == key else result for result in self.document.results
        )
        self.edit("Rename a result", results=results)

    def remove_result(self, key: str) -> None:
        """Or an imported volume, or a failed run."""
        results = tuple(one for one in self.document.results if one.key != key)
        imports = tuple(one for one in self.document.imports if one.key != key)
        failures = tuple(one for one in self.document.failures if one.key != key)
        if removed := self.document.shown(key) or self.document.failure(key):
            self.edit(f"Remove '{removed.name}'", results=results, imports=imports, failures=failures)

    def add_volume(self, volume: Volume) -> Imported:
        """With nothing open, this begins new work."""
        imported = Imported(name=unused_name(volume.name, [one.name for one in self.document.volumes]), volume=volume)
        if self.is_open:
            self.edit("Add a volume", imports=(*self.document.imports, imported))
        else:
            self.open(Document(imports=(imported,)), (), None)
        return imported

    def edit_qa(self, name: str, gesture: str = "", **parts: Any) -> None:
        self.edit(name, gesture, qa=replace(self.document.qa, **parts))

    def set_setup(self, name: str, key: str, setup: PlacedPhantom | None, gesture: str = "") -> None:
        setups = {other: one for other, one in self.document.qa.setups.items() if other != key}
        self.edit_qa(name, gesture, setups=setups | ({key: setup} if setup else {}))

    def require_not_a_scans_file(self, path: Path) -> None:
        for loaded in self._scans.values():
            loaded.scan.require_not_overwritten(path)

    def _start(self, document: Document, scans: Sequence[LoadedScan], path: Path | None) -> None:
        self.history, self.path = History(document), path
        self._saved = document
        self._scans: dict[Source, LoadedScan] = {one.source: one for one in scans}

    def _forget_unused_scans(self) -> None:
        if len(self._scans) > 1:
            used = {source for document in self.history.states if document.recipe for source in document.recipe.sources}
            self._scans = {source: loaded for source, loaded in self._scans.items() if source in used}

    def _new_name(self, stem: str) -> str:
        """Not that of a result which undo could bring back, either."""
        names = {result.name for document in self.history.states for result in document.results}
        names |= {failed.name for document in self.history.states for failed in document.failures}
        names |= {job.record.name for job in self.queue.jobs}
        taken = {name.partition(" at ")[0].partition(", scatter ")[0] for name in names}
        return next(name for number in itertools.count(1) if (name := f"{stem} {number}") not in taken)

    def _results_now(self) -> Callable[[], tuple[Result, ...]]:
        """For a job's thread, which may outlive this work: the results of this history alone."""
        history = self.history
        return lambda: history.present.results

    def _enqueue(self, records: list[Record], earlier: Result | None = None) -> list[Job]:
        """All are checked before any is queued."""
        jobs = []
        for record in records:
            recipe, scans = record.recipe, {}
            for channel in recipe.used_channels:
                if (loaded := self._scans.get(channel.source)) is None:
                    raise InputError(f"'{channel.source.name}' is not open", field="scan")
                channel.layout(loaded.scan, recipe.grid)
                channel.beam.beam()
                scans[channel.source] = loaded
            first, rois = replace(record, recipe=recipe.as_run()), self.document.rois
            jobs.append(
                Job(first, scans, self._results_now(), earlier, rois, cluster=self.cluster, inspected=self.inspected())
            )
        for job in jobs:
            self.queue.add(job)
        self._changed()
        return jobs


def _with_outcome(results: Sequence[Result], failures: Sequence[FailedRun], document: Document) -> Document:
    new = (result for result in results if not document.result(result.key))
    return replace(document, results=(*document.results, *new), failures=(*document.failures, *failures))


def _demo_rois(loaded: LoadedScan) -> Iterable[Roi]:
    for name, one in loaded.demo.regions.items() if loaded.demo else ():
        yield Roi(
            name=name,
            shape="ring" if one.inner_radius_mm else "sphere",
            plane="Axial",
            centre_mm=(one.z_mm, one.y_mm, one.x_mm),
            half_sizes_mm=(one.radius_mm,) * 2,
            inner_radius_mm=one.inner_radius_mm,
            reference=Reference(material=one.material),
        )
