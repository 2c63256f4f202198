"""The list of what can be measured, the questions for the chosen one, and what it found."""

from dataclasses import replace
from functools import partial

from PyQt6.QtCore import Qt

from ctstudio.app.calibrating import TOPICS, Request
from ctstudio.app.editing import swaps
from ctstudio.app.presenters.calibration_form import ABOUT, DEFAULTS, OPTIONS, SOURCES, bench_of, typed_request
from ctstudio.app.presenters.descriptions import describe_parts
from ctstudio.app.presenters.review import materials_reminder
from ctstudio.calibration.beam_findings import water_curve_chart
from ctstudio.calibration.bone import BoneSlice
from ctstudio.calibration.density import density_chart
from ctstudio.calibration.finding import Finding, calibration_of
from ctstudio.calibration.scatter_fit import kernel_chart
from ctstudio.common.chart import Chart
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import BoneTerms, Calibration
from ctstudio.gui.calibrate.bone_sliders import BoneSliders
from ctstudio.gui.calibrate.evidence import Evidence
from ctstudio.gui.calibrate.profiles import Profiles
from ctstudio.gui.files.commands import Files
from ctstudio.gui.page import Page
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, STRETCH, Choice, button, card, holder, label, row, scrolling
from ctstudio.gui.widgets.table import Cell, CellTable, Column

EARLIER = "Its data are not kept; measure again to see them."


class CalibratePage(Page):
    """The Calibrate step."""

    step = "Calibrate"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.topic = "spectrum"
        self._typed, self._sources, self._findings = dict[str, str](), dict[str, str](), dict[str, Finding]()
        self._problem: InputError | None = None
        self._history = self.session.history
        self.profiles, self.evidence, self.sliders = Profiles(self), Evidence(studio), BoneSliders()
        self.topics, self.form = (
            CellTable((Column("Part", 20), Column("State")), picks_one=True),
            Form(OPTIONS, label_characters=12),
        )
        self.source, self._about = Choice(tooltip="What it is measured from"), label(tone="faint", wraps=True)
        self.measure = button("Measure", "target", "Measure this part, and use it from now on", self._measure)
        self.remove = button("Remove", "", "Do without this part", self._remove)
        self.topics.setTextElideMode(Qt.TextElideMode.ElideRight)
        self.topics.setFixedHeight((len(TOPICS) + 1) * (self.fontMetrics().height() + 8) + 6)
        self.topics.picked.connect(lambda: self.show_topic(list(TOPICS)[at]) if (at := self._row()) >= 0 else None)
        self.source.textActivated.connect(self._choose_source)
        self.form.edited.connect(self._type)
        self.sliders.previewed.connect(self.follow)
        self.sliders.chosen.connect(self._set_bone)
        origin = label("From")
        origin.setFixedWidth(self.form.label_width)
        self._source_row = holder(row(origin, self.source, grow=self.source))
        asked = card(
            "", self._about, self._source_row, self.form, row(self.measure, self.remove, STRETCH), self.sliders
        )
        side = scrolling(self.profiles.widget, card("", self.topics), asked, characters=46)
        self.lay_out(row(side, self.evidence.widget, grow=self.evidence.widget, gap=GAP))

    def show_topic(self, topic: str) -> None:
        self.topic, self._problem = topic, None
        self.follow()

    def refresh(self) -> None:
        if self._history is not self.session.history:  # other work, whose object is another
            self._history, self._typed, self._sources, self._problem = self.session.history, {}, {}, None
        try:
            known = self.recipe.calibration()
        except InputError:  # the Spectrum step says why
            known = Calibration(corrections=self.recipe.corrections)
        parts, topic, has_scan = describe_parts(known), self.topic, self.session.loaded is not None
        self.profiles.refresh(known)
        rows = [
            [
                Cell(one.title),
                Cell(parts[name], tone="good", tooltip=parts[name])
                if name in parts
                else Cell("Not measured", tone="faint"),
            ]
            for name, one in TOPICS.items()
        ]
        self.topics.show_rows(rows, [list(TOPICS).index(topic)])
        self._about.setText(ABOUT[topic])
        self.source.offer([(name, name) for name in SOURCES[topic]], self._source)
        self._source_row.setVisible(len(SOURCES[topic]) > 1)
        self.form.show_texts(self._typed, DEFAULTS, OPTIONS.keys() - set(SOURCES[topic][self._source]))
        self.form.setVisible(bool(SOURCES[topic][self._source]))
        self.sliders.setVisible(topic == "bone")
        for control in (self.measure, self.profiles.choice, self.profiles.load):
            control.setEnabled(has_scan)
        self.remove.setEnabled(has_scan and topic in parts)
        self._show_evidence(known, parts.get(topic, ""))

    @property
    def _source(self) -> str:
        has_estimate = self.topic == "scatter" and self.session.loaded and self.session.loaded.scan.scatter is not None
        return self._sources.get(self.topic, list(SOURCES[self.topic])[bool(has_estimate)])

    def _row(self) -> int:
        return next(iter(self.topics.chosen_rows), -1)

    def _show_evidence(self, known: Calibration, state: str) -> None:
        finding = self._findings.get(self.topic)
        finding = finding if finding and _holds(known, finding.calibration) else None
        summary, charts = (
            (finding.summary, finding.charts)
            if finding
            else (state and f"{state}. {EARLIER}", [_stored_chart(known, self.topic)])
        )
        image, messages = (
            finding.image if finding else None,
            [("warning", text) for text in finding.warnings] if finding else [],
        )
        if self.topic == "bone" and (loaded := self.session.loaded):
            recipe = self.recipe
            if recipe.settings.keys() & {"bone_a", "bone_b"}:
                messages.append(("warning", "A or B is typed in the Reconstruct step, and is used in place of these."))
            inputs = (
                recipe.source,
                recipe.geometry,
                recipe.reduction,
                recipe.channel.patient_position,
                recipe.beam.in_effect(),
                replace(recipe.corrections, bone=None),
            )
            self.sliders.follow(
                inputs,
                lambda: BoneSlice(bench_of(recipe, loaded.scan, Request(), "bone").scan()),
                known.corrections.bone,
            )
            if self.sliders.problem:
                messages.append(("faint", f"There is no preview. {self.sliders.problem}"))
            if preview := self.sliders.preview:
                image = preview.image
                if not (finding and _holds(preview.calibration, finding.calibration)):
                    summary, charts = preview.summary, preview.charts
                    if not state:
                        summary += " They follow from the beam until they are set."
        self.evidence.show_all(summary, charts, image)
        self.show_messages(self._problem, messages)

    def _choose_source(self, source: str) -> None:
        self._sources[self.topic] = source
        self.show_topic(self.topic)

    def _type(self, name: str, text: str) -> None:
        if name == "material" and self._typed.get(name, text) != text:  # the density was the other one's
            self._typed.pop("density", None)
        self._typed = {key: one for key, one in (self._typed | {name: text}).items() if one}
        self.show_topic(self.topic)

    def _measure(self) -> None:
        self.form.commit()
        loaded, document, topic = self.session.loaded, self.session.document, self.topic
        recipe = self.recipe
        assert loaded

        def work(request: Request) -> Finding | InputError:
            try:
                return bench_of(recipe, loaded.scan, request, topic).measure(topic)
            except InputError as error:
                return error

        try:
            request = typed_request(topic, self._source, self._typed, document, loaded.scan)
        except InputError as error:
            self._take(topic, error)
            return
        self.studio.perform(
            f"Measuring: {TOPICS[topic].title}…", partial(work, request), partial(self._take, topic), bars_editing=True
        )

    def _take(self, topic: str, outcome: Finding | InputError) -> None:
        assert self.session.loaded
        try:
            if isinstance(outcome, InputError):
                raise outcome
            recipe = swaps.with_parts(self.recipe, self.session.loaded.scan, outcome.calibration)
        except InputError as error:
            self._problem = error
            self.follow()
            return
        self._findings[topic], self._problem = outcome, None
        self.studio.edit_recipe(f"Calibrate: {TOPICS[topic].title}", recipe)
        if topic in ("spectrum", "water-curve") and recipe.gives_densities:
            self.studio.notify(materials_reminder(recipe))

    def _remove(self) -> None:
        assert self.session.loaded
        topic = TOPICS[self.topic]
        self.studio.edit_recipe(
            f"Remove: {topic.title}", swaps.without_part(self.recipe, self.session.loaded.scan, topic.part)
        )

    def _set_bone(self, terms: BoneTerms) -> None:
        assert self.session.loaded
        recipe, scan = self.recipe, self.session.loaded.scan
        measured = calibration_of(
            bone=terms, kvp=recipe.corrections.kvp or (scan.beam.known_kvp if scan.beam else None)
        )
        self.studio.attempt(
            lambda: self.studio.edit_recipe("Set A and B", swaps.with_parts(recipe, scan, measured), "bone")
        )


def _holds(known: Calibration, measured: Calibration) -> bool:
    """Whether what was measured is still in use, and has not been undone or replaced."""
    if measured.beam:
        return bool(known.beam and known.beam.calibration == measured.beam.calibration)
    return known.corrections.updated(measured.corrections).parts == known.corrections.parts


def _stored_chart(known: Calibration, topic: str) -> Chart | None:
    own = known.corrections
    if topic == "water-curve" and own.water_curve:
        return water_curve_chart(own.water_curve)
    if topic == "scatter" and own.scatter_kernel:
        return kernel_chart(own.scatter_kernel)
    return density_chart(own.density_curve.table) if topic == "density" and own.density_curve else None
