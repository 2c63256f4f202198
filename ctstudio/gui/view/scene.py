"""What the viewer shows, and how. But for the grey windows, none of it is saved or undone."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ctstudio.analysis.sampling import PLANE_AXES, Point
from ctstudio.analysis.windows import Levels, difference_levels
from ctstudio.app.document import Shown
from ctstudio.app.editing.grey_windows import GreyWindows, scale_title
from ctstudio.app.presenters.levels import shown_levels
from ctstudio.core.grid import Grid
from ctstudio.core.trust_text import with_materials
from ctstudio.core.volume import Volume
from ctstudio.gui.view.bound_overlay import WHOLE_BOUND, overlay_levels
from ctstudio.gui.widgets.image_pane import Place

COMPARISONS = ("Side by side", "Difference")


@dataclass(frozen=True)
class SliceLayer:
    """One set of slices: a result, or a result less another."""

    result: Shown
    less: Shown | None = None

    @property
    def volume(self) -> Volume:
        return self.result.volume

    @property
    def name(self) -> str:
        return f"{self.result.name} − {self.less.name}" if self.less else self.result.name

    @property
    def caption(self) -> str:
        return self.name if self.less else with_materials(self.name, self.volume)

    @property
    def bound_parts(self) -> tuple[str, ...]:
        """A difference has no bound, since the errors of two results of one scan are partly the same."""
        return tuple(self.volume.uncertainty.parts) if self.volume.uncertainty and not self.less else ()

    @property
    def title(self) -> str:
        return scale_title(self.volume, is_difference=bool(self.less))


@dataclass
class ViewScene:
    """What the View step is showing, which its panes share."""

    layers: tuple[SliceLayer, ...] = ()
    crosshair_mm: Point = (0.0, 0.0, 0.0)
    windows: GreyWindows = field(default_factory=GreyWindows)  # the document's
    tool: str = ""  # what a drag draws: a region's shape, a kind of ruler, or "profile"
    is_dragging: bool = False  # meanwhile no panel opens, which would move the image under the pointer
    corners_mm: list[Point] = field(default_factory=list)  # of the polygon or the ruler that is being clicked
    corners_plane: str = ""
    chosen_roi: int | None = None
    chosen_ruler: int | None = None  # Delete removes this before the region
    hidden_rois: set[str] = field(default_factory=set)  # by name
    shows_crosshair: bool = True
    overlay: str = ""  # WHOLE_BOUND, or the name of a part
    _overlay_levels: dict[tuple[str, str], Levels] = field(default_factory=dict)
    _preset_levels: dict[tuple[str, str, bool], Levels] = field(default_factory=dict)

    def reset(self) -> None:
        vars(self).update(vars(ViewScene()))

    def choose_tool(self, tool: str) -> None:
        self.tool, self.corners_mm = tool, []

    def choose_roi(self, at: int | None) -> None:
        self.chosen_roi, self.chosen_ruler = at, None

    def levels(self, layer: SliceLayer) -> Levels:
        """Layers of one quantity share the first one's levels, so that equal greys are equal values."""
        layer = next((one for one in self.layers if one.title == layer.title), layer)
        if own := self.windows.own.get(layer.title):
            return own
        key = layer.result.key, self.windows.preset, bool(layer.less)
        if key not in self._preset_levels:
            self._preset_levels[key] = (
                difference_levels(layer.volume) if layer.less else shown_levels(layer.volume, self.windows.preset)
            )
        return self._preset_levels[key]

    def overlaid_layers(self) -> list[SliceLayer]:
        """Those that have the chosen part of the bound."""
        return [one for one in self.layers if one.bound_parts and self.overlay in (WHOLE_BOUND, *one.bound_parts)]

    def overlay_levels(self, layer: SliceLayer) -> Levels | None:
        """None if the layer has no overlay. Layers of one quantity share the first one's levels."""
        if layer not in (overlaid := self.overlaid_layers()):
            return None
        layer = next(one for one in overlaid if one.title == layer.title)
        if (key := (layer.result.key, self.overlay)) not in self._overlay_levels:
            self._overlay_levels[key] = overlay_levels(layer.volume, self.overlay)
        return self._overlay_levels[key]

    def index(self, layer: SliceLayer, plane: str) -> int:
        normal = PLANE_AXES[plane][0]
        return layer.volume.grid.nearest_index(normal, self.crosshair_mm[normal])

    def point(self, layer: SliceLayer, plane: str, place: Place) -> Point:
        """A place in the slice that is shown, in the patient's frame."""
        normal, vertical, horizontal = PLANE_AXES[plane]
        depth_mm = float(layer.volume.grid.centres_mm(normal)[self.index(layer, plane)])
        by_axis = {normal: depth_mm, vertical: place[0], horizontal: place[1]}
        return by_axis[0], by_axis[1], by_axis[2]

    def follow_grid(self, old: Grid | None) -> None:
        """Keep the crosshair if the first layer's grid covers much the same place as the `old`, or else centre it."""
        grid = self.layers[0].volume.grid
        is_alike = old and _holds(old, grid.centre_mm) and _holds(grid, old.centre_mm)
        is_kept = is_alike and _holds(grid, self.crosshair_mm)
        z_mm, y_mm, x_mm = self.crosshair_mm if is_kept else grid.centre_mm
        self.move_to((z_mm, y_mm, x_mm))

    def move_to(self, point_mm: Point) -> None:
        """Put the crosshair on the first layer's nearest voxel."""
        grid = self.layers[0].volume.grid
        z, y, x = (float(grid.centres_mm(axis)[grid.nearest_index(axis, point_mm[axis])]) for axis in range(3))
        self.crosshair_mm = z, y, x


def _holds(grid: Grid, point_mm: Sequence[float]) -> bool:
    return all(0 <= grid.index_at(axis, point_mm[axis]) < grid.shape[axis] for axis in range(3))


def in_plane(point_mm: Point, plane: str) -> Place:
    _, vertical, horizontal = PLANE_AXES[plane]
    return point_mm[vertical], point_mm[horizontal]
