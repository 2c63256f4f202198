"""Bringing a volume from a file into the work, asking for whatever the file does not say."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QPushButton, QWidget

from ctstudio.app.editing.region_edits import parse_point
from ctstudio.common.errors import InputError, error_context, require_positive
from ctstudio.common.number_text import parse_number
from ctstudio.core.volume import QUANTITIES, QUANTITIES_AT_AN_ENERGY, Volume
from ctstudio.gui import dialogs
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import column, label
from ctstudio.io.scans.description import may_be_either
from ctstudio.io.volume_file import VOLUME_ENDINGS, complete, read_stored
from ctstudio.io.volumes.quantity import apparent_quantity, suits
from ctstudio.io.volumes.stored import SeveralSeries, Stored
from ctstudio.recon.settings import Option

VOLUME_PATTERNS = " ".join(f"*{ending}" for ending in VOLUME_ENDINGS)
_OPTIONS = {
    "quantity": Option(label="Quantity", help="what the values are", kind="choice", choices=QUANTITIES),
    "energy_kev": Option(
        label="Energy", help="if it is monoenergetic", kind="text", unit="keV", unset="a scanner's own"
    ),
    "voxel_mm": Option(label="Voxel size", help="x, y and z", kind="text", unit="mm", unset="x y z"),
}
AS_SCAN = 2  # a dialog's outcome, beside accepted and rejected
Answers = tuple[str | None, float | None, tuple[float, ...] | None]


class AboutVolume(QDialog):
    """The dialog that asks what a volume's file leaves out."""

    manual_topic = "volumes.md"

    def __init__(self, parent: QWidget, name: str, stored: Stored, quantity: str | None) -> None:
        super().__init__(parent)
        self.setWindowTitle("About this volume")
        self.answers: Answers = None, None, None
        self.form, self._needs_size = Form(_OPTIONS, label_characters=11), stored.steps_mm is None
        energy_kev = stored.description.energy_kev
        self._texts = {"quantity": quantity or "", "energy_kev": f"{energy_kev:g}" if energy_kev else ""}
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.as_scan = QPushButton("These are projections…")
        self.as_scan.clicked.connect(lambda: self.done(AS_SCAN))
        buttons.addButton(self.as_scan, QDialogButtonBox.ButtonRole.ResetRole)
        layout = column(
            label(f"{name} does not say all that is needed. Check these.", wraps=True), self.form, buttons, gap=10
        )
        layout.setContentsMargins(14, 14, 14, 14)
        self.setLayout(layout)
        self.setMinimumWidth(50 * self.fontMetrics().horizontalAdvance("n"))
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.form.edited.connect(self._edit)
        self._edit("voxel_mm", "")

    def accept(self) -> None:
        self.form.commit()
        try:
            self.answers = self._parsed()
        except InputError as error:
            self.form.show_problem(error)
        else:
            super().accept()

    def _edit(self, name: str, text: str) -> None:
        self._texts[name] = text
        hidden = [] if self._needs_size else ["voxel_mm"]
        if not self._has_energy():
            hidden.append("energy_kev")
        self.form.show_texts(self._texts, hidden=hidden)

    def _has_energy(self) -> bool:
        return self._texts["quantity"] in QUANTITIES_AT_AN_ENERGY

    def _parsed(self) -> Answers:
        quantity, energy, sizes = (self._texts[name] for name in _OPTIONS)
        if not quantity:
            raise InputError("choose one", field="quantity")
        with error_context(field="energy_kev"):
            energy_kev = parse_number(energy) if energy and self._has_energy() else None
        with error_context(field="voxel_mm"):
            voxel_mm = parse_point(sizes) if self._needs_size else None
        for size_mm in voxel_mm or ():
            require_positive(size_mm, "voxel_mm")
        return quantity, energy_kev, voxel_mm


def import_volume(
    window: QWidget,
    studio: Studio,
    path: Path,
    then: Callable[[Volume], None],
    open_as_scan: Callable[[Path], None],
    series: int | None = None,
) -> None:
    perform = partial(studio.perform, f"Opening {path.name}…", bars_editing=True)

    def read() -> tuple[Stored, str | None] | list[str]:
        try:
            stored = read_stored(path, series)
        except SeveralSeries as several:
            return several.titles
        return stored, apparent_quantity(stored.values)

    def ask(found: tuple[Stored, str | None] | list[str]) -> None:
        if isinstance(found, list):
            if number := dialogs.ask_which_series(window, "Open which?", found):
                import_volume(window, studio, path, then, open_as_scan, number)
            return
        stored, apparent = found
        answers: Answers = None, None, None
        stated = stored.description.quantity
        is_stated = bool(stated and suits(stated, apparent))
        if stored.steps_mm is None or not is_stated:
            dialog = AboutVolume(window, path.name, stored, stated if is_stated else apparent)
            dialog.as_scan.setVisible(may_be_either(path))
            outcome, answers = dialog.exec(), dialog.answers
            dialog.deleteLater()
            if outcome == AS_SCAN:
                open_as_scan(path)
            if outcome != QDialog.DialogCode.Accepted:
                return
        perform(partial(complete, stored, path, *answers), then)

    perform(read, ask)
