"""Checks that write a file of each format, and read it back."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ctstudio.app.phantoms import check_phantom
from ctstudio.cli.checks.bench import SelfTestBench, require
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.io.material_table import open_materials
from ctstudio.io.report_file import REPORT_ENDINGS, save_report
from ctstudio.io.scans.readers import read_header
from ctstudio.io.volume_file import read_volume, save_volume

VOLUME_ENDINGS = (".npy", ".nii", ".nii.gz", ".nrrd", ".mha", ".tif", "")
# No two are alike, so that a flip or a swap shows. JPEG 2000 needs 32 pixels a side.
VALUES = np.arange(12 * 32 * 40, dtype=np.uint16).reshape(12, 32, 40)
GRID = Grid(shape=VALUES.shape, voxel_mm=(2.0, 1.0, 1.0))
MATERIAL = ("Полиэтилен высокой плотности", 0.95, "C2H4")


def check_volumes(bench: SelfTestBench) -> str:
    for ending in VOLUME_ENDINGS:
        _require_same_volume(_saved_volume(bench.folder / f"volume{ending}"), ending or "DICOM")
    return f"{', '.join(filter(None, VOLUME_ENDINGS))} and DICOM come back as written"


def check_compressed_dicom(bench: SelfTestBench) -> str:
    import imagecodecs
    import pydicom

    lossless_jpeg = partial(imagecodecs.jpeg8_encode, lossless=True, predictor=1, bitspersample=16)
    compressions: dict[str, Callable[[Any], None]] = {
        "RLE": lambda image: image.compress(pydicom.uid.RLELossless),
        "JPEG 2000": lambda image: image.compress(pydicom.uid.JPEG2000Lossless),
        "lossless JPEG": partial(_compress, syntax=pydicom.uid.JPEGLosslessSV1, encode=lossless_jpeg),
        "JPEG-LS": partial(_compress, syntax=pydicom.uid.JPEGLSLossless, encode=imagecodecs.jpegls_encode),
    }
    for name, compress in compressions.items():
        folder = _saved_volume(bench.folder / name)
        for path in folder.iterdir():
            image = pydicom.dcmread(path)
            compress(image)
            image.save_as(path)
        _require_same_volume(folder, name)
    return f"{', '.join(compressions)} are decoded"


def check_projections(bench: SelfTestBench) -> str:
    writers: dict[str, tuple[str, Callable[[Path], object]]] = {
        "HDF5": ("scan.h5", _write_hdf5),
        "MATLAB": ("scan.mat", lambda path: scipy.io.savemat(path, {"projections": VALUES}, do_compression=True)),
        "PNG": ("png", partial(_write_images, ending="png")),
        "TIFF": ("tiff", partial(_write_images, ending="tif", compression="tiff_adobe_deflate")),
        "TIFF with LZW": ("lzw", partial(_write_images, ending="tif", compression="tiff_lzw")),
    }
    for kind, (name, write) in writers.items():
        write(bench.folder / name)
        stacks = read_header(bench.folder / name).stacks.values()
        require(any(np.array_equal(stack.whole(), VALUES) for stack in stacks), f"{kind} came back changed")
    return f"{', '.join(writers)} are read"


def check_tables(bench: SelfTestBench) -> str:
    import openpyxl

    rows, workbook = (("name", "density_g_cm3", "formula"), MATERIAL), openpyxl.Workbook()
    for row in rows:
        workbook.worksheets[0].append(row)
    workbook.save(bench.folder / "materials.xlsx")
    (bench.folder / "materials.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), "cp1251")
    for name in ("materials.xlsx", "materials.csv"):
        found = [(one.name, one.density_g_cm3) for one in open_materials(bench.folder / name)]
        require(found == [MATERIAL[:2]], f"{name} came back as {found}")
    return "xlsx, and CSV in a Cyrillic code page, are read"


def check_reports(bench: SelfTestBench) -> str:
    report = check_phantom(bench.volume)
    marks = {".pdf": (b"DejaVuSans-Bold", b"/FontFile2", b"/Subtype /Image"), ".html": (b"data:image/png",)}
    for ending in REPORT_ENDINGS:
        save_report(report, path := bench.folder / f"report{ending}")
        for mark in marks.get(ending, (b"Cortical bone",)):
            require(mark in path.read_bytes(), f"the {ending} report lacks {mark.decode()}")
    return f"the phantom is found, and {', '.join(REPORT_ENDINGS)} are written, with fonts and figures"


def _saved_volume(path: Path) -> Path:
    save_volume(Volume(values=VALUES.astype(np.float32), grid=GRID, quantity="hu", name="Self-test"), path)
    return path


def _require_same_volume(path: Path, kind: str) -> None:
    told: dict[str, Any] = {"quantity": "hu", "voxel_mm": GRID.voxel_mm} if path.suffix == ".npy" else {}
    volume = read_volume(path, **told)
    is_same = np.array_equal(volume.values, VALUES) and np.allclose(volume.grid.voxel_mm, GRID.voxel_mm)
    require(is_same, f"{kind} came back changed")


def _write_hdf5(path: Path) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", data=VALUES, compression="gzip")


def _write_images(folder: Path, ending: str, **options: Any) -> None:
    from PIL import Image

    folder.mkdir()
    for number, frame in enumerate(VALUES):
        Image.fromarray(frame).save(folder / f"view{number:02}.{ending}", **options)


def _compress(image: Any, syntax: str, encode: Callable[[NDArray[Any]], bytes | bytearray]) -> None:
    from pydicom import encaps

    image.PixelData = encaps.encapsulate([bytes(encode(image.pixel_array.view(np.uint16)))])
    image["PixelData"].VR, image["PixelData"].is_undefined_length = "OB", True
    image.file_meta.TransferSyntaxUID = syntax
