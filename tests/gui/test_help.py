import re

import pytest
from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QAction, QColor, QTextDocument
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from ctstudio.app import manual, manual_site
from ctstudio.gui import theme
from ctstudio.gui.help import topics
from ctstudio.gui.help.browser import ManualBrowser
from ctstudio.gui.window import PAGES
from ctstudio.physics.bundled import RESOURCES
from ctstudio.recon.methods import ALL_METHODS


def test_every_step_and_every_topic_has_its_place_in_the_manual():
    assert all(manual.place_of(step).anchor for step in PAGES)
    sources = "".join(path.read_text("utf-8") for path in (RESOURCES.parent / "ctstudio" / "gui").rglob("*.py"))
    named = re.findall(r'manual_topic = "(.*)"', sources)
    assert len(named) >= 5
    for topic in named:
        place = manual.place_of(topic)
        assert place.anchor or topic.endswith(".md"), topic
        assert f'name="{place.anchor}' in manual.page_html(place.page, 100), topic


def test_the_contents_list_every_page_and_a_search_puts_headings_first():
    assert {place.page for part in manual.contents().values() for place in part} == set(manual.PAGES.rglob("*.md"))
    assert manual.search("Matrix for EACH view")[0].anchor == "a-matrix-for-each-view"
    assert not manual.search("matrix xylophone")


@pytest.mark.parametrize("method", ALL_METHODS.values())
def test_each_option_says_when_to_change_it(method):
    assert not [name for name, option in method.options().items() if not option.advice.endswith(".")]


def test_f1_opens_the_page_of_the_step_or_of_a_modal_dialog(user, scan_file):
    user.keys("F1")
    browser = user.window.findChild(ManualBrowser)
    assert browser.isVisible() and browser.page.place.page.name == "tutorial.md"
    browser.close()
    user.activate()
    user.open(scan_file)
    user.step("Model fit")
    user.keys("F1")
    scrolled = browser.page.verticalScrollBar().value()
    assert browser.page.place.title.endswith("Model fit") and scrolled > 500
    browser.page.anchorClicked.emit(QUrl("qa.md#regions"))
    assert browser.page.place.page == manual.PAGES / "qa.md" and "Regions" in browser.page.toPlainText()
    QTest.mouseClick(browser.back, Qt.MouseButton.LeftButton)
    assert browser.page.verticalScrollBar().value() == scrolled
    QTest.keyClicks(browser.words, "flying focal spot")
    QTest.keyClick(browser.words, Qt.Key.Key_Return)
    assert browser.isVisible() and "flying focal spot" in browser.page.toPlainText().lower()
    browser.close()
    user.activate()

    def ask_for_help(dialog):
        assert dialog.screen().availableGeometry().contains(dialog.rect())
        dialog.activateWindow()
        user.until(lambda: QApplication.focusWidget() and QApplication.focusWidget().window() is dialog)
        QTest.keyClick(dialog.windowHandle(), Qt.Key.Key_F1)
        opened.append(dialog.findChild(ManualBrowser).page.place.page.name)
        dialog.reject()

    opened, page = [], user.step("Materials")
    user.in_next_dialog(ask_for_help)
    user.click(page.library)
    assert opened == ["materials.md"]


def test_equations_are_drawn_in_the_colour_of_each_theme(user, tmp_path):
    (tmp_path / "page.md").write_text("# Law\n\nWith $\\mu_j$ and $\\nosuch$:\n\n$$\nI = \\frac{b}{e^{\\mu l}}\n$$\n")
    user.keys("F1")
    browser = user.window.findChild(ManualBrowser)
    browser.go_to(manual.Place(tmp_path / "page.md"))
    user.until(lambda: r"\frac" not in browser.page.toPlainText())
    assert r"\nosuch" in browser.page.toPlainText()
    for name, colours in theme.THEMES.items():
        user.window.use_theme(name)
        inline, display = re.findall(r'src="(equation:.*?)"', browser.page.toHtml())
        picture = browser.page.document().resource(QTextDocument.ResourceType.ImageResource.value, QUrl(display))
        pixels = (picture.pixelColor(x, y) for x in range(picture.width()) for y in range(picture.height()))
        ink = max(pixels, key=QColor.alpha)
        assert inline != display and ink.alpha() > 200
        assert ink.lightness() == pytest.approx(QColor(colours.text).lightness(), abs=3)
    browser.close()


def test_the_help_menu_opens_the_site_or_says_why_not(user, tmp_path, monkeypatch):
    opened, told = [], []
    monkeypatch.setattr(manual_site, "SITE", tmp_path)
    monkeypatch.setattr(topics.QDesktopServices, "openUrl", lambda address: opened.append(address.fileName()))
    monkeypatch.setattr(topics.dialogs, "tell", lambda _window, _title, text: told.append(text))
    (action,) = (one for one in user.window.findChildren(QAction) if one.text() == "Manual in the &web browser")
    action.trigger()
    (tmp_path / "index.html").touch()
    action.trigger()
    assert opened == ["index.html"] and "not built" in told[0] and "No web browser" in told[1]
