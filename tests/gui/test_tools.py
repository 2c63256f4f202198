"""The Methods step, and the fit beside the other models."""

import pytest
import scipy
from PyQt6.QtCore import QPoint


def test_methods_are_compared_on_the_inputs_as_they_stand(at_work, tmp_path):
    user, page = at_work, at_work.step("Methods")
    for row in (2, 7, 6):  # PWLS and Water-curve SIR off, Joseph–Spital on
        user.click(
            page.methods.viewport(), page.methods.visualItemRect(page.methods.item(row, 0)).topLeft() + QPoint(10, 10)
        )
    user.click(page.run)
    user.wait()
    user.wait()
    assert page.isVisible()
    assert [row[0].text for row in page.figures.rows] == ["Polyquant", "FBP", "Joseph–Spital"]
    polyquant, fbp = (result.volume.values[0] for result in user.document.runs[:2])
    assert page.gallery.panes[1][1].picture.values == pytest.approx(fbp - polyquant)
    body = scipy.ndimage.binary_fill_holes(polyquant > 0.3)
    assert page.figures.rows[1][1].value == pytest.approx(((fbp - polyquant)[body] ** 2).mean() ** 0.5, rel=0.03)
    user.type(page.gallery.windows.forms["width"], "width", "0.25")
    assert [high - low for low, high in (own.levels for own, _ in page.gallery.panes)] == pytest.approx([0.25] * 3)
    user.names_file(tmp_path / "methods.csv")
    user.click(page.report)
    user.wait()
    assert "Joseph–Spital" in (tmp_path / "methods.csv").read_text(encoding="utf-8")

    settings = user.step("Reconstruct").settings
    user.type(settings.main, "smoothing", "2")
    user.step("Methods")
    assert page.run.text() == "Run 1 method"

    fit = user.step("Model fit")
    user.click(fit.shown.buttons["Beside other models"])
    table = fit.others.table
    at = [row[0].text for row in table.rows].index("Mineral bone")
    user.click_row(table, at)
    assert table.rows[at][2].value == pytest.approx(6.9, abs=0.1)
    assert [one.name for one in fit.others.plot.series] == [
        "True",
        "Polyquant",
        "Water",
        "Bone",
        "Photoelectric–Compton",
        "IMPACT",
    ]
