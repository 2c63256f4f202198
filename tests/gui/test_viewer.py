"""Slices, comparisons, regions and the 3-D view, on made-up volumes whose every value is known."""

import csv
import os
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.image import imread
from PyQt6.QtCore import QPoint, QPointF

from ctstudio import Grid, Volume
from ctstudio.app.document import Document, Imported
from tests.gui.user import CTRL

GRID = Grid(shape=(20, 40, 40), voxel_mm=(4, 2, 2))
Z, Y, X = np.meshgrid(*map(GRID.centres_mm, range(3)), indexing="ij")
CORNER = np.where((Z > -4) & (Y < 4) & (X > -4), 2, 0)  # superior, anterior, left
RAMP = 1 + X / 100 + Z / 1000


def show(user, *volumes):
    """Arrays are taken as mass density on GRID. The last volume is the one in view."""
    made = (
        Volume(values=one.astype(np.float32), grid=GRID, quantity="mass-density")
        if isinstance(one, np.ndarray)
        else one
        for one in volumes
    )
    imports = tuple(Imported(name=f"V{at}", volume=one) for at, one in enumerate(made))
    user.session.open(Document(imports=imports), (), None)
    page = user.step("View")
    user.wait()
    return page


def test_a_corner_is_drawn_where_the_letters_say_at_true_aspect(user):
    page = show(user, CORNER)
    for plane, letters, is_right in (("Axial", "RLAP", True), ("Coronal", "RLSI", True), ("Sagittal", "APSI", False)):
        pane = page.slices.views[0, plane].pane
        assert pane.picture.letters == letters
        centre, side = pane.to_screen((0, 0)), pane.to_screen((40, 40)) - pane.to_screen((0, 0))
        assert abs(side.y()) == pytest.approx(side.x(), abs=0.5)
        for right, down in np.ndindex(2, 2):
            is_lit = user.pixel(pane, centre + QPointF(right - 0.5, down - 0.5) * side.x()).lightness() > 60
            assert is_lit == ((right, down) == (is_right, False))


def test_the_views_are_linked_and_follow_the_mouse(user):
    page = show(user, RAMP)
    axial, sagittal = (page.slices.views[0, plane] for plane in ("Axial", "Sagittal"))
    user.click(axial.pane, axial.pane.to_screen((-11, 21)))
    user.wheel(axial.pane, 2)
    assert page.scene.crosshair_mm == (10, -11, 21)
    assert sagittal.pane.footnote == "Sagittal, x 21.0 mm"
    assert "1.2200 g/cm³" in page.readout.text()

    user.choose(page.windows.presets, "Bone")
    assert (page.slices.bars[0].title, page.slices.bars[0].levels) == ("Mass density (g/cm³)", (0.6, 2.0))
    user.drag(axial.pane, QPoint(40, 60), QPoint(140, 60))
    assert sagittal.pane.levels[1] - sagittal.pane.levels[0] > 1.8
    assert user.session.history.undoable == "Change the grey window"
    user.type(page.windows.forms["level"], "level", "1,2")
    user.type(page.windows.forms["width"], "width", "0.5")
    assert sagittal.pane.levels == user.document.windows.own["Mass density (g/cm³)"] == pytest.approx((0.95, 1.45))
    user.type(page.windows.forms["width"], "width", "0")
    assert "above zero" in page.windows.forms["width"].reasons["width"].text()
    user.keys("Ctrl+Z", "Ctrl+Z", "Ctrl+Z")
    assert (sagittal.pane.levels, page.windows.presets.currentText()) == ((0.6, 2.0), "Bone")
    width_mm = axial.pane.box.viewRect().width()
    user.wheel(axial.pane, 1, CTRL)
    assert axial.pane.box.viewRect().width() < 0.9 * width_mm
    user.double_click(axial.pane)
    assert not sagittal.isVisible()
    user.double_click(axial.pane)
    assert sagittal.isVisible()


def test_two_volumes_are_compared_in_millimetres_and_only_in_one_unit(user):
    coarse = Grid(shape=(10, 20, 20), voxel_mm=(8, 4, 4))
    values = (RAMP - 0.05).reshape(10, 2, 20, 2, 20, 2).mean(axis=(1, 3, 5)).astype(np.float32)
    other = Volume(values=values, grid=coarse, quantity="mass-density")
    page = show(user, replace(other, quantity="electron-density"), other, RAMP)
    user.choose(page.others, "V1")
    left, right = (page.slices.views[at, "Axial"].pane for at in (0, 1))
    assert left.levels == right.levels
    assert right.picture.values.shape == (20, 20)
    user.choose(page.comparisons, "Difference")
    assert left.picture.values[:, 1:-1] == pytest.approx(0.05, abs=1e-6)
    user.choose(page.others, "V0")
    assert "cannot be subtracted" in page.banner.text
    assert page.slices.bars[1].title.startswith("Electron density")


def test_regions_and_a_profile_are_drawn_dragged_measured_and_exported(user, tmp_path):
    page = show(user, RAMP + 0.03, RAMP)
    pane, measures = page.slices.views[0, "Axial"].pane, page.measures

    def drag(start, end, tool=None):
        user.click(measures.tools[tool or ""])
        user.drag(pane, pane.to_screen(start), pane.to_screen(end))
        user.wait()
        header, rows = measures.table.data()
        return [rows[-len(measures.subjects)][header.index(title)] for title in ("Mean", "SD", "Bias", "RMSE")]

    mean, sd, *_ = drag((-30, 10), (-10, 30), "rectangle")
    assert (mean, sd) == pytest.approx((1.202, np.std(np.arange(11, 30, 2).repeat(10) / 100, ddof=1)), abs=1e-5)
    assert [cell.value for cell in measures.table.rows[0][-4:]] == pytest.approx([1.112, 1.292, 100, 400])
    user.choose(page.others, "V0")
    user.wait()
    assert [(row[1].text, row[6].text) for row in measures.table.rows] == [("V1", "–"), ("V0", "–")]
    user.type_cell(measures.table, 1, 5, "1.2")
    user.wait()
    assert [row[6].text for row in measures.table.rows] == ["+0.0020", "+0.0320"]
    user.keys("Ctrl+Z")
    user.choose(page.others, "Nothing")
    user.choose(measures.against, "V0")
    assert drag((-20, 20), (-20, -20)) == pytest.approx([0.802, sd, -0.03, 0.03], abs=1e-5)
    assert drag((-20, -10), (-20, -4))[1] > 1.5 * sd
    user.keys("Ctrl+Z", "Ctrl+Z")
    assert user.document.rois[0].centre_mm == pytest.approx((2, -20, 20), abs=0.5)

    assert drag((20, -10), (20, 0), "sphere")[0] == pytest.approx(0.902, abs=0.004)
    drag((36, -30), (36, 30), "profile")
    ours, theirs = page.profile.plot.series
    assert ours.y == pytest.approx(0.702 + ours.x / 100, abs=0.004)
    assert theirs.y - ours.y == pytest.approx(0.03, abs=1e-5)

    user.type_cell(measures.table, 1, 0, "=1+1")
    user.wait()
    user.names_file(tmp_path / "regions")
    user.export_data(measures.table)
    user.names_file(tmp_path / "profile")
    user.export_data(page.profile.plot.parentWidget())
    user.names_file(tmp_path / "views")
    user.pick(page.exports, "Picture")
    user.wait()
    rows = list(csv.DictReader((tmp_path / "regions.csv").open(encoding="utf-8-sig")))
    assert [(row["Region"], row["Reference volume"]) for row in rows] == [("Rectangle 1", "V0"), ("'=1+1", "V0")]
    figures = [float(rows[0][title]) for title in ("Mean", "Minimum", "Maximum", "Area (mm²)")]
    assert figures == pytest.approx([mean, 1.112, 1.292, 400])
    assert rows[0]["Histogram counts"].split() == ["10"] * 10
    for row in csv.DictReader((tmp_path / "profile.csv").open(encoding="utf-8-sig")):
        expected = 1.002 + float(row["x (mm)"]) / 100 + 0.03 * (row["Volume"] == "V0")
        assert float(row["Mass density (g/cm³)"]) == pytest.approx(expected, abs=1e-5)
    assert imread(tmp_path / "views.png").std() > 0.1
    user.click(pane, pane.to_screen((20, -10)))
    user.keys("Del")
    assert [roi.name for roi in user.document.rois] == ["Rectangle 1"]


def test_tools_stay_chosen_and_in_place_and_empty_panels_take_no_room(user):
    page = show(user, Volume(values=RAMP * 1e5, grid=GRID, quantity="hu"))
    pane, measures = page.slices.views[0, "Axial"].pane, page.measures

    def share():
        user.wait()
        return page.slices.width() * page.slices.height() / (page.width() * page.height())

    def places():
        return [tool.mapTo(page, QPoint()) for tool in measures.tools.values()]

    def drag(start, end):
        user.drag(pane, pane.to_screen(start), pane.to_screen(end))
        user.wait()

    assert share() > 0.8
    before = places()
    user.keys("C")
    drag((-20, -20), (-20, -5))
    drag((-20, 20), (-20, 30))
    assert [roi.half_sizes_mm[0] for roi in user.document.rois] == pytest.approx([15, 10], abs=0.5)
    assert places() == before and 0.4 < share() < 0.7
    assert measures.form.editors["diameter_mm"].isVisible() and not measures.form.editors["size_mm"].isVisible()
    assert measures.histogram.series[0].y.sum() == 2 * measures.table.rows[1][-2].value
    for at, cell in enumerate(measures.table.rows[0][1:], 1):
        assert measures.table.columnWidth(at) >= measures.table.sizeHintForColumn(at), cell.text

    user.keys("M")
    drag((0, -20), (30, 20))
    user.keys("A")
    for place in ((5, 0), (5, 30), (35, 0)):
        user.click(pane, pane.to_screen(place))
    assert [row[1].value for row in page.rulers.table.rows] == pytest.approx([50, 45], abs=1)
    user.keys("Esc")
    drag((30, 20), (0, 10))
    assert user.document.rulers[0].value == pytest.approx(30, abs=0.7)
    user.keys("Del")
    assert ([one.name for one in user.document.rulers], len(user.document.rois)) == (["Angle 1"], 2)
    user.keys("Ctrl+Z", "Ctrl+Z")
    assert user.document.rulers[0].value == pytest.approx(50, abs=1)
    for switch in (page.side_switch, page.table_switch):
        user.click(switch.button)
    assert share() > 0.8


@pytest.mark.skipif(not os.environ.get("DISPLAY"), reason="OpenGL needs a display, such as Xvfb's")
@pytest.mark.real_3d
def test_the_3d_view_draws_the_corner_in_every_mode_and_turns_and_is_clipped(user, monkeypatch):
    monkeypatch.setattr("ctstudio.gui.view.three_d.LARGEST_SIDE", 160)
    page = show(user, CORNER)
    view, pictures = page.slices.three_d, []

    def lit_centre():
        user.wait()
        picture = view.canvas.grab().toImage()
        pixels = np.frombuffer(picture.bits().asstring(picture.sizeInBytes()), np.uint8)
        pictures.append(pixels.reshape(picture.height(), picture.width(), 4)[..., 2].copy())
        is_lit = pictures[-1] > 70
        is_lit[3 * len(is_lit) // 4 :] = False  # the cube that names the sides
        assert is_lit.mean() > 0.02, view.canvas.message
        return np.argwhere(is_lit).mean(axis=0) / is_lit.shape - 0.5

    user.drag(view.canvas, QPoint(100, 150), QPoint(150, 80))  # to face the front
    for mode in ("Slice planes", "Isosurface", "Volume rendering", "Maximum intensity"):
        user.choose(view.controls.modes, mode)
        down, right = lit_centre()
        assert down < -0.05 and right > 0.05
    assert all(np.any(one != other) for one, other in pairwise(pictures))
    assert (view.controls.value_text.text(), view.bar.levels) == ("White at 2.00 g/cm³", (0, 2))
    user.choose(view.controls.sides, "Clip left")
    view.controls.cut.setValue(25)
    assert 0 < lit_centre()[1] < right - 0.03 and view.controls.cut_text.text() == "Cut 20 mm"
    view.controls.cut.setValue(0)
    for _ in range(2):
        user.drag(view.canvas, QPoint(20, 100), QPoint(200, 100))
    assert lit_centre()[1] < -0.05


@pytest.mark.real_3d
def test_without_opengl_the_3d_pane_says_so_and_the_rest_works(user, monkeypatch):
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkXOpenGLRenderWindow")
    monkeypatch.setenv("DISPLAY", "")
    page = show(user, RAMP)
    assert "needs OpenGL" in page.slices.three_d.canvas.message
    user.wheel(page.slices.views[0, "Axial"].pane, 1)
    assert page.scene.crosshair_mm[0] == 6
