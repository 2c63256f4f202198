"""Decomposition voxel by voxel, of two water-corrected images: section 2.1 of Haase and others (2026)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.effective_energy import check_separation, energy_of_ratio_kev
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER
from ctstudio.physics.tissue_classes import relative_attenuation
from ctstudio.physics.water_curve import BONE
from ctstudio.recon.chosen_fit import check_chosen_materials
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.methods.two_fbps import TwoFbps
from ctstudio.recon.option_docs import documented
from ctstudio.recon.progress import Progress
from ctstudio.recon.run_log import RunLog
from ctstudio.recon.settings import Scans, option
from ctstudio.recon.setup import Setup
from ctstudio.recon.spectral.checks import DENSE, check_order, check_pair
from ctstudio.recon.spectral.output import dual_volume, pair_energies_kev
from ctstudio.recon.spectral.settings import Volumes
from ctstudio.recon.trust.judged_run import judged

PADDING_BELOW = -0.3  # times water: a scanner's mark for what lies outside its field
SAME_PLACE = 0.05  # of a voxel
FEWEST_VOXELS, UNEVEN = 5, 0.15
SAME_KEV, LIKE_A_VOLTAGE_KEV = 1.0, 115.0
NOTABLE_WATER_ERROR = 0.03
# FBP reads a rod's centre as the slope of the hardening curve at 2/π of its diameter, which is 3/4 of its mean chord.
BONE_CHORDS = 0.75


def _region(label: str, help: str) -> Any:
    return option(
        None,
        label=label,
        unit="mm",
        kind="numbers",
        sizes=(4,),
        limits=(-1e5, 1e5),
        unset="x y z radius",
        advanced=True,
        help=f"x, y, z and the radius in mm of a sphere in {help}, to calibrate the effective energies on",
        advice="Give both regions when the spectra are unknown.",
    )


@documented
@dataclass(frozen=True, kw_only=True)
class ImageDecomposition(TwoFbps):
    """Reads two FBP images as if each were of one energy. The quickest, and some beam hardening remains."""

    method = "image-decomposition"
    title = "Image decomposition"

    effective_energies: tuple[float, ...] | None = option(
        None,
        label="Energies",
        unit="keV",
        kind="numbers",
        sizes=(2,),
        limits=(15.0, 400.0),
        unset="low, high",
        advanced=True,
        help="the effective energies in keV of the low and the high image; by default from the regions or the spectra",
        advice="Give them if you know them, as for monoenergetic images.",
    )
    water_region: tuple[float, ...] | None = _region("Water region", "the first basis material, such as water")
    calcium_region: tuple[float, ...] | None = _region("Calcium region", "the second, such as a calcium insert")

    def check_options(self, scans: Sequence[Scan]) -> None:
        if bool(self.water_region) != bool(self.calcium_region):
            raise InputError("is needed too", field="calcium_region" if self.water_region else "water_region")
        if self.effective_energies and self.water_region:
            raise InputError("cannot go with the regions, from which they would be found", field="effective_energies")
        if self.effective_energies and self.effective_energies[0] >= self.effective_energies[1]:
            raise InputError("must be the low one, and then the high one", field="effective_energies")

    def steps(self, scans: Scans) -> Iterator[Progress]:
        first_output, solver_grid = self.begin(scans)
        setup = first_output.setup

        def run(device: Device, _: int | None) -> Iterator[Progress]:
            lengths_mm = [channel.water_mm for channel in setup.channels]
            pair = yield from self.back_projections(setup, solver_grid.grid, device, lengths_mm, 0)
            on_grid = first_output.on_target(solver_grid, pair)
            turn = setup.to_patient_axes  # on which the regions are given
            energies_kev = self._given_energies_kev(setup.log, turn.values(on_grid), turn.grid(setup.grid))
            energies_kev = energies_kev or _beams_kev(setup, on_grid[1])
            yield replace(first_output, decomposition=self.decomposition(energies_kev)).last_step(solver_grid, pair)

        yield from judged(on_best_device(setup, run), setup, first_output)

    def of_volumes(self, volumes: Volumes) -> Volume:
        self.check_options(())
        (low, high), log = volumes, RunLog()
        _require_same_grid(low, high)
        pair = np.array([_relative(volume) for volume in volumes])
        lacks_data = np.asarray((pair < PADDING_BELOW).any(axis=0))
        pair[:, lacks_data] = 0
        if np.array_equal(*pair):
            raise InputError("holds the same values as the other volume; two energies are needed", file=high.name)
        log.notes += [f"Low volume: {low.name}.", f"High volume: {high.name}."]
        log.warnings += [f"{volume.name}: {text}" for volume in volumes for text in volume.warnings]
        log.warnings += check_chosen_materials(self)
        energies_kev = self._given_energies_kev(log, pair, low.grid)
        # A volume of one scan states an energy too, but its contrast is that of an assumed tissue. So none is trusted.
        stated = ""
        if low.energy_kev and high.energy_kev and low.energy_kev != high.energy_kev:
            stated = f"{low.energy_kev:g} and {high.energy_kev:g} keV"
        if not energies_kev:
            cause = "are needed, since volumes have no spectra; give them, or a water and a calcium region"
            if stated:
                cause += f". The files' {stated} hold only if both are monoenergetic images of two scans"
            raise InputError(cause, field="effective_energies")
        if stated and not np.allclose(energies_kev, [low.energy_kev or 0, high.energy_kev or 0], atol=SAME_KEV):
            log.warnings.append(f"The files state {stated}. If they are monoenergetic images, all values are wrong.")
        elif not stated and energies_kev[1] >= LIKE_A_VOLTAGE_KEV:
            log.warnings.append(
                f"{energies_kev[1]:g} keV is high for an effective energy, which is about 0.6 of the voltage. "
                "If the voltages were typed, all values are wrong."
            )
        decomposition = self.decomposition(energies_kev)
        log.warnings += (*check_order(pair), *check_pair(pair, decomposition, ~lacks_data))
        return replace(
            dual_volume(self, log, pair, decomposition, low.grid, low.name, lacks_data), acquired=low.acquired
        )

    def _given_energies_kev(self, log: RunLog, pair: Floats, grid: Grid) -> tuple[float, float] | None:
        if self.water_region and self.calcium_region:
            light, dense = self.basis_materials()
            with error_context(field="water_region"):
                water = _means(pair, grid, self.water_region)
            with error_context(field="calcium_region"):
                ratios = _means(pair, grid, self.calcium_region) / water
                low_kev, high_kev = (round(energy_of_ratio_kev(ratio, dense, light), 1) for ratio in ratios)
                if low_kev > high_kev:
                    raise InputError("stands out more in the high image than in the low; are the two swapped?")
            if abs(error := water[1] / relative_attenuation([light], [high_kev]).item() - 1) > NOTABLE_WATER_ERROR:
                log.warnings.append(
                    f"The water region reads {error:+.0%} off {light.name}. If it is not of that, all values are wrong."
                )
            log.notes.append(
                f"{dense.name} reads {ratios[0]:.4f} and {ratios[1]:.4f} times {light.name}, which sets the energies."
            )
        elif self.effective_energies:
            low_kev, high_kev = self.effective_energies
        else:
            return None
        with error_context(field="effective_energies"):
            log.warnings += check_separation(low_kev, high_kev)
        return low_kev, high_kev


def _beams_kev(setup: Setup, high: Floats) -> tuple[float, float]:
    """The energies of the beams within the object's bone, which is where they matter."""
    level = relative_attenuation([find_material(BONE)], pair_energies_kev(setup))[0, 1]
    bone = np.where(high > DENSE, (high - 1) / (level - 1), 0)
    chords_mm = np.concatenate([bone.sum(axis=axis).ravel() * setup.grid.voxel_mm[axis] for axis in (1, 2)])
    bone_mm = BONE_CHORDS * float(chords_mm @ chords_mm / max(chords_mm.sum(), 1e-9))
    low_kev, high_kev = (channel.energy_behind_kev(channel.depth_mm, bone_mm) for channel in setup.channels)
    return low_kev, high_kev


def _means(pair: Floats, grid: Grid, region: Sequence[float]) -> Floats:
    *centre_mm, radius_mm = region
    z_mm, y_mm, x_mm = np.ix_(*(grid.centres_mm(axis) - centre_mm[2 - axis] for axis in range(3)))
    values = pair[:, (z_mm * (grid.shape[0] > 1)) ** 2 + y_mm**2 + x_mm**2 <= max(radius_mm, 0) ** 2]
    if values.shape[1] < FEWEST_VOXELS:
        raise InputError(f"holds {values.shape[1]} voxel(s); give x, y, z and a radius, in mm")
    means = values.mean(axis=1, dtype=float)
    if means.min() < 0.1 or (values.std(axis=1) / means).min() > UNEVEN:
        raise InputError("does not lie within one solid material")
    return means


def _relative(volume: Volume) -> Floats:
    if volume.quantity == "hu":
        return 1 + volume.values.astype(np.float32, copy=False) / np.float32(1000)
    if volume.quantity == "attenuation" and volume.energy_kev:
        return volume.values.astype(np.float32, copy=False) / np.float32(
            WATER.quantity("attenuation", volume.energy_kev)
        )
    raise InputError(f"holds {volume.label}, and CT numbers are needed", field="quantity", file=volume.name)


def _require_same_grid(low: Volume, high: Volume) -> None:
    misses = (
        np.abs(np.subtract(low.grid.bounds_mm(axis), high.grid.bounds_mm(axis))).max() / low.grid.voxel_mm[axis]
        for axis in range(3)
    )
    if low.grid.shape != high.grid.shape or max(misses) > SAME_PLACE:
        places = [f"{one.grid} about {tuple(round(mm, 1) for mm in one.grid.centre_mm[::-1])}" for one in (high, low)]
        raise InputError(f"has {places[0]}, and the other volume {places[1]}; both need one grid", file=high.name)
