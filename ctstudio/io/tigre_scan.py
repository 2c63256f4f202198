"""Scans to and from TIGRE's objects. Neither function needs TIGRE itself."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.backends.tigre.conversion import layout_from_tigre, tigre_fields
from ctstudio.common.arrays import Floats, real_array, require_finite
from ctstudio.common.errors import InputError, error_context, fields_renamed, wrong_type
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.io.scans.data_table import transmission

_NUMBERS = (
    "nVoxel",
    "dVoxel",
    "nDetector",
    "dDetector",
    "DSO",
    "DSD",
    "offOrigin",
    "offDetector",
    "rotDetector",
    "COR",
)


def _seem_degrees(angles: Floats) -> bool:
    """Whether they cover just half a turn or one turn in degrees. As radians, that would be 29 or 57 turns."""
    if angles.ndim == 0 or len(angles) < 2:
        return False
    span = float(np.ptp(angles.reshape(len(angles), -1)[:, 0]))
    spans = span, span * len(angles) / (len(angles) - 1)  # with the last angle, or one step short of it
    return bool(np.isclose(np.array(spans)[:, None], [180, 360], rtol=1e-4).any())


def to_tigre(scan: Scan) -> tuple[dict[str, Any], Floats]:
    """Return the attributes for a ``tigre.geometry()``, and the angles in radians."""
    with error_context(file=scan.label):
        return tigre_fields(scan.geometry, scan.scanner_grid)


def from_tigre(projections: ArrayLike, geometry: object, angles: ArrayLike, *, name: str = "TIGRE scan") -> Scan:
    """Make a scan of TIGRE's line integrals, geometry and angles. It has no spectrum."""
    if not hasattr(geometry, "__dict__") or isinstance(geometry, type | Geometry):
        raise wrong_type(geometry, "geometry", "a tigre.geometry(), or an object with its attributes")
    with error_context(file=name), fields_renamed({"data.": ""}):
        integrals, angles_rad = real_array(projections, "projections"), real_array(angles, "angles")
        for argument, values, dimensions in (("projections", integrals, (3,)), ("angles", angles_rad, (0, 1, 2))):
            if not values.size or values.ndim not in dimensions:
                raise InputError(f"has shape {values.shape}, which is not one entry for each view", field=argument)
            require_finite(values, argument)
        if _seem_degrees(angles_rad):
            raise InputError("must be in radians, as TIGRE's are, and these seem to be degrees", field="angles")
        for key in _NUMBERS:
            if (value := getattr(geometry, key, None)) is not None:
                real_array(value, f"geometry.{key}")
        layout, grid = layout_from_tigre(vars(geometry), angles_rad.astype(float))
        with error_context(field="projections"):
            signal = transmission(integrals.astype(np.float32))
        return Scan(name=name, geometry=layout, grid=grid, signal=signal, flat=np.ones(1, np.float32))
