"""The test phantom as a linac's panel records it, by RTK's documented geometry and without our own.

RTK turns about its y. COBRA's preprocessing, which matches clinical scans to the scanners' own volumes, says how RTK's
volume lies in the patient: it transposes the [z, y, x] array by one order, and then flips some of its axes.
"""

from functools import cache

import numpy as np

from ctstudio import find_material
from ctstudio.physics.spectrum import detected_spectrum
from tests.scans import BEAD, BODY, Phantom

PHANTOM = Phantom((*BODY.parts, BEAD))  # its inserts show any turn or mirror in a slice, and its bead the head end
VARIAN, ELEKTA = ((1, 0, 2), (0, 1)), ((1, 2, 0), (0,))


def in_patient(rtk_xyz, reordering):
    order, flipped = reordering
    return tuple(rtk_xyz[::-1][axis] * (-1 if at in flipped else 1) for at, axis in enumerate(order))[::-1]


def pixel_places_mm(count, pitch_mm, offset_mm):
    """RTK's readers centre a frame, and its projection offset moves it."""
    return (np.arange(count) - (count - 1) / 2) * pitch_mm + offset_mm


@cache
def chords_mm(reordering, gantry_deg, distances_mm, shape, pitch_mm, offsets_mm):
    """The [ray in a pixel, view, stored row, stored column, part] lengths. `offsets_mm` are RTK's X and Y."""
    sine, cosine = (one(np.radians(gantry_deg))[:, None, None] for one in (np.sin, np.cos))
    source_mm, detector_mm = distances_mm
    u_mm = pixel_places_mm(shape[1], pitch_mm, offsets_mm[0]) + pitch_mm * np.reshape([-0.25, 0.25], (2, 1, 1, 1))
    v_mm = pixel_places_mm(shape[0], pitch_mm, offsets_mm[1])[:, None]
    source = source_mm * sine, 0 * sine, source_mm * cosine
    rays = np.array(np.broadcast_arrays(u_mm * cosine - detector_mm * sine, v_mm, -u_mm * sine - detector_mm * cosine))
    in_phantom = (in_patient(one, reordering) for one in (source, rays / np.linalg.norm(rays, axis=0)))
    origins, directions = in_phantom
    return np.stack([part.shape.chords_mm(origins, directions) for part in PHANTOM.parts], axis=-1, dtype=np.float32)


def air_and_views(lengths_mm, beam):
    """What passes the bowtie in each column, and the views in the same unit."""
    spectrum = detected_spectrum(beam)

    def per_mm(material):
        return material.attenuation_per_mm(spectrum.energies_kev) if material else 0

    excess_per_mm = np.array([per_mm(part.material) - per_mm(part.within) for part in PHANTOM.parts], np.float32)
    passed = (np.exp(lengths_mm @ -excess_per_mm) * spectrum.spectral_weights.astype(np.float32)).sum(axis=-1)
    air = np.ones(passed.shape[-2:])
    if beam.bowtie:
        bowtie = np.outer(beam.bowtie.thickness_mm, per_mm(find_material(beam.bowtie.material)))
        air *= np.exp(-bowtie) @ spectrum.typical
    return air, air * passed.mean(axis=0)


def lit_share(places_mm, low_mm, high_mm, penumbra_mm=9.0):
    """What passes between two blades whose shadows end at these places. One per cent leaks through them."""
    inside_mm = np.minimum(places_mm - low_mm, high_mm - places_mm)
    return 0.01 + 0.99 * np.clip(0.5 + inside_mm / penumbra_mm, 0, 1)
