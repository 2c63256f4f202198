"""Rays at even angles, along which the edge of something round is sought."""

import numpy as np

from ctstudio.common.arrays import Floats


def circle_harmonics(rays: int) -> Floats:
    """``[ray, 3]``: one, the sine and the cosine. Their fit to the edge's distances is its radius and its shift."""
    angles_rad = np.linspace(0, 2 * np.pi, rays, endpoint=False)
    return np.column_stack([np.ones_like(angles_rad), np.sin(angles_rad), np.cos(angles_rad)])
