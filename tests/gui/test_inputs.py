"""The first four steps."""

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

import ctstudio
from ctstudio.gui.scan.projections import FLAT_FIELD
from ctstudio.io.scan_file import save_scan
from tests.gui.user import CTRL, RIGHT, on_plot
from tests.scans import SAMPLES, SLAB, geometry, simulate


def test_a_bad_geometry_is_marked_at_its_field_and_stops_a_run(at_work):
    user, page = at_work, at_work.step("Scan")
    sharp = page.preview.pane.picture.values
    user.type(page.geometry_form, "column_offset_mm", "7,5")
    user.wait()
    assert page.drawing.shown[0].column_offset_mm[0] == 7.5
    assert np.abs(page.preview.pane.picture.values - sharp).max() > 0.05
    user.type(page.geometry_form, "source_to_detector_mm", "90")
    user.wait()
    assert "distances swapped" in page.geometry_form.reasons["source_to_detector_mm"].text()
    assert user.window.sidebar.steps["Scan"].summary.text() == "Needs an answer"
    user.step("Materials")
    user.keys("Ctrl+R")
    assert page.isVisible()
    assert not user.session.queue.jobs
    user.type(page.geometry_form, "source_to_detector_mm", "95")
    user.keys("Ctrl+Z")
    assert page.geometry_form.editors["source_to_detector_mm"].text() == "90"
    user.keys("Ctrl+Z", "Ctrl+Z")
    user.wait()
    assert page.geometry_form.editors["source_to_detector_mm"].text() == "900"
    assert not user.session.is_modified
    assert user.tones()[0] == "good"


def test_projections_are_shown_and_counted_and_a_view_is_dropped(user, tmp_path):
    scan = simulate(geometry("cone", views=70, arc_deg=210), SLAB)
    scan.signal[:, 3, 4] = 0
    scan.signal[5, 6, 50:53] = 0
    save_scan(scan, tmp_path / "cone")
    user.open(tmp_path / "cone" / "scan.toml")
    page = user.step("Scan")
    assert "short scan, 210°" in page.coverage.text()
    assert page.bad_pixels.text() == "3 zero readings · 0 saturated · 1 dead pixel"
    pane, buttons = page.projections.stack.pane, page.projections.kinds.buttons
    user.wheel(pane, 5)
    assert pane.picture.values[8] == pytest.approx(np.log(scan.flat[0, 8] / scan.signal[5, 8]), abs=1e-5)
    user.click(page.projections.scales.buttons["Raw"])
    user.click(buttons["Sinogram"])
    assert np.array_equal(pane.picture.values, scan.signal[:, 8])
    user.click(buttons[FLAT_FIELD])
    assert np.array_equal(pane.picture.values, scan.flat[0])
    user.click(buttons["Projection"])
    user.click(page.drop_view)
    user.type(page.reduction_form, "column_binning", "2")
    user.wait()
    assert pane.caption == "View 5, at 15.0°, dropped"
    assert user.studio.review.scan.signal.shape == (69, 16, 56)


def declare_a_grid(user, page):
    """It is declared by its ratio, and hardens the detected spectrum."""
    form, before = page.anti_scatter_grid, page.view.detected
    assert not form.editors["strip_mm"].isVisible()
    user.type(form, "grid_ratio", "12")
    user.type(form, "strip_mm", "36")
    user.wait()
    assert "leaves no gap" in form.reasons["strip_mm"].text()
    user.type(form, "strip_mm", "0,05")
    user.wait()
    grid, after = user.session.recipe.beam.beam().anti_scatter_grid, page.view.detected
    assert (grid.ratio, grid.strip_mm, form.editors["lines_per_cm"].text()) == (12, 0.05, "60")
    assert after.typical @ after.energies_kev > before.typical @ before.energies_kev + 0.5


def test_the_spectrum_follows_filters_bowtie_table_and_grid(at_work, tmp_path):
    user, page = at_work, at_work.step("Spectrum")
    user.wait()
    first = page.view.centre
    assert "solver's" in page.plot.series[-1].name
    user.click(page.filtration.buttons["Unknown: estimate"])
    user.wait()
    assert not page.filters.isVisible()
    assert page.view.centre.half_value_layer_mm < first.half_value_layer_mm / 2
    user.click(page.filtration.buttons["Filters as listed"])
    user.wait()
    assert page.view.centre.half_value_layer_mm == first.half_value_layer_mm
    user.type(page.tube, "half_value_layer_mm", "2")
    user.wait()
    assert "2 mm cannot be reached" in page.tube.reasons["half_value_layer_mm"].text()
    user.type(page.tube, "half_value_layer_mm", "7.1")
    user.wait()
    assert "7.10 mm Al" in page.figures.text() and "of aluminium is added" in page.matched.text()
    user.keys("Ctrl+Z", "Ctrl+Z")
    user.click(page.filters.add)
    user.keys("Ctrl+A")
    user.write("Coper")
    user.keys("Return")
    user.wait()
    assert "did you mean 'copper'" in page.filters.table.rows[1][0].problem
    assert user.tones()[1] == "error"
    user.type_cell(page.filters.table, 1, 0, "Cu")
    user.choose(page.bowtie.editors["bowtie"], "Al")
    user.type(page.bowtie, "bowtie_edge_mm", "30")
    user.wait()
    beam = page.view
    assert first.half_value_layer_mm < beam.centre.half_value_layer_mm < beam.edge.half_value_layer_mm
    assert f"mean {beam.edge.spectrum.mean_kev:.1f} keV" in page.figures.text()
    assert page.profile.series[0].y[[0, 55, -1]] == pytest.approx([30, 0, 30])
    user.names_file(tmp_path / "bowtie.csv")
    user.export_data(page.profile)
    user.type(page.bowtie, "bowtie_edge_mm", "5")
    user.click(page.import_bowtie)
    user.wait()
    assert page.view.bowtie_mm == pytest.approx(beam.bowtie_mm)

    user.click(page.sources.buttons["Table"])
    user.wait()
    assert page.view.source.mean_kev == pytest.approx(beam.source.mean_kev)
    (tmp_path / "lines.csv").write_text("keV;photons\n50;1\n70;1\n")
    user.names_file(tmp_path / "lines.csv")
    user.click(page.import_table)
    user.wait()
    assert "choose one" in page.detector.reasons["weighting"].text()
    user.choose(page.detector.editors["weighting"], "Photon counting")
    user.type_cell(page.table.table, 1, 1, "1,5")
    user.wait()
    assert page.view.source.mean_kev == pytest.approx((50 * 0.5 + 70 * 1.5) / 2)
    user.click(page.reset)
    assert not user.session.is_modified
    user.wait()
    declare_a_grid(user, page)


def test_a_skipped_row_is_named_whether_it_is_imported_or_pasted(user, scan_file, tmp_path):
    text = "name,density,formula\nWax,0.9,CH2\nChalk,2.7,CaCO3\nTotal,3.6\n"
    (tmp_path / "m.csv").write_text(text)
    user.open(scan_file)
    page = user.step("Materials")
    user.names_file(tmp_path / "m.csv")
    user.click(page.load)
    user.wait()
    assert "m.csv: Skipped as a sum or a mean of other rows: line 4" in user.window.banner.text
    QApplication.clipboard().setText("\n" + text)
    user.click(page.paste)
    user.wait()
    assert "line 5 ('Total 3.6')" in user.window.banner.text


def test_materials_are_typed_pasted_added_and_exported(user, scan_file, tmp_path):
    def search(dialog):
        QTest.keyClicks(dialog.search, "teflon")
        QTest.keyClick(dialog.search, Qt.Key.Key_Return)

    user.open(scan_file)
    page = user.step("Materials")
    user.click(page.answers["Water"])
    assert page.count.text() == "1 of 1 enter the fit" and page.answers["Water"].isChecked()
    user.keys("Ctrl+Z")
    user.pick(page.sets, "Fit only Catphan")
    count = page.table.rowCount()
    user.click(page.new)
    user.write("C5H8O2")
    user.keys("Return")
    assert "density: is missing" in page.table.rows[count][1].problem
    user.type_cell(page.table, count, 1, "1.19")
    assert page.table.rows[count][3].value == pytest.approx(1.156, abs=0.002)

    QApplication.clipboard().setText("Ice\t0,92\tH2O\r\nOdd\t1\tH:11 O:70\r\n")
    user.keys("Ctrl+V")
    user.wait()
    assert "add up to 81" in page.table.rows[-1][2].problem
    assert "Odd" in page.banner.text
    assert user.tones()[2] == "error"
    user.click_row(page.table, count + 2)
    user.keys("Del")
    user.in_next_dialog(search)
    user.click(page.library)
    user.activate()
    user.click_row(page.table, count + 1)
    assert [one.name for one in page.plot.series] == ["Ice"]

    user.names_file(tmp_path / "mine")
    user.click(page.save)
    user.wait()
    written = ctstudio.open_materials(tmp_path / "mine.csv")
    assert written == tuple(row.material for row in user.document.recipe.materials)
    assert written[-1].name == "Teflon"
    user.names_file(SAMPLES / "materials.csv")
    user.click(page.load)
    user.wait()
    assert user.document.recipe.make_settings().materials == ctstudio.open_materials(SAMPLES / "materials.csv")


def test_knees_are_added_removed_typed_and_optimised_and_plastics_are_warned_of(user, scan_file, tmp_path):
    user.open(scan_file)
    page = user.step("Model fit")
    user.choose(page.presets, "The paper's")
    assert page.view.knees == pytest.approx([1.0036], abs=0.002)
    lung = int(page.view.values.argmin())
    assert page.view.density_errors[lung] > 0.03
    user.click(page.plot, on_plot(page.plot, 0.5), held=CTRL)
    assert page.view.knees[0] == pytest.approx(0.5, abs=0.01)
    assert abs(page.view.density_errors[lung]) < 0.003
    assert page.presets.currentIndex() == -1
    user.click(page.plot, on_plot(page.plot, page.view.knees[1]), RIGHT)
    assert len(page.view.knees) == 1

    user.type(page.form, "knees", "0.6, 1.5")
    typed = np.abs(page.view.density_errors).mean()
    user.click(page.optimise)
    user.wait()
    assert len(page.view.knees) == 2
    assert np.abs(page.view.density_errors).mean() < 0.7 * typed
    assert "(automatic knees: " in page.overall.text()
    user.click(page.tables.shown.buttons["Coefficients"])
    user.names_file(tmp_path / "lines.csv")
    user.export_data(page.tables.shown)
    lines = np.loadtxt(tmp_path / "lines.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")
    shown = [[cell.value for cell in cells] for cells in page.tables.coefficients.rows]
    assert len(shown) == 3 and lines[lines[:, 0] == 70, 1:] == pytest.approx(np.array(shown))
    user.click(page.several)
    assert sum(one.name.startswith("Fit at") for one in page.plot.series) == 4

    user.type(page.form, "knees", "1.026, 1.03, 1.034")
    assert "does not rise" in page.form.reasons["knees"].text()
    assert len(page.knees.lines) == 3

    user.click(page.automatic)
    user.pick(user.step("Materials").sets, "Add plastics")
    page = user.step("Model fit")
    user.wait()
    assert "lie off the fitted curve" in page.banner.text
    assert user.tones()[3] == "warning"
    user.choose(page.presets, "Plastics")
    user.wait()
    assert user.document.recipe.make_settings().materials == "plastics"
    assert user.tones()[3] == "good"
