"""All the images that a dual-energy result holds, by their titles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ctstudio.core.volume import Volume, quantity_name
from ctstudio.physics.dual_volume import DualVolume

MONOENERGETIC, GAPS = "Monoenergetic", "Voxels that lack data"
LOWEST_KEV, HIGHEST_KEV = 30, 140  # of the slider and of the plots
_WHOLE = ("electron-density", "effective-atomic-number", "stopping-power", "mass-density")


def dual_images(volume: DualVolume, energy_kev: float) -> dict[str, Callable[[], Volume]]:
    """Return a function that makes each image, by the image's title. `energy_kev` is for the monoenergetic one."""
    images: dict[str, Callable[[], Volume]] = {MONOENERGETIC: partial(volume.converted, "hu", energy_kev)}
    images |= {quantity_name(quantity): partial(volume.converted, quantity) for quantity in _WHOLE}
    for quantity, words in (("partial-density", "Basis image"), ("mass-fraction", "Mass fraction")):
        for material in volume.decomposition.materials:
            images[f"{words}: {material.name}"] = partial(volume.part, material, quantity)
    return images | {GAPS: partial(_gaps, volume)}


def _gaps(volume: DualVolume) -> Volume:
    return replace(volume.converted("mass-density"), values=volume.lacks_data.astype(np.float32), quantity="data-gap")
