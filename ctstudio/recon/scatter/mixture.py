"""Reading a coarse image as a mixture of the materials that the user chose."""

from dataclasses import replace

import numpy as np

from ctstudio.backends.cpu.likelihood import transmission
from ctstudio.common.arrays import Floats
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.knees import fit_attenuation
from ctstudio.physics.material import WATER, Material
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.physics.transport.medium import Medium, mixture_amounts
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.chosen_fit import chosen_materials, chosen_metal
from ctstudio.recon.iterative.spectral_model import model_of_curves
from ctstudio.recon.scatter.coarse_scan import CoarseScan
from ctstudio.recon.settings import Settings

FAINTEST_MATTER = 0.04  # of water's attenuation; what is fainter in a coarse image is mostly its streaks


def corner_materials(settings: Settings) -> tuple[Material, ...]:
    """The materials at the corners of the usual fit. A sweep of knees or of quantities leaves them as they are."""
    fit = fit_attenuation(chosen_materials(settings), metal=chosen_metal(settings))
    return tuple(dict.fromkeys(fit.materials[np.abs(fit.values - corner).argmin()] for corner in fit.corners[1:]))


class CoarseModel:
    """The link between a coarse scan's line integrals, its image and its materials.

    The image is attenuation relative to a reference, which is water unless there is only one material.
    """

    def __init__(self, scan: CoarseScan, spectrum: DetectedSpectrum, materials: tuple[Material, ...]) -> None:
        self._scan, reference = scan, materials[0] if len(materials) == 1 else WATER
        spectrum = DetectedSpectrum(spectrum.energies_kev, scan.of_columns(spectrum.spectral_weights))
        self.linearisation = Linearisation(spectrum, reference)
        per_mm = attenuation_table([reference, *materials], spectrum.energies_kev)
        depth_mm = self.linearisation.depth_mm(scan.object_support.typical_line_integral)
        seen_per_mm = per_mm @ spectrum.behind(per_mm[0] * depth_mm)
        self._levels, order = np.unique(seen_per_mm[1:] / seen_per_mm[0], return_index=True)
        self._materials = tuple(materials[at] for at in order)
        self._spectral = model_of_curves(per_mm[[0, *(order + 1)]], spectrum)

    def medium(self, image: Floats) -> Medium:
        """The slices that the beam crosses on the axis. Those beyond are seen by too few rays."""
        grid, (low_mm, high_mm) = self._scan.space.grid, self._scan.geometry.axis_reach_mm
        insets_mm = np.minimum(grid.centres_mm(0) - low_mm, high_mm - grid.centres_mm(0))
        is_seen = insets_mm >= min(grid.voxel_mm[0], insets_mm.max())
        centres_mm, matter = grid.centres_mm(0)[is_seen], (image * (image > FAINTEST_MATTER))[..., is_seen]
        seen = replace(
            grid, shape=(centres_mm.size, *grid.shape[1:]), centre_mm=(centres_mm.mean(), *grid.centre_mm[1:])
        )
        return Medium(seen, np.moveaxis(mixture_amounts(matter, self._levels), 0, -1), self._materials)

    def hardening(self, image: Floats) -> Floats:
        """What each line integral would gain if the image's materials hardened the beam as the reference does."""
        geometry, curves_per_mm = self._scan.geometry, self._spectral.curves_per_mm
        lengths_mm = self._scan.space.projector(geometry).forward(
            mixture_amounts(np.maximum(image, 0), self._levels), np.arange(geometry.views)
        )
        weights = self._spectral.weights_by_column(geometry.columns)
        as_reference = transmission(curves_per_mm[:1], weights, np.tensordot(self._levels, lengths_mm, 1)[None])
        return np.log(transmission(curves_per_mm[1:], weights, lengths_mm) / as_reference)
