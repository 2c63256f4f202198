"""RTK's geometry XML, read and written. Its x, y and z are our x, z and −y.

RTK turns the source and the detector together about the isocentre. In that turned frame the source is at
(SourceOffsetX, SourceOffsetY, S), and the detector's origin at (ProjectionOffsetX, ProjectionOffsetY, S − D).
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context, require_at_most
from ctstudio.common.limits import MOST_RTK_VIEWS
from ctstudio.common.number_text import exact_text
from ctstudio.core.geometry import Geometry
from ctstudio.core.poses import Poses, geometry_keys, path_keys, without_rounding
from ctstudio.io.refusals import decoding, require_not_newer
from ctstudio.io.scans.header_fields import header_number, plain_name, read_xml
from ctstudio.io.scans.scan_header import TomlValues

ROOT, VERSION = "RTKThreeDCircularGeometry", 3
MATRIX_TOLERANCE = 1e-3  # RTK's own
SAME_RADIUS = 0.02  # of the distance from the source to a curved detector
_SOURCE, _DETECTOR, _RADIUS = "SourceToIsocenterDistance", "SourceToDetectorDistance", "RadiusCylindricalDetector"
_ANGLES = ("GantryAngle", "OutOfPlaneAngle", "InPlaneAngle")
_SOURCE_OFFSETS, _DETECTOR_OFFSETS = ("SourceOffsetX", "SourceOffsetY"), ("ProjectionOffsetX", "ProjectionOffsetY")
_NAMES = (_SOURCE, _DETECTOR, _RADIUS, *_ANGLES, *_SOURCE_OFFSETS, *_DETECTOR_OFFSETS)
_TO_OURS = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
Parameters = dict[str, Floats]  # each has a value for each view


def read_geometry(path: Path) -> TomlValues:
    """Read the XML as keys of a scan.toml, for a projection that is centred on its origin."""
    own = _read_parameters(path)
    with error_context(file=path):
        keys = _cone_keys(own) if own[_DETECTOR].any() else _parallel_keys(own)
    is_needed = {
        "beam",
        "detector",
        "angles_deg",
        "column_offset_mm",
        "row_offset_mm",
        "start_z_mm",
        "feed_mm_per_turn",
    }
    return {key: np.asarray(value).tolist() for key, value in keys.items() if key in is_needed or np.any(value)}


def geometry_text(geometry: Geometry) -> str:
    """Return the XML for projections that are centred on their origin."""
    own, root = _parameters(geometry), ElementTree.Element(ROOT, version=str(VERSION))
    steady = [name for name in _NAMES if not np.ptp(own[name]) and name != "GantryAngle"]
    for name in steady:
        if own[name][0] or name in (_SOURCE, _DETECTOR):
            ElementTree.SubElement(root, name).text = exact_text(own[name][0])
    for view, matrix in enumerate(_matrices(own)):
        projection = ElementTree.SubElement(root, "Projection")
        for name in (name for name in _NAMES if name not in steady):
            ElementTree.SubElement(projection, name).text = exact_text(own[name][view])
        ElementTree.SubElement(projection, "Matrix").text = " ".join(map(exact_text, matrix.ravel()))
    ElementTree.indent(root)
    return f'<?xml version="1.0"?>\n<!DOCTYPE RTKGEOMETRY>\n{ElementTree.tostring(root, "unicode")}\n'


def _cone_keys(own: Parameters) -> TomlValues:
    radius_mm, axes = float(own[_RADIUS].mean()), _TO_OURS @ _turns(own)
    if radius_mm and np.abs(own[_DETECTOR] - radius_mm).max() > SAME_RADIUS * radius_mm:
        raise InputError("must equal the distance from the source", field=_RADIUS)
    source_mm = np.einsum("vij,jv->vi", axes, [own[name] for name in (*_SOURCE_OFFSETS, _SOURCE)])
    centre_mm = axes[..., 2] * (own[_SOURCE] - own[_DETECTOR])[:, None]
    poses = Poses(
        source_mm=source_mm, centre_mm=centre_mm, across=axes[..., 0], up=axes[..., 1], arc_radius_mm=radius_mm
    )
    keys = geometry_keys(poses, _gantry_angles_deg(own))
    keys["column_offset_mm"] += own["ProjectionOffsetX"]
    keys["row_offset_mm"] += own["ProjectionOffsetY"]
    return keys | {"beam": "cone", "detector": "curved" if radius_mm else "flat"}


def _parallel_keys(own: Parameters) -> TomlValues:
    if _signed_deg(own["OutOfPlaneAngle"]).any():
        raise InputError("must be zero in a parallel beam, whose rays lie across the axis", field="OutOfPlaneAngle")
    angles_deg, z_mm = _gantry_angles_deg(own), own["SourceOffsetY"] * (not own["InPlaneAngle"].any())
    return path_keys(angles_deg, z_mm) | {
        "beam": "parallel",
        "angles_deg": angles_deg,
        "column_offset_mm": own["ProjectionOffsetX"],
        "row_offset_mm": own["ProjectionOffsetY"] - z_mm,
        "detector_roll_deg": -_signed_deg(own["InPlaneAngle"]),
    }


def _read_parameters(path: Path) -> Parameters:
    """Read each parameter for every view.

    A value stays in force until another is given. Each Matrix is checked against its view's.
    """
    root, names = read_xml(path), {plain_name(name): name for name in _NAMES}
    current, views, stated = dict.fromkeys(names.values(), 0.0), list[tuple[float, ...]](), {}
    with error_context(file=path), decoding("an RTK geometry"):
        if root.tag != plain_name(ROOT):
            raise InputError("is not an RTK geometry")
        require_not_newer(int(root.get("version", VERSION)), VERSION)
        require_at_most(len(root.findall("projection")), MOST_RTK_VIEWS, "projections")
        for outer in root:
            for element in outer.iter():
                if element.tag not in names and element.tag != "matrix":
                    continue  # there may be a million, and a context for each takes seconds
                with error_context(field=f"projection {len(views)}"):
                    if element.tag in names:
                        current[names[element.tag]] = header_number(element.text or "")
                    else:
                        stated[len(views)] = np.reshape(list(map(header_number, (element.text or "").split())), (3, 4))
            if outer.tag == "projection":
                views.append(tuple(current.values()))
        if not views:
            raise InputError("lists no projection")
        own = dict(zip(current, np.array(views).T, strict=True))
        matrices = _matrices(own) if stated else np.empty(0)
        for view, matrix in stated.items():
            if not np.abs(matrices[view] - matrix).max() <= MATRIX_TOLERANCE:
                raise InputError("its Matrix contradicts its parameters", field=f"projection {view}")
    return own


def _parameters(geometry: Geometry) -> Parameters:
    poses = geometry.poses()
    turns = _TO_OURS.T @ np.stack([poses.across, poses.up, -poses.normal], axis=2)
    angles_deg = scipy.spatial.transform.Rotation.from_matrix(turns).as_euler("YXZ", degrees=True).T
    source_mm, origin_mm = (
        np.einsum("vij,vi->jv", _TO_OURS @ turns, one) for one in (poses.source_mm, poses.centre_mm)
    )
    is_curved = geometry.detector == "curved"
    is_askew = geometry.is_parallel and (geometry.detector_pitch_deg.any() or geometry.detector_yaw_deg.any())
    if is_askew or (is_curved and np.abs(origin_mm[0]).max() > MATRIX_TOLERANCE):
        raise InputError("RTK cannot describe this tilt of the detector", field="geometry")
    clear_mm = geometry.source_to_isocentre_mm or geometry.columns * geometry.column_pitch_mm
    distances_mm = (clear_mm, 0.0) if geometry.is_parallel else (source_mm[2], source_mm[2] - origin_mm[2])
    offsets_mm = *source_mm[:2], origin_mm[0] + geometry.column_offset_mm, origin_mm[1] + geometry.row_offset_mm
    values = np.broadcast_arrays(*distances_mm, geometry.source_to_detector_mm * is_curved, *angles_deg, *offsets_mm)
    own = {name: np.round(one, 10) + 0.0 for name, one in zip(_NAMES, values, strict=True)}
    return own | {name: own[name] % 360 for name in _ANGLES}


def _matrices(own: Parameters) -> Floats:
    """``[view, 3, 4]``, from a point to homogeneous millimetres on the detector."""
    turned = np.pad(_turns(own).swapaxes(1, 2), [(0, 0), (0, 0), (0, 1)])
    source_mm, origin_mm = (
        np.stack([own[name] for name in names], axis=1) for names in (_SOURCE_OFFSETS, _DETECTOR_OFFSETS)
    )
    turned[..., 3] = -np.column_stack([source_mm, own[_SOURCE]])  # now from the source
    is_parallel = not own[_DETECTOR].any()
    depth = np.broadcast_to([0, 0, 0, 1], turned[:, 2:].shape) if is_parallel else turned[:, 2:]
    scale = 1 if is_parallel else -own[_DETECTOR][:, None, None]
    return np.concatenate([scale * turned[:, :2] + (source_mm - origin_mm)[..., None] * depth, depth], axis=1)


def _turns(own: Parameters) -> Floats:
    """``[view, 3, 3]``, whose columns are the axes of the turned frame."""
    angles_deg = np.stack([own[name] for name in _ANGLES], axis=1)
    return scipy.spatial.transform.Rotation.from_euler("YXZ", angles_deg, degrees=True).as_matrix()


def _gantry_angles_deg(own: Parameters) -> Floats:
    return np.unwrap(own["GantryAngle"], period=360.0)


def _signed_deg(angles_deg: Floats) -> Floats:
    return without_rounding((angles_deg + 180) % 360 - 180)
