"""Water-equivalent path length along a beam, and its difference between two volumes."""

from dataclasses import replace
from functools import partial
from typing import Any

from PyQt6.QtWidgets import QMenu

from ctstudio.analysis.path_length import RELATIVE_TO_WATER
from ctstudio.app.document import Shown, named
from ctstudio.app.editing.region_edits import as_text, parse_point
from ctstudio.app.editing.scan_edits import AS_STATED, POSITION_OPTION
from ctstudio.app.presenters.descriptions import cause_as_sentence
from ctstudio.common.errors import InputError
from ctstudio.common.number_text import parse_number
from ctstudio.core.table_conversion import converted_by_table
from ctstudio.core.volume import Volume, quantity_name
from ctstudio.gui import dialogs
from ctstudio.gui.files.exports import export, export_button
from ctstudio.gui.page import Page
from ctstudio.gui.qa.section_view import BLANK_COLOUR, ImageView, SectionView
from ctstudio.gui.qa.tab import Tab
from ctstudio.gui.widgets.panel_switch import PanelSwitch
from ctstudio.gui.widgets.parts import STRETCH, Choice, button, card, column, label, row, splitter
from ctstudio.gui.widgets.strict_form import StrictForm
from ctstudio.io.density_tables import open_density_table
from ctstudio.io.map_file import save_map
from ctstudio.qa.treatment import path_length_report
from ctstudio.recon.settings import Option

_OPTIONS = {
    "gantry_deg": Option(label="Gantry", help="as in IEC 61217: 0 is from above", kind="text", unit="°", unset=""),
    "couch_deg": Option(label="Couch", help="as in IEC 61217", kind="text", unit="°", unset=""),
    "stop_mm": Option(
        label="Stop at",
        help="x, y and z of a point in the plane where the rays end",
        kind="text",
        unit="mm",
        unset="right through",
    ),
    "patient_position": POSITION_OPTION,
}
_MAPS = {"CSV table (*.csv)": ".csv", "TIFF image (*.tif *.tiff)": ".tif"}


class PathTab(Tab):
    """The tab that maps the water-equivalent path length."""

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        self.form = StrictForm(_OPTIONS, self._edit)
        self._shown: Shown | None = None
        self.others = Choice(tooltip="A second volume of the same quantity, whose path is subtracted", characters=32)
        self.view, self.section = ImageView(""), SectionView(self.studio, "qa.paths")
        self.view.pane.setBackground(BLANK_COLOUR)
        self.conversions = QMenu(self)
        for quantity in RELATIVE_TO_WATER:
            self.conversions.addAction(f"To {quantity_name(quantity).lower()}…", partial(self._convert, quantity))
        self.convert = button(
            "Convert CT numbers", "", "Make a volume of densities with a table of yours", self.conversions
        )
        exports = export_button(self.studio, "map", self.view, None)
        self.exports = exports.menu() or QMenu()
        self.exports.addAction("Export data…", self._export)
        left = card("Beam's eye view", self.view, self.form, tools=[exports], grow=self.view)
        body = splitter(self.studio.preferences, "qa.path", (left, 58), (self.section.widget, 42))
        self.switch = PanelSwitch(self.section.widget, "right", "the table and the chart")
        self.setLayout(
            column(row(label("Less"), self.others, STRETCH, self.convert, self.switch.button), body, grow=body)
        )
        self.others.activated.connect(self.changed)
        self.form.finished.connect(lambda: self.session.history.end_gesture())

    def refresh(self, shown: Shown) -> None:
        self._shown, document, rays = shown, self.session.document, self.session.document.qa.rays
        alike = [one for one in document.volumes if one != shown and one.volume.label == shown.volume.label]
        self.others.offer_or_first([("Nothing", ""), *((one.name, one.key) for one in alike)])
        self.convert.setEnabled(shown.volume.quantity == "hu")
        stop = as_text(*rays.stop_mm[::-1]) if rays.stop_mm else ""
        angles = {"gantry_deg": as_text(rays.gantry_deg), "couch_deg": as_text(rays.couch_deg)}
        self.form.show_values(angles | {"stop_mm": stop, "patient_position": rays.patient_position or AS_STATED})
        chosen = [shown, *filter(None, [document.shown(self.others.currentData())])]
        self.work_out((chosen, rays), partial(path_length_report, [named(one, briefly=True) for one in chosen], rays))
        section = self.report.sections[0] if self.report else None
        self.view.pane.empty_text = "Tracing the rays…" if self.is_working else ""
        self.view.show_image(section.images[-1] if section else None)
        self.section.show_section(section)
        self.switch.offer(has_contents=section is not None or self.is_working)

    def explain(self, error: BaseException) -> str:
        if isinstance(error, InputError) and error.field in ("table", "stop_mm"):
            hint = " Press Convert CT numbers." if self.convert.isEnabled() else ""
            return cause_as_sentence(error) + hint
        return super().explain(error)

    def _edit(self, name: str, text: str) -> None:
        value: Any
        if name == "patient_position":
            value = "" if text == AS_STATED else text
        else:
            value = (parse_point(text) if text else None) if name == "stop_mm" else parse_number(text or "0")
        self.session.edit_qa(
            "Change the beam", f"rays.{name}", rays=replace(self.session.document.qa.rays, **{name: value})
        )

    def _convert(self, quantity: str) -> None:
        def add(volume: Volume) -> None:
            self.studio.choose(self.session.add_volume(volume).key)

        if shown := self._shown:
            volume = replace(shown.volume, name=f"{shown.name} as {quantity_name(quantity).lower()}")
            title = "Choose the table from CT number to density"
            self.page.ask_and_read(
                title, dialogs.TABLES, lambda path: converted_by_table(volume, open_density_table(path), quantity), add
            )

    def _export(self) -> None:
        if self.report:
            export(
                self.studio, self, "path length", _MAPS, partial(save_map, self.report.sections[0].images[-1].picture)
            )
