"""Reading a block of TOML, CSV or JSON with the product's readers."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import ctstudio as ct
from ctstudio.common.errors import InputError
from ctstudio.io.bowtie_table import open_bowtie_profile
from ctstudio.io.common.number_list import read_column
from ctstudio.io.density_tables import open_certificate, open_density_table
from ctstudio.io.phantom_file import open_phantom
from ctstudio.io.scans.data_table import DATA_KEYS
from ctstudio.io.spectrum_table import open_spectrum
from ctstudio.io.wedge_table import open_wedge

SMALL_SCAN = {
    "format": 1,
    "geometry": {
        "beam": "cone",
        "source_to_isocentre_mm": 1000,
        "source_to_detector_mm": 1500,
        "column_pitch_mm": 1,
        "row_pitch_mm": 1,
        "angles_deg": {"start": 0, "step": 5},
    },
    "data": {"projections": "counts.npy", "flat": "flat.npy"},
}
SMALL_PHANTOM = {
    "format": 1,
    "name": "Phantom",
    "inserts": [{"name": "Fat", "x_mm": 40, "y_mm": 0, "diameter_mm": 10, "material": "Adipose"}],
}
VIEWS, ROWS, COLUMNS = 72, 4, 16


def _write_frames(folder, table):
    """Write each array that a [data] table names."""
    import tifffile

    levels = {"projections": np.full((VIEWS, ROWS, COLUMNS), 9000), "flat": np.full((ROWS, COLUMNS), 10000)}
    levels |= {"dark": np.full((ROWS, COLUMNS), 10), "scatter": np.full((VIEWS, ROWS, COLUMNS), 10)}
    for key in levels.keys() & table.keys() & set(DATA_KEYS):
        if isinstance(table[key], str):
            save = tifffile.imwrite if table[key].endswith((".tif", ".tiff")) else np.save
            save(folder / table[key], levels[key].astype(np.uint16))


def _write_matrices(path):
    turns = np.radians(np.arange(VIEWS) * 5)
    matrices = []
    for cos, sin in zip(np.cos(turns), np.sin(turns), strict=True):
        depth = np.array([-sin, cos, 0, 1000])
        across, along = np.array([cos, sin, 0, 0]), np.array([0, 0, 1, 0])
        matrices.append([2400 * across + (COLUMNS - 1) / 2 * depth, 2400 * along + (ROWS - 1) / 2 * depth, depth])
    np.savetxt(path, np.reshape(matrices, (VIEWS, 12)))


def _write_data_exchange(path):
    import h5py

    with h5py.File(path, "w") as file:
        file["exchange/data"] = np.full((VIEWS, ROWS, COLUMNS), 9000, np.uint16)
        file["exchange/data_white"] = np.full((2, ROWS, COLUMNS), 10000, np.uint16)
        file["exchange/theta"] = np.arange(VIEWS) * 2.5


def as_scan_file(path):
    """The block is a scan file, or some tables of one. The files that it names are made up."""
    stated = tomllib.loads(path.read_text("utf-8"))
    if source := stated.get("from"):
        _write_data_exchange(path.with_name(source))
    else:
        geometry = stated.get("geometry", {})
        stated = SMALL_SCAN | stated
        if matrices := geometry.get("projection_matrices"):
            _write_matrices(path.with_name(matrices))
        else:
            stated["geometry"] = SMALL_SCAN["geometry"] | geometry
        _write_frames(path.parent, stated["data"])
    if table := stated.get("spectrum", {}).get("file"):
        path.with_name(table).write_text("keV,photons\n40,2\n60,4\n80,3\n")
    (whole := path.with_name("whole.toml")).write_text(tomli_w.dumps(stated), "utf-8")
    ct.open_scan(whole)


def as_phantom_file(path):
    """The block is a phantom's file, or some tables of one."""
    stated = tomllib.loads(path.read_text("utf-8"))
    (whole := path.with_name("whole.toml")).write_text(
        tomli_w.dumps(stated if "format" in stated else SMALL_PHANTOM | stated), "utf-8"
    )
    open_phantom(whole)


def as_wedge(path):
    open_wedge(path, None)


def as_provenance(path):
    ct.Provenance.from_dict(json.loads(path.read_text("utf-8")))


READERS = {
    "toml": (as_scan_file, as_phantom_file, ct.open_regions, ct.open_calibration),
    "csv": (
        *(ct.open_materials, ct.open_regions, as_wedge, open_density_table, open_certificate),
        *(open_spectrum, open_bowtie_profile, read_column),
    ),
    "json": (as_provenance, ct.open_provenance),
}


def read_data(block):
    """One of the product's readers must accept the block."""
    (folder := Path("data block")).mkdir()
    (path := folder / f"block.{block.language}").write_text(block.text, "utf-8")
    refusals = []
    try:
        for read in READERS[block.language]:
            try:
                return read(path)
            except InputError as error:
                refusals.append(f"{read.__name__}: {error}")
    finally:
        shutil.rmtree(folder)
    raise AssertionError("No reader accepts it:\n" + "\n".join(refusals))
