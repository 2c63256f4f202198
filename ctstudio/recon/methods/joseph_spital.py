"""FBP with Joseph and Spital's corrections for water and for bone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.grid import Grid
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.bone_correction import hardening_mm
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.analytic.filtered_back_projection import back_projected
from ctstudio.recon.analytic.filtering import Filtering
from ctstudio.recon.cost import fbp_bytes, fbp_s
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.memory import WorkingBytes
from ctstudio.recon.methods.fbp import Fbp
from ctstudio.recon.methods.single_fbp import describe_fbp, last_fbp
from ctstudio.recon.methods.two_tissues import TwoTissues
from ctstudio.recon.option_docs import documented
from ctstudio.recon.output import QuantityOutput
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress, reported
from ctstudio.recon.settings import Scans
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import object_solver_grid, target_solver_grid
from ctstudio.recon.trust.judged_run import judged
from ctstudio.recon.two_tissues import Mixture

FIRST_PASS, BONE_PASS = 0.3, 0.65  # of the progress bar, at their ends
BONE_IMAGES = 4


@documented
@dataclass(frozen=True, kw_only=True)
class JosephSpital(TwoTissues, Fbp):
    """FBP twice: the first finds the bone, and the second corrects for it. Needs a water curve and no spectrum."""

    method = "joseph-spital"
    title = "Joseph–Spital"
    hardening_left = 0.15
    solves_for = "mass"
    needs = "water curve"

    def steps(self, scans: Scans) -> Iterator[Progress]:
        setup = Setup(scans, self)
        mixture, output = self.two_tissue_model(setup)
        describe_fbp(self, setup)
        setup.log.require_memory(setup.memory(partial(_working_bytes, setup)))
        steps = on_best_device(setup, lambda device, _: self._both_passes(mixture, output, device))
        yield from judged(steps, setup, output)

    def plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        setup = Setup(scans, self, channels)
        self.two_tissue_model(setup)
        describe_fbp(self, setup)
        grid, whole = target_solver_grid(setup.grid, self.oversample or 1).grid, _whole_object(setup, setup.grid)
        seconds = sum(fbp_s(scans[0].geometry, one, setup.field_radius_mm) for one in (whole, whole, grid))
        return Plan(grid=grid, memory=setup.memory(partial(_working_bytes, setup)), setup_s=seconds)

    def _both_passes(self, mixture: Mixture | None, output: QuantityOutput, device: Device) -> Iterator[Progress]:
        if mixture is None:
            yield from last_fbp(self, output, output.linear_integrals, device, 0.0)
            return
        setup, (geometry,) = output.setup, output.setup.geometries
        grid = _whole_object(setup, setup.grid)
        space = ImageSpace(grid, field_support(geometry, grid), device)
        first = back_projected(
            output.linear_integrals, geometry, space, Filtering("hann"), setup.object_support.overhang_mm
        )
        image = yield from reported(first, partial(setup.log.progress, "Finding the bone"), 0, FIRST_PASS)
        for done, missing_mm in hardening_mm(image, mixture, geometry, space):  # noqa: B007
            yield setup.log.progress("Projecting the bone", FIRST_PASS + (BONE_PASS - FIRST_PASS) * done)
        del image

        def corrected(views: Indices) -> Floats:
            return output.linear_integrals(views) + missing_mm[views]

        yield from last_fbp(self, output, corrected, device, BONE_PASS)


def _working_bytes(setup: Setup, target: Grid, oversample: int | None) -> WorkingBytes:
    images, rays = fbp_bytes(setup.scans[0], target_solver_grid(target, oversample or 1))
    bone_bytes = 4 * BONE_IMAGES * _whole_object(setup, target).voxel_count
    return WorkingBytes(images + bone_bytes, rays + setup.scans[0].signal.nbytes)


def _whole_object(setup: Setup, target: Grid) -> Grid:
    """A grid that holds the whole object, since bone outside the user's grid hardens the beam too."""
    return object_solver_grid(target, setup.geometries[0], setup.object_support, 1).grid
