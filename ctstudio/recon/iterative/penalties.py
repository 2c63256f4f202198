"""The penalties that any statistical method can take."""

from dataclasses import dataclass
from typing import Protocol

from ctstudio.common.arrays import Floats
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.total_variation import TotalVariation
from ctstudio.recon.iterative.wavelets import WaveletSparsity

PENALTIES = ("reweighted-tv", "tv", "huber", "ggmrf", "wavelet")
WATER_EDGE = 1.0  # the step from vacuum to water
GGMRF_STEP = 0.2  # of water: at a step of this height, it pulls as total variation does


class Penalty(Protocol):
    upper: float

    def follow(self, image: Floats) -> float:
        """Return the penalty of the image that an epoch has ended on."""

    def proximal(self, target: Floats, out: Floats, rounds: int, step_scale: float = 1.0) -> None:
        """Write the image near `target` that the penalty prefers, between zero and `upper`."""


@dataclass(frozen=True, kw_only=True)
class Roughness:
    """Which penalty, and how it is weighted."""

    kind: str = "reweighted-tv"
    smoothing: float = 1.0
    has_even_resolution: bool = False
    huber_step: float = 0.0
    ggmrf_power: float = 1.0

    def penalty(self, space: ImageSpace, weight: Floats, step: Floats, upper: float) -> Penalty:
        if self.kind == "wavelet":
            return WaveletSparsity(space, weight, step, upper)
        potentials = {
            "reweighted-tv": {"edge_height": WATER_EDGE},
            "tv": {},
            "huber": {"rounding": self.huber_step},
            "ggmrf": {"rounding": GGMRF_STEP, "power": self.ggmrf_power},
        }
        return TotalVariation(space, weight, step, upper, **potentials[self.kind])
