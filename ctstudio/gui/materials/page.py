"""The table of materials, and their attenuation against energy."""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from PyQt6.QtWidgets import QApplication, QMenu, QPushButton

from ctstudio.app.editing.material_rows import (
    NAME,
    MaterialRow,
    Rows,
    exported_cells,
    imported_rows,
    only_fitting,
    pasted_rows,
    set_rows,
    with_added,
)
from ctstudio.app.editing.object_materials import given_answer, offered_answers, with_rows
from ctstudio.app.presenters.material_view import describe_answer, plotted_materials, row_messages
from ctstudio.gui import dialogs, theme
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export, export_button
from ctstudio.gui.materials.library_dialog import LibraryDialog
from ctstudio.gui.materials.question import answer_buttons
from ctstudio.gui.page import Page
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, ElidedLabel, Segments, button, card, heading, label, row, splitter
from ctstudio.gui.widgets.plot import Plot, PlotSeries
from ctstudio.gui.widgets.tab_order import order_tabs_around
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell
from ctstudio.io.material_table import save_materials
from ctstudio.physics.library import MATERIAL_SETS
from ctstudio.physics.material import MM_PER_CM

ENERGIES_KEV = np.geomspace(15.0, 150.0, 120)
_COLUMNS = (
    Column(
        "Name", tooltip="ticked materials enter the fit. Type a library name or a formula, and the rest is filled in"
    ),
    Column("Density\n(g/cm³)", 9, is_number=True),
    Column("Composition", tooltip="a formula such as C5H8O2, or percentages by mass such as H:11.2 O:88.8"),
    Column("Electron\ndensity", 9, "electrons a volume, relative to water", is_number=True),
    Column("Stopping\npower", 9, "for 100 MeV protons, relative to water, by Bethe's formula", is_number=True),
    Column(
        "Effective\nZ", 9, "the power mean of the atomic numbers; it governs photoelectric absorption", is_number=True
    ),
    Column("Excitation\n(eV)", 10, "the mean excitation energy I, by Bragg's rule", is_number=True),
    Column("HU at\n70 keV", 8, "the CT number in a monoenergetic beam", is_number=True),
)
_SET_TITLES = {"gammex": "Gammex inserts", "cirs": "CIRS inserts", "catphan": "Catphan inserts"}
_FIELDS = ("name", "density_g_cm3", "composition")
_SCALES = {"Linear": "Attenuation (1/cm)", "By mass": "Mass attenuation (cm²/g)"}


class MaterialsPage(Page):
    """The Materials step."""

    step = "Materials"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.answers, self._answers_row, self.answer = dict[str, QPushButton](), row(gap=4), ElidedLabel("faint")
        self.table, self.count = CellTable(_COLUMNS, is_numbered=True), label(tone="faint")
        self.plot = Plot("Energy (keV)", "", log_y=True, legend="right", empty="Choose rows to plot them")
        self.scales = Segments(list(_SCALES), lambda _: self._draw())
        self.sets, self.ticks = QMenu(self), QMenu(self)
        for verb, use in (("Fit only", only_fitting), ("Add", with_added)):
            for name in MATERIAL_SETS:
                title = f"{verb} {_SET_TITLES.get(name, name)}"
                self.sets.addAction(title, partial(self._use_set, title, name, use))
            self.sets.addSeparator()
        self.ticks.addAction("Tick all", lambda: self._tick(range(len(self._rows))))
        self.ticks.addAction("Tick none", lambda: self._tick([]))
        self.ticks.addAction("Tick only the chosen rows", lambda: self._tick(self.table.chosen_rows))
        self.library = button("Library…", "bookshelf", "Add materials by name", self._add_from_library)
        self.new = button("New", "plus", "Add a row, to type a name or a formula in", self._add_row)
        self.remove = button("Remove", "trash-can-outline", "Remove the chosen rows (Del)", self._remove)
        self.paste = button(
            "Paste",
            "content-paste",
            "Add rows of name, density and composition from a spreadsheet (Ctrl+V)",
            self._paste,
        )
        self.load = button("Import…", "folder-open-outline", "Fit the materials of a table", self._import)
        self.save = button("Export…", "tray-arrow-up", "Write the ticked materials as a table", self._export)
        self.table.cell_edited.connect(self._edit)
        self.table.ticked.connect(self._tick_row)
        self.table.pasted.connect(lambda _: self._paste())
        self.table.removal_wanted.connect(self._remove)
        self.table.picked.connect(self._draw)
        sets = button("Sets", "format-list-group", "Bundled tissues, plastics, metals and phantom inserts", self.sets)
        ticks = button("Tick", "checkbox-multiple-marked-outline", "Choose what enters the fit", self.ticks)
        tools = row(sets, self.library, self.new, self.paste, self.remove, ticks, STRETCH, self.load, self.save, gap=4)
        question = row(
            heading("What is the object made of?  "), self._answers_row, self.answer, self.count, grow=self.answer
        )
        self.table.setAccessibleName("Materials")
        table = card("", question, tools, self.table, grow=self.table)
        exporter = export_button(studio, "attenuation", self.plot, self.plot.data)
        curves = card("Attenuation against energy", self.plot, tools=[self.scales, exporter], grow=self.plot)
        self.lay_out(splitter(studio.preferences, "materials", (table, 60), (curves, 40), upright=True))

    @property
    def _rows(self) -> Rows:
        return self.recipe.materials

    def refresh(self) -> None:
        rows = self._rows
        self.table.show_rows([_cells(one) for one in rows])
        ticked = sum(one.is_fitted for one in rows)
        self.count.setText(f"{ticked} of {len(rows)} enter the fit")
        self._draw()
        self.answer.setText(describe_answer(self.recipe))
        self._show_answers()
        self.banner.show_messages(row_messages(rows))

    def _show_answers(self) -> None:
        if list(self.answers) != offered_answers(self.recipe):
            for old in self.answers.values():
                old.hide()
                old.deleteLater()
            self.answers = {one.text(): one for one in answer_buttons(self.studio, self.follow)}
            for new in self.answers.values():
                new.setCheckable(True)
                self._answers_row.addWidget(new)
            order_tabs_around(self)
        given = given_answer(self.recipe)
        for name, one in self.answers.items():
            one.setChecked(name == given)

    def _draw(self) -> None:
        materials = plotted_materials(self._rows, self.table.chosen_rows)
        by_mass = self.scales.current == "By mass"
        self.plot.name_axes("Energy (keV)", _SCALES[self.scales.current])
        series = []
        for at, one in enumerate(materials):
            values = one.attenuation_per_mm(ENERGIES_KEV) * MM_PER_CM / (one.density_g_cm3 if by_mass else 1)
            series.append(PlotSeries(one.name, ENERGIES_KEV, values, theme.series_colour(at)))
        self.plot.show_series(series)

    def _use(self, name: str, rows: Rows) -> None:
        self.studio.edit_recipe(name, replace(self.recipe, materials=rows))

    def _use_set(self, title: str, name: str, use: Callable[[Rows, Rows], Rows]) -> None:
        self.studio.edit_recipe(title, with_rows(self.recipe, use(self._rows, set_rows(name))))

    def _append(self, name: str, added: Rows) -> None:
        self._use(name, with_added(self._rows, added))
        self.table.scrollToBottom()

    def _set_row(self, name: str, at: int, /, **changes: Any) -> None:
        edited = self._rows[at].renamed(changes["name"]) if "name" in changes else replace(self._rows[at], **changes)
        self._use(name, (*self._rows[:at], edited, *self._rows[at + 1 :]))

    def _edit(self, at: int, column: int, text: str) -> None:
        self._set_row(f"Edit {self._rows[at].name or 'the new material'}", at, **{_FIELDS[column]: text})

    def _tick_row(self, at: int, is_ticked: bool) -> None:
        self._set_row(f"{'Tick' if is_ticked else 'Untick'} {self._rows[at].name}", at, is_fitted=is_ticked)

    def _tick(self, chosen: Container[int]) -> None:
        self._use("Tick materials", tuple(replace(one, is_fitted=at in chosen) for at, one in enumerate(self._rows)))

    def _add_row(self) -> None:
        self._use("Add a material", (*self._rows, MaterialRow("", "", "")))
        self.table.edit_cell(len(self._rows) - 1, NAME)

    def _add_from_library(self) -> None:
        self._append("Add from the library", tuple(map(MaterialRow.of, LibraryDialog(self).ask())))

    def _remove(self) -> None:
        chosen = self.table.chosen_rows
        self.table.clearSelection()
        self._use("Remove materials", tuple(one for at, one in enumerate(self._rows) if at not in chosen))

    def _paste(self) -> None:
        clipboard = QApplication.clipboard()
        assert clipboard
        self.studio.attempt(lambda: self._append("Paste materials", pasted_rows(clipboard.text())))

    def _import(self) -> None:
        self.ask_and_read(
            "Import materials",
            dialogs.TABLES,
            imported_rows,
            lambda rows: self._use("Import materials", only_fitting(self._rows, rows)),
        )

    def _export(self) -> None:
        def write() -> None:
            export(self.studio, self, "materials", dialogs.CSV, partial(save_materials, exported_cells(self._rows)))

        self.studio.attempt(write)


@lru_cache(maxsize=1024)
def _cells(one: MaterialRow) -> list[Cell]:
    tone, material = "" if one.is_fitted else "faint", one.material
    cells = [
        Cell(text, is_editable=True, problem=one.problems.get(at, ""), tone=tone, tooltip=text if at == 2 else "")
        for at, text in enumerate(one.cells)
    ]
    cells[NAME] = replace(cells[NAME], is_ticked=one.is_fitted)
    if material is None:
        return cells + [number_cell(None, "")] * (len(_COLUMNS) - len(cells))
    derived = (
        (material.electron_density, ".4f"),
        (material.stopping_power_ratio(), ".4f"),
        (material.effective_atomic_number, ".2f"),
        (material.mean_excitation_ev, ".1f"),
        (material.quantity("hu", 70.0), "z.0f"),
    )
    return cells + [number_cell(value, form, "faint") for value, form in derived]
