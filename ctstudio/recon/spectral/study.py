"""What every dual-energy method does first and last: check the two scans, and make the volume.

Its images are pairs on a workspace, ``[2, y, x, z]``, or the two one after the other along y.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.grid import Grid
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.effective_energy import check_separation
from ctstudio.physics.tissue_classes import describe_classes
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.checks import slices_in_beam
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.recon.analytic.completeness import check_completeness, complete_voxels, field_support
from ctstudio.recon.chosen_fit import chosen_quantity
from ctstudio.recon.logbook import Logbook
from ctstudio.recon.memory import Demand, Need
from ctstudio.recon.solver_grid import SolverGrid, object_solver_grid
from ctstudio.recon.spectral.checks import check_pair
from ctstudio.recon.spectral.settings import Dual, Scans
from ctstudio.recon.spectral.side import Side

TITLES = ("Low scan", "High scan")
USUAL_ENERGIES_KEV = (60.0, 80.0)  # at which a pair is held where the beams are unknown
NOTABLE_STARVED_SHARE = 1e-4


class PairStudy(Logbook):
    """The grid is the first scan's. `sides` are the low and the high one, in whichever order they were given."""

    def __init__(self, scans: Scans, settings: Dual, channels: Sequence[Channel] = ()) -> None:
        super().__init__(settings, [scan.geometry for scan in scans])
        self.grid, self.name = scans[0].grid, scans[0].name
        if scans[0].geometry.is_planar != scans[1].geometry.is_planar:
            raise InputError("one scan has a single row and the other has more", field="geometry", file=scans[1].label)
        self.sides = [
            Side(replace(scan, grid=self.grid), channel)
            for scan, channel in zip(scans, channels or (None, None), strict=True)
        ]
        energies_kev = USUAL_ENERGIES_KEV
        if settings._needs_spectra or all(scan.beam for scan in scans):
            self.sides.sort(key=lambda side: side.energy_kev)
            energies_kev = self.sides[0].energy_kev, self.sides[1].energy_kev
            with error_context(field="spectrum", file=scans[1].label):
                self.warnings += check_separation(
                    *(side.energy_behind_kev(self.sides[1].depth_mm) for side in self.sides)
                )
        self.geometries = [side.geometry for side in self.sides]
        self.decomposition = settings._decomposition(energies_kev)
        for title, side in zip(TITLES, self.sides, strict=True):
            self.notes += [f"{title}: {side.scan.name}.", *side.channel.notes]
        low, high = (side.channel.warnings for side in self.sides)
        self.warnings += [text for text in low if text in high]
        for title, own, other in zip(TITLES, (low, high), (high, low), strict=True):
            self.warnings += [f"{title}: {text}" for text in own if text not in other]

    @cached_property
    def object_support(self) -> ObjectSupport:
        """Holds the object as either scan shows it. One that sees its whole width overrules one that guesses."""
        both = [side.object_support for side in self.sides]
        widest = [object_support for object_support in both if not object_support.is_truncated] or both
        return replace(
            widest[0],
            reach_mm=np.max([object_support.reach_mm for object_support in widest], axis=0),
            z_mm=(
                min(object_support.z_mm[0] for object_support in both),
                max(object_support.z_mm[1] for object_support in both),
            ),
            overhang_mm=max(object_support.overhang_mm for object_support in widest),
        )

    @cached_property
    def is_complete(self) -> Mask:
        return self.complete_voxels(self.grid)

    def complete_voxels(self, grid: Grid) -> Mask:
        rows = getattr(self.settings, "helix_rows", "weighted")
        return np.logical_and(*(complete_voxels(geometry, grid, rows) for geometry in self.geometries))

    def borrowed(self, grid: Grid) -> Mask:
        """``[2, y, x]``: in the other scan's field of view alone. A dual-source scanner's second one is narrower."""
        fields = np.array([field_support(geometry, grid) for geometry in self.geometries])
        return fields[::-1] & ~fields

    def object_solver_grid(self, target: Grid, oversample: int | None) -> SolverGrid:
        finest = min(self.geometries, key=lambda geometry: geometry.isocentre_column_mm)
        return object_solver_grid(target, finest, self.object_support, oversample)

    def support(self, solver_grid: SolverGrid) -> Mask:
        supports = (
            solver_grid.support(side.geometry, side.channel.redundancy.field_radius_mm, self.object_support)
            for side in self.sides
        )
        return np.logical_or(*supports)

    def demand(self, need: Callable[[Grid, int | None], Need]) -> Demand:
        low, high = (replace(side.measurements.scan, grid=self.grid) for side in self.sides)
        return Demand(low, need, self.settings.oversample, high)

    def warn_of_starved_rays(self) -> None:
        """For a method that takes logarithms."""
        for title, side in zip(TITLES, self.sides, strict=True):
            if (share := side.starved_share()) > NOTABLE_STARVED_SHARE:
                self.warnings.append(
                    f"{title}: {share:.2%} of the rays hold almost no photons. Values along them are wrong; "
                    "one-step copes better."
                )

    def pair(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> Floats:
        """``[2, z, y, x]``, on the grid."""
        shape = (2, -1, *image.shape[-2:])
        knowns = (None, None) if known is None else known.reshape(shape)
        pair = np.array(
            [solver_grid.to_target(one, known=own) for one, own in zip(image.reshape(shape), knowns, strict=True)]
        )
        for geometry in self.geometries:
            pair[:, ~slices_in_beam(geometry, self.grid)] = 0
        return pair

    def volume(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> DualVolume:
        pair = self.pair(solver_grid, image, known)
        return dual_volume(self, pair, self.decomposition, self.grid, self.name, ~self.is_complete)

    def doubts_about(self, solver_grid: SolverGrid, image: Floats) -> list[str]:
        pair = self.pair(solver_grid, image)
        return [
            *check_completeness(pair[1], self.is_complete, self.grid),
            *check_pair(pair, self.decomposition, self.is_complete),
        ]


def dual_volume(
    logbook: Logbook, pair: Floats, decomposition: Decomposition, grid: Grid, name: str, lacks_data: Mask
) -> DualVolume:
    quantity, energy_kev = chosen_quantity(logbook.settings)
    (low_kev, high_kev), basis = decomposition.energies_kev, " + ".join(one.name for one in decomposition.basis)
    notes = [f"The two images are at {low_kev:g} and {high_kev:g} keV.", *[f"Basis: {basis}."] * bool(basis)]
    if decomposition.classes[0].materials != decomposition.basis or len(decomposition.classes) > 1:
        notes.append(f"Classes: {describe_classes(decomposition.classes)}.")
    return DualVolume(
        values=decomposition.read(pair, quantity, energy_kev),
        grid=grid,
        quantity=quantity,
        energy_kev=energy_kev,
        name=f"{name} ({logbook.settings.title})",
        notes=(*logbook.notes, *notes),
        warnings=tuple(logbook.warnings),
        pair=pair,
        decomposition=decomposition,
        lacks_data=lacks_data,
    )
