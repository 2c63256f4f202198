"""Filtered back projection, with water correction and a calibration curve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from ctstudio.data.arrays import Floats, Indices
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.devices.device import Device
from ctstudio.reconstruction.analytic.completeness import about_gaps, complete_voxels, field_support
from ctstudio.reconstruction.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.reconstruction.analytic.settings import Filtered
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.fallback import on_best_device
from ctstudio.reconstruction.memory import Demand, Need, fbp_need
from ctstudio.reconstruction.plan import Plan, fbp_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.rays.inspection import Inspection
from ctstudio.reconstruction.settings import Gives, Needs
from ctstudio.reconstruction.study import Study
from ctstudio.reconstruction.workspace import Workspace, target_workspace

TYPICAL_WATER_MM = 50.0  # for a line integral of one, where the beam is unknown


@dataclass(frozen=True, kw_only=True)
class Fbp(Filtered):
    """FBP, or FDK for a cone beam. Quick, corrects for water only, and needs no spectrum."""

    method = "fbp"
    title = "FBP"
    _gives: ClassVar[Gives] = "attenuation"
    _needs: ClassVar[Needs] = "nothing"

    def _plan(self, scan: Scan, inspection: Inspection) -> Plan:
        study, workspace = self._study(scan, inspection)
        seconds = fbp_s(scan.geometry, workspace.grid, study.coverage.field_radius_mm)
        return Plan(grid=workspace.grid, memory=self._demand(study), setup_s=seconds)

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        study, workspace = self._study(scan)
        study.claim(self._demand(study))
        name = ("The PI method" if self.helix_rows == "pi" else "Weighted FBP") if scan.geometry.is_helical else "FBP"
        study.notes.append(f"{name} of a {study.coverage}, with a {self.window} window.")
        yield from on_best_device(study, lambda device, _: self._back_project(study, workspace, device))

    def _back_project(self, study: Study, workspace: Workspace, device: Device) -> Iterator[Progress]:
        return self._last_pass(study, workspace, device, study.linear_integrals, 0.0)

    def _last_pass(
        self, study: Study, workspace: Workspace, device: Device, integrals: Callable[[Indices], Floats], start: float
    ) -> Iterator[Progress]:
        def volume() -> Volume:
            return study.volume(workspace, device.download(image))

        for done, image in filtered_back_projection(  # noqa: B007
            integrals,
            study.scan.geometry,
            Domain(workspace.grid, field_support(study.scan.geometry, workspace.grid), device),
            **self._filtering._asdict(),
            overhang_mm=study.extent.overhang_mm,
            water_mm_per_unit=1.0 if study.material_model else TYPICAL_WATER_MM,
        ):
            yield study.progress("Back-projecting", start + (0.99 - start) * done, volume=volume)
        image = device.download(image)
        warnings, geometry, target = study.doubts_about(workspace, image), study.scan.geometry, workspace.target
        if geometry.is_helical:
            warnings += about_gaps(
                workspace.to_target(image), complete_voxels(geometry, target, self.helix_rows), target
            )
        yield study.finish(workspace, image, warnings=warnings)

    def _demand(self, study: Study) -> Demand:
        return Demand(study.measurements.scan, partial(self._need, study), self.oversample)

    def _need(self, study: Study, grid: Grid, oversample: int | None) -> Need:
        return fbp_need(study.scan, target_workspace(grid, oversample or 1))

    def _study(self, scan: Scan, inspection: Inspection | None = None) -> tuple[Study, Workspace]:
        study = Study(scan, self, inspection)
        study.warnings += self._about_filtering(scan)
        if study.extent.is_truncated:
            study.notes.append("FBP sets all that lies beyond the field of view to vacuum.")
        return study, target_workspace(scan.grid, self.oversample or 1)
