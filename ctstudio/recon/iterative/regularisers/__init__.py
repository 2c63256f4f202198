"""The regularisers, or penalties, that any statistical method can take."""

from dataclasses import dataclass
from typing import Protocol

from ctstudio.common.arrays import Floats
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.regularisers.debiased_variation import DebiasedVariation
from ctstudio.recon.iterative.regularisers.total_variation import TotalVariation
from ctstudio.recon.iterative.regularisers.wavelets import WaveletSparsity

PENALTIES = ("debiased-tv", "reweighted-tv", "tv", "huber", "ggmrf", "wavelet")
WATER_EDGE = 1.0  # the step from vacuum to water
GGMRF_STEP = 0.2  # of water: at a step of this height, it pulls as total variation does
WAVELET_IMAGES = 4
REFUND, REWEIGHTED_REFUND = 1.0, 0.4  # shares of the penalty on a clear edge; reweighting has spared some already


class Regulariser(Protocol):
    """The penalty on one ``[y, x, z]`` component of the image, with the bounds of its values."""

    upper: float

    def end_epoch(self, image: Floats) -> float:
        """Return the penalty of the image that an epoch has ended on."""

    def proximal(self, target: Floats, out: Floats, rounds: int, step_scale: float = 1.0) -> None:
        """Write the image near `target` that the penalty prefers, between zero and `upper`."""


@dataclass(frozen=True, kw_only=True)
class Regularisation:
    """The choice of a regulariser and of its weight."""

    kind: str = "debiased-tv"
    smoothing: float = 1.0
    keep_even: str = "noise"
    huber_step: float = 0.0
    ggmrf_power: float = 1.0
    has_partial_volumes: bool = True

    @property
    def work_images(self) -> int:
        """How many images it holds beyond those of reweighted total variation."""
        if self.kind == "debiased-tv":  # its pull takes the place of the second weight, unless it is reweighted too
            return 0 if self.has_partial_volumes else 1
        return WAVELET_IMAGES if self.kind == "wavelet" else 0

    def regulariser(self, space: ImageSpace, weight: Floats, step: Floats, upper: float) -> Regulariser:
        """The regulariser itself. `weight` and the preconditioner's `step` are images on the device."""
        if self.kind == "wavelet":
            return WaveletSparsity(space, weight, step, upper)
        if self.kind == "debiased-tv":
            # Reweighting draws an edge into one step from voxel to voxel. That is right only if voxels are uniform.
            if self.has_partial_volumes:
                return DebiasedVariation(space, weight, step, upper, REFUND)
            return DebiasedVariation(space, weight, step, upper, REWEIGHTED_REFUND, WATER_EDGE)
        potentials = {
            "reweighted-tv": {"edge_height": WATER_EDGE},
            "tv": {},
            "huber": {"rounding": self.huber_step},
            "ggmrf": {"rounding": GGMRF_STEP, "power": self.ggmrf_power},
        }
        return TotalVariation(space, weight, step, upper, **potentials[self.kind])
