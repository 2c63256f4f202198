import pytest
from PyQt6.QtGui import QColor

from ctstudio import save_scan
from ctstudio.gui.theme import THEMES
from ctstudio.gui.widgets.fold import Fold
from ctstudio.gui.widgets.parts import Segments
from ctstudio.gui.window import PAGES
from tests.backends.cases import small_scan
from tests.gui.audit import faults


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


def test_every_step_serves_a_keyboard_and_a_screen_reader(user, tmp_path):
    found = faults(user.window.start)
    save_scan(small_scan(), tmp_path / "cone")
    user.open(tmp_path / "cone")
    user.studio.edit_recipe("Shorten the run", user.session.recipe.with_texts("settings", epochs="2"))
    assert len(user.reconstruct().nll.series[0].y) == 2
    found += faults(user.window.sidebar)
    for step in PAGES:
        page = user.step(step)
        for fold in page.findChildren(Fold):
            fold.set_open(True)
        user.wait()
        found += [f"{step}: {fault}" for fault in faults(page)]
        has_tabs = step not in ("Spectrum", "Materials")  # whose rows of buttons are edits
        for tabs in [one for one in page.findChildren(Segments) if has_tabs and one.isVisible()]:
            for tab in [one for one in tabs.buttons.values() if one.isVisible() and one.isEnabled()][::-1]:
                tab.click()
                user.wait()
                found += [f"{step}, {tab.text()}: {fault}" for fault in faults(page)]
    assert not "\n".join(found)
