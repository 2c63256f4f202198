"""One of the two scans, with what its beam makes of water."""

from collections.abc import Callable, Generator
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.scan import Scan
from ctstudio.physics.effective_energy import effective_energy_kev
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER
from ctstudio.physics.spectrum import DetectedSpectrum, detected_spectrum
from ctstudio.physics.water_curve import BONE
from ctstudio.preprocess import checks
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.recon.analytic.filtering import Filtering
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.study import NO_BEAM

STARVED_PHOTONS = 5.0  # under which the logarithm of a count is biased by a tenth or more


class Side:
    def __init__(self, scan: Scan, channel: Channel | None) -> None:
        with error_context(file=scan.label):
            self.channel = channel or Channel(scan)
            checks.require_grid_in_beam(scan, self.channel.redundancy)
        self.scan, self.geometry = scan, scan.geometry
        self.measurements, self.object_support = self.channel.measurements, self.channel.object_support

    @cached_property
    def spectrum(self) -> DetectedSpectrum:
        if self.scan.beam is None:
            raise InputError(f"is needed for dual energy; {NO_BEAM}", field="spectrum", file=self.scan.label)
        return detected_spectrum(self.scan.beam)

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.spectrum, WATER)

    @cached_property
    def depth_mm(self) -> float:
        """The object's typical one, as water."""
        return self.linearisation.depth_mm(self.object_support.typical_line_integral)

    @cached_property
    def energy_kev(self) -> float:
        """The effective one, behind that depth."""
        return self.energy_behind_kev(self.depth_mm)

    def energy_behind_kev(self, depth_mm: float, bone_mm: float = 0.0) -> float:
        """`bone_mm` of the depth are bone, and the rest is water."""
        energies_kev = self.spectrum.energies_kev
        hardened = self.spectrum.behind(
            [max(depth_mm - bone_mm, 0), bone_mm] @ attenuation_table([WATER, find_material(BONE)], energies_kev)
        )
        return round(effective_energy_kev(energies_kev, hardened), 1)

    def water_mm(self, views: Indices) -> Floats:
        return self.linearisation.length_mm(self.measurements.line_integrals(views))

    def starved_share(self) -> float:
        measurements, is_live = self.measurements, ~self.measurements.dead
        counts = measurements.in_chunks(
            lambda views: np.count_nonzero((measurements.primary(views) < STARVED_PHOTONS) & is_live)
        )
        return float(sum(counts) / self.scan.signal.size)

    def back_projection(
        self, lengths_mm: Callable[[Indices], Floats], space: ImageSpace, filtering: Filtering
    ) -> Generator[float, None, Floats]:
        """Yield the share done, and return the image, on the host."""
        steps = filtered_back_projection(
            lengths_mm, self.geometry, space, **filtering._asdict(), overhang_mm=self.object_support.overhang_mm
        )
        for done, image in steps:  # noqa: B007
            yield done
        return space.device.download(image)
