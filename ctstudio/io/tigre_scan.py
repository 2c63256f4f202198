"""Scans to and from TIGRE's objects. Neither function needs TIGRE itself."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.backends.tigre.conversion import layout_from_tigre, tigre_fields
from ctstudio.common.arrays import Floats, require_finite
from ctstudio.common.errors import error_context
from ctstudio.core.scan import Scan
from ctstudio.io.scans.data_table import transmission


def to_tigre(scan: Scan) -> tuple[dict[str, Any], Floats]:
    """Return the attributes for a ``tigre.geometry()``, and the angles in radians."""
    with error_context(file=scan.label):
        return tigre_fields(scan.geometry, scan.grid)


def from_tigre(projections: ArrayLike, geometry: object, angles: ArrayLike, *, name: str = "TIGRE scan") -> Scan:
    """Make a scan of TIGRE's line integrals, geometry and angles. It has no spectrum."""
    with error_context(file=name):
        layout, grid = layout_from_tigre(vars(geometry), np.asarray(angles, float))
        require_finite(projections, "projections")
        signal = transmission(np.asarray(projections, np.float32))
        return Scan(name=name, geometry=layout, grid=grid, signal=signal, flat=np.ones(1, np.float32))
