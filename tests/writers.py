"""Every kind of output, each written from small data. A new writer gets a line in `WRITERS`."""

import tempfile
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

import ctstudio as ct
from ctstudio.analysis.pictures import Picture
from ctstudio.app.document import Document, Imported
from ctstudio.app.phantoms import named_phantom
from ctstudio.app.storage.session_file import save_session
from ctstudio.app.storage.volume_arrays import HeldArray
from ctstudio.app.storage.volume_store import VolumeStore
from ctstudio.batch.ledger import Entry
from ctstudio.batch.summary import write_summary
from ctstudio.core.beam import PhotonSpectrum
from ctstudio.core.density_table import DensityTable
from ctstudio.io.density_tables import save_density_table
from ctstudio.io.dose_folder import save_dose_folder
from ctstudio.io.map_file import save_map
from ctstudio.io.material_table import save_materials
from ctstudio.io.phantom_file import save_phantom
from ctstudio.io.picture import save_comparison_picture
from ctstudio.io.results_file import keep_results
from ctstudio.io.scan_file import save_scan
from ctstudio.io.scans.rtk import save_rtk
from ctstudio.io.spectrum_table import save_spectrum
from ctstudio.io.uncertainty_maps import save_uncertainty_parts
from ctstudio.io.volume_file import save_volume
from ctstudio.io.volumes.export_choices import AS_STATED, ExportChoices
from tests.doses import sphere, water_comparison
from tests.kept_results import monthly
from tests.scans import geometry, simulate
from tests.structure_sets import ct_series
from tests.trusted import trusted_volume

VOLUME = trusted_volume()
REGIONS = [ct.Region(name="Centre", radius_mm=10)]
MAP = Picture(values=VOLUME.values[0], corner=(0.0, 0.0), pitches=(1.0, 1.0), grows_downwards=False)
TABLE = DensityTable(name="CT", hu=(-1000, 0), materials=("Air", "Water"), columns={"mass-density": (0.0, 1.0)})
_comparison = cache(water_comparison)


@cache
def _report():
    report = ct.measure(VOLUME, REGIONS)
    return replace(report, sections=[replace(one, images=[], charts=[]) for one in report.sections])  # slow to draw


@cache
def _on_series():
    with tempfile.TemporaryDirectory() as folder:
        return ct.open_volume(ct_series(Path(folder, "ct")))


@cache
def _scan():
    return simulate(geometry(views=12))


def _blank_demo_picture(path):
    with mock.patch.multiple(Figure, draw=mock.DEFAULT, colorbar=mock.DEFAULT):  # which are slow
        save_comparison_picture({"Block": VOLUME}, VOLUME, path)


def _picture_from_window(path):
    from PyQt6.QtGui import QImage

    from ctstudio.gui.files.exports import write_picture

    (picture := QImage(20, 20, QImage.Format.Format_RGB32)).fill(0)
    write_picture(picture, path)


# By the name of what is written. One without an ending is a folder.
WRITERS = {
    **{
        f"volume{ending}": partial(save_volume, VOLUME)
        for ending in (".npy", ".nii", ".nii.gz", ".nrrd", ".mha", ".tif")
    },
    "slice.tif": partial(
        save_volume, ct.Volume(values=np.ones((1, 30, 40)), grid=replace(VOLUME.grid, shape=(1, 30, 40)), quantity="hu")
    ),
    "series": lambda path: save_volume(VOLUME, path, ExportChoices(numbers="planning", rois=(sphere("Ball", 9),))),
    "parts": lambda path: save_uncertainty_parts(VOLUME, path, ".npy", AS_STATED),
    "structures.dcm": lambda path: ct.save_regions(REGIONS, path, _on_series()),
    "doses": lambda path: save_dose_folder(_comparison(), path),
    "scan": lambda path: save_scan(_scan(), path),
    "rtk": lambda path: save_rtk(_scan(), path),
    "calibration.toml": partial(ct.save_calibration, VOLUME.calibration),
    "regions.toml": partial(ct.save_regions, REGIONS),
    "phantom.toml": lambda path: save_phantom(named_phantom("catphan504"), path),
    **{
        f"report{ending}": lambda path: ct.save_report(_report(), path) for ending in (".pdf", ".html", ".csv", ".json")
    },
    "map.tif": partial(save_map, MAP),
    "map.csv": partial(save_map, MAP),
    "demo.png": _blank_demo_picture,
    "window.png": _picture_from_window,
    "spectrum.csv": partial(save_spectrum, PhotonSpectrum(energies_kev=np.array([40.0, 60.0]), photons=np.ones(2))),
    "materials.csv": partial(save_materials, [("Water", "1", "H2O")]),
    "densities.csv": partial(save_density_table, TABLE),
    "summary.csv": partial(write_summary, [Entry(number=1, name="run", scans=(), swept={})]),
    "recovered.npy": lambda path: VolumeStore(path.parent).add(
        {path.name: HeldArray({"values": VOLUME.values}, "values")}
    ),
    "results.sqlite": lambda path: keep_results(path, [monthly(1)]),
    "work.ctstudio": partial(save_session, Document(imports=(Imported(name="Block", volume=VOLUME),))),
}
