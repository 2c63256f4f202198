"""Asks what the open scan is of, to calibrate on it."""

from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QWidget

from ctstudio.data.beam import HIGHEST_KVP, LOWEST_KVP
from ctstudio.data.errors import InputError, blame
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import column, label
from ctstudio.physics.library import find_material
from ctstudio.physics.material import DENSITY_RANGE_G_CM3
from ctstudio.reconstruction.settings import Option
from ctstudio.session.choices import parse_options

_OPTIONS = {
    "material": Option(
        label="Material",
        kind="name",
        choices=("Water", "PMMA", "Polystyrene", "LDPE", "Delrin", "Aluminium"),
        help="a name, or a formula with a density",
    ),
    "density": Option(
        label="Density",
        kind="number",
        unit="g/cm³",
        limits=DENSITY_RANGE_G_CM3,
        unset="nominal",
        help="every later density is in proportion to this one",
    ),
    "kvp": Option(
        label="Tube voltage",
        kind="number",
        unit="kV",
        limits=(LOWEST_KVP, HIGHEST_KVP),
        unset="from the scan",
        help="without it, here or in the scan, only this material can be trusted afterwards",
    ),
}


class CalibrationDialog(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate the beam")
        self.form, self._typed = Form(_OPTIONS), dict[str, str]()
        self.form.show_texts({}, {"material": "Water"})
        self.form.edited.connect(self._typed.__setitem__)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self._check)
        buttons.rejected.connect(self.reject)
        about = label("The open scan must show one known material, wholly inside the field of view.", wraps=True)
        layout = column(about, self.form, buttons, gap=12)
        layout.setContentsMargins(14, 14, 14, 14)
        self.setLayout(layout)

    def ask(self) -> tuple[str, float | None, float | None] | None:
        """Return the material, its density in g/cm³ and the voltage."""
        answers = self._answers() if self.exec() else None
        self.deleteLater()
        return answers

    def _answers(self) -> tuple[str, float | None, float | None]:
        values = parse_options(_OPTIONS, self._typed)
        values.setdefault("material", "Water")
        with blame(field="material"):
            find_material(values["material"], values.get("density"))
        return values["material"], values.get("density"), values.get("kvp")

    def _check(self) -> None:
        self.form.commit()
        try:
            self._answers()
        except InputError as error:
            self.form.show_problem(error)
        else:
            self.accept()
