"""Isotropic total variation in two or three dimensions, and its proximal step inside a box.

The penalty is  Σ weight · e · log(1 + |∇x| / e),  which is plain total variation for an infinite
edge height e. A finite one charges less for edges far higher than e, which keeps those of metal
and thin bone sharp. It is minimised by reweighting (Candès, Wakin and Boyd, 2008).
Huber's potential and a power of |∇x| take the same step; `Variation` defines them.

The step solves  min ½ Σ (x − v)² / step + Σ weight · |∇x|  over 0 ≤ x ≤ upper by projected
ascent on the dual (Beck and Teboulle, IEEE TIP 18, 2009), with a step size for each voxel.
The dual is kept between calls, so a few rounds suffice once the image settles.
"""

import math

import numpy as np

from ctstudio.backends.device import Variation
from ctstudio.common.arrays import Floats
from ctstudio.recon.image_space import ImageSpace


class TotalVariation:
    """The `Regulariser` for total variation and its relatives."""

    def __init__(
        self,
        space: ImageSpace,
        weight: Floats,
        step: Floats,
        upper: float,
        edge_height: float = math.inf,
        rounding: float = 0.0,
        power: float = 1.0,
    ) -> None:
        """Set it up. `weight` and `step` are images on the device. A voxel whose step is zero is only clipped."""
        (height, *plane), voxel_mm = space.image_shape, space.grid.voxel_mm
        sizes_mm = np.array([voxel_mm[axis] for axis in (1, 2, 0)])
        scales = (min(voxel_mm[1:]) / sizes_mm * (np.array(space.image_shape) > 1)).astype(np.float32)
        self.upper, self.space, self._flat_weight, self._softness = upper, space, weight, 1 / edge_height
        dual = space.device.zeros(3, 1 + height, *plane)
        edge_weight = weight.copy() if self._softness else weight
        self.state = Variation(scales, step, edge_weight, dual, upper, rounding, power)

    def end_epoch(self, image: Floats) -> float:
        """Return the penalty of `image`, and weight the steps to come for its edges."""
        return self.space.device.reweight(self.state, image, self._flat_weight, self._softness, self.space.spans)

    def proximal(self, target: Floats, out: Floats, rounds: int, step_scale: float = 1.0) -> None:
        self.space.device.proximal(self.state, target, out, rounds, step_scale, self.space.spans)
