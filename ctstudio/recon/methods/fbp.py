"""Filtered back projection, with water correction and a calibration curve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.settings import Filtered
from ctstudio.recon.cost import fbp_bytes, fbp_s
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.memory import WorkingBytes
from ctstudio.recon.methods.single_fbp import describe_fbp, last_fbp
from ctstudio.recon.option_docs import documented
from ctstudio.recon.output import quantity_output
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Needs, Scans, SolvesFor
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import target_solver_grid
from ctstudio.recon.trust.judged_run import judged


@documented
@dataclass(frozen=True, kw_only=True)
class Fbp(Filtered):
    """FBP, or FDK for a cone beam. Quick, corrects for water only, and needs no spectrum."""

    method = "fbp"
    title = "FBP"
    hardening_left = 0.7
    solves_for: ClassVar[SolvesFor] = "attenuation"
    needs: ClassVar[Needs] = "nothing"

    def steps(self, scans: Scans) -> Iterator[Progress]:
        setup = Setup(scans, self)
        output = quantity_output(setup)
        describe_fbp(self, setup)
        setup.log.require_memory(setup.memory(partial(_working_bytes, scans[0])))
        steps = on_best_device(setup, lambda device, _: last_fbp(self, output, output.linear_integrals, device, 0.0))
        yield from judged(steps, setup, output)

    def plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        setup = Setup(scans, self, channels)
        quantity_output(setup)
        describe_fbp(self, setup)
        grid = target_solver_grid(setup.grid, self.oversample or 1).grid
        seconds = fbp_s(scans[0].geometry, grid, setup.field_radius_mm)
        return Plan(grid=grid, memory=setup.memory(partial(_working_bytes, scans[0])), setup_s=seconds)


def _working_bytes(scan: Scan, target: Grid, oversample: int | None) -> WorkingBytes:
    return fbp_bytes(scan, target_solver_grid(target, oversample or 1))
