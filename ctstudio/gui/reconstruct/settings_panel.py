"""The method, the grid and what a run of them would cost."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QApplication, QCheckBox

from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.scan_edits import GRID_OPTIONS, grid_texts
from ctstudio.app.presenters import scripts
from ctstudio.app.presenters.descriptions import describe_plan
from ctstudio.app.presenters.fit_view import with_settings
from ctstudio.common.errors import InputError
from ctstudio.core.scan import Scan
from ctstudio.gui import dialogs
from ctstudio.gui.cluster_choice import ask_for_cluster, describe_place
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import button, card, label, row, scrolling, set_state, tip, tool_button
from ctstudio.recon.methods import ALL_METHODS, all_options
from ctstudio.recon.settings import DEFAULT_QUANTITY, Option

_SET_ELSEWHERE = ("materials", "metal", "knees", "knee_steepness", "classes")
_METHOD = Option(
    label="Method",
    kind="choice",
    choices=tuple(ALL_METHODS),
    help="Polyquant is the most accurate, and FBP the quickest; the list holds those that suit the number of scans. "
    "The Methods step sets them all side by side",
)


class SettingsPanel:
    """The forms of the method and the grid, with the estimate of a run's cost."""

    def __init__(self, page: Page) -> None:
        self._page, self._studio = page, page.studio
        options = {name: option for name, option in all_options().items() if name not in _SET_ELSEWHERE}
        self.main = Form({"method": _METHOD} | {name: one for name, one in options.items() if not one.advanced})
        self.more = Form({name: one for name, one in options.items() if one.advanced}, marks_edits=True)
        self.grid, self.advanced, self.estimate = (
            Form(GRID_OPTIONS, marks_edits=True, label_characters=9),
            QCheckBox("Advanced"),
            label(wraps=True),
        )
        self._about = label(tone="faint", wraps=True)
        self.estimate.setToolTip(
            tip("The time follows how earlier runs went on this computer. Until settled, a run takes 10 to 60 epochs")
        )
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
        reset = tool_button(
            "restore",
            "Go back to the scan's own grid",
            lambda: self._studio.edit_recipe("Reset the grid", replace(page.recipe, grid={})),
        )
        self.cluster = tool_button(
            "server-network", "Run on a Dask cluster", partial(ask_for_cluster, page.studio, page)
        )
        self.widget = scrolling(
            card("Settings", self.main, self._about, self.advanced, self.more),
            card("Grid", self.grid, tools=[reset]),
            card("Estimate", self.estimate, tools=[self.cluster]),
            card("Repeat it in a script", row(self.copy_command, self.copy_python)),
            characters=41,
        )
        for form in (self.main, self.more):
            form.edited.connect(partial(self._edit, form))
        page.edit_texts(self.grid, "grid")
        self.advanced.toggled.connect(page.follow)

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
        self.more.setVisible(self.advanced.isChecked())
        changed = len(recipe.typed_settings().keys() & self.more.editors.keys())
        self.advanced.setText(f"Advanced ({changed} set)" if changed else "Advanced")
        first = recipe.as_run()
        owner = self._page.session.scans.get(first.source)
        self.grid.show_texts(recipe.grid, _grid_defaults(first, owner.scan) if owner else {})
        for part in (self.copy_command, self.copy_python):
            part.setEnabled(loaded is not None)
        self._show_estimate()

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
