"""For each limit, something that a user might bring, of any size. Each case takes that size and a folder."""

import struct
import zipfile
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import scipy.io
import tifffile

import ctstudio as ct
from ctstudio.analysis.path_length import ParallelRays, path_lengths_mm
from ctstudio.app.phantoms import named_phantom
from ctstudio.batch.changes import combinations
from ctstudio.common.number_text import parse_count
from ctstudio.core.grid import with_sizes
from ctstudio.io.common.dicom_file import read_dicom_file
from ctstudio.io.common.json_file import decode_json
from ctstudio.io.common.number_list import read_column
from ctstudio.io.common.text import read_text
from ctstudio.io.common.toml_text import parse_toml
from ctstudio.io.results_file import keep_results
from ctstudio.io.scans.description import describe_scan
from ctstudio.io.scans.header_fields import Fields, header_number, read_xml
from ctstudio.io.scans.ini_header import IniHeader
from ctstudio.io.scans.rtk_geometry import ROOT, read_geometry
from ctstudio.io.scans.varian_checks import checked_xim_header
from ctstudio.io.spectrum_table import parse_spectrum
from ctstudio.io.wedge_table import open_wedge
from ctstudio.physics.tissue_classes import TissueClass, require_in_order
from ctstudio.preprocess.checks import require_voxels_suited
from tests.kept_results import monthly
from tests.structure_sets import circle, item, save, structure_set
from tests.vendor_files import xim

ONE_MM = (1, 1, 1)


def file_of(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def ones(shape=(1, 4, 4), voxel_mm=ONE_MM):
    grid = ct.Grid(shape=shape, voxel_mm=voxel_mm)
    return ct.Volume(values=np.ones(shape, np.float32), grid=grid, quantity="electron-density")


def layout(**changes):
    return ct.Geometry(**{"beam": "parallel", "angles_deg": [0, 90], "columns": 8, "column_pitch_mm": 1} | changes)


def workbook(folder, *, parts=0, size_bytes=0):
    with closing(openpyxl.Workbook()) as book:
        book.active.append([1])
        book.save(folder / "a.xlsx")
    with zipfile.ZipFile(folder / "a.xlsx", "a", zipfile.ZIP_DEFLATED) as packed:
        for at in range(len(packed.namelist()), parts):
            packed.writestr(f"more/{at}", "")
        if size_bytes:
            packed.writestr("more", bytes(size_bytes - sum(one.file_size for one in packed.infolist())))
    read_column(folder / "a.xlsx", "angles")


def npz(count, folder):
    np.savez(folder / "a.npz", *np.ones((count, 2, 2)))
    describe_scan(folder / "a.npz")


def matlab(count, folder):
    scipy.io.savemat(folder / "a.mat", {f"a{at}": np.ones((2, 2)) for at in range(count)})
    describe_scan(folder / "a.mat")


def hdf5(folder, names):
    with h5py.File(folder / "a.h5", "w") as file:
        for name in names:
            file.create_group(name)
    describe_scan(folder / "a.h5")


def xim_properties(count, folder):
    checked_xim_header(file_of(folder, "a.xim", xim(np.ones((4, 4)), **{f"P{at}": 1 for at in range(count)})))


def dicom_files(count, folder):
    for at in range(count):
        file_of(folder, f"{at}.dcm", "")
    ct.open_volume(folder)


def dicom_elements(count, folder):
    dataset = structure_set(ContentSequence=[item() for _ in range(count)])
    dataset["ContentSequence"].is_undefined_length = True
    read_dicom_file(save(dataset, folder / "a.dcm"))


def dicom_nesting(depth, folder):
    inner = item()
    for _ in range(depth):
        inner = item(ContentSequence=[inner])
        inner["ContentSequence"].is_undefined_length = inner.is_undefined_length_sequence_item = True
    dataset = structure_set()
    dataset.add(inner["ContentSequence"])
    read_dicom_file(save(dataset, folder / "a.dcm"))


def nifti_header(size_bytes, folder):
    ct.save_volume(ones(), folder / "a.nii")
    whole = (folder / "a.nii").read_bytes()
    ct.open_volume(file_of(folder, "a.nii", whole[:108] + struct.pack("<f", size_bytes + 15 & ~15) + whole[112:]))


def tiff_pages(count, folder):
    tifffile.imwrite(folder / "a.tif", np.ones((count, 5, 5), np.float32), photometric="minisblack")
    ct.open_volume(folder / "a.tif", quantity="electron-density", voxel_mm=ONE_MM)


def materials(count, folder):
    ct.open_materials(
        file_of(folder, "a.csv", "name,density,formula\n" + "".join(f"M{at},1,H2O\n" for at in range(count)))
    )


def regions(count, folder):
    rows = "".join(f"R{at},0,0,2\n" for at in range(count))
    ct.open_regions(file_of(folder, "a.csv", "name,x_mm,y_mm,diameter_mm\n" + rows))


def contour_points(count, folder):
    ct.open_regions(save(structure_set(("A", [circle(9, 0, points=count)])), folder / "a.dcm"))


def inserts(count, folder):
    phantom = named_phantom("catphan504")
    first = phantom.inserts[0]
    replace(phantom, inserts=tuple(replace(first, roi=replace(first.roi, name=f"Rod {at}")) for at in range(count)))


def tissue_classes(count, folder):
    pair = (ct.find_material("water"), ct.find_material("bone"))
    require_in_order([TissueClass(name=f"C{at}", materials=pair, from_hu=at or None) for at in range(count)])


def path_samples(count, folder):
    thin = ones((1, 1, 1), (1, 2, 1))
    long = replace(thin, grid=replace(thin.grid, centre_mm=(0, count - 6, 0)))  # a sample a millimetre, and four more
    path_lengths_mm([thin, long], ParallelRays())


def wedge(count, folder):
    rows = "".join(f"{1 + at / 100},0.5\n" for at in range(count))
    open_wedge(file_of(folder, "a.csv", "thickness_mm,transmission\n" + rows), ct.find_material("water"))


def spectrum(count, folder):
    ct.Spectrum(energies_kev=np.linspace(20, 120, count), photons=np.ones(count), weighting="included")


CASES = {
    "LARGEST_TEXT_BYTES": lambda size, folder: read_text(file_of(folder, "a.txt", "1" * size)),
    "LONGEST_LINE": lambda size, folder: read_column(file_of(folder, "a.csv", "1" + " " * (size - 2) + "2"), "angles"),
    "MOST_TABLE_ROWS": lambda size, folder: read_column(file_of(folder, "a.csv", "0\n" * size), "angles"),
    "MOST_TABLE_CELLS": lambda size, folder: read_column(file_of(folder, "a.csv", ";".join("1" * size)), "angles"),
    "LARGEST_WORKBOOK_BYTES": lambda size, folder: workbook(folder, size_bytes=size),
    "MOST_WORKBOOK_PARTS": lambda size, folder: workbook(folder, parts=size),
    "DEEPEST_NESTING": lambda size, _: parse_toml("a = " + "[" * size + "]" * size),
    "DEEPEST_XML": lambda size, folder: read_xml(file_of(folder, "a.xml", "<a>" * size + "</a>" * size)),
    "LARGEST_NUMBER": lambda size, _: parse_count(f"{size - 1:.0f}"),
    "LARGEST_AMOUNT": lambda size, _: parse_spectrum(f"keV,photons\n40,1.0\n50,{size}\n"),
    "MOST_JSON_LISTS": lambda size, _: decode_json(b'{"format": 1, "a": [%s0]}' % (b"[]," * (size - 2)), dict, 1),
    "MOST_FRAMES": lambda size, _: layout(angles_deg=np.zeros(size)),
    "LARGEST_FRAME_PIXELS": lambda size, _: layout(columns=size),
    "LARGEST_HEADER_NUMBER": lambda size, _: header_number(str(size)),
    "LONGEST_HEADER_VALUE": lambda size, folder: Fields(iter([("a", "x" * size)]), folder).text("a"),
    "MOST_HEADER_LINES": lambda size, folder: IniHeader(file_of(folder, "a.log", "a=1\n" * size)),
    "MOST_XML_ELEMENTS": lambda size, folder: read_xml(file_of(folder, "a.xml", f"<a>{'<b/>' * (size - 1)}</a>")),
    "MOST_RTK_VIEWS": lambda size, folder: read_geometry(
        file_of(folder, "a.xml", f"<{ROOT}>{'<Projection/>' * size}</{ROOT}>")
    ),
    "MOST_XIM_PROPERTIES": xim_properties,
    "MOST_NPZ_ARRAYS": npz,
    "MOST_MATLAB_ARRAYS": matlab,
    "MOST_HDF5_OBJECTS": lambda size, folder: hdf5(folder, map(str, range(size))),
    "DEEPEST_HDF5": lambda size, folder: hdf5(folder, ["a/" * size]),
    "LONGEST_VOLUME_SIDE": lambda size, _: ct.Grid(shape=(1, 1, size), voxel_mm=ONE_MM),
    "SMALLEST_VOXEL_MM": lambda size, _: ct.Grid(shape=(1, 1, 1), voxel_mm=(1, 1, size)),
    "LARGEST_LENGTH_MM": lambda size, _: ct.Grid(shape=(1, 1, 1), voxel_mm=(1, 1, size)),
    "MOST_DICOM_FILES": dicom_files,
    "MOST_DICOM_ELEMENTS": dicom_elements,
    "DEEPEST_DICOM_NESTING": dicom_nesting,
    "LARGEST_NIFTI_HEADER_BYTES": nifti_header,
    "LARGEST_HEADER_BYTES": lambda size, folder: ct.open_volume(file_of(folder, "a.mha", "a = \n" + "x" * (size - 5))),
    "MOST_TIFF_PAGES": tiff_pages,
    "LONGEST_GRID_SIDE": lambda size, _: with_sizes(ones().grid, {"shape": (1, 1, size)}, 0),
    "MOST_VOXELS_A_PIXEL": lambda size, _: require_voxels_suited(ones(voxel_mm=(1, 1, 1 / size)).grid, layout()),
    "MOST_EPOCHS": lambda size, _: ct.Polyquant(epochs=size),
    "MOST_SUBSETS": lambda size, _: ct.Polyquant(subsets=size),
    "LARGEST_OVERSAMPLING": lambda size, _: ct.Polyquant(oversample=size),
    "MOST_KNEES": lambda size, _: ct.Polyquant(knees=np.linspace(0.1, 2, size)),
    "MOST_MATERIALS": materials,
    "MOST_ENERGIES": spectrum,
    "MOST_SCANS": lambda size, _: ct.reconstruct([ones()] * size),
    "MOST_TISSUE_CLASSES": tissue_classes,
    "MOST_BATCH_RUNS": lambda size, _: combinations([["epochs", *map(str, range(1, size + 1))]]),
    "MOST_REGIONS": regions,
    "MOST_CONTOUR_POINTS": contour_points,
    "MOST_PATH_SAMPLES": path_samples,
    "MOST_FIELDS": lambda size, _: ct.DosePlan(target="PTV", gantry_deg=range(size)),
    "MOST_KEPT_RESULTS": lambda size, folder: keep_results(folder / "a.sqlite", list(map(monthly, range(size)))),
    "MOST_INSERTS": inserts,
    "MOST_WEDGE_STEPS": wedge,
}
# Input of the true size would take long to make, so these are tried with the limit lowered.
LOWERED = dict.fromkeys(
    (
        *("MOST_TABLE_ROWS", "MOST_TABLE_CELLS", "MOST_HEADER_LINES", "MOST_XML_ELEMENTS", "MOST_XIM_PROPERTIES"),
        *("MOST_NPZ_ARRAYS", "MOST_MATLAB_ARRAYS", "MOST_HDF5_OBJECTS", "MOST_DICOM_FILES", "MOST_TIFF_PAGES"),
        *("MOST_MATERIALS", "MOST_ENERGIES", "MOST_BATCH_RUNS", "MOST_REGIONS", "MOST_CONTOUR_POINTS"),
        *("MOST_KEPT_RESULTS", "MOST_WEDGE_STEPS", "MOST_WORKBOOK_PARTS", "MOST_DICOM_ELEMENTS"),
        "MOST_RTK_VIEWS",
    ),
    37,
) | dict.fromkeys(("LARGEST_TEXT_BYTES", "LARGEST_WORKBOOK_BYTES"), 3 << 20)
