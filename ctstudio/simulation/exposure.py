"""From the lengths of rays in materials to the counts that a scanner would record."""

import math
from collections.abc import Callable

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.threads import in_ranges
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import detected_spectrum

# Takes a view, and returns [row, column, material]. Several rays along each side may stand for one pixel.
Lengths = Callable[[int], Floats]
Attenuation = Callable[[Floats], Floats]  # takes energies in keV, and returns [material, energy] in 1/mm
LARGEST_PRODUCT = 2**18  # multiplications; for more, OpenBLAS starts threads that compete with ours


def expose(
    name: str,
    geometry: Geometry,
    grid: Grid,
    beam: Beam,
    lengths_mm: Lengths,
    attenuation_per_mm: Attenuation,
    *,
    photons: float,
    seed: int | None,
    scatter: Floats | None = None,
) -> Scan:
    """Simulate `photons` a ray in air, before any bowtie. With no `seed` there is no noise.

    `scatter` is added to the mean counts. The scan does not state it, as no real scan does.
    """
    spectrum, flat = detected_spectrum(beam), air_scan(geometry, beam, photons)
    passed = _transmission(geometry, lengths_mm, attenuation_per_mm(spectrum.energies_kev), spectrum.spectral_weights)
    mean = flat * ((1 - beam.scatter_fraction) * passed + beam.scatter_fraction)
    if scatter is not None:
        mean += scatter
    signal = (mean if seed is None else np.random.default_rng(seed).poisson(mean)).astype(np.float32)
    return Scan(name=name, geometry=geometry, grid=grid, signal=signal, flat=flat, photons_per_count=1.0, beam=beam)


def air_scan(geometry: Geometry, beam: Beam, photons: float) -> Floats:
    """The mean counts of one view with no object, behind any bowtie."""
    flat = np.full((1, geometry.rows, geometry.columns), photons)
    if not beam.bowtie:
        return flat
    spectrum = detected_spectrum(beam)
    per_mm = find_material(beam.bowtie.material).attenuation_per_mm(spectrum.energies_kev)
    return flat * (np.exp(-np.outer(beam.bowtie.thickness_mm, per_mm)) @ spectrum.typical)


def _transmission(geometry: Geometry, lengths_mm: Lengths, per_mm: Floats, spectral_weights: Floats) -> Floats:
    per_mm, passed = per_mm.astype(np.float32), np.empty(geometry.shape)
    by_column = np.broadcast_to(spectral_weights, (geometry.columns, per_mm.shape[1])).astype(np.float32, order="C")

    def work(start: int, stop: int) -> None:
        for view in range(start, stop):
            rays_mm = lengths_mm(view)
            blocks_mm = np.array_split(rays_mm, math.ceil(rays_mm.shape[1] * per_mm.size / LARGEST_PRODUCT), axis=1)
            products = [block_mm @ -per_mm for block_mm in blocks_mm]
            exponents = np.concatenate(products, axis=1) if len(products) > 1 else products[0]
            # Kept where exp stays a normal number; smaller ones are a hundred times slower.
            np.clip(exponents, -60, 0, out=exponents)
            per_column = exponents.shape[1] // geometry.columns
            fine = np.einsum("rce,ce->rc", np.exp(exponents, out=exponents), by_column.repeat(per_column, 0))
            passed[view] = fine.reshape(geometry.rows, -1, geometry.columns, per_column).mean(axis=(1, 3))

    in_ranges(work, geometry.views)
    return passed
