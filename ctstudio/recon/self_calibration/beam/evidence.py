"""What a rough image says of the beam: one material should be flat, and a patient's tissues have known levels."""

from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.recon.analytic.completeness import complete_voxels
from ctstudio.recon.self_calibration.beam.rough_image import RoughImage

LEAN, FAT = "Muscle tissue", "Adipose tissue"
# Between patients, as shares of the attenuation: muscle and organs read 35 to 60 HU, and fat −120 to −80 HU.
LEAN_SD, FAT_SD = 0.008, 0.015
LEAST_FAT_SHARE, LEAST_LEAN_SHARE = 0.05, 0.15  # of the even soft tissue
TRIAL_SCALES = np.exp(np.linspace(-0.25, 0.25, 126))
PEAK_WIDTH = 0.015
EVEN_STEP = 0.04  # across three voxels, as a share of their value
EDGE_STEP, EDGE_VOXELS = 0.25, 1
LIKE_THE_BULK = 0.2
DENSER, FEW_DENSER = 1.2, 0.002  # times the main material's highest value; a share of its voxels
FEWEST_VOXELS = 40
# Errors of the model are smooth, so the voxels of a class count as only so many independent ones.
INDEPENDENT_VOXELS, SMOOTH_SHARE = 12.0, 0.04
LEAST_UNEVENNESS, PATIENT_UNEVENNESS = 0.002, 0.012  # as shares; a patient's organs differ
NOTABLE_UNEVENNESS = 0.007
TRUNCATION_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class EvenRegion:
    """The voxels of one material, away from its edges. In a patient, `tissue` names that material."""

    voxels: Mask
    tissue: str = ""
    level_sd: float = 0.0


class BeamEvidence:
    """The even regions of one image, and by how many standard deviations another image departs from them."""

    def __init__(self, image: RoughImage, *, is_patient: bool) -> None:
        scan = image.scan
        smooth, is_even = _even_voxels(image)
        self.regions = _tissues(image, smooth, is_even) if is_patient else _bulk(smooth, is_even)
        bulk = smooth[self.regions[0].voxels] if self.regions else smooth
        # Parts that harden the beam more than the main material would leave streaks, which no beam explains.
        self.has_denser_parts = np.count_nonzero(smooth > DENSER * bulk.max()) > FEW_DENSER * bulk.size
        self._blur_voxels = SMOOTH_SHARE * max(smooth.shape[:2])
        self._model_error = TRUNCATION_ERROR * scan.object_support.is_truncated
        self._least_unevenness = max(PATIENT_UNEVENNESS if is_patient else LEAST_UNEVENNESS, self._model_error)

    def level(self, image: RoughImage) -> float:
        """The main region's mean, in the fit's quantity."""
        return float(image.values[self.regions[0].voxels].mean())

    def unevenness(self, image: RoughImage) -> Floats:
        """The smooth departure of each region's voxels from their mean, as a share. Its norm is their RMS."""
        parts = []
        for region in self.regions:
            inside, values = region.voxels.astype(np.float32), image.attenuation
            shares = (values / values[region.voxels].mean() - 1) * inside
            sums, counts = (
                scipy.ndimage.gaussian_filter(one, self._blur_voxels, axes=(0, 1)) for one in (shares, inside)
            )
            parts.append(sums[region.voxels] / counts[region.voxels])
        joined = np.concatenate(parts).astype(float)
        return joined / np.sqrt(joined.size)

    def is_notably_uneven(self, image: RoughImage) -> bool:
        """Whether there is enough unevenness that another beam could plainly be better."""
        least = max(self._least_unevenness, NOTABLE_UNEVENNESS)
        return bool(self.regions and np.linalg.norm(self.unevenness(image)) > least)

    def unevenness_weight(self, left_over: float) -> float:
        """What turns `unevenness` into standard deviations, if the best beam leaves that RMS of it."""
        return float(np.sqrt(INDEPENDENT_VOXELS) / np.hypot(left_over, self._least_unevenness))

    def level_errors(self, image: RoughImage) -> Floats:
        """How far each of a patient's tissues lies from the usual one, in standard deviations."""
        return np.array(
            [
                (image.attenuation[one.voxels].mean() / _usual_level(image, one.tissue) - 1)
                / np.hypot(one.level_sd, self._model_error)
                for one in self.regions
                if one.tissue
            ]
        )


def _usual_level(image: RoughImage, tissue: str) -> float:
    model = image.model
    return float(model.relative(attenuation_table([find_material(tissue)], model.spectrum.energies_kev))[0])


def _even_voxels(image: RoughImage) -> tuple[Floats, Mask]:
    smooth = scipy.ndimage.gaussian_filter(image.attenuation, 1.0, axes=(0, 1))
    matter = np.maximum(smooth, 0)
    is_matter = smooth > 0.5 * np.sum(matter**2) / max(matter.sum(), 1e-30)
    steps = (scipy.ndimage.maximum_filter(smooth, 3) - scipy.ndimage.minimum_filter(smooth, 3)) / np.maximum(
        smooth, 0.01
    )
    is_inside = is_matter & ~scipy.ndimage.maximum_filter(steps > EDGE_STEP, 2 * EDGE_VOXELS + 1)
    is_inside &= np.moveaxis(complete_voxels(image.scan.geometry, image.scan.space.grid), 0, -1)
    if not is_inside.any():
        return smooth, is_inside
    return smooth, is_inside & (steps < max(EVEN_STEP, np.percentile(steps[is_inside], 60)))  # noise raises them all


def _bulk(smooth: Floats, is_even: Mask) -> list[EvenRegion]:
    """The largest connected stretch of even voxels: an edge sets inserts apart, and cupping does not."""
    if not is_even.any():
        return []
    is_like = is_even & (np.abs(smooth / np.median(smooth[is_even]) - 1) < LIKE_THE_BULK)
    labels, _ = scipy.ndimage.label(is_like)
    sizes = np.bincount(labels[is_like], minlength=1)
    if sizes.max() < FEWEST_VOXELS:
        return []
    voxels = labels == sizes.argmax()
    # Holes cut one material into pieces, which then read alike.
    low, high = np.percentile(smooth[voxels], [1, 99])
    means = np.bincount(labels[is_like], smooth[is_like]) / np.maximum(sizes, 1)
    return [EvenRegion(is_like & ((means >= low) & (means <= high))[labels])]


def _tissues(image: RoughImage, smooth: Floats, is_even: Mask) -> list[EvenRegion]:
    """Lean tissue and fat, as the two peaks of the right ratio that best match the histogram, at any scale."""
    if np.count_nonzero(is_even) < FEWEST_VOXELS:
        return []
    levels = np.array([_usual_level(image, tissue) for tissue in (LEAN, FAT)])
    counts, edges = np.histogram(np.log(smooth[is_even]), 200, (-0.5, 0.5))
    offsets = (edges[1:] + edges[:-1]) / 2 - np.log(np.outer(TRIAL_SCALES, levels))[..., None]
    lean, fat = (np.exp(-((offsets / PEAK_WIDTH) ** 2) / 2) @ counts).T
    if not lean.any():
        return []
    # A patient has some lean tissue, so a single peak is that.
    scale = TRIAL_SCALES[np.argmax(lean + np.minimum(0.9 * fat, lean / LEAST_LEAN_SHARE))]
    reach = np.log(levels[0] / levels[1]) / 2
    regions = []
    for tissue, level, sd in zip((LEAN, FAT), scale * levels, (LEAN_SD, FAT_SD), strict=True):
        voxels = is_even & (np.abs(np.log(np.maximum(smooth, 1e-3) / level)) < min(reach, 3 * PEAK_WIDTH))
        if np.count_nonzero(voxels) >= max(FEWEST_VOXELS, LEAST_FAT_SHARE * np.count_nonzero(is_even)):
            regions.append(EvenRegion(voxels, tissue, sd))
    return regions
