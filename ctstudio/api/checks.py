"""Checks that several public calls make on their arguments."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ctstudio.common.errors import InputError, error_context, require_type, wrong_type
from ctstudio.core.geometry import FIND, Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.preprocess.checks import require_voxels_suited
from ctstudio.preprocess.implausible_scans import SHORTEST_DETECTOR_DISTANCE_MM
from ctstudio.preprocess.redundancy import FEWEST_ANGLES, SHORTEST_ARC_DEG

A_SCAN = "from open_scan, Scan.from_arrays or simulate"
A_VOLUME = "from reconstruct or open_volume"
ONE_TURN_IN_RADIANS = 7.0


def checked_material(material: Any, argument: str) -> Material:
    require_type(material, (str, Material), argument, "a Material or its name")
    with error_context(field=argument):
        return find_material(material) if isinstance(material, str) else material


def checked_list(values: Any, kinds: type | tuple[type, ...], argument: str, wanted: str) -> list[Any]:
    """Return the items of a list, a tuple or an iterator, if each is of one of the `kinds`."""
    is_array_of_one = isinstance(values, np.ndarray) and values.ndim == 0
    if is_array_of_one or isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise wrong_type(values, argument, f"a list of {wanted}")
    items = list(values)
    for place, item in enumerate(items):
        require_type(item, kinds, f"{argument}[{place}]", wanted)
    return items


def require_geometry(geometry: Geometry, *, has_projections: bool = False) -> None:
    require_type(geometry, Geometry, "geometry", "a Geometry")
    if not geometry.is_parallel and geometry.source_to_detector_mm < SHORTEST_DETECTOR_DISTANCE_MM:
        raise InputError(
            f"is only {geometry.source_to_detector_mm:g} mm; are the lengths in metres?",
            field="geometry.source_to_detector_mm",
        )
    if not has_projections and geometry.table()["column_offset_mm"] == FIND:
        raise InputError("must be a number, since there are no projections", field="geometry.column_offset_mm")


def check_degrees(geometry: Geometry) -> list[str]:
    """Warn of angles that seem to be radians. A helix in radians may span more than one turn does."""
    span_deg = float(np.ptp(geometry.angles_deg))
    least_deg = SHORTEST_ARC_DEG if geometry.is_helical else ONE_TURN_IN_RADIANS
    if geometry.views >= FEWEST_ANGLES and 0 < span_deg < least_deg:
        return [f"the {geometry.views} angles span only {span_deg:.3g}°; are they in radians?"]
    return []


def require_degrees(geometry: Geometry) -> None:
    if warnings := check_degrees(geometry):
        raise InputError(warnings[0], field="geometry.angles_deg")


def require_grid(grid: Grid, geometry: Geometry, argument: str = "grid") -> None:
    """Refuse a grid that does not suit the geometry, as when one of them is not in mm."""
    require_type(grid, Grid, argument, "a Grid")
    if geometry.is_planar and grid.shape[0] > 1:
        raise InputError(f"one detector row gives one slice, not {grid.shape[0]}", field=f"{argument}.shape")
    with error_context(section=argument):
        require_voxels_suited(grid, geometry)


def require_progress(progress: object) -> None:
    if progress is not None and (isinstance(progress, type) or not callable(progress)):
        raise wrong_type(progress, "progress", "a function of a share and a stage")
