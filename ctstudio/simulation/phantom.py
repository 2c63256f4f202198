"""A phantom of nested shapes: its true volume, and the counts that a scanner would record."""

from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.physics.material import Material
from ctstudio.simulation.exposure import expose
from ctstudio.simulation.shapes import Ellipsoid, rays_a_pixel, subsamples, view_rays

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
        self, name: str, geometry: Geometry, grid: Grid, beam: Beam, *, photons: float, seed: int | None = 0
    ) -> Scan:
        """Simulate `photons` a ray in air, before any bowtie. With no `seed` there is no noise."""

        def lengths_mm(view: int) -> Floats:
            rays = view_rays(geometry, view, *rays_a_pixel(geometry))
            return np.stack([part.shape.chords_mm(*rays) for part in self.parts], axis=-1, dtype=np.float32)

        return expose(name, geometry, grid, beam, lengths_mm, self._excess_per_mm, photons=photons, seed=seed)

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
