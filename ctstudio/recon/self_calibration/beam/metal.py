"""Finding metal that nobody declared, in a rough image."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.common.arrays import Mask
from ctstudio.core.beam import Beam
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material, material_set
from ctstudio.physics.material import Material
from ctstudio.recon.self_calibration.beam.rough_image import RoughImage
from ctstudio.recon.self_calibration.beam.rough_scan import RoughScan

USUAL_METALS = ("Titanium", "Stainless steel", "Tantalum")  # one of each kind that a rough image can tell apart
BEYOND_TISSUE = 1.35  # times the attenuation of teeth, or of the densest material fitted
# Blur and starved rays make metal read low, so it is taken for a denser kind once it plainly exceeds a lighter one.
BEYOND_METAL = 1.35
GLIMPSE_VIEW_STEP = 5
FEWEST_VOXELS = 2
MOST_METAL = 0.3  # of the object; more says that the materials or the lengths are wrong
SOFT_TISSUE = (0.6, 1.5)  # of water's attenuation
BONE_BLUR_VOXELS = 1.0


@dataclass(frozen=True)
class FoundMetal:
    """Metal in an image: its likeliest kind, and its highest attenuation over water's."""

    material: Material
    attenuation: float


def metal_voxels(image: RoughImage, densest_level: float) -> Mask:
    """The voxels that attenuate far more than any tissue, and than `densest_level`."""
    tissues = image.model.relative(attenuation_table(material_set("tissues"), image.model.spectrum.energies_kev))
    return image.attenuation > BEYOND_TISSUE * max(tissues.max(), densest_level)


def sought_metal(scan: RoughScan, slab_image: RoughImage, beam: Beam) -> FoundMetal | None:
    """Look through the whole scan, of whose central slab there is an image. A few views show whether that is needed."""
    if slab_image.scan is scan:
        return _found_metal(slab_image)
    fit = slab_image.model.fit
    glimpse = RoughImage(scan.with_fewer_views(GLIMPSE_VIEW_STEP), fit, beam)
    return _found_metal(RoughImage(scan, fit, beam)) if metal_voxels(glimpse, glimpse.model.corners[-1]).any() else None


def _found_metal(image: RoughImage) -> FoundMetal | None:
    model = image.model
    values = image.attenuation[metal_voxels(image, model.corners[-1])]
    if not FEWEST_VOXELS <= values.size < MOST_METAL * np.count_nonzero(image.attenuation > SOFT_TISSUE[0]):
        return None
    metals = [find_material(name) for name in ("Water", *USUAL_METALS)]
    water, *levels = model.relative(attenuation_table(metals, model.spectrum.energies_kev))
    peak = float(np.percentile(values, 90))
    kind = np.searchsorted(BEYOND_METAL * np.array(levels[:-1]), peak)
    return FoundMetal(metals[1 + kind], peak / water) if levels[kind] > model.corners[-1] else None


def without_metal(image: RoughImage, is_metal: Mask) -> RoughScan:
    """The image's scan, with the rays through metal bridged, so that their streaks are not taken for the beam's."""
    scan, views = image.scan, np.arange(image.scan.geometry.views)
    projector = scan.space.projector(scan.geometry)
    is_metal = scipy.ndimage.maximum_filter(is_metal, (3, 3, 1))
    is_shaded = projector.forward(np.float32(1) * is_metal[None], views)[0] > 0
    lengths_mm = image.model.linearisation.length_mm(image.integrals)
    plain = replace(scan, metal_bridge=(is_shaded, np.zeros_like(lengths_mm))).back_projected(lengths_mm)
    smooth = np.maximum(scipy.ndimage.gaussian_filter(plain, BONE_BLUR_VOXELS, axes=(0, 1)), 0)
    if (is_soft := (smooth > SOFT_TISSUE[0]) & (smooth < SOFT_TISSUE[1])).any():
        smooth[is_soft] = np.median(smooth[is_soft])
    return replace(scan, metal_bridge=(is_shaded, projector.forward(smooth[None], views)[0]))
