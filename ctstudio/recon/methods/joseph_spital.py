"""FBP with Joseph and Spital's corrections for water and for bone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.bone_correction import hardening_mm
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.memory import Need
from ctstudio.recon.methods.fbp import Fbp
from ctstudio.recon.plan import Plan, fbp_s
from ctstudio.recon.progress import Progress
from ctstudio.recon.solver_grid import SolverGrid, object_solver_grid
from ctstudio.recon.study import Study
from ctstudio.recon.two_tissues import TwoTissues

FIRST_PASS, BONE_PASS = 0.3, 0.65  # of the progress bar, at their ends
BONE_IMAGES = 4


@dataclass(frozen=True, kw_only=True)
class JosephSpital(TwoTissues, Fbp):
    """FBP twice: the first finds the bone, and the second corrects for it. Needs a water curve and no spectrum."""

    method = "joseph-spital"
    title = "Joseph–Spital"
    solves_for = "mass"
    needs = "water curve"

    def _plan(self, scan: Scan, channel: Channel) -> Plan:
        study, _ = self._study(scan, channel)
        self._mixture(study)
        plan = super()._plan(scan, channel)
        seconds = 2 * fbp_s(scan.geometry, _whole_object(study, scan.grid), study.redundancy.field_radius_mm)
        return replace(plan, setup_s=plan.setup_s + seconds)

    def _back_project(self, study: Study, solver_grid: SolverGrid, device: Device) -> Iterator[Progress]:
        geometry, mixture = study.scan.geometry, self._mixture(study)
        if mixture is None:
            yield from super()._back_project(study, solver_grid, device)
            return
        grid = _whole_object(study, study.scan.grid)
        space = ImageSpace(grid, field_support(geometry, grid), device)
        first = filtered_back_projection(
            study.linear_integrals, geometry, space, window="hann", overhang_mm=study.object_support.overhang_mm
        )
        for done, image in first:  # noqa: B007
            yield study.progress("Finding the bone", FIRST_PASS * done)
        for done, missing_mm in hardening_mm(device.download(image), mixture, geometry, space):  # noqa: B007
            yield study.progress("Projecting the bone", FIRST_PASS + (BONE_PASS - FIRST_PASS) * done)
        del image

        def corrected(views: Indices) -> Floats:
            return study.linear_integrals(views) + missing_mm[views]

        yield from self._last_pass(study, solver_grid, device, corrected, BONE_PASS)

    def _need(self, study: Study, grid: Grid, oversample: int | None) -> Need:
        images, rays = super()._need(study, grid, oversample)
        return Need(images + 4 * BONE_IMAGES * _whole_object(study, grid).voxel_count, rays + study.scan.signal.nbytes)


def _whole_object(study: Study, target: Grid) -> Grid:
    """Bone outside the user's grid hardens the beam too."""
    return object_solver_grid(target, study.scan.geometry, study.object_support, 1).grid
