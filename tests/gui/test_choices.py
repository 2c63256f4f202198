"""Questions that a file raises as it is read."""

import openpyxl
from PyQt6.QtWidgets import QInputDialog

from ctstudio.gui import dialogs
from ctstudio.io.material_table import open_materials


def test_the_window_asks_which_sheet_only_if_several_could_serve(at_work, tmp_path):
    user, book, offered, read = at_work, openpyxl.Workbook(), [], []
    book.active.append(["measured in", 2024])
    for name in ("Head", "Body"):
        sheet = book.create_sheet(name)
        for row in (["name", "density", "formula"], [f"{name} insert", 1.1, "H2O"]):
            sheet.append(row)
        book.save(tmp_path / f"{name}.xlsx")

    def choose_the_last(dialog):
        assert isinstance(dialog, QInputDialog)
        offered.append(dialog.comboBoxItems())
        dialog.setTextValue(offered[-1][-1])
        dialog.accept()

    page = user.step("Materials")
    user.in_next_dialog(choose_the_last)
    for name in ("Head", "Body"):
        user.names_file(tmp_path / f"{name}.xlsx")
        page.ask_and_read("Import materials", dialogs.TABLES, open_materials, read.extend)
        user.wait()
    assert (offered, [one.name for one in read]) == ([["Head", "Body"]], ["Head insert", "Body insert"])
