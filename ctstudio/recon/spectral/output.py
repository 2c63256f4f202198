"""From the images of several spectra to a volume that can be had in any quantity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.grid import Grid
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.tissue_classes import describe_classes
from ctstudio.recon.analytic.completeness import check_completeness, complete_voxels
from ctstudio.recon.chosen_fit import chosen_quantity, name_materials
from ctstudio.recon.progress import Progress
from ctstudio.recon.run_log import RunLog, last_step
from ctstudio.recon.settings import Settings
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import SolverGrid
from ctstudio.recon.spectral.checks import check_pair

USUAL_ENERGIES_KEV = (60.0, 80.0)  # at which a pair is held where no two channels stand for it


def pair_energies_kev(setup: Setup) -> tuple[float, float]:
    """The effective energies of the lowest and the highest channel, where their beams are known."""
    if not all(scan.beam for scan in setup.scans):
        return USUAL_ENERGIES_KEV
    return setup.channels[0].energy_kev, setup.channels[-1].energy_kev


@dataclass(frozen=True, eq=False)
class DecomposedOutput:
    """The `Output` of the methods for several spectra.

    The image is the decomposition's pair, unless `unmixing` is given. That matrix then turns the image's components
    into the pair, followed by the amounts of the contrast agents.
    """

    setup: Setup
    decomposition: Decomposition
    helix_rows: str = "weighted"
    unmixing: Floats | None = None

    @cached_property
    def is_complete(self) -> Mask:
        return self.complete_voxels(self.setup.grid)

    def complete_voxels(self, grid: Grid) -> Mask:
        """The ``[z, y, x]`` voxels that every channel has seen from all directions."""
        return np.logical_and.reduce([complete_voxels(one, grid, self.helix_rows) for one in self.setup.geometries])

    def on_target(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> Floats:
        """The pair and any agents' amounts on the user's grid, as ``[image, z, y, x]``."""
        images = np.array(
            [solver_grid.to_target(own, known=None if known is None else known[at]) for at, own in enumerate(image)]
        )
        images[:, ~self.setup.slices_in_beam()] = 0
        return images if self.unmixing is None else np.tensordot(self.unmixing.astype(np.float32), images, 1)

    def volume(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> DualVolume:
        setup, images = self.setup, self.on_target(solver_grid, image, known)
        return dual_volume(
            setup.settings, setup.log, images, self.decomposition, setup.grid, setup.name, ~self.is_complete
        )

    def check(self, solver_grid: SolverGrid, image: Floats) -> list[str]:
        pair = self.on_target(solver_grid, image)[:2]
        return [
            *check_completeness(pair[1], self.is_complete, self.setup.grid, self.setup.to_patient_axes),
            *check_pair(pair, self.decomposition, self.is_complete),
        ]

    def last_step(self, solver_grid: SolverGrid, image: Floats) -> Progress:
        return last_step(self.volume(solver_grid, image), warnings=self.check(solver_grid, image))


def dual_volume(
    settings: Settings,
    log: RunLog,
    images: Floats,
    decomposition: Decomposition,
    grid: Grid,
    name: str,
    lacks_data: Mask,
) -> DualVolume:
    """The volume of ``[image, z, y, x]`` values: the pair, and then the amounts of any contrast agents."""
    quantity, energy_kev = chosen_quantity(settings)
    pair, agent_amounts = images[:2], images[2:] if decomposition.contrast_agents else None
    low_kev, high_kev = decomposition.energies_kev
    notes = [f"The two images are at {low_kev:g} and {high_kev:g} keV."]
    if decomposition.basis:
        notes.append(f"Basis: {' + '.join(one.name for one in decomposition.materials)}.")
    if decomposition.classes[0].materials != decomposition.basis or len(decomposition.classes) > 1:
        notes.append(f"Classes: {describe_classes(decomposition.classes)}.")
    mixed = (material for one in decomposition.classes for material in one.materials)
    return DualVolume(
        values=decomposition.read(pair, quantity, energy_kev, agent_amounts),
        grid=grid,
        quantity=quantity,
        energy_kev=energy_kev,
        name=f"{name} ({settings.title})",
        notes=(*log.notes, *notes),
        warnings=tuple(log.warnings),
        assumed_materials=name_materials([*mixed, *decomposition.contrast_agents]),
        pair=pair,
        decomposition=decomposition,
        lacks_data=lacks_data,
        agent_amounts=agent_amounts,
    )
