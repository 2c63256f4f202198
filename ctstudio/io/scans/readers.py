"""Which reader a dropped file or folder needs."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.word_lists import listed
from ctstudio.io.refusals import decoding
from ctstudio.io.scans import arrays, flexray, images, micro_ct
from ctstudio.io.scans.folders import entries, unfinished_copies
from ctstudio.io.scans.image_folders import IMAGE_SUFFIXES, images_in, projection_folder
from ctstudio.io.scans.roles import assign_roles
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.preprocess.redundancy import FEWEST_ANGLES

HDF5_SUFFIXES = (".h5", ".hdf", ".hdf5", ".nx", ".nxs")
SCAN_SUFFIXES = (
    ".toml",
    ".raw",
    ".xml",
    ".xim",
    ".hnd",
    ".his",
    ".xtekct",
    ".log",
    ".pca",
    ".mat",
    ".npz",
    ".png",
    *HDF5_SUFFIXES,
)
EITHER_SUFFIXES = (".npy", ".tif", ".tiff")  # which may as well hold a volume
SNIFFED_BYTES = 4096
TRUEBEAM_DEPTH = 3  # of a frame below Scan.xml
HeaderReader = Callable[[], ScanHeader]


def read_header(path: Path, *, is_described: bool = False) -> ScanHeader:
    """Read the header of the scan in a file or a folder, whatever its format.

    `is_described` says that a scan.toml gives the whole geometry. A FleX-ray or phoenix folder is then a plain series
    of images, as it was before those readers, which name and flip the frames differently.
    """
    with (
        error_context(file=path),
        decoding("a scan of its kind"),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        path.stat()
        is_plain = is_described and _is_flexray_or_phoenix_series(path)
        if not (reader := partial(images.read_header, path) if is_plain else find_reader(path)):
            raise InputError("holds no projections in a known format; 'ctstudio manual importing' lists the formats")
        header = reader()
        assign_roles(header)
        series = (one.as_stored.files for one in header.stacks.values())
        header.warnings += unfinished_copies(dict.fromkeys(own[0].parent for own in series if len(own) > 1))
        return header


def find_reader(path: Path) -> HeaderReader | None:
    """Choose the reader for a path, by names and a few bytes of a few files."""
    if path.is_dir():
        return _of_folder(path)
    suffix, folder = path.suffix.lower(), path.parent
    if suffix == ".xim":
        listings = (one for above in path.absolute().parents[:TRUEBEAM_DEPTH] for one in entries(above, "Scan.xml"))
        if listing := next(listings, None):
            return lambda: _module("truebeam").read_header(listing, folder)
        return _lazy_reader("truebeam", folder, "read_frame_headers")
    if suffix in (".hnd", ".his") or path.name.lower() in ("_frames.xml", "projectioninfo.xml"):
        return _of_folder(folder)
    if suffix in (".mha", ".mhd"):
        geometries = filter(_is_rtk_geometry, entries(folder, "*.xml"))
        own = next((one for one in geometries if _module("rtk").has_its_views(path, one)), None)
        return partial(_module("rtk").read_header, own, path) if own else None
    if suffix == ".png" or images.is_one_of_a_series(path):
        return _of_header(folder) or partial(images.read_header, path)
    if own_reader := _of_file(path):
        return own_reader
    return _lazy_reader("dicom_projections", path) if _module("dicom_projections").count_kinds([path])[0] else None


def _of_file(path: Path) -> HeaderReader | None:
    suffix = path.suffix.lower()
    if path.name.lower() == "scan.xml":
        return _lazy_reader("truebeam", path)
    if suffix == ".pca":
        return _lazy_reader("phoenix", path)
    if path.name.lower() in flexray.SETTINGS_FILES:
        return partial(flexray.read_header, path.parent)
    if suffix == ".xml":
        return _lazy_reader("rtk", path)
    if suffix in (".xtekct", ".log"):
        return partial(micro_ct.read_nikon_header if suffix == ".xtekct" else micro_ct.read_bruker_header, path)
    if suffix in (".mat", *HDF5_SUFFIXES):
        return _lazy_reader("matlab" if suffix == ".mat" else "hdf5", path)
    if suffix in (".npz", *EITHER_SUFFIXES, *arrays.RAW_SUFFIXES):
        return partial(arrays.read_header, path)
    return None


def _of_header(folder: Path) -> HeaderReader | None:
    logs = filter(micro_ct.is_bruker_log, (one for one in entries(folder, "*.log") if not one.stem.endswith("_rec")))
    geometries = filter(_is_rtk_geometry, entries(folder, "*.xml"))
    micro_ct_headers = entries(folder, "*.xtekct") or entries(folder, "*.pca") or flexray.settings_files(folder)[:1]
    return _only(entries(folder, "Scan.xml") or micro_ct_headers or list(logs) or list(geometries))


def _of_folder(folder: Path) -> HeaderReader | None:
    files = entries(folder)

    def ending(*suffixes: str) -> list[Path]:
        return [one for one in files if one.suffix.lower() in suffixes]

    if reader := _of_header(folder):
        return reader
    for suffix, module in ((".hnd", "obi"), (".his", "elekta")):
        if ending(suffix):
            return _lazy_reader(module, folder)
    if frames := ending(".xim"):
        return find_reader(frames[0])
    if inner := [one for one in entries(folder, "Scan[0-9]") + entries(folder, "img_*") if one.is_dir()]:
        return _only(inner)
    projections, slices = _module("dicom_projections").count_kinds(files)
    if projections or slices:
        return _lazy_reader("dicom_projections", folder) if projections > slices else None
    if len(ending(*IMAGE_SUFFIXES)) >= FEWEST_ANGLES:
        return partial(images.read_header, folder)
    if not ending(".nxs", ".nx") and projection_folder(folder):
        return partial(images.read_parent_header, folder)
    return _only(ending(".nxs", ".nx") or ending(".mat", ".npz", *HDF5_SUFFIXES, *EITHER_SUFFIXES, ".raw"))


def _is_flexray_or_phoenix_series(path: Path) -> bool:
    folder = path if path.is_dir() else path.parent
    if not (entries(folder, "*.pca") or flexray.settings_files(folder)):
        return False
    return len(images_in(folder)) >= FEWEST_ANGLES if path.is_dir() else images.is_one_of_a_series(path)


def _only(paths: list[Path]) -> HeaderReader | None:
    if len(paths) > 1:
        raise InputError(
            f"holds several scans; open one of {listed([one.name for one in paths])}", file=paths[0].parent
        )
    return find_reader(paths[0]) if paths else None


def _is_rtk_geometry(path: Path) -> bool:
    with error_context(file=path), decoding("XML"), path.open("rb") as file:
        return b"RTKThreeDCircularGeometry" in file.read(SNIFFED_BYTES).replace(b"\0", b"")


def _lazy_reader(module: str, path: Path, function: str = "read_header") -> HeaderReader:
    return lambda: getattr(_module(module), function)(path)


def _module(name: str) -> ModuleType:
    """Import a format's module. Their libraries are slow to load, so each waits until it is needed."""
    return import_module(f"{__package__}.{name}")
