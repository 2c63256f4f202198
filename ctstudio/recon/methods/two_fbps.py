"""What the two methods that end in one FBP for each energy share."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.analytic.filtered_back_projection import back_projected
from ctstudio.recon.analytic.settings import Filtered
from ctstudio.recon.cost import fbp_bytes, fbp_s
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.memory import WorkingBytes
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress, in_turn, reported
from ctstudio.recon.settings import Scans
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import SolverGrid, target_solver_grid
from ctstudio.recon.spectral.output import DecomposedOutput, pair_energies_kev
from ctstudio.recon.spectral.settings import WithBasis

IMAGES = 4  # the two, and their copies as a pair


@dataclass(frozen=True, kw_only=True)
class TwoFbps(WithBasis, Filtered):
    """The base of image decomposition and projection decomposition."""

    def check_options(self, scans: Sequence[Scan]) -> None:
        """Raise `InputError` if the options do not go together, or with the scans."""

    def plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        setup = self._output(scans, channels).setup
        grid = target_solver_grid(setup.grid, self.oversample or 1).grid
        seconds = sum(fbp_s(one.geometry, grid, one.redundancy.field_radius_mm) for one in setup.channels)
        return Plan(grid=grid, memory=setup.memory(partial(self.working_bytes, setup)), setup_s=seconds)

    def begin(self, scans: Scans) -> tuple[DecomposedOutput, SolverGrid]:
        """Check the scans and the memory, and start the log."""
        output = self._output(scans)
        setup = output.setup
        setup.log.require_memory(setup.memory(partial(self.working_bytes, setup)))
        setup.warn_of_starved_rays()
        setup.log.notes.append(f"FBP with a {self.window} window.")
        return output, target_solver_grid(setup.grid, self.oversample or 1)

    def working_bytes(self, setup: Setup, target: Grid, oversample: int | None) -> WorkingBytes:
        images, rays = max(fbp_bytes(scan, target_solver_grid(target, oversample or 1)) for scan in setup.scans)
        return WorkingBytes(IMAGES * images, rays)

    def back_projections(
        self, setup: Setup, grid: Grid, device: Device, lengths_mm: Sequence[Callable[[Indices], Floats]], start: float
    ) -> Generator[Progress, None, Floats]:
        """Return the pair. It is vacuum beyond either field of view."""
        support = np.logical_and(*(field_support(geometry, grid) for geometry in setup.geometries))
        space = ImageSpace(grid, support, device)
        tasks = [
            back_projected(own, channel.geometry, space, self.filtering, channel.object_support.overhang_mm)
            for own, channel in zip(lengths_mm, setup.channels, strict=True)
        ]
        return np.array(
            (yield from reported(in_turn(tasks), partial(setup.log.progress, "Back-projecting"), start, 0.99))
        )

    def _output(self, scans: Scans, channels: Sequence[Channel] = ()) -> DecomposedOutput:
        self.check_options(scans)
        setup = Setup(scans, self, channels)
        setup.log.warnings += self.check_filtering(*(replace(scan, grid=setup.grid) for scan in scans))
        return DecomposedOutput(setup, self.decomposition(pair_energies_kev(setup)), self.helix_rows)
