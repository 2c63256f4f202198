"""The linked slice views of one or two layers, round the 3-D view."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QApplication, QGridLayout, QSlider, QWidget

from ctstudio.analysis.pictures import slice_picture
from ctstudio.analysis.rulers import RULER_POINTS
from ctstudio.analysis.sampling import PLANE_AXES, Point
from ctstudio.analysis.windows import Levels
from ctstudio.app.editing.grey_windows import about_zero
from ctstudio.app.session import Session
from ctstudio.gui.view.bound_overlay import BOUND_COLOURS, overlay_pixels, overlay_title
from ctstudio.gui.view.marks import Marks
from ctstudio.gui.view.ruler_marks import RulerMarks
from ctstudio.gui.view.scene import SliceLayer, ViewScene
from ctstudio.gui.view.three_d import ThreeDPane
from ctstudio.gui.widgets.colour_bar import ColourBar
from ctstudio.gui.widgets.image_pane import DIFFERENCES, GREYS, ImagePane, Place
from ctstudio.gui.widgets.parts import column, holder, row
from ctstudio.gui.widgets.tab_order import order_tabs_around
from ctstudio.gui.widgets.window_fields import keep_window

LAYOUTS = ("All views", *PLANE_AXES, "3D")


class SliceView(QWidget):
    """One plane of one layer."""

    def __init__(self, session: Session, scene: ViewScene, plane: str, changed: Callable[[], None]) -> None:
        super().__init__()
        self.plane, self._session, self._scene, self._changed = plane, session, scene, changed
        self.pane, self.slider = ImagePane(), QSlider(Qt.Orientation.Horizontal)
        self.marks = Marks(session, scene, self.pane, plane, changed)
        self.rulers = RulerMarks(session, scene, self.pane, plane, changed)
        self._drawn: tuple[SliceLayer, int, Levels, str, Levels | None] | None = None
        self.pane.setAccessibleName(f"{plane} slice")
        self.slider.setAccessibleName(f"Place of the {plane.lower()} slice")
        self.slider.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setLayout(column(self.pane, self.slider, grow=self.pane, gap=0))
        self.pane.decorate, self.pane.grab_at = self._decorate, lambda at: self.rulers.grab(at) or self.marks.grab(at)
        self.pane.stepped.connect(lambda steps: self.slider.setValue(self.slider.value() + steps))
        self.pane.clicked.connect(self._click)
        self.pane.hovered.connect(self._hover)
        self.pane.levels_dragged.connect(self._set_levels)
        self.pane.levels_dropped.connect(lambda: session.history.end_gesture())
        self.slider.valueChanged.connect(self._go_to)

    @property
    def pointer_mm(self) -> Point | None:
        layer, place = self.marks.layer, self.pane.pointer
        return self._scene.point(layer, self.plane, place) if layer and place and self.isVisible() else None

    def show_layer(self, layer: SliceLayer) -> None:
        self.marks.layer = self.rulers.layer = layer
        normal, grid = PLANE_AXES[self.plane][0], layer.volume.grid
        index, levels = self._scene.index(layer, self.plane), self._scene.levels(layer)
        overlay, bound_levels = self._scene.overlay, self._scene.overlay_levels(layer)
        if self._drawn != (wanted := (layer, index, levels, overlay, bound_levels)):
            self._drawn = wanted
            picture = slice_picture(layer.volume, self.plane, index, layer.less.volume if layer.less else None)
            self.pane.caption = layer.caption
            self.pane.footnote = f"{self.plane}, {'zyx'[normal]} {grid.centres_mm(normal)[index]:z.1f} mm"
            self.pane.show_picture(picture, levels, DIFFERENCES if layer.less else GREYS)
            self.pane.show_overlay(
                bound_levels and overlay_pixels(layer.volume, overlay, self.plane, index, bound_levels)
            )
            self.slider.blockSignals(True)
            self.slider.setRange(0, grid.shape[normal] - 1)
            self.slider.setValue(index)
            self.slider.blockSignals(False)
            self.slider.setVisible(grid.shape[normal] > 1)
        reach = QRectF()
        for one in self._scene.layers:
            (top, bottom), (left, right) = map(one.volume.grid.bounds_mm, PLANE_AXES[self.plane][1:])
            reach |= QRectF(left, top, right - left, bottom - top)
        self.pane.keep_in_view(reach)
        self.pane.redraw()

    def _decorate(self, painter: QPainter) -> None:
        self.marks.draw(painter)
        self.rulers.draw(painter)

    def _go_to(self, index: int) -> None:
        if layer := self.marks.layer:
            point, normal = list(self._scene.crosshair_mm), PLANE_AXES[self.plane][0]
            point[normal] = float(layer.volume.grid.centres_mm(normal)[index])
            self._scene.crosshair_mm = point[0], point[1], point[2]
            self._changed()

    def _click(self, place: Place) -> None:
        assert self.marks.layer
        if self._scene.tool == "polygon":
            self.marks.add_corner(place)
        elif self._scene.tool in RULER_POINTS:
            self.rulers.add_point(place)
        else:
            if hit := self.rulers.ruler_at(place):
                self._scene.chosen_ruler = hit[0]
            elif (at := self.marks.chosen_at(place)) is not None:  # a miss keeps the choice, and so the panels
                self._scene.choose_roi(at)
            self._scene.move_to(self._scene.point(self.marks.layer, self.plane, place))
        self._changed()

    def _hover(self, place: Place | None) -> None:
        if place and (point := self.pointer_mm):
            shapes, hit = Qt.CursorShape, self.rulers.ruler_at(place) or self.marks.roi_at(place)
            shape = (
                (shapes.SizeFDiagCursor if hit[1] is not None else shapes.SizeAllCursor) if hit else shapes.ArrowCursor
            )
            self.pane.viewport().setCursor(shapes.CrossCursor if self._scene.tool else shape)
            if self._scene.corners_mm:
                self.pane.redraw()
            if QApplication.keyboardModifiers() & Qt.KeyboardModifier.ShiftModifier:
                self._scene.move_to(point)
                self._changed()

    def _set_levels(self, levels: Levels) -> None:
        assert self.marks.layer
        keep_window(self._session, self.marks.layer.title, about_zero(levels) if self.marks.layer.less else levels)


class Slices(QWidget):
    """The grid of slice views."""

    changed = pyqtSignal()
    pointed = pyqtSignal()

    def __init__(self, session: Session, scene: ViewScene) -> None:
        super().__init__()
        self._session, self._scene, self.layout_name = session, scene, LAYOUTS[0]
        self.views: dict[tuple[int, str], SliceView] = {}  # by layer and plane; the second layer's on demand
        self.three_d, self.bars = ThreeDPane(scene), [ColourBar(), ColourBar()]
        self.overlay_bars = [ColourBar(), ColourBar()]
        self.three_d.double_clicked.connect(partial(self._toggle, "3D"))
        self._grid, self._places = QGridLayout(), dict[QWidget, tuple[int, int]]()
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(3)
        panes = holder(self._grid)
        self._grid.addWidget(self.three_d, 0, 1)
        self.three_d.hide()
        for plane in PLANE_AXES:
            self._grid.addWidget(self._view(0, plane), 0, 0)
            self._view(0, plane).hide()
        for bar in self.overlay_bars:
            bar.hide()
        # On the right, the slices' grey scale would stand beside the 3-D view, which has a scale of its own.
        self.setLayout(row(column(*self.bars, gap=0), column(*self.overlay_bars, gap=0), panes, grow=panes, gap=3))

    @property
    def pointer_mm(self) -> Point | None:
        return next(filter(None, (view.pointer_mm for view in self.views.values())), None)

    def refresh(self) -> None:
        layers = self._scene.layers
        self._arrange()
        for (at, _), view in self.views.items():
            if view in self._places:
                view.show_layer(layers[at])
        if self.three_d in self._places:
            self.three_d.refresh()
        has_slices = list(self._places) != [self.three_d]  # which has a colour bar of its own
        scales = list({layer.title: layer for layer in layers if has_slices}.values())
        for at, bar in enumerate(self.bars):
            bar.setVisible(at < len(scales))
        for bar, layer in zip(self.bars, scales, strict=False):
            bar.show_scale(layer.title, self._scene.levels(layer), DIFFERENCES if layer.less else GREYS)
        overlaid = list({layer.title: layer for layer in self._scene.overlaid_layers() if has_slices}.values())
        for at, bar in enumerate(self.overlay_bars):
            bar.setVisible(at < len(overlaid))
        for bar, layer in zip(self.overlay_bars, overlaid, strict=False):
            if levels := self._scene.overlay_levels(layer):
                bar.show_scale(overlay_title(layer.volume, self._scene.overlay), levels, BOUND_COLOURS)

    def close_polygon(self) -> None:
        if self._scene.tool == "polygon":
            self._view(0, "Axial").marks.close_polygon()

    def reset_zoom(self) -> None:
        for view in self.views.values():
            view.pane.box.enableAutoRange()
        self.three_d.reset_camera()

    def _wanted_places(self) -> dict[QWidget, tuple[int, int]]:
        layers = self._scene.layers
        name = self.layout_name if layers[0].volume.grid.shape[0] > 1 else "Axial"
        if name == "3D":
            return {self.three_d: (0, 0)}
        if name in PLANE_AXES:
            grid, (_, vertical, horizontal) = layers[0].volume.grid, PLANE_AXES[name]
            tall_mm, wide_mm = (grid.shape[axis] * grid.voxel_mm[axis] for axis in (vertical, horizontal))
            is_stacked = wide_mm * self.height() > tall_mm * self.width()
            return {self._view(at, name): (at, 0) if is_stacked else (0, at) for at in range(len(layers))}
        if len(layers) > 1:
            return {self._view(at, plane): (line, at) for at in (0, 1) for line, plane in enumerate(PLANE_AXES)}
        axial, coronal, sagittal = (self._view(0, plane) for plane in PLANE_AXES)
        return {axial: (0, 0), self.three_d: (0, 1), coronal: (1, 0), sagittal: (1, 1)}

    def _arrange(self) -> None:
        if (places := self._wanted_places()) == self._places:
            return
        for widget in self._places:
            self._grid.removeWidget(widget)
            widget.setVisible(widget in places)
        self._places = places
        for widget, place in places.items():
            self._grid.addWidget(widget, *place)
            widget.show()
        order_tabs_around(self)
        lines, columns = ({place[axis] for place in places.values()} for axis in (0, 1))
        for at in range(len(PLANE_AXES)):
            self._grid.setRowStretch(at, (at in lines) * (3 if at == 0 and len(places) > 2 else 2))
            self._grid.setColumnStretch(at, at in columns)

    def _view(self, at: int, plane: str) -> SliceView:
        if (at, plane) not in self.views:
            view = self.views[at, plane] = SliceView(self._session, self._scene, plane, self.changed.emit)
            view.pane.double_clicked.connect(partial(self._toggle, plane))
            view.pane.hovered.connect(self.pointed)
            view.pane.box.sigRangeChangedManually.connect(partial(self._share_zoom, at, plane))
        return self.views[at, plane]

    def _share_zoom(self, at: int, plane: str, _axes: object) -> None:
        if partner := self.views.get((1 - at, plane)):
            partner.pane.box.setRange(self.views[at, plane].pane.box.viewRect(), padding=0)

    def _toggle(self, name: str) -> None:
        if self._scene.tool == "polygon":  # the double click was its last corner
            self.close_polygon()
        elif not self._scene.corners_mm:
            self.layout_name = name if self.layout_name == LAYOUTS[0] else LAYOUTS[0]
        self.changed.emit()
