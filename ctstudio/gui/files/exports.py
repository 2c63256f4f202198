"""Writing reports, pictures and the data of plots and tables to files that the user names."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QBuffer
from PyQt6.QtGui import QImage
from PyQt6.QtWidgets import QMenu, QToolButton, QWidget

from ctstudio.common.errors import InputError
from ctstudio.gui import dialogs
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import tool_button
from ctstudio.io.common.atomic import file_name, write_file
from ctstudio.io.common.table import write_table
from ctstudio.io.report_file import save_report
from ctstudio.qa.report import Report

Data = tuple[Sequence[str], Sequence[Sequence[str | float | None]]]  # a header and rows
PAGE_ENDINGS = {"PDF (*.pdf)": ".pdf", "Web page (*.html)": ".html"}
REPORT_ENDINGS = {
    **PAGE_ENDINGS,
    **dialogs.CSV,
    "JSON, which can be imported (*.json)": ".json",
}


def ask_for_target(studio: Studio, parent: QWidget, name: str, endings: Mapping[str, str]) -> Path | None:
    if path := dialogs.ask_to_save(parent, f"Export {name}", studio.folder / file_name(name), endings):
        try:
            studio.session.require_not_a_scans_file(path)
        except InputError as error:
            studio.show_error(error)
            return None
        studio.folder = path.parent
    return path


def export(
    studio: Studio, parent: QWidget, name: str, endings: Mapping[str, str], write: Callable[[Path], object]
) -> None:
    """Ask for a path, and call `write` with it in the background."""
    if path := ask_for_target(studio, parent, name, endings):
        write_in_background(studio, path, write)


def write_in_background(studio: Studio, path: Path, write: Callable[[Path], object]) -> None:
    studio.perform(
        f"Writing {path.name}…", partial(write, path), lambda _: studio.notify(f"Wrote {path}"), must_finish=True
    )


def export_report(
    studio: Studio, parent: QWidget, name: str, make: Callable[[], Report], endings: Mapping[str, str] = REPORT_ENDINGS
) -> None:
    if not (path := ask_for_target(studio, parent, name, endings)):
        return

    def tell(warnings: list[str]) -> None:
        studio.notify(f"Wrote {path}")
        for text in warnings:
            studio.said.emit("warning", text)

    studio.perform(f"Writing {path.name}…", lambda: save_report(make(), path), tell, must_finish=True)


def export_picture(studio: Studio, widget: QWidget, name: str) -> None:
    export(studio, widget, name, dialogs.PNG, partial(write_picture, widget.grab().toImage()))


def export_data(studio: Studio, parent: QWidget, name: str, data: Callable[[], Data]) -> None:
    header, rows = data()
    export(studio, parent, name, dialogs.CSV, lambda path: write_table(path, header, rows))


def export_button(studio: Studio, name: str, picture: QWidget | None, data: Callable[[], Data] | None) -> QToolButton:
    button = tool_button("tray-arrow-up", f"Export the {name}")
    menu = QMenu(button)
    if picture:
        menu.addAction("Export picture…", partial(export_picture, studio, picture, name))
    if data:
        menu.addAction("Export data…", partial(export_data, studio, button, name, data))
    button.setMenu(menu)
    button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    return button


def write_picture(picture: QImage, path: Path) -> None:
    encoded = QBuffer()  # Qt would not say why a file could not be written
    if not picture.save(encoded, "PNG"):
        raise InputError("cannot be written: the picture is empty or too large", file=path)
    write_file(path, encoded.data().data())
