"""Volumes and projections as stacks of pictures, the way round that a radiologist expects."""

from dataclasses import dataclass

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume

PLANES = ("Axial", "Coronal", "Sagittal")
WINDOWS = ("Soft tissue", "Full range")
# For each plane: the volume's axes as stack, vertical and horizontal; letters at left, right, top, bottom.
_LAYOUTS = {"Axial": ((0, 1, 2), "RLAP"), "Coronal": ((1, 0, 2), "RLSI"), "Sagittal": ((2, 0, 1), "APSI")}


@dataclass(frozen=True, eq=False)
class Stack:
    """`values` is ``[picture, vertical, horizontal]``; so are `axes` and `centres`."""

    values: Floats
    label: str
    axes: tuple[str, ...]
    units: tuple[str, ...]
    centres: tuple[Floats, ...]
    pitches: tuple[float, float]  # vertical, horizontal
    grows_downwards: bool
    is_to_scale: bool = True
    letters: str = ""

    def place(self, axis: int, index: int) -> str:
        return f"{self.axes[axis]} {self.centres[axis][index]:.1f}{self.units[axis]}"


def volume_stack(volume: Volume, plane: str) -> Stack:
    order, letters = _LAYOUTS[plane]
    return Stack(
        values=volume.values.transpose(order),
        label=volume.label,
        axes=tuple("zyx"[axis] for axis in order),
        units=(" mm",) * 3,
        centres=tuple(map(volume.grid.centres_mm, order)),
        pitches=(volume.grid.voxel_mm[order[1]], volume.grid.voxel_mm[order[2]]),
        grows_downwards=plane == "Axial",
        letters=letters,
    )


def projection_stack(scan: Scan) -> Stack:
    """Each view of a cone beam, or the sinogram of one row."""
    geometry = scan.geometry
    integrals = -np.log(np.clip(scan.signal / np.maximum(scan.flat, 1e-30), 1e-6, 1e6))
    u_mm, v_mm = geometry.column_centres_mm[0], geometry.row_centres_mm[0]
    label, pitches = "Line integral, −log(signal / air)", (geometry.row_pitch_mm, geometry.column_pitch_mm)
    if geometry.rows > 1:
        axes, centres = ("angle", "v", "u"), (geometry.angles_deg, v_mm, u_mm)
        return Stack(integrals, label, axes, ("°", " mm", " mm"), centres, pitches, grows_downwards=False)
    axes, centres = ("v", "view", "u"), (v_mm, np.arange(geometry.views, dtype=float), u_mm)
    return Stack(integrals.swapaxes(0, 1), label, axes, (" mm", "", " mm"), centres, (1.0, pitches[1]), True, False)


def window_levels(volume: Volume, window: str) -> tuple[float, float]:
    """Grey levels. The narrow window lies about the object's commonest value, whatever the unit."""
    vacuum = -1000.0 if volume.quantity == "hu" else 0.0
    sample = volume.values.ravel()[:: volume.values.size // 500_000 + 1] - vacuum
    if window == "Full range" or sample.max() <= 0:
        return vacuum, vacuum + max(float(sample.max()), 1e-6)
    typical = float(np.median(sample[sample > 0.3 * np.average(sample, weights=np.maximum(sample, 0))]))
    return vacuum + 0.7 * typical, vacuum + 1.3 * typical
