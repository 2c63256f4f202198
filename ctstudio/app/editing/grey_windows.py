"""The user's choice of grey window, and its level and width as text."""

import math
from dataclasses import dataclass, field, replace

from ctstudio.analysis.windows import WINDOWS, Levels
from ctstudio.common.errors import InputError, error_context, require_choice
from ctstudio.common.number_text import parse_number
from ctstudio.core.volume import Volume

LARGEST_VALUE = 1e30  # within what a picture's 32-bit values hold
NARROWEST = 1e-6  # of the level; a narrower window is lost in rounding


@dataclass(frozen=True, kw_only=True)
class GreyWindows:
    """One of `WINDOWS`, and the windows that were typed or dragged in its place, by `scale_title`."""

    preset: str = WINDOWS[0]
    own: dict[str, Levels] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice(self.preset, WINDOWS, "window")
        for low, high in self.own.values():
            if not -LARGEST_VALUE < low < high < LARGEST_VALUE:
                raise InputError("must be a low value, then a higher one", field="window")

    def with_own(self, title: str, levels: Levels) -> "GreyWindows":
        return replace(self, own=self.own | {title: levels})

    def without(self, *titles: str) -> "GreyWindows":
        return replace(self, own={title: levels for title, levels in self.own.items() if title not in titles})


def scale_title(volume: Volume, *, is_difference: bool = False) -> str:
    """What a colour bar says. Pictures with the same title share a window."""
    return f"Difference ({volume.unit})" if is_difference else volume.label


def about_zero(levels: Levels) -> Levels:
    """The same width with zero in the middle, as a difference needs."""
    half = (levels[1] - levels[0]) / 2
    return -half, half


def window_texts(levels: Levels) -> dict[str, str]:
    """The level and the width, both to about a thousandth of the width."""
    level, width = sum(levels) / 2, levels[1] - levels[0]
    decimals = max(2 - math.floor(math.log10(width)), 0)
    return {"level": f"{level:z.{decimals}f}", "width": f"{width:.{decimals}f}"}


def typed_window(levels: Levels, name: str, text: str) -> Levels:
    """The window after its "level" or its "width" was typed."""
    with error_context(field=name):
        number = parse_number(text)
        level, width = (number, levels[1] - levels[0]) if name == "level" else (sum(levels) / 2, number)
        if width <= 0:
            raise InputError("must be above zero")
        if abs(level) + width >= LARGEST_VALUE:
            raise InputError("is too large")
        if width < max(NARROWEST * abs(level), 1 / LARGEST_VALUE):
            raise InputError("is too small for this level" if name == "width" else "is too large for this width")
    return level - width / 2, level + width / 2
