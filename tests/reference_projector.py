"""A slow, plain projector, written from the coordinate tables in docs/conventions.md and docs/geometry.md."""

import numpy as np


def pixel_rays(geometry, view, parts):
    """Starts and unit directions, ``[row, row part, column, column part, xyz]``."""
    g, beta = geometry, np.radians(geometry.angles_deg[view])
    centre, across, up = np.array([[-np.sin(beta), np.cos(beta), 0], [np.cos(beta), np.sin(beta), 0], [0, 0, 1]])
    within = (np.arange(parts) + 0.5) / parts - 0.5
    u = (np.arange(g.columns)[:, None] + within - (g.columns - 1) / 2) * g.column_pitch_mm + g.column_offset_mm[view]
    v = (np.arange(g.rows)[:, None] + within - (g.rows - 1) / 2) * g.row_pitch_mm + g.row_offset_mm[view]
    u, v = u[None, None, :, :, None], v[:, :, None, None, None] * (not g.is_planar)

    def own(name):
        return np.broadcast_to(getattr(g, name), g.views)[view]

    def tilted(vector):
        for axis, name in ((centre, "detector_roll_deg"), (across, "detector_pitch_deg"), (up, "detector_yaw_deg")):
            cosine, sine = np.cos(np.radians(own(name))), np.sin(np.radians(own(name)))
            vector = vector * cosine + np.cross(axis, vector) * sine + axis * (vector @ axis)[..., None] * (1 - cosine)
        return vector

    turns = abs(g.angles_deg[view] - g.angles_deg[0]) / 360
    lift = (g.start_z_mm + g.feed_mm_per_turn * turns + own("z_offset_mm")) * up
    distance, place = g.source_to_detector_mm, u * across + v * up
    if g.detector == "curved":
        place = distance * ((np.cos(u / distance) - 1) * centre + np.sin(u / distance) * across) + v * up
    place = tilted(place) + lift + (distance - g.source_to_isocentre_mm + own("detector_radial_offset_mm")) * centre
    if g.beam == "parallel":
        return np.broadcast_arrays(place, centre)
    source = lift - (g.source_to_isocentre_mm + own("source_radial_offset_mm")) * centre
    source = source + own("source_column_offset_mm") * across + own("source_row_offset_mm") * up
    return np.broadcast_arrays(source, (place - source) / np.linalg.norm(place - source, axis=-1, keepdims=True))


def project(volume, geometry, grid, parts=8):
    """Exact lengths of many rays in each voxel's box, averaged over each pixel."""
    projections = np.zeros(geometry.shape)
    half = np.array(grid.voxel_mm[::-1]) / 2
    for view in range(geometry.views):
        starts, directions = pixel_rays(geometry, view, parts)
        slowness = 1 / np.where(directions == 0, 1e-15, directions)
        for index in np.argwhere(volume):
            centre = np.array([grid.centres_mm(axis)[index[axis]] for axis in (2, 1, 0)])
            faces = (centre - half - starts) * slowness, (centre + half - starts) * slowness
            lengths = np.maximum(*faces).min(axis=-1) - np.minimum(*faces).max(axis=-1)
            projections[view] += volume[tuple(index)] * np.maximum(lengths, 0).mean(axis=(1, 3))
    return projections


def project_ellipsoid(centre_mm, semi_axes_mm, geometry, parts=3):
    views = []
    for view in range(geometry.views):
        starts, directions = pixel_rays(geometry, view, parts)
        p, d = (starts - centre_mm) / semi_axes_mm, directions / semi_axes_mm
        a, b, c = (d * d).sum(-1), 2 * (p * d).sum(-1), (p * p).sum(-1) - 1
        views.append((np.sqrt(np.maximum(b * b - 4 * a * c, 0)) / a).mean(axis=(1, 3)))
    return np.array(views)
