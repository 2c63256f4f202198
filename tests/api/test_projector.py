"""The public projector, against chords that are worked out here from the stated coordinates."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, lsqr

import ctstudio as ct

SOURCE_MM, DETECTOR_MM, RADIUS_MM = 300, 500, 30
DIVERGENT = {"source_to_isocentre_mm": SOURCE_MM, "source_to_detector_mm": DETECTOR_MM}
LAYOUTS = {
    "parallel": {"beam": "parallel"},
    "curved fan": {"beam": "fan", "detector": "curved", **DIVERGENT},
    "cone": {"beam": "cone", "rows": 48, "row_offset_mm": 6, **DIVERGENT},
    "helix": {"beam": "cone", "rows": 48, "feed_mm_per_turn": 20, "start_z_mm": -5, **DIVERGENT},
}


@pytest.fixture(params=LAYOUTS)
def projector(request):
    common = {"angles_deg": np.arange(7) * 50 + 10, "columns": 90, "column_pitch_mm": 2, "row_pitch_mm": 3}
    geometry = ct.Geometry(**common, column_offset_mm=3, **LAYOUTS[request.param])
    slices = 1 if geometry.rows == 1 else 56
    return ct.Projector(geometry, ct.Grid(shape=(slices, 70, 80), voxel_mm=(1.5, 1.25, 1.25), centre_mm=(0, -4, 2)))


def miss_distances_mm(geometry, point_mm):
    """How far each ``[view, row, column]`` ray passes from a point x, y, z."""
    beta = np.radians(geometry.angles_deg)[:, None, None, None]
    zero, up = np.zeros_like(beta), np.array([0, 0, 1])
    ahead = np.concatenate([-np.sin(beta), np.cos(beta), zero], axis=-1)
    across = np.concatenate([np.cos(beta), np.sin(beta), zero], axis=-1)
    u = ((np.arange(geometry.columns) - (geometry.columns - 1) / 2) * 2 + 3)[:, None]
    v = ((np.arange(geometry.rows) - (geometry.rows - 1) / 2) * 3 + geometry.row_offset_mm[0])[:, None, None]
    height = geometry.start_z_mm + geometry.feed_mm_per_turn * (beta - beta[0]) / (2 * np.pi)
    start, direction = height * up - SOURCE_MM * ahead, DETECTOR_MM * ahead + u * across + v * up
    if geometry.beam == "parallel":
        start, direction = u * across, ahead
    elif geometry.detector == "curved":
        direction = np.cos(u / DETECTOR_MM) * ahead + np.sin(u / DETECTOR_MM) * across
    return np.linalg.norm(np.cross(point_mm - start, direction), axis=-1) / np.linalg.norm(direction, axis=-1)


def test_a_ball_projects_to_its_chords(projector):
    x_mm, y_mm, z_mm = 12, -9, 0 if projector.geometry.rows == 1 else 5
    ball = ct.Shape(kind="ellipsoid", material="water", width_mm=2 * RADIUS_MM, x_mm=x_mm, y_mm=y_mm, z_mm=z_mm)
    values = ct.DigitalPhantom.from_shapes([ball]).truth(projector.grid, "mass-density").values
    miss_mm, found_mm = miss_distances_mm(projector.geometry, np.array([x_mm, y_mm, z_mm])), projector.forward(values)
    inside = miss_mm < 0.8 * RADIUS_MM
    assert inside.sum() > 100
    errors_mm = found_mm[inside] - 2 * np.sqrt(RADIUS_MM**2 - miss_mm[inside] ** 2)
    # A cone's projector may move a voxel by an eighth of a row of 1.8 mm, where the chord falls by 2.7 mm a mm.
    assert np.abs(errors_mm).max() < 0.6 and np.sqrt(np.mean(errors_mm**2)) < 0.12
    assert not found_mm[miss_mm > RADIUS_MM + 5].any()


def test_the_adjoint_is_the_transpose(projector):
    random = np.random.default_rng(0)
    values, rays = random.normal(size=projector.grid.shape), random.normal(size=projector.geometry.shape)
    assert np.vdot(projector.forward(values), rays) == pytest.approx(np.vdot(values, projector.adjoint(rays)), rel=1e-3)


def test_scipy_solves_with_it_and_one_row_may_be_flat():
    geometry = ct.Geometry(beam="parallel", angles_deg={"step": 7}, columns=40, column_pitch_mm=1)
    projector = ct.Projector(geometry, ct.Grid(shape=(1, 10, 12), voxel_mm=(2, 2, 2)))
    truth, matrix = np.random.default_rng(0).random((10, 12)), projector.as_linear_operator()
    rays = projector.forward(truth)
    assert isinstance(matrix, LinearOperator) and rays.shape == geometry.shape
    assert np.array_equal(matrix.T @ rays.ravel(), projector.adjoint(rays[:, 0]).ravel())
    assert (matrix @ np.ones((120, 2))).shape == (rays.size, 2)
    for operator in (matrix, projector):
        assert lsqr(operator, rays.ravel(), iter_lim=200)[0] == pytest.approx(truth.ravel(), abs=0.01)
