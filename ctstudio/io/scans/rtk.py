"""RTK's geometry XML with MetaImage projections, read and written. Its x, y and z are our x, z and −y."""

import re
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import exact_text, parse_number
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.refusals import decoding, require_not_newer
from ctstudio.io.scans.data_table import LARGEST_LINE_INTEGRAL
from ctstudio.io.scans.folders import entries, numbered_series, others, require_unbroken
from ctstudio.io.scans.header_fields import plain_name, read_xml
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues, listed
from ctstudio.io.scans.stack import Stack, held
from ctstudio.io.volumes import metaimage
from ctstudio.io.volumes.stored import Stored
from ctstudio.preprocess.measurements import Measurements

ROOT, VERSION = "RTKThreeDCircularGeometry", 3
MATRIX_TOLERANCE = 1e-3  # RTK's own
NEGLIGIBLE_MM, NEGLIGIBLE_DEG, SAME_DISTANCE = 0.02, 0.01, 1e-3
_SOURCE, _DETECTOR, _RADIUS = "SourceToIsocenterDistance", "SourceToDetectorDistance", "RadiusCylindricalDetector"
_UNMODELLED = {"SourceOffsetX": NEGLIGIBLE_MM, "InPlaneAngle": NEGLIGIBLE_DEG, "OutOfPlaneAngle": NEGLIGIBLE_DEG}
_NAMES = (_SOURCE, _DETECTOR, _RADIUS, "GantryAngle", "ProjectionOffsetX", "ProjectionOffsetY", "SourceOffsetY")
_VOLUME_NAME, _PROJECTIONS_NAME = re.compile(r"(?i)fdk|recon|volume"), re.compile(r"(?i)proj")
_OWN_PROJECTIONS = "Line integrals"  # their name in the MetaImage header, where our volumes have theirs
Parameters = dict[str, Floats]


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
        return header
    stored = _read_image(paths[0])
    shape = (views, *stored.values.shape[1:])
    stack = (
        Stack(shape, lambda at: _read_image(paths[at]).values[0], paths) if series else held(stored.values, paths[0])
    )
    header.skipped = others(path.parent, [path, *paths])
    _add_detector(header, stack, stored)
    return header


def read_geometry(path: Path) -> TomlValues:
    """Read the XML as keys of a scan.toml, for a projection that is centred on its origin."""
    own = _read_parameters(path)
    for name, limit in _UNMODELLED.items():
        values = (own[name] + 180) % 360 - 180 if name.endswith("Angle") else own[name]
        if (largest := np.abs(values).max()) > limit:
            raise InputError(f"reaches {largest:g}, and only zero can be modelled", field=name, file=path)
    source_mm, detector_mm, radius_mm = (float(own[name].mean()) for name in (_SOURCE, _DETECTOR, _RADIUS))
    if any(np.ptp(own[name]) > SAME_DISTANCE * abs(own[name].mean()) for name in (_SOURCE, _DETECTOR)):
        raise InputError("its distances change from view to view, which cannot be modelled", file=path)
    if radius_mm and not np.isclose(radius_mm, detector_mm):
        raise InputError("must equal the distance from the source", field=_RADIUS, file=path)
    angles_deg, z_mm = np.unwrap(own["GantryAngle"], period=360.0), own["SourceOffsetY"]
    turns = np.abs(angles_deg - angles_deg[0]) / 360
    feed_mm = float((z_mm[-1] - z_mm[0]) / turns[-1]) if np.ptp(z_mm) > NEGLIGIBLE_MM and turns[-1] else 0.0
    if np.abs(z_mm - z_mm[0] - feed_mm * turns).max() > NEGLIGIBLE_MM:
        raise InputError("is neither steady nor a helix", field="SourceOffsetY", file=path)
    distances = {"source_to_isocentre_mm": source_mm, "source_to_detector_mm": detector_mm} if detector_mm else {}
    return distances | {
        "beam": "cone" if detector_mm else "parallel",
        "detector": "curved" if radius_mm else "flat",
        "angles_deg": angles_deg.tolist(),
        "column_offset_mm": own["ProjectionOffsetX"].tolist(),
        "row_offset_mm": (own["ProjectionOffsetY"] - z_mm).tolist(),
        "feed_mm_per_turn": feed_mm,
        "start_z_mm": float(z_mm[0]),
    }


def save_rtk(scan: Scan, folder: Path) -> None:
    """Write geometry.xml and projections.mha, as line integrals, to a new or empty folder."""
    require_writable(folder, as_folder=True)
    geometry = scan.geometry
    own = _parameters(geometry)
    root = ElementTree.Element(ROOT, version=str(VERSION))
    for name in (_SOURCE, _DETECTOR, _RADIUS):
        ElementTree.SubElement(root, name).text = exact_text(own[name][0])
    for view, matrix in enumerate(_matrices(own)):
        projection = ElementTree.SubElement(root, "Projection")
        for name in _NAMES[3:]:
            ElementTree.SubElement(projection, name).text = exact_text(own[name][view])
        ElementTree.SubElement(projection, "Matrix").text = " ".join(map(exact_text, matrix.ravel()))
    ElementTree.indent(root)
    integrals = Measurements(scan).line_integrals(np.arange(geometry.views))
    grid = Grid(shape=geometry.shape, voxel_mm=(1.0, geometry.row_pitch_mm, geometry.column_pitch_mm))
    with replacing(folder) as temporary:
        temporary.mkdir()
        text = f'<?xml version="1.0"?>\n<!DOCTYPE RTKGEOMETRY>\n{ElementTree.tostring(root, "unicode")}\n'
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


def _read_parameters(path: Path) -> Parameters:
    """Read each parameter for every view.

    A value stays in force until another is given. Each Matrix is checked against its view's.
    """
    root, names = read_xml(path), {plain_name(name): name for name in (*_NAMES, *_UNMODELLED)}
    current, views, stated = dict.fromkeys(names.values(), 0.0), list[dict[str, float]](), {}
    with error_context(file=path), decoding("an RTK geometry"):
        if root.tag != plain_name(ROOT):
            raise InputError("is not an RTK geometry")
        require_not_newer(int(root.get("version", VERSION)), VERSION)
        for outer in root:
            for element in outer.iter():
                with error_context(field=f"projection {len(views)}"):
                    if element.tag in names:
                        current[names[element.tag]] = parse_number(element.text or "")
                    elif element.tag == "matrix":
                        stated[len(views)] = np.reshape(list(map(parse_number, (element.text or "").split())), (3, 4))
            if outer.tag == "projection":
                views.append(dict(current))
        if not views:
            raise InputError("lists no projection")
        own = {name: np.array([view[name] for view in views]) for name in current}
        if not any(own[name].any() for name in _UNMODELLED):
            matrices = _matrices(own)
            for view, matrix in stated.items():
                if not np.abs(matrices[view] - matrix).max() <= MATRIX_TOLERANCE:
                    raise InputError("its Matrix contradicts its parameters", field=f"projection {view}")
    return own


def _parameters(geometry: Geometry) -> Parameters:
    detector_mm, z_mm = geometry.source_to_detector_mm * (not geometry.is_parallel), geometry.source_z_mm
    source_mm = geometry.source_to_isocentre_mm or geometry.columns * geometry.column_pitch_mm
    values = (source_mm, detector_mm, detector_mm * (geometry.detector == "curved"), geometry.angles_deg % 360)
    offsets_mm = geometry.column_offset_mm, geometry.row_offset_mm + z_mm, z_mm
    return dict(zip(_NAMES, np.broadcast_arrays(*values, *offsets_mm), strict=True))


def _matrices(own: Parameters) -> Floats:
    """``[view, 3, 4]``, from a point to homogeneous millimetres on the detector."""
    angles_rad, (source_mm, detector_mm) = np.radians(own["GantryAngle"]), (own[name] for name in _NAMES[:2])
    sine, cosine, zero, one = np.sin(angles_rad), np.cos(angles_rad), 0 * angles_rad, 0 * angles_rad + 1
    u_mm, v_mm, z_mm = (own[name] for name in _NAMES[4:])
    across, up = np.array([cosine, zero, -sine, zero]), np.array([zero, one, zero, -z_mm])
    is_parallel = not detector_mm.any()
    depth = np.array([zero, zero, zero, one] if is_parallel else [sine, zero, cosine, -source_mm])
    scale = 1 if is_parallel else -detector_mm
    return np.moveaxis(np.array([scale * across - u_mm * depth, scale * up + (z_mm - v_mm) * depth, depth]), -1, 0)
