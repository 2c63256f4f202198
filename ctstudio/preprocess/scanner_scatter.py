"""The estimate of a scan's scatter from its scanner's own calibration."""

from dataclasses import replace

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.core.scan import Scan
from ctstudio.physics.kernel_superposition import KernelSuperposition
from ctstudio.preprocess.scatter import CoarseReadings

SCANNER_SCATTER_NOTE = (
    "Scatter is estimated from the scanner's own calibration, with its kernels for the object and for the detector."
)
SCANNER_SCATTER_WARNING = (
    "The scanner's own scatter kernels have never been tried on a real calibration file, and public readers "
    "disagree on how to apply them. Check the densities on a phantom."
)


def with_scanner_scatter(scan: Scan) -> Scan:
    """The scan with the scatter that its scanner's kernel implies. A scan that has scatter already keeps it.

    Call it before the detector is cropped, since what is cropped away still scatters.
    """
    if scan.scatter is not None:
        return scan
    if scan.scanner_kernel is None:
        raise InputError("has no scatter calibration from its scanner", file=scan.label)
    require_memory(scan.signal.nbytes, what="its scatter")
    readings, geometry = CoarseReadings(scan), scan.geometry
    _, rows, columns = readings.signal.shape
    # Cells hold whole pixels. Taking them as equal moves none by more than half a pixel.
    cell_mm = geometry.rows * geometry.row_pitch_mm / rows, geometry.columns * geometry.column_pitch_mm / columns
    superposition = KernelSuperposition(scan.scanner_kernel, (rows, columns), cell_mm)
    scatter, flat_fields = np.empty_like(scan.signal), np.broadcast_to(readings.flat_field, readings.signal.shape)
    for frame, flat_field, signal in zip(scatter, flat_fields, readings.signal, strict=True):
        frame[:] = readings.grid.to_pixels(superposition.scatter_within(flat_field, signal))
    return replace(
        scan,
        scatter=scatter,
        is_scatter_estimated=True,
        notes=(*scan.notes, SCANNER_SCATTER_NOTE),
        warnings=(*scan.warnings, SCANNER_SCATTER_WARNING),
    )
