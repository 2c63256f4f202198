import pytest
from PyQt6.QtGui import QColor

from ctstudio.gui.theme import THEMES


def contrast(one, other):
    """As WCAG 2 defines it."""

    def luminance(colour):
        linear = (
            part / 12.92 if part <= 0.04045 else ((part + 0.055) / 1.055) ** 2.4 for part in QColor(colour).getRgbF()
        )
        return sum(weight * part for weight, part in zip((0.2126, 0.7152, 0.0722), linear, strict=False))

    darker, lighter = sorted(map(luminance, (one, other)))
    return (lighter + 0.05) / (darker + 0.05)


@pytest.mark.parametrize("colours", THEMES.values(), ids=THEMES)
def test_every_text_stands_out_from_every_ground(colours):
    texts = [getattr(colours, name) for name in ("text", "faint", "good", "warning", "error", "link")]
    grounds = [getattr(colours, name) for name in ("window", "card", "field", "button", "chosen")]
    assert contrast("black", "white") == pytest.approx(21)
    assert not [(text, ground) for text in texts for ground in grounds if contrast(text, ground) < 4.5]
    assert contrast("white", colours.accent) >= 4.5
