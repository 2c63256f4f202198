"""The method, the grid and what a run of them would cost."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QApplication

from ctstudio.app.editing.coarse_runs import describe_matching, with_grid
from ctstudio.app.editing.object_materials import describe_made_of, given_answer, offered_answers
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.scan_edits import GRID_OPTIONS, grid_texts
from ctstudio.app.presenters import scripts
from ctstudio.app.presenters.descriptions import describe_plan, field_name
from ctstudio.app.presenters.fit_view import with_settings
from ctstudio.common.errors import InputError
from ctstudio.core.scan import Scan
from ctstudio.gui import dialogs
from ctstudio.gui.cluster_choice import ask_for_cluster, describe_place
from ctstudio.gui.materials.question import OTHER, give_answer
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.fold import Fold
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import STRETCH, Choice, button, card, label, row, set_state, tip, tool_button
from ctstudio.recon.methods import ALL_METHODS, all_options
from ctstudio.recon.settings import DEFAULT_QUANTITY, Option

_SET_ELSEWHERE = ("materials", "metal", "knees", "knee_steepness", "classes")
_IN_VIEW = ("quantity", "energy_kev", "smoothing")
_METHOD = Option(
    label="Method",
    kind="choice",
    choices=tuple(ALL_METHODS),
    help="Polyquant is the most accurate, and FBP the quickest; the list holds those that suit the number of scans. "
    "The Methods step sets them all side by side",
)


_MADE_OF = "What the object is made of. Its densities are wrong if this is. Choose Other… for a list of your own"


class SettingsPanel:
    """The few settings that most runs need, with the estimate of a run's cost; and the folds that hold the rest."""

    def __init__(self, page: Page) -> None:
        self._page, self._studio = page, page.studio
        self._bad_field = ""
        options = {name: option for name, option in all_options().items() if name not in _SET_ELSEWHERE}
        folded = sorted(
            options.keys() - set(_IN_VIEW), key=lambda name: (options[name].advanced, [*options].index(name))
        )
        self.main = Form({"method": _METHOD} | {name: options[name] for name in _IN_VIEW}, label_characters=9)
        self.made_of, self._made_of_label = Choice(tooltip=_MADE_OF), label("Made of")
        self._made_of_label.setFixedWidth(self.main.label_width)
        self.estimate = label(wraps=True)
        self.quick_look = button(
            "Quick look",
            "flash-outline",
            "Reconstruct a coarse image from fewer rays, several times as fast. The settings stay as they are",
            lambda: self._studio.start_jobs(page.session.quick_look),
        )
        self.more = Form({name: options[name] for name in folded}, marks_edits=True)
        self.grid = Form(GRID_OPTIONS, marks_edits=True, label_characters=9)
        self._about, self.about_grid = label(tone="faint", wraps=True), label(tone="faint", wraps=True)
        self.estimate.setToolTip(tip("The time follows this computer's speed, and how thick the object is"))
        self.copy_command = button(
            "Copy as command",
            "",
            "Copy a command that runs the settings as they stand",
            partial(self._copy, scripts.as_command),
        )
        self.copy_python = button(
            "Copy as Python",
            "",
            "Copy a script that runs the settings as they stand",
            partial(self._copy, scripts.as_python),
        )
        self.reset = tool_button(
            "restore", "Go back to the scan's own grid", partial(self._set_grid, "Reset the grid", {})
        )
        self.cluster = tool_button(
            "server-network", "Run on a Dask cluster", partial(ask_for_cluster, page.studio, page)
        )
        estimate = row(self.estimate, self.quick_look, grow=self.estimate)
        self.widget = card("", self.main, row(self._made_of_label, self.made_of, grow=self.made_of), estimate)
        scripting = row(self.copy_command, self.copy_python, STRETCH, self.cluster)
        self.advanced = Fold("More settings", self._about, self.more, scripting)
        self.grid_fold = Fold("Grid", self.grid, self.about_grid, tools=[self.reset])
        self.folds = self.advanced, self.grid_fold
        for form in (self.main, self.more):
            form.edited.connect(partial(self._edit, form))
        self.grid.edited.connect(self._edit_grid)
        self.made_of.activated.connect(self._answer)

    def refresh(self) -> None:
        recipe, loaded = self._page.recipe, self._page.session.loaded
        method = recipe.method_type
        self._about.setText(method.summary)
        options = all_options()
        defaults = {
            one.name: options[one.name].text_of(one.default) for one in fields(method) if one.default is not None
        }
        defaults |= {
            "quantity": DEFAULT_QUANTITY if recipe.gives_densities else "attenuation",
            "method": replace(recipe, method="").method_type.method,
        }
        hidden = options.keys() - recipe.setting_names()
        offered = recipe.offered_methods()
        self.main.offer("method", offered if method.method in offered else [*offered, method.method])
        self.main.show_texts(recipe.settings | ({"method": recipe.method} if recipe.method else {}), defaults, hidden)
        self.more.show_texts(recipe.settings, defaults, hidden)
        changed = [self.more.labels[name].text() for name in recipe.typed_settings() if name in self.more.editors]
        self.advanced.sum_up(f"Set: {', '.join(changed)}" if changed else "")
        self._show_materials(recipe)
        self._unfold_problem()
        first = recipe.as_run()
        owner = self._page.session.scans.get(first.source)
        self.grid.show_texts(recipe.grid, _grid_defaults(first, owner.scan) if owner else {})
        review = self._studio.review
        works_on = f"The method works on {review.plan.grid}. " if review and review.plan else ""
        matching = describe_matching(recipe, self._page.session.scans)
        self.about_grid.setText(works_on + matching)
        self.grid_fold.sum_up(matching or ("Not the scan's own" if recipe.grid else ""))
        for part in (self.copy_command, self.copy_python, self.quick_look):
            part.setEnabled(loaded is not None)
        self._show_estimate()

    def _unfold_problem(self) -> None:
        """A field that stops a run comes into view, once, so that it can still be folded away."""
        readiness = self._studio.readiness(self._page.step)
        name = field_name(readiness.problem) if readiness and readiness.problem else ""
        for fold, form in zip(self.folds, (self.more, self.grid), strict=True):
            if name != self._bad_field and name in form.editors:
                fold.set_open(True)
        self._bad_field = name

    def _show_materials(self, recipe: Recipe) -> None:
        answer = given_answer(recipe)
        present = [] if answer else [(describe_made_of(recipe), "")]
        self.made_of.offer([*present, *((one, one) for one in (*offered_answers(recipe), OTHER))], answer or "")
        for part in (self._made_of_label, self.made_of):
            part.setVisible(recipe.gives_densities and not recipe.is_dual)

    def _answer(self) -> None:
        if (answer := self.made_of.currentData()) == OTHER:
            self._studio.step_wanted.emit("Materials")
        elif answer:
            give_answer(self._studio, answer)

    def _edit_grid(self, name: str, text: str) -> None:
        title = f"Change {self.grid.labels[name].text().lower()}"
        self._set_grid(title, self._page.recipe.grid | {name: text}, f"grid.{name}")

    def _set_grid(self, title: str, typed: Mapping[str, str], gesture: str = "") -> None:
        self._studio.edit_recipe(title, with_grid(self._page.recipe, typed, self._page.session.scans), gesture)

    def _show_estimate(self) -> None:
        review = self._studio.review
        if not (review and review.plan):
            self.estimate.setText("There is none until every step is ready." if review else "Working it out…")
            set_state(self.estimate, "tone", "faint")
            return
        session = self._page.session
        refusal = None if session.queue.holds_memory or session.cluster else review.plan.memory.refusal()
        words = describe_plan(review.plan, self._studio.preferences.known_slowness())
        if session.cluster:
            words += f"\nThat is on this computer. Runs go to {describe_place(session.cluster)}."
        self.estimate.setText(f"{words}\nIt {refusal.cause}." if refusal else words)
        set_state(self.estimate, "tone", "error" if refusal else "")

    def _edit(self, form: Form, name: str, text: str) -> None:
        recipe = self._page.recipe
        edited = replace(recipe, method=text) if name == "method" else with_settings(recipe, **{name: text})
        self._studio.edit_recipe(f"Change {form.labels[name].text().lower()}", edited, f"settings.{name}")

    def _copy(self, write: Callable[[Recipe, Path | None], str]) -> None:
        session, studio = self._page.session, self._studio

        def copy(path: Path | None) -> None:
            clipboard = QApplication.clipboard()
            assert clipboard
            clipboard.setText(write(session.recipe, path and path.resolve()))
            shown = session.document.result(studio.chosen_key)
            if shown and (changes := session.recipe.changes_from(shown.record.recipe)):
                studio.said.emit(
                    "warning",
                    f"Copied the settings as they stand, which differ from {shown.name}'s in: {', '.join(changes)}.",
                )
            studio.notify(
                "Copied." + (f" It reads {path.name}, so it follows whatever is saved there later." if path else "")
            )

        def start() -> None:
            if not scripts.needs_session_file(session.recipe, session.scans):
                copy(None)
            elif session.path and not session.is_modified:
                copy(session.path)
            elif dialogs.confirm(
                self._page, "A script reads these inputs from the session's file. Save the session?", "Save"
            ):
                self._page.files.save(lambda: studio.attempt(lambda: copy(session.path)))

        studio.attempt(start)


def _grid_defaults(recipe: Recipe, scan: Scan) -> dict[str, str]:
    """What each field would be if it alone were not typed."""
    texts = {}
    for name in GRID_OPTIONS:
        for trial in (recipe.with_texts("grid", **{name: ""}), replace(recipe, grid={})):
            with suppress(InputError):
                texts[name] = grid_texts(trial.layout(scan)[2])[name]
                break
    return texts
