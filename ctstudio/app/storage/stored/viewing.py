"""Rulers and grey windows, as they are stored."""

import msgspec

from ctstudio.analysis.rulers import Ruler
from ctstudio.app.editing.grey_windows import GreyWindows


class StoredRuler(msgspec.Struct, kw_only=True):
    """A length or an angle."""

    name: str
    points_mm: tuple[tuple[float, float, float], ...]

    @classmethod
    def of(cls, ruler: Ruler) -> "StoredRuler":
        return cls(name=ruler.name, points_mm=ruler.points_mm)

    def restored(self) -> Ruler:
        return Ruler(name=self.name, points_mm=self.points_mm)


class StoredWindows(msgspec.Struct, kw_only=True):
    """The chosen grey window, and those that were typed or dragged."""

    preset: str = "Automatic"
    own: dict[str, tuple[float, float]] = {}

    @classmethod
    def of(cls, windows: GreyWindows) -> "StoredWindows":
        return cls(preset=windows.preset, own=windows.own)

    def restored(self) -> GreyWindows:
        return GreyWindows(preset=self.preset, own=self.own)
