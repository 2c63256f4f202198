"""The regularisers, or penalties, that any statistical method can take."""

from dataclasses import dataclass
from typing import Protocol

from ctstudio.common.arrays import Floats
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.regularisers.total_variation import TotalVariation
from ctstudio.recon.iterative.regularisers.wavelets import WaveletSparsity

PENALTIES = ("reweighted-tv", "tv", "huber", "ggmrf", "wavelet")
WATER_EDGE = 1.0  # the step from vacuum to water
GGMRF_STEP = 0.2  # of water: at a step of this height, it pulls as total variation does
WAVELET_IMAGES = 4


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

    kind: str = "reweighted-tv"
    smoothing: float = 1.0
    keep_even: str = "noise"
    huber_step: float = 0.0
    ggmrf_power: float = 1.0

    @property
    def work_images(self) -> int:
        """How many images it holds beyond those of total variation."""
        return WAVELET_IMAGES if self.kind == "wavelet" else 0

    def regulariser(self, space: ImageSpace, weight: Floats, step: Floats, upper: float) -> Regulariser:
        """The regulariser itself. `weight` and the preconditioner's `step` are images on the device."""
        if self.kind == "wavelet":
            return WaveletSparsity(space, weight, step, upper)
        potentials = {
            "reweighted-tv": {"edge_height": WATER_EDGE},
            "tv": {},
            "huber": {"rounding": self.huber_step},
            "ggmrf": {"rounding": GGMRF_STEP, "power": self.ggmrf_power},
        }
        return TotalVariation(space, weight, step, upper, **potentials[self.kind])
