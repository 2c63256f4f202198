"""The list of what can be measured, the questions for the chosen one, and what it found."""

from dataclasses import replace
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox

from ctstudio.app.calibrating import TOPICS
from ctstudio.app.calibration_request import SOURCES
from ctstudio.app.editing import swaps
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.presenters.bone_by_eye import BY_EYE, bone_inputs, check_bone_settings, open_bone_slice, set_by_eye
from ctstudio.app.presenters.calibration_fields import ABOUT, DEFAULTS, OPTIONS
from ctstudio.app.presenters.calibration_form import (
    Answers,
    bench_of,
    known_calibration,
    require_same_inputs,
    typed_request,
)
from ctstudio.app.presenters.calibration_record import record_of_topic
from ctstudio.app.presenters.calibration_view import (
    check_order,
    listed_topics,
    replacement_question,
    view_part,
    with_preview,
)
from ctstudio.app.presenters.descriptions import describe_parts
from ctstudio.app.presenters.review import materials_reminder
from ctstudio.app.task import Task
from ctstudio.calibration.finding import Finding
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import BoneTerms, Calibration
from ctstudio.core.part_record import PartRecord
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.gui import dialogs, theme
from ctstudio.gui.calibrate.bone_sliders import BoneSliders
from ctstudio.gui.calibrate.evidence import Evidence
from ctstudio.gui.calibrate.profiles import Profiles
from ctstudio.gui.calibrate.progress import MeasureProgress
from ctstudio.gui.files.commands import Files
from ctstudio.gui.page import Page
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, STRETCH, Choice, button, card, column, holder, label, row, scrolling, tip
from ctstudio.gui.widgets.table import Cell, CellTable, Column


class CalibratePage(Page):
    """The Calibrate step."""

    step = "Calibrate"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.topic = "spectrum"
        self.listed: list[str] = []  # the topic of each row
        self._slices: dict[str, tuple[PartRecord | None, Volume | None]] = {}  # by topic; a record holds no image
        self._problem: tuple[object, InputError] | None = None  # with the document that had it
        self.topics = CellTable((Column("Part", 20), Column("State")), picks_one=True)
        self.all_parts = QCheckBox("Show all parts")
        self.source, self._about = Choice(tooltip="What it is measured from"), label(tone="faint", wraps=True)
        self.form = Form(OPTIONS, label_characters=12)
        self.measure = button("Measure", "target", "Measure this part, and use it from now on", self._measure)
        self.remove = button("Remove", "", "Do without this part", self._remove)
        self.sliders, self.profiles = BoneSliders(), Profiles(self)
        self.progress, self.evidence = MeasureProgress(studio), Evidence(studio)
        self.topics.picked.connect(self._pick_topic)
        self.all_parts.clicked.connect(self.follow)
        self.source.textActivated.connect(self._choose_source)
        self.form.edited.connect(self._type)
        self.sliders.previewed.connect(self.follow)
        self.sliders.chosen.connect(self._set_bone)
        self._arrange()

    def _arrange(self) -> None:
        self.topics.setTextElideMode(Qt.TextElideMode.ElideRight)
        self.topics.setAccessibleName("Parts of the calibration")
        self.all_parts.setToolTip(tip("Also list glare, lag, scatter, and the parts that only some methods use"))
        self.measure.setObjectName("primary")
        theme.set_icon(self.measure, "target", "white")
        origin = label("From")
        origin.setFixedWidth(self.form.label_width)
        self._source_row = holder(row(origin, self.source, grow=self.source))
        buttons = row(self.measure, self.remove, STRETCH)
        asked = card("", self._about, self._source_row, self.form, buttons, self.sliders)
        side = scrolling(card("", self.topics, self.all_parts), asked, self.profiles.widget, characters=46)
        found = column(self.progress.widget, self.evidence.widget)
        self.lay_out(row(side, found, grow=found, gap=GAP))

    @property
    def _whole(self) -> Scan:
        assert self.session.loaded
        return self.session.loaded.scan

    @property
    def _answers(self) -> Answers:
        return Answers.of(self.session.document, self._whole if self.session.loaded else None)

    @property
    def tab_in_view(self) -> str:
        return self.topic

    def return_to_tab(self, name: str) -> None:
        self.show_topic(name)

    def show_topic(self, topic: str) -> None:
        self.topic, self._problem = topic, None
        self.follow()

    def refresh(self) -> None:
        known, topic, answers = known_calibration(self.recipe), self.topic, self._answers
        can_measure = self.session.loaded is not None and not self.progress.is_working
        self._show_topics(known)
        self._about.setText(ABOUT[topic])
        self.source.offer([(name, name) for name in SOURCES[topic]], answers.source(topic))
        self._source_row.setVisible(len(SOURCES[topic]) > 1)
        self.form.show_texts(answers.texts, DEFAULTS, OPTIONS.keys() - set(answers.fields(topic)))
        self.form.setVisible(bool(answers.fields(topic)))
        self.sliders.setVisible(topic == "bone")
        self.measure.setEnabled(can_measure)
        self.remove.setEnabled(can_measure and TOPICS[topic].is_in(known))
        self.profiles.refresh(known)
        self.evidence.widget.setVisible(not self.progress.is_working)
        self.progress.refresh()
        self._show_evidence(known)

    def _show_topics(self, known: Calibration) -> None:
        parts = describe_parts(known)
        self.listed = listed_topics(known, self.topic, shows_all=self.all_parts.isChecked())
        states = {name: Cell(state, tone="good", tooltip=state) for name, state in parts.items()}
        rows = [
            [Cell(TOPICS[name].title), states.get(name, Cell("Not measured", tone="faint"))] for name in self.listed
        ]
        self.topics.show_rows(rows, [self.listed.index(self.topic)])
        self.topics.setFixedHeight((len(rows) + 1) * (self.fontMetrics().height() + 8) + 6)

    def _show_evidence(self, known: Calibration) -> None:
        view, (record, image) = view_part(known, self.topic), self._slices.get(self.topic, (None, None))
        image = image if record is record_of_topic(known, self.topic) else None
        messages = [("warning", text) for text in (*view.warnings, *check_order(known))]
        if self.topic == "bone" and self.session.loaded:
            recipe = self.recipe
            self.sliders.follow(
                bone_inputs(recipe), partial(open_bone_slice, recipe, self._whole), known.corrections.bone
            )
            messages += [("warning", text) for text in check_bone_settings(recipe)]
            if self.sliders.problem:
                messages.append(("faint", f"There is no preview. {self.sliders.problem}"))
            if preview := self.sliders.preview:
                view, image = with_preview(view, known, preview), preview.image
        self.evidence.show_part(view, image)
        is_current = self._problem and self._problem[0] is self.session.document
        self.show_messages(self._problem[1] if self._problem and is_current else None, messages)

    def _pick_topic(self) -> None:
        for at in self.topics.chosen_rows:
            self.show_topic(self.listed[at])

    def _choose_source(self, source: str) -> None:
        forms = self._answers.with_source(self.topic, source).in_forms(self.session.document)
        self.session.edit(f"Change the source of: {TOPICS[self.topic].title}", forms=forms)

    def _type(self, name: str, text: str) -> None:
        if (answers := self._answers.with_text(name, text)) != self._answers:
            title = f"Change {OPTIONS[name].label.lower()} in Calibrate"
            self.session.edit(title, f"calibrate.{name}", forms=answers.in_forms(self.session.document))

    def _may_replace(self, topic: str, source: str, inputs: dict[str, str]) -> bool:
        question = replacement_question(known_calibration(self.recipe), self._whole, topic, source, inputs)
        return not question or dialogs.confirm(self, question, "Replace")

    def _measure(self) -> None:
        self.form.commit()
        recipe, whole, topic, answers, task = self.recipe, self._whole, self.topic, self._answers, Task()
        try:
            request = typed_request(topic, answers, self.session.document, whole)
            source = request.source(topic, whole)
            if not self._may_replace(topic, source, request.texts(topic, source)):
                return
        except InputError as error:
            self._fail(error)
            return
        self._problem = None
        self.progress.activity = self.studio.perform(
            f"Measuring: {TOPICS[topic].title}…",
            lambda: replace(bench_of(recipe, whole, request, topic), watch=task.report).measure(topic),
            partial(self._take, topic, recipe),
            task=task,
            failed=self._fail,
        )
        self.follow()

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, InputError) and self.isVisible():
            self._problem = self.session.document, error
            self.follow()
        else:
            self.studio.show_error(error)

    def _take(self, topic: str, measured_with: Recipe, finding: Finding) -> None:
        try:
            require_same_inputs(self.session.document.recipe, measured_with)
            recipe = swaps.with_parts(self.recipe, self._whole, finding.calibration)
        except InputError as error:
            self._fail(error)
            return
        self._slices[topic] = record_of_topic(finding.calibration, topic), finding.image
        self.studio.edit_recipe(f"Calibrate: {TOPICS[topic].title}", recipe)
        reminder = materials_reminder(recipe) if topic in ("spectrum", "water-curve") else ""
        self.studio.notify(f"Measured: {TOPICS[topic].title}. {reminder}".strip())

    def _remove(self) -> None:
        topic = TOPICS[self.topic]
        self.studio.edit_recipe(f"Remove: {topic.title}", swaps.without_part(self.recipe, self._whole, topic.part))

    def _set_bone(self, terms: BoneTerms) -> None:
        def edit() -> None:
            recipe = set_by_eye(self.recipe, self._whole, terms, scan)
            self.studio.edit_recipe(f"Set by eye: {TOPICS['bone'].title}", recipe, "bone")

        if (scan := self.sliders.scan) and self._may_replace("bone", BY_EYE, {}):
            self.studio.attempt(edit)
        self.follow()
