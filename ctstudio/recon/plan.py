"""What a reconstruction would cost, worked out before it starts."""

from dataclasses import dataclass, replace
from typing import Any

from ctstudio.core.grid import Grid
from ctstudio.recon.memory import MemoryEstimate


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The time and the memory of one run.

    `grid` is the one that is solved on. An iterative method has `epochs`, which may be a guess.
    The times are those of the reference machine, with as many threads as this one has.
    """

    grid: Grid
    memory: MemoryEstimate
    setup_s: float
    epoch_s: float = 0.0
    epochs: int = 0
    checks_s: float = 0.0  # of the readings and the beam, before the method
    scatter_s: float = 0.0  # for photon transport, if there is scatter and it was not computed before
    bounding_s: float = 0.0  # for the uncertainty
    is_planar: bool = True
    is_statistical: bool = False
    energies_kev: tuple[float, ...] = ()
    energy_shares: tuple[float, ...] = ()

    @property
    def seconds(self) -> float:
        return self.checks_s + self.scatter_s + self.setup_s + self.epochs * self.epoch_s + self.bounding_s

    def slowed(self, slowness: float) -> "Plan":
        """With the times of a computer that takes so many times as long."""
        times = ("setup_s", "epoch_s", "checks_s", "scatter_s", "bounding_s")
        slower: dict[str, Any] = {name: slowness * getattr(self, name) for name in times}
        return replace(self, **slower)
