"""Calibrated geometries: their rays, their projector, their files and their reconstructions."""

from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings

from ctstudio import Fbp, Geometry, Grid, InputError, Polyquant, Scan, open_scan, save_scan, to_tigre
from ctstudio.backends.cpu.general import GeneralProjector
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.backends.device import DeviceError
from ctstudio.backends.projector import z_last
from ctstudio.backends.registry import open_device
from ctstudio.core.geometry import MISALIGNMENTS, SOURCE_OFFSETS
from ctstudio.core.misalignment import about_true_source, ray_shift_pixels, upright
from ctstudio.io.scans.rtk import save_rtk
from ctstudio.io.scans.rtk_geometry import ROOT, read_geometry
from ctstudio.recon.provenance import record_input
from ctstudio.recon.restored_scan import restored_scan
from ctstudio.recon.spectral.matching import ray_difference
from ctstudio.simulation.phantom import Phantom, filled_share
from ctstudio.simulation.shapes import Ellipsoid, view_rays
from tests import reference_projector as reference
from tests.backends.cases import ANGLES, WOBBLE, relative_rms, systems
from tests.scans import BEAD, BODY, geometry, quietly, rmse, simulate

TILTED = {"detector_roll_deg": 4.0, "detector_pitch_deg": -6.0, "detector_yaw_deg": 5.0}
MOVED = {"source_column_offset_mm": 9.0, "source_row_offset_mm": -7.0, "source_radial_offset_mm": 40.0}
WOBBLING = {name: np.roll(WOBBLE, at) for at, name in enumerate(MISALIGNMENTS)}
CONE = {"beam": "cone", "rows": 40, "row_pitch_mm": 3.0, "column_offset_mm": 6.0, "row_offset_mm": -4.0}
HELIX = CONE | {"detector": "curved", "feed_mm_per_turn": 20.0, "start_z_mm": -10.0}
CASES = {
    "tilted": CONE | TILTED,
    "moved source": CONE | MOVED,
    "wobbling": CONE | WOBBLING,
    "breathing": CONE | {"source_radial_offset_mm": 9 * WOBBLE, "detector_radial_offset_mm": -9 * WOBBLE},
    "flying spot": HELIX | {name: WOBBLING[name] for name in SOURCE_OFFSETS},
    "tilted arc": HELIX | TILTED | MOVED,
    "uneven feed": HELIX | {"z_offset_mm": WOBBLE},
    "parallel": CONE | TILTED | {"beam": "parallel"},
    "fan": {"detector_yaw_deg": 12.0, "source_column_offset_mm": 20.0},
}
CENTRE, SEMI_AXES = (14.0, -9.0, 4.0), (50.0, 35.0, 26.0)


def chords(layout):
    return reference.project_ellipsoid(CENTRE, SEMI_AXES, layout, parts=1)


def scan_of(layout):
    return Scan.from_arrays(0.02 * chords(layout), layout, kind="line-integrals")


def matrices_of(layout):
    """By fitting rays, as a calibration would: a point on each ray, and the pixel that it ends in."""
    found = []
    for view in range(layout.views):
        starts, directions = (one[::9, 0, ::20, 0] for one in reference.pixel_rays(layout, view, 1))
        rows, columns = np.mgrid[: layout.rows : 9, : layout.columns : 20].reshape(2, -1, 1)
        points = (starts + directions * np.random.default_rng(0).uniform(500, 700, (*starts.shape[:2], 1))).reshape(
            -1, 3
        )
        points = np.column_stack([points, np.ones(len(points))])
        equations = np.block([[points, 0 * points, -columns * points], [0 * points, points, -rows * points]])
        found.append(np.linalg.svd(equations)[2][-1].reshape(3, 4) * (-1) ** view)
    return np.array(found)


@pytest.mark.parametrize("case", CASES)
def test_projections_of_an_ellipsoid_match_its_exact_chords(case):
    layout = geometry(angles_deg=ANGLES, **CASES[case])
    centre, semi_axes = ((*CENTRE[:2], 0.0), (*SEMI_AXES[:2], 1e6)) if layout.is_planar else (CENTRE, SEMI_AXES)
    grid = Grid(shape=(1 if layout.is_planar else 48, 66, 92), voxel_mm=(1.1,) * 3, centre_mm=centre[::-1])
    ellipsoid, exact = (
        Ellipsoid(centre_mm=centre, semi_axes_mm=semi_axes),
        reference.project_ellipsoid(centre, semi_axes, layout, parts=4),
    )
    projector = make_projector(layout, grid)
    assert isinstance(projector, GeneralProjector) == (case not in ("breathing", "uneven feed"))
    assert relative_rms(projector.forward(z_last(filled_share(ellipsoid, grid))[None], np.arange(7))[0], exact) < 0.01
    if not layout.is_planar:
        simulated = ellipsoid.chords_mm(*view_rays(layout, 4, 4, 4)).reshape(layout.rows, 4, -1, 4).mean(axis=(1, 3))
        assert simulated == pytest.approx(exact[4], abs=1e-4)


@settings(max_examples=15)
@given(systems())
def test_the_general_back_projection_is_the_adjoint(system):
    layout, grid, support, random = system
    names = [name for name in MISALIGNMENTS if not (layout.is_parallel and name in SOURCE_OFFSETS)]
    layout = replace(layout, **{name: random.uniform(-8, 8, layout.views) for name in names})
    projector, views = GeneralProjector(layout, grid, support), random.permutation(layout.views)
    images = random.random((2, *grid.shape[1:], grid.shape[0]), dtype=np.float32)
    rays = random.random((2, *layout.shape), dtype=np.float32)
    there = np.sum(projector.forward(images, views) * rays, dtype=float)
    assert there == pytest.approx(np.sum(projector.back(rays, views) * images, dtype=float), rel=1e-5, abs=1e-9)


def test_the_general_projector_weights_filtered_rays_as_the_fast_one_does():
    layout = geometry(angles_deg=ANGLES, **CONE)
    grid, views = Grid(shape=(4, 12, 12), voxel_mm=(6, 6, 6)), np.arange(layout.views)
    images = np.zeros((2, 12, 12, 4), np.float32)
    for image, own in zip(images, (layout, replace(layout, **TILTED)), strict=True):
        make_projector(own, grid).add_back_filtered(chords(own).astype(np.float32), views, image)
    assert relative_rms(*images) < 0.01


def test_the_fast_projector_serves_up_to_a_tenth_of_a_pixel():
    # A roll moves the side of this detector by 168 mm times the angle, and the far rim of the field by a fifth more.
    grid, (slight, plain) = (
        Grid(shape=(2, 4, 4), voxel_mm=(9, 9, 9)),
        (geometry("cone", detector_roll_deg=deg) for deg in (0.13, 0.16)),
    )
    assert ray_shift_pixels(slight, upright(slight)) == pytest.approx(1.18 * 168 * np.radians(0.13) / 5, rel=0.02)
    assert [isinstance(make_projector(one, grid), GeneralProjector) for one in (slight, plain)] == [False, True]
    with pytest.raises(DeviceError, match="only the CPU"):
        open_device("cuda", plain)
    with pytest.raises(InputError, match="not passed on"):
        to_tigre(scan_of(plain))
    assert ray_difference(plain, geometry("cone")) == "source offsets or tilts"


@pytest.mark.parametrize("case", [case for case in CASES if case != "fan"])
def test_the_rays_outlast_a_scan_its_file_its_record_and_rtks_files(case, tmp_path):
    layout = geometry(angles_deg=np.sort(ANGLES) / 2, **CASES[case])
    scan = scan_of(layout)
    save_scan(scan, tmp_path / "ours")
    again = open_scan(tmp_path / "ours")
    copies = [about_true_source(layout), again.geometry, restored_scan(again, record_input(scan), [])[0].geometry]
    if case in ("tilted arc", "parallel"):
        with pytest.raises(InputError, match="RTK cannot describe"):
            save_rtk(scan, tmp_path / "rtk")
    else:
        save_rtk(scan, tmp_path / "rtk")
        copies.append(open_scan(tmp_path / "rtk").geometry)
    for copy in copies:
        assert chords(copy) == pytest.approx(chords(layout), abs=0.02)
    some = np.array([1, 2, 5])
    assert chords(scan.geometry.of_views(some)) == pytest.approx(chords(layout)[some], abs=0.02)


def test_matrices_give_the_rays_that_they_were_fitted_to():
    layout = geometry(angles_deg=ANGLES, **CASES["wobbling"] | {"row_pitch_mm": 2.5})
    sizes = {"beam": "cone", "rows": layout.rows, "columns": layout.columns, "column_pitch_mm": 3.0}
    found = Geometry(**sizes, projection_matrices=matrices_of(layout))
    assert found.row_pitch_mm == pytest.approx(2.5) and not found.is_helical
    assert chords(found) == pytest.approx(chords(layout), abs=0.02)
    for changes, words in [
        ({"row_pitch_mm": 3.0}, "check both pitches"),
        ({"column_pitch_mm": 1.0}, "pixels, not mm"),
        ({"angles_deg": ANGLES}, "cannot be given beside"),
        ({"detector": "curved"}, "flat detector"),
        ({"projection_matrices": np.ones((7, 3, 4))}, "has no source"),
        ({"projection_matrices": np.ones((7, 4, 4))}, "3 × 4 numbers"),
    ]:
        with pytest.raises(InputError, match=words):
            Geometry(**sizes | {"projection_matrices": matrices_of(layout)} | changes)


@pytest.mark.parametrize("form", ["list", "matrices.npy", "rows.txt", "whole.csv"])
def test_a_file_with_matrices_opens_however_its_frames_are_stored(form, tmp_path):
    layout = geometry(angles_deg=np.sort(ANGLES) / 2, **CONE | TILTED)
    frames, matrices = 0.02 * chords(layout), matrices_of(layout)
    if form != "list":  # the first row is the top one, as in a picture
        frames, matrices = frames[:, ::-1], np.array([[1, 0, 0], [0, -1, layout.rows - 1], [0, 0, 1]]) @ matrices
    if form in ("rows.txt", "list"):
        frames, matrices = frames.swapaxes(1, 2), matrices[:, [1, 0, 2]]
    np.save(tmp_path / "frames.npy", frames)
    np.save(tmp_path / "matrices.npy", matrices)
    np.savetxt(tmp_path / "rows.txt", matrices.reshape(-1, 4), header="Three lines for each view")
    by_columns = ",".join(f"P{row}{column}" for column in "1234" for row in "123")
    np.savetxt(
        tmp_path / "whole.csv", matrices.swapaxes(1, 2).reshape(-1, 12), "%.17g", ",", header=by_columns, comments=""
    )
    keys = {
        "beam": "cone",
        "column_pitch_mm": 3.0,
        "projection_matrices": matrices.tolist() if form == "list" else form,
    }
    document = {"format": 1, "geometry": keys, "data": {"projections": "frames.npy", "kind": "line-integrals"}}
    (tmp_path / "scan.toml").write_text(tomli_w.dumps(document))
    scan = open_scan(tmp_path)
    assert np.log(scan.flat_field / scan.counts) == pytest.approx(0.02 * chords(layout), abs=1e-5)
    assert chords(scan.geometry) == pytest.approx(chords(layout), abs=0.1)
    assert "turned upright" in scan.notes[0] and "general projector" in scan.notes[1]
    np.save(tmp_path / "frames.npy", frames[1:])
    with pytest.raises(InputError, match="6 views need three rows of four"):
        open_scan(tmp_path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"detector_pitch_deg": 40}, "the limit is 30°"),
        ({"source_radial_offset_mm": 500}, "over half of the source's distance"),
        ({"z_offset_mm": [1, 2]}, "has 2 values for 7 views"),
        ({"beam": "parallel", "source_row_offset_mm": 1}, "no source to move"),
    ],
)
def test_what_no_scanner_does_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        scan_of(geometry(**{"angles_deg": ANGLES} | CONE | changes))


@pytest.mark.parametrize(
    ("plain", "changes", "method"),
    [
        ({"columns": 48, "column_offset_mm": 65.0}, {"detector_roll_deg": 4, "source_column_offset_mm": 9}, Polyquant),
        ({"columns": 48, "column_offset_mm": 65.0}, {"detector_roll_deg": 4, "source_column_offset_mm": 9}, Fbp),
        ({"arc_deg": 210}, {"source_radial_offset_mm": 60 * np.sin(np.arange(72) / 9)}, Fbp),
        (
            {"detector": "curved", "views": 216, "arc_deg": 1080, "rows": 9, "feed_mm_per_turn": 30, "start_z_mm": -45},
            {"z_offset_mm": 5 * np.sin(np.arange(216) / 15), "source_column_offset_mm": 9 * (-1) ** np.arange(216)},
            Fbp,
        ),
    ],
)
def test_a_calibrated_scan_reconstructs_like_an_ideal_one_and_nothing_is_corrected_twice(plain, changes, method):
    phantom, grid = Phantom((*BODY.parts, BEAD)), Grid(shape=(6, 40, 44), voxel_mm=(6, 5, 5))
    plain = {"views": 72, "columns": 76, "column_pitch_mm": 4.5, "row_pitch_mm": 7.0} | plain
    ideal, true = (simulate(geometry("cone", **plain | own), grid, phantom) for own in ({}, changes))
    usual, calibrated = quietly(ideal, method()), quietly(true, method())
    ignored = quietly(replace(true, geometry=ideal.geometry), method(as_stated=True))
    assert rmse(calibrated, phantom) < 1.1 * rmse(usual, phantom) < 0.9 * rmse(ignored, phantom)
    assert not calibrated.warnings and not any(one.is_applied for one in calibrated.estimates)


def test_a_view_falls_where_rtk_puts_it(tmp_path):
    """RTK 2.7 wrote this Matrix for these parameters. Its x, y and z are our x, z and −y."""
    matrix = [
        [-1499.98180080003, -7.3280153247261, -3.90079613792721, -1892.00623826982],
        [7.3889964600398, -1499.6767589002, -31.1221755249876, 127.102267765843],
        [0, -0.0158695677954444, 0.999874070479871, -1000],
    ]
    elements = {
        "SourceToIsocenterDistance": 1000,
        "SourceToDetectorDistance": 1500,
        "SourceOffsetX": -3.78401247653964,
        "SourceOffsetY": -4.79462137331569,
        "ProjectionOffsetY": 2.52441295442369,
        "InPlaneAngle": 0.282240016119734,
        "OutOfPlaneAngle": 0.909297426825682,
        "Matrix": " ".join(map(str, np.ravel(matrix))),
    }
    view = "".join(f"<{name}>{value}</{name}>" for name, value in elements.items())
    (path := tmp_path / "geometry.xml").write_text(f"<{ROOT} version='3'><Projection>{view}</Projection></{ROOT}>")
    u_mm, v_mm, scale = np.dot(matrix, [80, 60, -50, 1])
    keys = read_geometry(path)
    keys["column_offset_mm"] += np.array(u_mm / scale)
    keys["row_offset_mm"] += np.array(v_mm / scale)
    layout = Geometry(**keys, rows=3, columns=3, column_pitch_mm=1, row_pitch_mm=1)
    start, direction = (one[1, 0, 1, 0] for one in reference.pixel_rays(layout, 0, 1))
    assert np.cross([80, 50, 60] - start, direction) == pytest.approx(0, abs=1e-5)


def test_rtks_file_with_a_source_offset_reconstructs(shared):
    scan = open_scan(shared / "files" / "faults" / "rtk-calibrated")
    assert scan.geometry.column_offset_mm.mean() == pytest.approx(9 + 0.1 * (900 - 600) / 600, abs=1e-3)
    assert "fast projector" in scan.notes[0] and quietly(scan, Fbp()).goodness_of_fit.verdict == "good"
