"""RTK's geometry XML with MetaImage projections, read and written."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.common.word_lists import listed
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.data_table import LARGEST_LINE_INTEGRAL
from ctstudio.io.scans.folders import entries, numbered_series, others, require_count, require_unbroken
from ctstudio.io.scans.header_fields import read_xml
from ctstudio.io.scans.rtk_geometry import geometry_text, read_geometry
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Stack, held
from ctstudio.io.volumes import metaimage
from ctstudio.io.volumes.stored import Stored
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.redundancy import FEWEST_ANGLES

_VOLUME_NAME, _PROJECTIONS_NAME = re.compile(r"(?i)fdk|recon|volume"), re.compile(r"(?i)proj")
_OWN_PROJECTIONS = "Line integrals"  # their name in the MetaImage header, where our volumes have theirs
ORIENTATION = (
    "RTK's files do not say how the patient lies in RTK's frame, so the head is taken to be towards +y and the front "
    "towards +z. If RTK's reader for Varian or for Elekta made them, head and foot must be swapped. For Elekta, "
    "the image must also be turned by 90°."
)


def read_header(path: Path, image: Path | None = None) -> ScanHeader:
    """Read the geometry in the XML at `path`, and find its projections.

    They are `image`, or the MetaImage beside the XML with a frame for each of its views.
    """
    header = ScanHeader(kind="RTK", path=image or path, geometry=read_geometry(path))
    views, images = len(header.geometry["angles_deg"]), _images(path.parent)
    series = _series(images, views, image)
    require_unbroken(series)
    stacks = [] if series else _stacks([image] if image else images, views)
    if len(stacks) > 1:
        raise InputError(f"could go with {listed([one.name for one in stacks])}; keep one beside it")
    if stacks and _is_named_as_a_volume(stacks[0]):
        header.warnings.append(f"{stacks[0].name} is taken for the projections, though it is named like a volume.")
    if not (paths := series or stacks):
        header.shape = (views,)
        try:
            _refuse_near_misses(images, views, path)
        except InputError as error:  # a scan.toml may yet name other projections
            header.frames_fault = error
        return header
    stored = _read_image(paths[0])
    shape = (views, *stored.values.shape[1:])
    stack = Stack(shape, lambda at: _one_frame(paths[at]), paths) if series else held(stored.values, paths[0])
    header.skipped = others(path.parent, [path, *paths])
    _add_detector(header, stack, stored)
    if stored.description.name != _OWN_PROJECTIONS:
        header.is_orientation_settled, header.orientation_warning = False, ORIENTATION
    return header


def save_rtk(scan: Scan, folder: Path) -> None:
    """Write geometry.xml and projections.mha, as line integrals, to a new or empty folder."""
    require_writable(folder, as_folder=True)
    geometry = scan.geometry
    text = geometry_text(geometry)
    require_memory(scan.signal.nbytes, what="taking the logarithms", cure="bin the detector")
    measurements, integrals = Measurements(scan), np.empty(geometry.shape, np.float32)
    for view in range(geometry.views):
        integrals[view] = measurements.line_integrals(np.array([view]))[0]
    grid = Grid(shape=geometry.shape, voxel_mm=(1.0, geometry.row_pitch_mm, geometry.column_pitch_mm))
    with replacing(folder) as temporary:
        temporary.mkdir()
        (temporary / "geometry.xml").write_text(text, encoding="utf-8")
        volume = Volume(values=integrals, grid=grid, quantity="attenuation", name=_OWN_PROJECTIONS)
        metaimage.write(volume, temporary / "projections.mha")


def has_its_views(image: Path, geometry: Path) -> bool:
    """Whether an image holds the geometry's projections, and is not a volume that only lies beside it."""
    views = sum(1 for _ in read_xml(geometry).iter("projection"))
    images = _images(image.parent)
    if _series(images, views, image):
        return True
    if _PROJECTIONS_NAME.search(image.stem):
        return _may_be_projections(image, views)
    return image.name in [one.name for one in _stacks(images, views)] and not _is_named_as_a_volume(image)


def _images(folder: Path) -> list[Path]:
    return [*entries(folder, "*.mha"), *entries(folder, "*.mhd")]


def _series(images: list[Path], views: int, wanted: Path | None) -> list[Path]:
    whole = (own for own in numbered_series(images).values() if len(own) == views > 1)
    return next((own for own in whole if wanted is None or wanted in own), [])


def _stacks(images: list[Path], views: int) -> list[Path]:
    """Choose the images that are likeliest to hold all the views.

    RTK's own headers are alike for volumes and projections, so names count.
    """
    fitting = [one for one in images if _may_be_projections(one, views)]
    return [one for one in fitting if _PROJECTIONS_NAME.search(one.stem)] or fitting


def _is_named_as_a_volume(path: Path) -> bool:
    return bool(_VOLUME_NAME.search(path.stem)) and not _PROJECTIONS_NAME.search(path.stem)


def _may_be_projections(path: Path, views: int) -> bool:
    """Whether an image has a frame for each view. A damaged one has not, since it may be unrelated to the scan."""
    with error_context(file=path), decoding("a MetaImage"), suppress(InputError):
        shape, description = metaimage.read_header(path)
        return shape[0] == views and (description.quantity is None or description.name == _OWN_PROJECTIONS)
    return False


def _refuse_near_misses(images: list[Path], views: int, geometry: Path) -> None:
    """Say what is wrong with the images that would be the projections, if they were whole."""
    for name, paths in numbered_series(images).items():
        if len(paths) >= FEWEST_ANGLES or (len(paths) > 1 and _PROJECTIONS_NAME.search(name)):
            require_count(paths, views, geometry)
        if _PROJECTIONS_NAME.search(name):
            with error_context(file=paths[0]), decoding("a MetaImage"):
                if (frames := metaimage.read_header(paths[0])[0][0]) != views:
                    raise InputError(f"holds {frames:,} frames, and {geometry.name} lists {views:,} projections")


def _one_frame(path: Path) -> Frame:
    if len(values := _read_image(path).values) > 1:
        raise InputError(f"holds {len(values)} frames, and each file of a series must hold one")
    return values[0]


def _read_image(path: Path) -> Stored:
    with error_context(file=path), decoding("a MetaImage"):
        return metaimage.read(path)


def _add_detector(header: ScanHeader, stack: Stack, stored: Stored) -> None:
    """Add the projections and the detector's geometry.

    The pixel size and the origin are the image's own. RTK keeps line integrals, though it reads counts too.
    """
    header.stacks, header.data = {stack.files[0].name: stack}, {"projections": stack.files[0].name}
    if stored.values.max() < LARGEST_LINE_INTEGRAL:
        header.data["kind"] = "line-integrals"
    if stored.steps_mm is None:
        return
    first_mm = np.zeros(2) if stored.first_mm is None else stored.first_mm[1:]
    steps_mm = stored.steps_mm[1:, 1:]
    if np.count_nonzero(steps_mm) != np.count_nonzero(np.diag(steps_mm) > 0):
        raise InputError("its axes are turned or flipped, which is not read", file=stack.files[0])
    centre_mm = first_mm + np.diag(steps_mm) * (np.array(stack.shape[1:]) - 1) / 2
    for at, side in enumerate(("row", "column")):
        header.geometry[f"{side}_pitch_mm"] = float(steps_mm[at, at])
        header.geometry[f"{side}_offset_mm"] = (header.geometry[f"{side}_offset_mm"] + centre_mm[at]).tolist()
