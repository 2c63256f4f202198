"""Joseph and Spital's second pass (J. Comput. Assist. Tomogr. 2, 1978): undoing the hardening by bone."""

from collections.abc import Iterator

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.physics.material import MM_PER_CM
from ctstudio.recon.analytic.filtering import VIEWS_A_STEP
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.two_tissues import Mixture


def hardening_mm(
    image: Floats, mixture: Mixture, geometry: Geometry, space: ImageSpace
) -> Iterator[tuple[float, Floats]]:
    """Yield the share done, and ``[view, row, column]`` lengths of water: A · t − σ(t), for the bone t in `image`.

    Added to water-corrected line integrals, they make those linear in the image.
    """
    device, projector, terms = space.device, space.projector(geometry), mixture.terms
    bone, missing_mm = device.upload(mixture.curve(0.0, 1.0).read(image)[None]), np.empty(geometry.shape, np.float32)
    for start in range(0, geometry.views, VIEWS_A_STEP):
        views = np.arange(start, min(start + VIEWS_A_STEP, geometry.views))
        bone_g_cm2 = device.download(projector.forward(bone, views))[0] / MM_PER_CM
        missing_mm[views] = (terms.a * bone_g_cm2 - terms.water_g_cm2(bone_g_cm2)) * MM_PER_CM
        yield (views[-1] + 1) / geometry.views, missing_mm
