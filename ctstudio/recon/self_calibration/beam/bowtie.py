"""A bowtie filter's shape, from the profile that it leaves in the air scan."""

from dataclasses import replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam, Bowtie
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import detected_spectrum

MATERIAL = "Al"
SHAPED_AIR = 0.8  # of the brightest column; the heel effect and a panel's gain explain a gentler fall
SMOOTHED_SHARE = 0.03  # of the columns
TRIAL_MM = np.linspace(0, 1, 60) ** 2 * 80


def air_profile(scan: Scan) -> Floats | None:
    """Each column's air signal over the brightest's, without the fall that distance gives. None if it is even."""
    geometry = scan.geometry
    if scan.flat.shape[2] == 1:
        return None
    flat, quarter = np.broadcast_to(scan.flat.mean(axis=0), geometry.shape[1:]), geometry.rows // 4
    profile, columns = np.median(flat[quarter : geometry.rows - quarter], axis=0), np.arange(geometry.columns)
    if not (is_live := profile > 0).any():
        return None
    profile = np.interp(columns, columns[is_live], profile[is_live])
    if geometry.detector == "flat":
        profile /= np.cos(geometry.fan_angle_rad(geometry.column_centres_mm.mean(axis=0))) ** 3
    width = int(SMOOTHED_SHARE * geometry.columns) | 1
    profile = scipy.ndimage.median_filter(profile, width, mode="nearest")
    profile = scipy.ndimage.gaussian_filter1d(profile, width / 4, mode="nearest")
    profile /= profile.max()
    return profile if np.percentile(profile, 5) < SHAPED_AIR else None


def bowtie_for(profile: Floats, beam: Beam) -> Bowtie:
    """The aluminium that dims the beam as the profile shows."""
    spectrum = detected_spectrum(replace(beam, bowtie=None))
    per_mm = find_material(MATERIAL).attenuation_per_mm(spectrum.energies_kev)
    integrals = -np.log(np.exp(-np.outer(TRIAL_MM, per_mm)) @ spectrum.spectral_weights[0] + 1e-300)
    return Bowtie(material=MATERIAL, thickness_mm=np.interp(-np.log(profile), integrals, TRIAL_MM))
