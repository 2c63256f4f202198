"""Filtered back projection, with water correction and a calibration curve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.completeness import check_completeness, complete_voxels, field_support
from ctstudio.recon.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.recon.analytic.settings import Filtered
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.memory import Demand, Need, fbp_need
from ctstudio.recon.plan import Plan, fbp_s
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Needs, SolvesFor
from ctstudio.recon.solver_grid import SolverGrid, target_solver_grid
from ctstudio.recon.study import Study

TYPICAL_WATER_MM = 50.0  # for a line integral of one, where the beam is unknown


@dataclass(frozen=True, kw_only=True)
class Fbp(Filtered):
    """FBP, or FDK for a cone beam. Quick, corrects for water only, and needs no spectrum."""

    method = "fbp"
    title = "FBP"
    solves_for: ClassVar[SolvesFor] = "attenuation"
    needs: ClassVar[Needs] = "nothing"

    def _plan(self, scan: Scan, channel: Channel) -> Plan:
        study, solver_grid = self._study(scan, channel)
        seconds = fbp_s(scan.geometry, solver_grid.grid, study.redundancy.field_radius_mm)
        return Plan(grid=solver_grid.grid, memory=self._demand(study), setup_s=seconds)

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        study, solver_grid = self._study(scan)
        study.claim(self._demand(study))
        name = ("The PI method" if self.helix_rows == "pi" else "Weighted FBP") if scan.geometry.is_helical else "FBP"
        study.notes.append(f"{name} of a {study.redundancy}, with a {self.window} window.")
        yield from on_best_device(study, lambda device, _: self._back_project(study, solver_grid, device))

    def _back_project(self, study: Study, solver_grid: SolverGrid, device: Device) -> Iterator[Progress]:
        return self._last_pass(study, solver_grid, device, study.linear_integrals, 0.0)

    def _last_pass(
        self,
        study: Study,
        solver_grid: SolverGrid,
        device: Device,
        integrals: Callable[[Indices], Floats],
        start: float,
    ) -> Iterator[Progress]:
        def volume() -> Volume:
            return study.volume(solver_grid, device.download(image))

        for done, image in filtered_back_projection(  # noqa: B007
            integrals,
            study.scan.geometry,
            ImageSpace(solver_grid.grid, field_support(study.scan.geometry, solver_grid.grid), device),
            **self._filtering._asdict(),
            overhang_mm=study.object_support.overhang_mm,
            water_mm_per_unit=1.0 if study.material_model else TYPICAL_WATER_MM,
        ):
            yield study.progress("Back-projecting", start + (0.99 - start) * done, volume=volume)
        image = device.download(image)
        warnings, geometry, target = study.doubts_about(solver_grid, image), study.scan.geometry, solver_grid.target
        if geometry.is_helical:
            warnings += check_completeness(
                solver_grid.to_target(image), complete_voxels(geometry, target, self.helix_rows), target
            )
        yield study.finish(solver_grid, image, warnings=warnings)

    def _demand(self, study: Study) -> Demand:
        return Demand(study.measurements.scan, partial(self._need, study), self.oversample)

    def _need(self, study: Study, grid: Grid, oversample: int | None) -> Need:
        return fbp_need(study.scan, target_solver_grid(grid, oversample or 1))

    def _study(self, scan: Scan, channel: Channel | None = None) -> tuple[Study, SolverGrid]:
        study = Study(scan, self, channel)
        study.warnings += self.check_filtering(scan)
        if study.object_support.is_truncated:
            study.notes.append("FBP sets all that lies beyond the field of view to vacuum.")
        return study, target_solver_grid(scan.grid, self.oversample or 1)
