"""A phantom of nested shapes: its true volume, and the counts that a scanner would record."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ctstudio.backends.projector import z_last
from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.physics.material import Material
from ctstudio.physics.transport.field import Effort
from ctstudio.physics.transport.medium import Medium
from ctstudio.simulation.exposure import expose
from ctstudio.simulation.scatter import USUAL_EFFORT, simulated_scatter
from ctstudio.simulation.shapes import Ellipsoid, rays_a_pixel, subsamples, view_rays
from ctstudio.simulation.transport_grid import transport_grid

SAMPLES_A_VOXEL = 6  # along each axis
LARGE_GRID = 1 << 21  # voxels, beyond which they are small enough for two samples


@dataclass(frozen=True)
class Part:
    """A shape that lies wholly in the material `within`, or in vacuum, and replaces it."""

    name: str
    shape: Ellipsoid
    material: Material
    within: Material | None = None


@dataclass(frozen=True)
class Phantom:
    """A phantom whose parts are nested, and never overlap in part."""

    parts: tuple[Part, ...]

    def truth(self, grid: Grid, quantity: str, energy_kev: float | None = None) -> Volume:
        """The mean of `quantity` in each voxel."""
        vacuum = vacuum_value(quantity)
        values = np.full(grid.shape, vacuum, np.float32)
        for part in self.parts:
            around = part.within.quantity(quantity, energy_kev) if part.within else vacuum
            values += (part.material.quantity(quantity, energy_kev) - around) * filled_share(part.shape, grid)
        return Volume(values=values, grid=grid, quantity=quantity, energy_kev=energy_kev, name="Truth")

    def scan(
        self,
        name: str,
        geometry: Geometry,
        grid: Grid,
        beam: Beam,
        *,
        photons: float,
        seed: int | None = 0,
        scatter: Effort | Floats | None = None,
    ) -> Scan:
        """Simulate `photons` a ray in air, before any bowtie. With no `seed` there is no noise.

        `scatter` is the effort with which to add `true_scatter`, or what that has returned.
        """

        def lengths_mm(view: int) -> Floats:
            rays = view_rays(geometry, view, *rays_a_pixel(geometry))
            return np.stack([part.shape.chords_mm(*rays) for part in self.parts], axis=-1, dtype=np.float32)

        if isinstance(scatter, Effort):
            scatter = self.true_scatter(geometry, beam, photons=photons, effort=scatter)
        per_mm = self._excess_per_mm
        return expose(name, geometry, grid, beam, lengths_mm, per_mm, photons=photons, seed=seed, scatter=scatter)

    def true_scatter(self, geometry: Geometry, beam: Beam, *, photons: float, effort: Effort = USUAL_EFFORT) -> Floats:
        """The mean counts of scatter in each ``[view, row, column]``. The effort's seed alone sets its noise."""
        return simulated_scatter(self.medium(geometry), geometry, beam, photons, effort)

    def medium(self, geometry: Geometry) -> Medium:
        """The phantom as the photons of this scan meet it."""
        grid = transport_grid([part.shape for part in self.parts], geometry)
        amounts = defaultdict[Material, Floats](lambda: np.zeros(grid.shape, np.float32))
        for part in self.parts:
            share = filled_share(part.shape, grid)
            amounts[part.material] += share
            if part.within:
                amounts[part.within] -= share
        stacked = np.stack([z_last(amount) for amount in amounts.values()], axis=-1)
        return Medium(grid, np.maximum(stacked, 0), tuple(amounts))  # rounding can leave a little under zero

    def _excess_per_mm(self, energies_kev: Floats) -> Floats:
        """Each part's attenuation over that of what it replaces."""
        excess_per_mm = np.array([part.material.attenuation_per_mm(energies_kev) for part in self.parts], np.float32)
        for excess, part in zip(excess_per_mm, self.parts, strict=True):
            excess -= part.within.attenuation_per_mm(energies_kev) if part.within else 0
        return excess_per_mm


def samples_a_voxel(grid: Grid) -> int:
    return SAMPLES_A_VOXEL if grid.voxel_count <= LARGE_GRID else 2


def filled_share(shape: Ellipsoid, grid: Grid) -> Floats:
    """The share of each ``[z, y, x]`` voxel that lies in `shape`."""
    count = samples_a_voxel(grid)
    reach_mm = max(shape.semi_axes_mm[:2]) + max(grid.voxel_mm[1:])
    rows, columns = (np.abs(grid.centres_mm(axis) - shape.centre_mm[2 - axis]) < reach_mm for axis in (1, 2))
    z_mm, y_mm, x_mm = (
        subsamples(grid.centres_mm(axis)[near], grid.voxel_mm[axis], count)
        for axis, near in enumerate((np.s_[:], rows, columns))
    )
    shares = np.zeros(grid.shape, np.float32)
    for plane, heights_mm in zip(shares, z_mm.reshape(-1, count, 1, 1), strict=True):
        inside = shape.contains((x_mm, y_mm[:, None], heights_mm)).sum(axis=0)
        plane[np.ix_(rows, columns)] = (
            inside.reshape(rows.sum(), count, columns.sum(), count).sum(axis=(1, 3)) / count**3
        )
    return shares
