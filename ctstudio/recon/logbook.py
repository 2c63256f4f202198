"""The notes and warnings that a run gathers, and the steps of progress that carry them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.free_memory import describe_size
from ctstudio.core.geometry import Geometry
from ctstudio.core.volume import Volume
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.memory import Demand
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Settings
from ctstudio.recon.solver_grid import SolverGrid


class Logbook:
    """A subclass knows the scans, and turns a method's image into a volume."""

    def __init__(self, settings: Settings, geometries: Sequence[Geometry]) -> None:
        self.settings, self.geometries = settings, geometries
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @property
    def field_radius_mm(self) -> float:
        return min(RedundancyWeights(geometry).field_radius_mm for geometry in self.geometries)

    def volume(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> Volume:
        raise NotImplementedError

    def doubts_about(self, solver_grid: SolverGrid, image: Floats) -> list[str]:
        raise NotImplementedError

    def claim(self, demand: Demand) -> None:
        if refusal := demand.refusal():
            raise refusal
        self.notes.append(f"This takes about {describe_size(demand.peak_bytes)} of memory.")

    def progress(self, stage: str, fraction: float, **figures: Any) -> Progress:
        notes, warnings = tuple(self.notes), tuple(self.warnings)
        return Progress(stage=stage, fraction=fraction, notes=notes, warnings=warnings, **figures)

    def finish(
        self,
        solver_grid: SolverGrid,
        image: Floats,
        known: Mask | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> Progress:
        """The last step. The study itself is unchanged, so a run can go on and finish again."""
        volume = self.volume(solver_grid, image, known)
        return last_step(replace(volume, notes=(*volume.notes, *notes), warnings=(*volume.warnings, *warnings)))


def last_step(volume: Volume) -> Progress:
    return Progress(stage="Done", fraction=1.0, notes=volume.notes, warnings=volume.warnings, volume=lambda: volume)
