"""What every method does first: preprocess its scans into channels, and check that they belong together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Mask
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.beam import Beam
from ctstudio.core.grid import Grid, require_short_sides
from ctstudio.core.scan import Scan
from ctstudio.physics.effective_energy import check_separation
from ctstudio.physics.water_curve import beam_in_place_of
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.channel import NO_BEAM, Channel
from ctstudio.preprocess.checks import require_grid_in_beam, require_voxels_suited, slices_in_beam
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.recon.checks import check_water_curve
from ctstudio.recon.chosen_fit import check_chosen_materials
from ctstudio.recon.memory import MemoryEstimate, WorkingBytes
from ctstudio.recon.run_log import RunLog
from ctstudio.recon.settings import Scans, Settings
from ctstudio.recon.solver_grid import SolverGrid

NOTABLE_STARVED_SHARE = 1e-4


class Setup:
    """The set-up of one reconstruction: its settings, its channels, the grid that is wanted, and the run's log.

    The grid and the name are those of the first scan. Where every beam is known, the channels are ordered by
    their effective energies. `channels` may be given if the scans have been preprocessed already.
    """

    def __init__(self, scans: Scans, settings: Settings, channels: Sequence[Channel] = ()) -> None:
        self.settings, self.log = settings, RunLog()
        self.grid, self.name = scans[0].grid, scans[0].name
        self.to_patient_axes = scans[0].to_patient_axes  # for places that the user gives, or is told of
        self.scans = scans  # as they were given
        self.channels: list[Channel] = []
        for at, scan in enumerate(scans):
            with error_context(file=scan.label):
                if scan.geometry.is_planar != scans[0].geometry.is_planar:
                    raise InputError("one scan has a single row and another has more", field="geometry")
                with error_context(section="volume"):
                    require_voxels_suited(self.grid, scan.geometry)
                    require_short_sides(self.grid)
                usable = replace(scan, grid=self.grid, beam=self._usable_beam(scan))
                channel = channels[at] if channels else Channel(usable)
                require_grid_in_beam(usable, channel.redundancy)
            self.channels.append(channel)
        if len(scans) > 1 and (settings.needs_spectra or all(scan.beam for scan in scans)):
            self._order_by_energy()
        self.geometries = [channel.geometry for channel in self.channels]
        self._log_channels()
        if any(channel.scan.beam for channel in self.channels):
            self.log.warnings += check_chosen_materials(settings)

    @property
    def titles(self) -> list[str]:
        """What notes and warnings call each of several channels."""
        if len(self.channels) == 2:
            return ["Low scan", "High scan"]
        return [f"Scan at {channel.energy_kev:.0f} keV" for channel in self.channels]

    @property
    def field_radius_mm(self) -> float:
        """The radius of the field of view that all channels share."""
        return min(channel.redundancy.field_radius_mm for channel in self.channels)

    @cached_property
    def object_support(self) -> ObjectSupport:
        """The object as any channel shows it. One that sees its whole width overrules one that guesses."""
        each = [channel.object_support for channel in self.channels]
        widest = [support for support in each if not support.is_truncated] or each
        return replace(
            widest[0],
            reach_mm=np.max([support.reach_mm for support in widest], axis=0),
            z_mm=(min(support.z_mm[0] for support in each), max(support.z_mm[1] for support in each)),
            overhang_mm=max(support.overhang_mm for support in widest),
        )

    def unknown_columns(self, solver_grid: SolverGrid) -> Mask:
        """The ``[y, x]`` columns of voxels to solve for."""
        masks = [
            solver_grid.support(channel.geometry, channel.redundancy.field_radius_mm, self.object_support)
            for channel in self.channels
        ]
        return np.logical_or.reduce(masks)

    def slices_in_beam(self) -> Mask:
        """The slices of the grid that every channel's beam reaches."""
        return np.logical_and.reduce([slices_in_beam(geometry, self.grid) for geometry in self.geometries])

    def memory(
        self, working_bytes: Callable[[Grid, int | None], WorkingBytes], *, keeps_fewer_rays: bool = False
    ) -> MemoryEstimate:
        """The estimate for a method, which may say that it will call `keep_only`."""
        stated = [scan.stated or scan for scan in self.scans]
        scans = [channel.measurements.scan for channel in self.channels]
        frees_copies = keeps_fewer_rays and not self.settings.uncertainty  # that reads all rays again at the end
        oversample = self.settings.oversample
        return MemoryEstimate(stated, scans, self.grid, oversample, working_bytes, frees_copies=frees_copies)

    def keep_only(self, binnings: Sequence[Binning]) -> None:
        """Let go of all but these rays of each channel. The channels then stand for the scans too."""
        self.channels = [channel.binned(binning) for channel, binning in zip(self.channels, binnings, strict=True)]
        self.scans = tuple(channel.scan for channel in self.channels)

    def warn_of_starved_rays(self) -> None:
        """Add the warning that a method needs if it takes logarithms of several channels."""
        for title, channel in zip(self.titles, self.channels, strict=True):
            if (share := channel.starved_share()) > NOTABLE_STARVED_SHARE:
                self.log.warnings.append(
                    f"{title}: {share:.2%} of the rays hold almost no photons. Values along them are wrong; "
                    "one-step copes better."
                )

    def _usable_beam(self, scan: Scan) -> Beam | None:
        needs, curve = self.settings.needs, scan.corrections.water_curve
        if curve and needs == "water curve":
            self.log.warnings += check_water_curve(curve, scan.beam)
            self.log.notes.append(f"The water curve is the one measured on {curve.record.material}.")
        beam = beam_for(scan, self.settings)
        if beam is None and self.settings.needs_spectra:
            also = ", which also measures a water curve" if needs == "water curve" else ""
            by = f"by {self.settings.method}" if len(self.scans) == 1 else "for dual energy"
            raise InputError(f"is needed {by}; {NO_BEAM}{also}", field="spectrum")
        return beam

    def _order_by_energy(self) -> None:
        self.channels.sort(key=lambda channel: channel.energy_kev)
        low, high = self.channels[0], self.channels[-1]
        with error_context(field="spectrum", file=self.scans[-1].label):
            self.log.warnings += check_separation(low.energy_behind_kev(high.depth_mm), high.energy_kev)

    def _log_channels(self) -> None:
        """Add each channel's notes and warnings. A warning that all have is given once."""
        if len(self.channels) == 1:
            self.log.notes += self.channels[0].notes
        shared = [text for text in self.channels[0].warnings if all(text in one.warnings for one in self.channels)]
        self.log.warnings += shared
        if len(self.channels) > 1:
            for title, channel in zip(self.titles, self.channels, strict=True):
                self.log.notes += [f"{title}: {channel.scan.name}.", *channel.notes]
                self.log.warnings += [f"{title}: {text}" for text in channel.warnings if text not in shared]


def beam_for(scan: Scan, settings: Settings) -> Beam | None:
    """The beam that a method models: the stated one, or one that gives the measured water curve."""
    curve = scan.corrections.water_curve
    return beam_in_place_of(scan.beam, curve) if curve and settings.needs == "water curve" else scan.beam
