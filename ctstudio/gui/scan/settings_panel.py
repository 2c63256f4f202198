"""The Scan step's settings, each group folded behind a line that sums it up."""

from collections.abc import Collection
from functools import partial

from PyQt6.QtWidgets import QWidget

from ctstudio.app.editing.reading_edits import READING_OPTIONS, likely_air_region, reading_texts
from ctstudio.app.editing.scan_edits import ALIGNMENT_OPTIONS, PLAIN_GEOMETRY_OPTIONS, REDUCTION_OPTIONS, geometry_texts
from ctstudio.app.presenters import scan_view
from ctstudio.app.presenters.descriptions import field_name
from ctstudio.app.task import Task
from ctstudio.common.errors import InputError
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.fold import Fold, unfold
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import STRETCH, button, label, row, tool_button
from ctstudio.gui.widgets.position_field import PositionField


class ScanSettings:
    """The forms of the patient, the readings, the geometry and what is used. A fold opens when it holds a problem."""

    def __init__(self, page: Page, drop_view: QWidget) -> None:
        self._page, self._studio = page, page.studio
        self.position = PositionField()
        self.orient = button(
            "Mirror or turn…",
            "flip-horizontal",
            "Import the scan's files again, with a preview in which to mirror or turn the image",
            page.files.import_scan_again,
        )
        self.readings = self._form("readings", Form(READING_OPTIONS, marks_edits=True))
        self.find_air = button(
            "Find air", "", "Put the air region where the detector stays brightest through the views", self._find_air
        )
        self.import_again = button(
            "Import again…", "", "Choose another air scan, dark field or kind of values", page.files.import_scan_again
        )
        readings = Fold(
            "Air and values",
            self.readings,
            row(self.find_air, self.import_again, STRETCH),
            tools=[self._reset_button("readings", READING_OPTIONS, "air level and values")],
        )
        self.geometry = self._form("geometry", Form(PLAIN_GEOMETRY_OPTIONS, marks_edits=True))
        self.alignment = self._form("geometry", Form(ALIGNMENT_OPTIONS, marks_edits=True))
        self.reduction = self._form("reduction", Form(REDUCTION_OPTIONS, marks_edits=True))
        self.calibrated = label(tone="faint", wraps=True)
        self.folds = {
            "position": Fold("Patient", self.position, row(self.orient, STRETCH)),
            "readings": readings,
            "geometry": Fold(
                "Geometry", self.geometry, tools=[self._reset_button("geometry", PLAIN_GEOMETRY_OPTIONS, "geometry")]
            ),
            "alignment": Fold(
                "Tilts and offsets",
                self.calibrated,
                self.alignment,
                tools=[self._reset_button("geometry", ALIGNMENT_OPTIONS, "tilts and offsets")],
            ),
            "reduction": Fold(
                "Pixels and views",
                self.reduction,
                row(STRETCH, drop_view),
                tools=[self._reset_button("reduction", REDUCTION_OPTIONS, "pixels and views")],
            ),
        }
        self._unfolded_for = ""
        self.position.chosen.connect(self._choose_position)

    def refresh(self) -> None:
        inputs, loaded = self._page.recipe.channel, self._page.session.loaded
        for fold in self.folds.values():
            fold.setEnabled(loaded is not None)
        for part in (self.orient, self.import_again):
            part.setVisible(bool(loaded and loaded.is_imported))
        scan = loaded.scan if loaded else None
        self.position.show_position(scan.patient_position if scan else "", inputs.patient_position)
        unused = scan_view.unused_fields(inputs, scan) if scan else []
        self.readings.show_texts(inputs.readings, reading_texts(scan) if scan else {}, unused)
        own = geometry_texts(scan.geometry) if scan else {}
        for form in (self.geometry, self.alignment):
            form.show_texts(inputs.geometry, own, unused)
        self.reduction.show_texts(inputs.reduction, hidden=unused)
        self.calibrated.setText(scan_view.describe_calibrated_axis(inputs))
        self.calibrated.setVisible(bool(self.calibrated.text()))
        self.folds["position"].sum_up(scan_view.sum_up_position(inputs, scan) if scan else "")
        self.folds["readings"].sum_up(scan_view.sum_up_readings(inputs, scan) if scan else "")
        self.folds["geometry"].sum_up(scan_view.sum_up_geometry(inputs))
        self.folds["alignment"].sum_up(scan_view.sum_up_alignment(inputs, scan) if scan else "")
        self.folds["reduction"].sum_up(scan_view.sum_up_reduction(inputs))

    def unfold_for(self, problem: InputError | None) -> None:
        """Once for each problem, so that the fold can be closed again."""
        name = field_name(problem) if problem else ""
        for form in (self.readings, self.geometry, self.alignment, self.reduction):
            if name != self._unfolded_for and name in form.editors:
                unfold(form.editors[name])
        self._unfolded_for = name

    def set_air_region(self, text: str) -> None:
        loaded = self._page.session.loaded
        assert loaded
        typed = "" if text == reading_texts(loaded.scan)["air_region"] else text
        self._studio.edit_recipe("Move the air region", self._page.recipe.with_texts("readings", air_region=typed))

    def _find_air(self) -> None:
        loaded, review = self._page.session.loaded, self._studio.review
        assert loaded
        scan, task = (review and review.whole) or loaded.scan, Task()
        self._studio.perform(
            "Looking for air…",
            partial(likely_air_region, scan, task.report),
            lambda region: self.set_air_region(region.text(scan.geometry.rows)),
            bars_editing=True,
            task=task,
        )

    def _form(self, part: str, form: Form) -> Form:
        self._page.edit_texts(form, part)
        return form

    def _choose_position(self, position: str) -> None:
        self._studio.edit_recipe("Change the patient's position", self._page.recipe.with_position(position))

    def _reset_button(self, part: str, names: Collection[str], words: str) -> QWidget:
        def reset() -> None:
            cleared = self._page.recipe.with_texts(part, **dict.fromkeys(names, ""))
            self._studio.edit_recipe(f"Reset the {words}", cleared)

        return tool_button("restore", f"Go back to the scan's own {words}", reset)
