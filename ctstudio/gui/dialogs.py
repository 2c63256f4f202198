"""The questions that the window asks. Each returns None if the user backs out."""

from pathlib import Path

from PyQt6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QLabel,
    QMessageBox,
    QWidget,
)

from ctstudio.data.beam import HIGHEST_KVP
from ctstudio.physics.material import DENSITY_RANGE_G_CM3

_TOML = "TOML files (*.toml);;All files (*)"
_VOLUME_ENDINGS = {
    "NIfTI (*.nii.gz *.nii)": ".nii.gz",
    "NumPy array (*.npy)": ".npy",
    "TIFF stack (*.tif *.tiff)": ".tif",
    "DICOM series, in a new folder (*)": "",
}


def ask_toml_to_open(parent: QWidget, title: str, folder: Path) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(folder), _TOML)
    return Path(name) if name else None


def ask_calibration_path(parent: QWidget, folder: Path) -> Path | None:
    name, _ = QFileDialog.getSaveFileName(parent, "Save the calibration as", str(folder / "beam.toml"), _TOML)
    return Path(name) if name else None


def ask_volume_path(parent: QWidget, folder: Path, name: str) -> Path | None:
    chosen, kind = QFileDialog.getSaveFileName(parent, "Save volume", str(folder / name), ";;".join(_VOLUME_ENDINGS))
    if not chosen or Path(chosen).suffix:
        return Path(chosen) if chosen else None
    path = Path(chosen + _VOLUME_ENDINGS.get(kind, ""))
    # The dialog has asked about the name without its ending, so not about this file.
    return path if not path.is_file() or confirm(parent, f"{path.name} exists. Replace it?") else None


def confirm(parent: QWidget, question: str) -> bool:
    buttons = QMessageBox.StandardButton
    return QMessageBox.question(parent, "CT Studio", question, buttons.Yes | buttons.No, buttons.No) == buttons.Yes


class CalibrationDialog(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate the beam")
        self.material = QComboBox()
        self.material.setEditable(True)
        self.material.addItems(["Water", "PMMA", "Polystyrene", "LDPE", "Delrin", "Aluminium"])
        self.density = _optional_number(DENSITY_RANGE_G_CM3[1], 3, " g/cm³", "nominal")
        self.kvp = _optional_number(HIGHEST_KVP, 0, " kV", "from the scan")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.addRow(QLabel("The open scan must show one known material,\nwholly inside the field of view."))
        form.addRow("Material", self.material)
        form.addRow("Density", self.density)
        form.addRow("Tube voltage", self.kvp)
        form.addRow(buttons)

    def ask(self) -> tuple[str, float | None, float | None] | None:
        """Return the material, its density in g/cm³ and the voltage."""
        if not self.exec():
            return None
        return self.material.currentText(), self.density.value() or None, self.kvp.value() or None


def _optional_number(largest: float, decimals: int, unit: str, unset: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setRange(0.0, largest)
    box.setDecimals(decimals)
    box.setSuffix(unit)
    box.setSpecialValueText(unset)
    return box
