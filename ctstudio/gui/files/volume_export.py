"""Writing a volume from the window: to a file, or through a dialog of its own to a DICOM series."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QWidget

from ctstudio.app.document import Shown, named
from ctstudio.core.volume import Volume
from ctstudio.gui.files.dicom_dialog import DICOM_FOLDER, DicomDialog
from ctstudio.gui.files.exports import ask_for_target, write_in_background
from ctstudio.gui.studio import Studio
from ctstudio.io.region_file import require_source_series, save_structure_set
from ctstudio.io.volume_file import is_dicom_target, save_volume, volume_ending
from ctstudio.io.volumes.export import VolumeExport
from ctstudio.io.volumes.planning_numbers import OWN_VALUES, table_path

_KINDS = {
    "NIfTI (*.nii.gz *.nii)": ".nii.gz",
    **DICOM_FOLDER,
    "NRRD (*.nrrd)": ".nrrd",
    "MetaImage (*.mha)": ".mha",
    "NumPy array (*.npy)": ".npy",
    "TIFF stack (*.tif *.tiff)": ".tif",
}


def export_volume(studio: Studio, parent: QWidget, result: Shown) -> None:
    if path := _ask_for_path(studio, parent, result.name):
        if is_dicom_target(path):
            _export_series(studio, parent, result.name, path, named(result))
        else:
            write_in_background(studio, path, partial(save_volume, result.volume))


def export_dicom(studio: Studio, parent: QWidget, result: Shown) -> None:
    _export_series(studio, parent, result.name, None, named(result))


def export_derived(studio: Studio, parent: QWidget, name: str, make: Callable[[], Volume]) -> None:
    """Export a volume that takes a while to make, such as a bound."""
    if path := _ask_for_path(studio, parent, name):
        if is_dicom_target(path):
            studio.perform("Converting…", make, partial(_export_series, studio, parent, name, path))
        else:
            write_in_background(studio, path, lambda target: save_volume(make(), target))


def export_structure_set(studio: Studio, parent: QWidget, result: Shown) -> None:
    """Write the regions on the DICOM images that a volume was read from. Raises `InputError` if there are none."""
    require_source_series(volume := named(result))
    if not (path := ask_for_target(studio, parent, "structures", {"DICOM RT structure set (*.dcm)": ".dcm"})):
        return

    def tell(warnings: list[str]) -> None:
        studio.notify(f"Wrote {path}")
        for text in warnings:
            studio.said.emit("warning", f"{path.name}: {text}")

    write = partial(save_structure_set, studio.session.document.rois, volume, path)
    studio.perform(f"Writing {path.name}…", write, tell, must_finish=True)


def _ask_for_path(studio: Studio, parent: QWidget, name: str) -> Path | None:
    """The kind of file that was last chosen is offered first."""
    last = studio.preferences.volume_ending
    if path := ask_for_target(studio, parent, name, dict(sorted(_KINDS.items(), key=lambda kind: kind[1] != last))):
        studio.preferences.volume_ending = {".nii": ".nii.gz", ".tiff": ".tif"}.get(
            ending := volume_ending(path), ending
        )
    return path


def _export_series(studio: Studio, parent: QWidget, name: str, path: Path | None, volume: Volume) -> None:
    dialog = DicomDialog(parent, studio, volume, name, path)
    is_accepted, form, folder = dialog.exec(), dialog.form, dialog.path
    dialog.deleteLater()
    if not (is_accepted and folder):
        return

    def tell(export: VolumeExport | None) -> None:
        has_table = form.choices().numbers != OWN_VALUES
        studio.notify(f"Wrote {folder}" + (f", and its table to {table_path(folder).name}" if has_table else ""))
        for text in export.warnings if export else ():
            studio.said.emit("warning", f"{folder.name}: {text}")

    studio.folder = folder.parent
    write = partial(save_volume, form.positioned_volume(), folder, form.choices())
    studio.perform(f"Writing {folder.name}…", write, tell, must_finish=True)
