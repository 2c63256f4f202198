"""What the two methods that end in one FBP for each energy share."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.grid import Grid
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.analytic.settings import Filtered
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.staging import reported
from ctstudio.recon.memory import Need, fbp_need
from ctstudio.recon.plan import Plan, fbp_s
from ctstudio.recon.progress import Progress
from ctstudio.recon.solver_grid import SolverGrid, target_solver_grid
from ctstudio.recon.spectral.settings import Scans, TwoBases
from ctstudio.recon.spectral.study import PairStudy

IMAGES = 4  # the two, and their copies as a pair


@dataclass(frozen=True, kw_only=True)
class TwoFbps(TwoBases, Filtered):
    def _pair_plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        study, solver_grid = self._study(scans, channels)
        seconds = sum(
            fbp_s(side.geometry, solver_grid.grid, side.channel.redundancy.field_radius_mm) for side in study.sides
        )
        return Plan(grid=solver_grid.grid, memory=study.demand(partial(self._need, study)), setup_s=seconds)

    def _study(self, scans: Scans, channels: Sequence[Channel] = ()) -> tuple[PairStudy, SolverGrid]:
        study = PairStudy(scans, self, channels)
        study.warnings += self.check_filtering(*(side.scan for side in study.sides))
        return study, target_solver_grid(study.grid, self.oversample or 1)

    def _started(self, scans: Scans) -> tuple[PairStudy, SolverGrid]:
        study, solver_grid = self._study(scans)
        study.claim(study.demand(partial(self._need, study)))
        study.warn_of_starved_rays()
        study.notes.append(f"FBP with a {self.window} window.")
        return study, solver_grid

    def _need(self, study: PairStudy, target: Grid, oversample: int | None) -> Need:
        images, rays = max(fbp_need(side.scan, target_solver_grid(target, oversample or 1)) for side in study.sides)
        return Need(IMAGES * images, rays)

    def _back_projections(
        self,
        study: PairStudy,
        solver_grid: SolverGrid,
        device: Device,
        lengths_mm: Sequence[Callable[[Indices], Floats]],
        start: float,
    ) -> Generator[Progress, None, Floats]:
        """Return the pair. It is vacuum beyond either field of view."""
        support = np.logical_and(*(field_support(geometry, solver_grid.grid) for geometry in study.geometries))
        space, images, ends = ImageSpace(solver_grid.grid, support, device), [], np.linspace(start, 0.99, 3).tolist()
        for at, side in enumerate(study.sides):
            steps = side.back_projection(lengths_mm[at], space, self._filtering)
            images.append((yield from reported(steps, partial(study.progress, "Back-projecting"), *ends[at : at + 2])))
        return np.array(images)
