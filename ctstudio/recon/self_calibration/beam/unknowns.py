"""What may be unknown of a beam, with priors: how hard it is, and how much scatter comes with it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import LARGEST_SCATTER_FRACTION, Beam, Layer, PhotonSpectrum, Tube
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import half_value_layer_mm, source_spectrum
from ctstudio.recon.self_calibration.beam.bowtie import air_profile, bowtie_for

FILTER = "Al"
USUAL_MM_PER_KV = 0.06  # of aluminium, the tube's own filtration included
CLINICAL_KVP = (70.0, 150.0)
CLINICAL_LOG_SD, OTHER_LOG_SD = 0.6, 1.0  # of the thickness
FLAT_PANEL = Layer(material="CsI", thickness_mm=0.6)
SOFTEST_SHARE = 1e-3  # of the photons; taking aluminium away would raise the empty end below them without limit


@dataclass(frozen=True, eq=False)
class UnknownFiltration:
    """A tube of which only the voltage is known. Its hardness is the logarithm of its filter over the usual one."""

    stated: Beam
    profile: Floats | None  # of the air scan, where that shows a bowtie which is not stated
    is_panel_assumed: bool

    @classmethod
    def of(cls, scan: Scan) -> "UnknownFiltration":
        beam, geometry = scan.beam, scan.geometry
        assert beam, "there is a tube"
        is_panel = geometry.detector == "flat" and geometry.rows > 1 and beam.weighting == "energy"
        if is_panel_assumed := is_panel and not beam.scintillator:
            beam = replace(beam, scintillator=FLAT_PANEL)
        return cls(beam, None if beam.bowtie else air_profile(scan), is_panel_assumed)

    @property
    def hardness_sd(self) -> float:
        return CLINICAL_LOG_SD if CLINICAL_KVP[0] <= self.stated.highest_kev <= CLINICAL_KVP[1] else OTHER_LOG_SD

    def aluminium_mm(self, hardness: float) -> float:
        return float(USUAL_MM_PER_KV * self.stated.highest_kev * np.exp(hardness))

    def beam(self, hardness: float) -> Beam:
        tube = self.stated.source
        assert isinstance(tube, Tube)
        filters = (*tube.filters, Layer(material=FILTER, thickness_mm=self.aluminium_mm(hardness)))
        beam = replace(self.stated, source=replace(tube, filters=filters, is_filtration_known=True))
        return beam if self.profile is None else replace(beam, bowtie=bowtie_for(self.profile, beam))


@dataclass(frozen=True, eq=False)
class StatedSpectrum:
    """A spectrum that is stated or was calibrated. Its hardness is the aluminium added, in half-value layers."""

    stated: Beam

    @cached_property
    def _half_value_layer_mm(self) -> float:
        return half_value_layer_mm(source_spectrum(self.stated))

    def aluminium_mm(self, hardness: float) -> float:
        return self._half_value_layer_mm * hardness

    def beam(self, hardness: float) -> Beam:
        if not hardness:
            return self.stated
        source = source_spectrum(self.stated)
        per_mm = find_material(FILTER).attenuation_per_mm(source.energies_kev)
        if hardness < 0:
            per_mm = np.minimum(per_mm, per_mm[np.argmax(np.cumsum(source.photons) > SOFTEST_SHARE)])
        exponents = -per_mm * self.aluminium_mm(hardness)
        photons = source.photons * np.exp(exponents - exponents.max())
        return replace(self.stated, source=PhotonSpectrum(energies_kev=source.energies_kev, photons=photons))


def with_added_scatter(beam: Beam, fraction: float) -> Beam:
    return replace(beam, scatter_fraction=float(np.clip(beam.scatter_fraction + fraction, 0, LARGEST_SCATTER_FRACTION)))
