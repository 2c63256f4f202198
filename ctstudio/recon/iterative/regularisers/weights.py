"""The regulariser's weight in each voxel, from how much the rays say about that voxel."""

import math

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.recon.solver_grid import SolverGrid

NOISE_MULTIPLE = 0.7  # the regulariser's pull, in standard deviations of the noise's
DARKEST_SHARE = 0.1


def noise_weights(information: Floats, geometry: Geometry, solver_grid: SolverGrid, smoothing: float) -> Floats:
    """Weights at which total variation just outpulls the noise, wherever the voxel lies. `information` is Aᵀ W.

    Noise pulls on a cell of side s and thickness t with a standard deviation in proportion
    to √(s³ t · Aᵀ W), and total variation with the area of its face, s t. The cell is the
    target's voxel or the detector's pixel, whichever is larger, so oversampling does not
    change the smoothing.
    """
    grid, target = solver_grid.grid, solver_grid.target
    side_mm = max(min(target.voxel_mm[1:]), geometry.isocentre_column_mm)
    thickness_mm = max(target.voxel_mm[0], geometry.isocentre_row_mm)
    share_of_thickness = 1.0 if geometry.is_planar else grid.voxel_mm[0] / thickness_mm
    scale = math.sqrt(math.prod(grid.voxel_mm[1:]) * share_of_thickness * side_mm) / min(grid.voxel_mm[1:])
    weights = np.maximum(information, 0)  # rounding leaves a few just below, at the rim of the beam
    np.sqrt(weights, out=weights)
    weights *= np.float32(NOISE_MULTIPLE * scale * smoothing)
    return weights


def even_out(weights: Floats, keep_even: str, start: Floats, device: Device) -> None:
    """Change `noise_weights`, in place, so that they keep the resolution or the weight itself even.

    For an even resolution they follow Aᵀ W, as the data's own curvature does (Fessler and Rogers, IEEE TIP 5, 1996).
    Either way they stay as they are where the object in the host's image `start` is darkest, in its thickest
    well-lit slice.
    """
    if keep_even == "noise":
        return
    on_host = device.download(weights)
    light = on_host.sum(axis=(0, 1))
    thickest = int(np.argmax(start.sum(axis=(0, 1)) * (light >= 0.7 * np.median(light))))
    sample, values = on_host[..., thickest], start[..., thickest]
    if not (inside := (values >= values.mean()) & (sample > 0)).any():
        return
    darkest = np.float32(np.quantile(sample[inside], DARKEST_SHARE))
    if keep_even == "resolution":
        weights *= weights
        weights *= 1 / darkest
    else:
        weights[:] = device.upload((on_host > 0) * darkest)
