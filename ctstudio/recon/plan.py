"""What a reconstruction would cost, worked out before it starts."""

from dataclasses import dataclass

from ctstudio.core.grid import Grid
from ctstudio.recon.memory import MemoryEstimate


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The time and the memory of one run.

    `grid` is the one that is solved on. An iterative method has `epochs`, which may be a guess.
    """

    grid: Grid
    memory: MemoryEstimate
    setup_s: float
    epoch_s: float = 0.0
    epochs: int = 0
    energies_kev: tuple[float, ...] = ()
    energy_shares: tuple[float, ...] = ()

    @property
    def seconds(self) -> float:
        return self.setup_s + self.epochs * self.epoch_s
