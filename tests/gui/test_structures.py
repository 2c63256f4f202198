"""A structure set in the window: offered with its volume, drawn, hidden, undone and written again."""

from PyQt6.QtCore import QPoint

import ctstudio as ct
from tests.structure_sets import box, circle, ct_series, save, structure_set


def test_structures_are_offered_drawn_hidden_and_written(user, tmp_path):
    folder, planes, said = ct_series(tmp_path / "ct"), (-1.5, 1.5, 4.5), []
    structures = ("Rod", [circle(5, z) for z in planes]), ("Body", [box(-20, 20, -16, 16, z) for z in planes])
    save(structure_set(*structures, ("Iso", [[(0, 0, 0)]]), PatientID="P2"), folder / "RS.dcm")

    def tick(table, row):
        cell = table.visualItemRect(table.item(row, 0))
        user.click(table.viewport(), QPoint(cell.left() + 9, cell.center().y()))

    def take_the_body(dialog):
        said.append(dialog.banner.text)
        user.click(dialog.none)
        tick(dialog.table, 1)
        user.click(dialog.add)

    user.in_next_dialog(take_the_body)
    user.open(folder / "CT0.dcm")
    page = user.step("View")
    user.wait()
    (body,), table = user.document.rois, page.measures.table
    assert body.name == "Body" and "Iso" in said[0] and "ANOTHER PATIENT" in said[0] and "PATIENT" in page.banner.text
    assert (table.rows[0][0].swatch, table.rows[0][-1].text) == ("#ff8001", "11.5")

    def is_drawn(plane, place):
        pane = page.slices.views[0, plane].pane
        colour = user.pixel(pane, pane.to_screen(place))
        return colour.red() - colour.blue() > 60

    rims = ("Axial", (16, 8)), ("Coronal", (-3, 8)), ("Sagittal", (-3, 8))
    assert all(is_drawn(*rim) for rim in rims)
    axial = page.slices.views[0, "Axial"].pane
    user.drag(axial, axial.to_screen((5, 5)), axial.to_screen((9, 9)))
    user.click(axial, axial.to_screen((5, 5)))
    assert (user.document.rois, page.scene.chosen_roi) == ((body,), 0)
    tick(table, 0)
    assert not any(is_drawn(*rim) for rim in rims)

    user.names_file(written := tmp_path / "ours.dcm")
    user.pick(page.measures.exports, "Structure set…")
    user.wait()
    assert ct.region_mask(ct.open_regions(written)["Body"], page.scene.layers[0].volume.grid).sum() == 20 * 16 * 3

    def with_the_regions(dialog):
        user.click(dialog.series.editors["has_regions"])
        user.wait()
        user.click(dialog.write)

    user.names_file(tmp_path / "series")
    user.in_next_dialog(with_the_regions)
    user.window.menus.actions["DICOM series…"].trigger()
    user.wait()
    assert list(ct.open_regions(tmp_path / "series")) == ["Body"]
    user.activate()
    user.keys("Ctrl+Z", "Ctrl+Z")  # the drag changed the grey window
    assert not user.document.rois
    user.in_next_dialog(lambda dialog: user.click(dialog.add))
    user.open(folder / "RS.dcm")
    assert [roi.name for roi in user.document.rois] == ["Rod", "Body"] and len(user.document.imports) == 1
