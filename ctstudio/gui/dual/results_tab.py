"""Every image of a dual-energy result, and its regions against energy."""

from dataclasses import replace
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QSlider, QStackedWidget, QWidget

from ctstudio.analysis.dual_images import GAPS, HIGHEST_KEV, LOWEST_KEV, MONOENERGETIC, dual_images
from ctstudio.analysis.pictures import Picture, slice_picture
from ctstudio.app.presenters.descriptions import describe_changes
from ctstudio.app.presenters.levels import shown_levels
from ctstudio.common.arrays import Mask
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, Volume, quantity_label
from ctstudio.gui import theme
from ctstudio.gui.dual.overlay import draw_labels
from ctstudio.gui.files.exports import export_button, export_report
from ctstudio.gui.files.volume_export import export_derived
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.widgets.chart import show_chart
from ctstudio.gui.widgets.parts import Choice, button, card, column, label, notice, row, splitter, tip, tool_button
from ctstudio.gui.widgets.plot import Plot
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.worker import Latest
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.qa.energy_report import FIGURES, EnergyCurves, energy_chart, energy_curves, energy_report

ALL_REGIONS = "All regions"
NO_REGIONS = "Draw regions in the View step."
NO_TRUTH = "For the truth, type a material as a region's reference in the View step."
GAP_OPACITY = 0.3


class ResultsTab(QWidget):
    """The tab that shows a result's images, and its regions against energy."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._studio, self._curves = page, page.studio, Latest[list[EnergyCurves]](self, self._take)
        self._volume: DualVolume | None = None
        self._name = ""
        self._compared: list[DualVolume] = []
        self.results, self.images = (
            Choice(tooltip="The result that is shown", characters=16),
            Choice(tooltip="The image of that result, such as its density or one basis material", characters=10),
        )
        self.image, self.energy, self._kev = StackView(), QSlider(Qt.Orientation.Horizontal), label()
        self.figures, self.regions = (
            Choice(list(FIGURES), tooltip="The figure that is plotted against energy", characters=9),
            Choice(tooltip="The regions that are plotted", characters=10),
        )
        self.plot, self._stack = Plot("Energy (keV)", "", legend="right"), QStackedWidget()
        self.keep = button("Keep", "", "Add this image as a volume, for the View and QA steps", self._keep)
        self.export = tool_button("tray-arrow-up", "Export this image as a volume", self._export)
        self.report = tool_button("file-chart-outline", "Write all the plots as PDF, HTML, CSV or JSON", self._report)
        self.image.pane.setAccessibleName("Image")
        self.plot.setAccessibleName("Regions against energy")
        self.energy.setRange(LOWEST_KEV, HIGHEST_KEV)
        self.energy.setValue(int(DEFAULT_ENERGY_KEV))
        self.energy.setAccessibleName("Energy")
        self.energy.setToolTip(
            tip("The energy of the virtual monoenergetic image. A lower one gives more contrast and more noise")
        )
        self._kev.setMinimumWidth(self.fontMetrics().horizontalAdvance("Energy 000 keV"))
        self.image.pane.decorate = self._mark_gaps
        self.results.activated.connect(lambda: self._studio.choose(self.results.currentData()))
        self.images.activated.connect(self._show_image)
        self.energy.valueChanged.connect(self._slide)
        self.figures.activated.connect(self._show_chart)
        self.regions.activated.connect(page.follow)
        bar = row(self.results, self.images, self.keep, self.export, grow=self.images)
        image = card("", bar, self.image, row(self._kev, self.energy, grow=self.energy), grow=self.image)
        tools = self.report, export_button(self._studio, "energy plot", self.plot, self.plot.data)
        plot = card("", row(self.figures, self.regions, *tools, grow=self.regions), self.plot, grow=self.plot)
        self._stack.addWidget(
            notice("There is no dual-energy result yet. Add a second scan, and press Reconstruct.", label())
        )
        self._stack.addWidget(splitter(self._studio.preferences, "dual.results", (image, 58), (plot, 42)))
        self.setLayout(column(self._stack))

    @property
    def curves(self) -> list[EnergyCurves]:
        return self._curves.last or []

    def refresh(self) -> list[Message]:
        document = self._page.session.document
        duals = {one.key: (one, one.volume) for one in document.volumes if isinstance(one.volume, DualVolume)}
        self._stack.setCurrentIndex(bool(duals))
        if not duals:
            self._volume, self._compared = None, []
            self._curves.forget()
            self.image.show_nothing()
            return []
        key = next(key for key in (self._studio.chosen_key, self.results.currentData(), [*duals][-1]) if key in duals)
        shown, volume = duals[key]
        self.results.offer([(one.name, key) for key, (one, _) in duals.items()], shown.key)
        self.images.offer_or_first([(title, title) for title in dual_images(volume, DEFAULT_ENERGY_KEV)])
        self.regions.offer_or_first(
            [(ALL_REGIONS, ""), *((f"{roi.name}, in all results", roi.name) for roi in document.rois)]
        )
        self._volume, self._name = volume, shown.name
        self._show_image()
        roi = next((one for one in document.rois if one.name == self.regions.currentData()), None)
        wanted = (
            [(one.name, own, roi) for one, own in duals.values()]
            if roi
            else [(one.name, volume, one) for one in document.rois]
        )
        self._compared = list(dict.fromkeys(own for _, own, _ in wanted))
        self._curves.ask(wanted, lambda: [energy_curves(*one) for one in wanted])
        self._show_chart()
        changes = document.changes_since(shown)
        messages = [("warning", f"{shown.name}: {text}") for text in volume.warnings]
        if changes:
            messages.append(("faint", describe_changes(shown.name, changes)))
        return messages

    def _take(self) -> None:
        if self._curves.error:
            self._studio.show_error(self._curves.error)
        self._show_chart()

    def _show_chart(self) -> None:
        self.plot.empty_text = NO_TRUTH if self.curves else NO_REGIONS
        self.report.setEnabled(bool(self._curves.value))
        show_chart(self.plot, energy_chart(self.curves, self.figures.currentText()))

    def _slide(self) -> None:
        self.images.setCurrentText(MONOENERGETIC)
        self._show_image()

    def _show_image(self) -> None:
        if not (volume := self._volume):
            return
        title, energy_kev, z_mm = self.images.currentText(), self.energy.value(), volume.grid.centres_mm(0)

        def axial(index: int) -> Volume:
            return dual_images(volume.axial(index), energy_kev)[title]()

        def picture_at(index: int) -> tuple[Picture, str]:
            lack = "" if self._gaps(index) is None else "; the red voxels lack data"
            return slice_picture(axial(index), "Axial", 0), f"z {z_mm[index]:z.1f} mm{lack}"

        # The slice with most of any contrast agent sets the grey levels.
        agents = volume.agent_amounts
        sample = axial(0 if agents is None else int(agents[..., ::4, ::4].max(axis=(0, 2, 3)).argmax()))
        self._kev.setText(f"Energy {energy_kev} keV")
        self.image.show_stack(
            picture_at, len(z_mm), quantity_label(sample.quantity, None), shown_levels(sample, "Soft tissue")
        )
        self.image.pane.footnote = self._title

    @property
    def _title(self) -> str:
        title = self.images.currentText()
        return f"{self.energy.value()} keV" if title == MONOENERGETIC else title

    def _mark_gaps(self, painter: QPainter) -> None:
        if (gaps := self._gaps(self.image.slider.value())) is not None:
            colours = [theme.tint(theme.colours().error, opacity) for opacity in (0, GAP_OPACITY)]
            draw_labels(self.image.pane, painter, gaps.view("u1"), colours)

    def _gaps(self, index: int) -> Mask | None:
        """The voxels of that slice that lack data, if there are any. Beyond the field of view, none is marked."""
        if not self._volume or self.images.currentText() == GAPS:
            return None
        gaps: Mask = self._volume.lacks_data[index] & (self._volume.pair[1, index] != 0)
        return gaps if gaps.any() else None

    def _maker(self) -> partial[Volume]:
        assert self._volume
        make = dual_images(self._volume, self.energy.value())[self.images.currentText()]
        return partial(lambda name: replace(make(), name=name), f"{self._name}, {self._title}")

    def _keep(self) -> None:
        def add(volume: Volume) -> None:
            kept = self._page.session.add_volume(volume)
            self._studio.choose(kept.key)
            self._studio.notify(f"'{kept.name}' is now the chosen volume, in the View and QA steps.")

        self._studio.perform("Converting…", self._maker(), add, bars_editing=True)

    def _export(self) -> None:
        export_derived(self._studio, self, f"{self._name} {self._title}", self._maker())

    def _report(self) -> None:
        export_report(
            self._studio, self, f"{self._name} against energy", partial(energy_report, self.curves, self._compared)
        )
