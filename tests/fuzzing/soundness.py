"""What the parsers of tables and of stored documents share: their samples, and what must hold of their results."""

import math
from pathlib import Path

import numpy as np


def sample_writer(samples, ending):
    """Each sample is a file to copy, a text, or a function that returns bytes."""

    def content(sample):
        return sample.read_bytes() if isinstance(sample, Path) else sample() if callable(sample) else sample.encode()

    def write(folder):
        paths = [folder / f"{number}{ending}" for number in range(len(samples))]
        for path, sample in zip(paths, samples, strict=True):
            path.write_bytes(content(sample))
        return paths

    return write


def never_read(result, expected):
    raise AssertionError("a cut file was read, although its format shows the cut")


def is_whole(result, expected):
    """Only white space can be cut from the end of JSON."""
    assert repr(result) == repr(expected)


def require_sound_material(material):
    shares = [share for _, share in material.mass_fractions]
    assert 0 < material.density_g_cm3 < 30 and min(shares) >= 0 and math.isclose(sum(shares), 1, abs_tol=1e-6)


def require_finite_regions(rois):
    for roi in rois:
        sizes = (*roi.half_sizes_mm, roi.length_mm, roi.inner_radius_mm)
        assert np.isfinite([*roi.centre_mm, *sizes, roi.turn_deg, *np.ravel(roi.corners_mm)]).all() and min(sizes) >= 0
        assert np.isfinite([*roi.reference.values.values(), *roi.reference.tolerances.values()]).all()
        if roi.reference.material:
            require_sound_material(roi.reference.material)
