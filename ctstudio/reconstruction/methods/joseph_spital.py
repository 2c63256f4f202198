"""FBP with Joseph and Spital's corrections for water and for bone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ctstudio.data.arrays import Floats, Indices
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.devices.device import Device
from ctstudio.reconstruction.analytic.bone_correction import hardening_mm
from ctstudio.reconstruction.analytic.completeness import field_support
from ctstudio.reconstruction.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.memory import Need
from ctstudio.reconstruction.methods.fbp import Fbp
from ctstudio.reconstruction.plan import Plan, fbp_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.rays.inspection import Inspection
from ctstudio.reconstruction.study import Study
from ctstudio.reconstruction.two_tissues import TwoTissues
from ctstudio.reconstruction.workspace import Workspace, object_workspace

FIRST_PASS, BONE_PASS = 0.3, 0.65  # of the progress bar, at their ends
BONE_IMAGES = 4


@dataclass(frozen=True, kw_only=True)
class JosephSpital(TwoTissues, Fbp):
    """FBP twice: the first finds the bone, and the second corrects for it. Needs a water curve and no spectrum."""

    method = "joseph-spital"
    title = "Joseph–Spital"
    _gives = "mass"
    _needs = "water curve"

    def _plan(self, scan: Scan, inspection: Inspection) -> Plan:
        study, _ = self._study(scan, inspection)
        self._mixture(study)
        plan = super()._plan(scan, inspection)
        seconds = 2 * fbp_s(scan.geometry, _whole_object(study, scan.grid), study.coverage.field_radius_mm)
        return replace(plan, setup_s=plan.setup_s + seconds)

    def _back_project(self, study: Study, workspace: Workspace, device: Device) -> Iterator[Progress]:
        geometry, mixture = study.scan.geometry, self._mixture(study)
        if mixture is None:
            yield from super()._back_project(study, workspace, device)
            return
        grid = _whole_object(study, study.scan.grid)
        domain = Domain(grid, field_support(geometry, grid), device)
        first = filtered_back_projection(
            study.linear_integrals, geometry, domain, window="hann", overhang_mm=study.extent.overhang_mm
        )
        for done, image in first:  # noqa: B007
            yield study.progress("Finding the bone", FIRST_PASS * done)
        for done, missing_mm in hardening_mm(device.download(image), mixture, geometry, domain):  # noqa: B007
            yield study.progress("Projecting the bone", FIRST_PASS + (BONE_PASS - FIRST_PASS) * done)
        del image

        def corrected(views: Indices) -> Floats:
            return study.linear_integrals(views) + missing_mm[views]

        yield from self._last_pass(study, workspace, device, corrected, BONE_PASS)

    def _need(self, study: Study, grid: Grid, oversample: int | None) -> Need:
        images, rays = super()._need(study, grid, oversample)
        return Need(images + 4 * BONE_IMAGES * _whole_object(study, grid).voxel_count, rays + study.scan.signal.nbytes)


def _whole_object(study: Study, target: Grid) -> Grid:
    """Bone outside the user's grid hardens the beam too."""
    return object_workspace(target, study.scan.geometry, study.extent, 1).grid
