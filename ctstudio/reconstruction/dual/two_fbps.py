"""What the two methods that end in one FBP for each energy share."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctstudio.data.arrays import Floats, Indices
from ctstudio.data.grid import Grid
from ctstudio.devices.device import Device
from ctstudio.reconstruction.analytic.completeness import field_support
from ctstudio.reconstruction.analytic.settings import Filtered
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.dual.settings import Scans, TwoBases
from ctstudio.reconstruction.dual.study import PairStudy
from ctstudio.reconstruction.memory import Need, fbp_need
from ctstudio.reconstruction.plan import Plan, fbp_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.rays.inspection import Inspection
from ctstudio.reconstruction.statistical.staging import reported
from ctstudio.reconstruction.workspace import Workspace, target_workspace

IMAGES = 4  # the two, and their copies as a pair


@dataclass(frozen=True, kw_only=True)
class TwoFbps(TwoBases, Filtered):
    def _pair_plan(self, scans: Scans, inspections: Sequence[Inspection]) -> Plan:
        study, workspace = self._study(scans, inspections)
        seconds = sum(
            fbp_s(side.geometry, workspace.grid, side.inspection.coverage.field_radius_mm) for side in study.sides
        )
        return Plan(grid=workspace.grid, memory=study.demand(partial(self._need, study)), setup_s=seconds)

    def _study(self, scans: Scans, inspections: Sequence[Inspection] = ()) -> tuple[PairStudy, Workspace]:
        study = PairStudy(scans, self, inspections)
        study.warnings += self._about_filtering(*(side.scan for side in study.sides))
        return study, target_workspace(study.grid, self.oversample or 1)

    def _started(self, scans: Scans) -> tuple[PairStudy, Workspace]:
        study, workspace = self._study(scans)
        study.claim(study.demand(partial(self._need, study)))
        study.warn_of_starved_rays()
        study.notes.append(f"FBP with a {self.window} window.")
        return study, workspace

    def _need(self, study: PairStudy, target: Grid, oversample: int | None) -> Need:
        images, rays = max(fbp_need(side.scan, target_workspace(target, oversample or 1)) for side in study.sides)
        return Need(IMAGES * images, rays)

    def _back_projections(
        self,
        study: PairStudy,
        workspace: Workspace,
        device: Device,
        lengths_mm: Sequence[Callable[[Indices], Floats]],
        start: float,
    ) -> Generator[Progress, None, Floats]:
        """Return the pair. It is vacuum beyond either field of view."""
        support = np.logical_and(*(field_support(geometry, workspace.grid) for geometry in study.geometries))
        domain, images, ends = Domain(workspace.grid, support, device), [], np.linspace(start, 0.99, 3).tolist()
        for at, side in enumerate(study.sides):
            steps = side.back_projection(lengths_mm[at], domain, self._filtering)
            images.append((yield from reported(steps, partial(study.progress, "Back-projecting"), *ends[at : at + 2])))
        return np.array(images)
