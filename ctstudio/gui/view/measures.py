"""The table of regions and the profile's plot, with the tools that draw them."""

from dataclasses import replace
from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtWidgets import QToolButton

from ctstudio.analysis.roi import Roi, Statistics, measure
from ctstudio.analysis.sampling import Line, profile
from ctstudio.gui import theme
from ctstudio.gui.exports import export_button
from ctstudio.gui.studio import Studio
from ctstudio.gui.view.scene import Scene
from ctstudio.gui.widgets.parts import card, label, tool_button
from ctstudio.gui.widgets.plot import Plot, Series
from ctstudio.gui.widgets.table import Cell, Column, Table, number_cell
from ctstudio.gui.worker import Worker
from ctstudio.session.document import Result

_TOOLS = {
    "circle": ("circle-outline", "Draw a circle in a slice, from its centre"),
    "rectangle": ("rectangle-outline", "Draw a rectangle in a slice"),
    "sphere": ("sphere", "Draw a sphere, from its centre"),
    "profile": ("vector-line", "Draw the profile's line in a slice"),
}
_COLUMNS = (
    Column("Region", tooltip="double-click to rename; choosing a row shows its slice"),
    Column("Mean", 7, "of the voxels whose centres lie in the region", is_number=True),
    Column("SD", 6, "the standard deviation of those voxels", is_number=True),
    Column("Bias", 7, "the mean less the reference's mean", is_number=True),
    Column("RMSE", 6, "the root mean square difference from the reference, voxel by voxel", is_number=True),
)
_EXPORTED = (
    "Volume",
    "Quantity",
    "Reference",
    "Region",
    "Shape",
    "Plane",
    "x (mm)",
    "y (mm)",
    "z (mm)",
    "Width (mm)",
    "Height (mm)",
)
Measured = tuple[Result, Result | None, tuple[Roi, ...]]


class Measures(QObject):
    changed = pyqtSignal()

    def __init__(self, parent: QObject, studio: Studio, scene: Scene) -> None:
        QObject.__init__(self, parent)
        self._studio, self._session, self._scene, self._worker = studio, studio.session, scene, Worker(self)
        self.table, self.about = Table(_COLUMNS, picks_one=True, is_numbered=True), label(tone="faint", wraps=True)
        self.plot = Plot("Distance (mm)", "", legend="above", empty="Draw a line to plot the values along it.")
        self.tools = {name: self._tool(name, *words) for name, words in _TOOLS.items()}
        self._asked: Measured | None = None
        self._measured: tuple[Measured, list[Statistics]] | None = None
        self._plotted: tuple[Line | None, list[Result]] = None, []
        remove = tool_button("trash-can-outline", "Remove the chosen region", self.remove_roi)
        tools = [*list(self.tools.values())[:-1], remove, export_button(studio, "regions", None, self._data)]
        self.regions = card("Regions", self.table, self.about, tools=tools, grow=self.table)
        clear = tool_button(
            "trash-can-outline", "Remove the line", partial(self._session.edit, "Remove the profile", profile=None)
        )
        tools = [self.tools["profile"], clear, export_button(studio, "profile", self.plot, self._profile_data)]
        self.profile = card("Profile", self.plot, tools=tools, grow=self.plot)
        self.table.picked.connect(self._go_to_roi)
        self.table.cell_edited.connect(self._rename)
        self.table.removal_wanted.connect(self.remove_roi)

    def refresh(self, result: Result, other: Result | None) -> None:
        """The reference is the compared volume or, with none of the same quantity, the truth."""
        document = self._session.document
        reference = other if other and other.volume.label == result.volume.label else document.truth_of(result)
        for name, tool in self.tools.items():
            tool.setChecked(name == self._scene.tool)
        if self._asked != (asked := (result, reference, document.rois)):
            self._asked = asked
            self._worker.submit_latest(partial(_measure_all, asked), self._take, self._studio.show_error)
        self._show_table()
        if self._plotted != (plotted := (document.profile, [result, *filter(None, [reference])])):
            line, results = self._plotted = plotted
            self.plot.name_axes("Distance (mm)", result.volume.unit)
            self.plot.show_series(
                [
                    Series(one.name, *profile(one.volume, line), theme.SERIES[at], "dashed" if at else "line")
                    for at, one in enumerate(results)
                    if line
                ]
            )

    def remove_roi(self) -> None:
        rois, at = self._session.document.rois, self._scene.chosen_roi
        if at is not None:
            self._scene.chosen_roi = None
            self._session.edit("Remove a region", rois=(*rois[:at], *rois[at + 1 :]))

    def _tool(self, name: str, glyph: str, tooltip: str) -> QToolButton:
        def toggle() -> None:
            self._scene.tool = "" if self._scene.tool == name else name
            self.changed.emit()

        made = tool_button(glyph, tooltip, toggle)
        made.setCheckable(True)
        return made

    def _take(self, measured: tuple[Measured, list[Statistics]]) -> None:
        self._measured = measured
        self._show_table()

    def _show_table(self) -> None:
        """Figures are shown with the names of what they were measured on, which may lag a moment behind."""
        if self._measured is None:
            return
        (result, reference, rois), figures = self._measured
        form = "z.1f" if result.volume.quantity == "hu" else "z.4f"
        rows = [
            [
                Cell(roi.name, is_editable=True, swatch=theme.series_colour(at), tooltip=_describe(at, roi, one)),
                number_cell(one.mean, form),
                number_cell(one.sd, form),
                number_cell(one.mean - one.reference_mean, f"+{form}"),
                number_cell(one.rmse, form),
            ]
            for at, (roi, one) in enumerate(zip(rois, figures, strict=True))
        ]
        chosen = self._scene.chosen_roi
        self.table.show_rows(rows, [chosen] if chosen is not None and chosen < len(rows) else [])
        against = f"against {reference.name}" if reference else "with no reference"
        self.about.setText(
            f"{result.name} {against}. {result.volume.label}." if rois else "Choose a shape above, and drag in a slice."
        )

    def _data(self) -> tuple[list[str], list[list[str | float]]]:
        (result, reference, rois), figures = _measure_all(self._asked) if self._asked else ((None, None, ()), [])
        return [*_EXPORTED, "Voxels", "Mean", "SD", "Reference mean", "RMSE"], [
            [
                *(
                    result.name,
                    result.volume.label,
                    reference.name if reference else "",
                    roi.name,
                    roi.shape,
                    roi.plane,
                ),
                *(*roi.centre_mm[::-1], *(2 * size_mm for size_mm in roi.half_sizes_mm[::-1])),
                *(one.voxels, one.mean, one.sd, one.reference_mean, one.rmse),
            ]
            for roi, one in zip(rois, figures, strict=True)
            if result
        ]

    def _profile_data(self) -> tuple[list[str], list[list[str | float]]]:
        line, results = self._plotted
        rows: list[list[str | float]] = [
            [result.name, distance_mm, *line.point_at(distance_mm)[::-1], value]
            for result in results
            if line
            for distance_mm, value in zip(*profile(result.volume, line), strict=True)
        ]
        return ["Volume", "Distance (mm)", "x (mm)", "y (mm)", "z (mm)", results[0].volume.label], rows

    def _go_to_roi(self) -> None:
        rois = self._session.document.rois
        self._scene.chosen_roi = next((at for at in self.table.chosen_rows if at < len(rois)), None)
        if self._scene.chosen_roi is not None:
            self._scene.move_to(rois[self._scene.chosen_roi].centre_mm)
        self.changed.emit()

    def _rename(self, at: int, _column: int, name: str) -> None:
        rois = self._session.document.rois
        if name and at < len(rois):
            self._session.edit("Rename a region", rois=(*rois[:at], replace(rois[at], name=name), *rois[at + 1 :]))


def _measure_all(asked: Measured) -> tuple[Measured, list[Statistics]]:
    result, reference, rois = asked
    return asked, [measure(roi, result.volume, reference.volume if reference else None) for roi in rois]


def _describe(at: int, roi: Roi, figures: Statistics) -> str:
    height_mm, width_mm = (2 * size_mm for size_mm in roi.half_sizes_mm)
    size = f"{width_mm:.1f} × {height_mm:.1f} mm" if roi.shape == "rectangle" else f"{width_mm:.1f} mm across"
    return f"{at + 1}. {roi.name}: a {roi.shape} {size}, with {figures.voxels:,} voxels of this volume"
