"""Bare arrays as users bring them: ImageJ's and compressed TIFFs, folders for each kind of frame, and any axes."""

from itertools import permutations

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import ctstudio
from ctstudio import InputError, open_scan
from ctstudio.io.scans.description import describe_scan
from ctstudio.io.scans.readers import read_header
from ctstudio.io.scans.suggestions import suggestions
from ctstudio.io.volume_file import read_volume
from tests.io.imported import opened

LAYOUT = {"beam": "parallel", "column_pitch_mm": 1, "column_offset_mm": 0, "angles_deg": {"start": 0, "step": 15}}
VIEWS = np.random.default_rng(0).integers(-20, 9000, (12, 5, 6))
SIGNED = {"imagej": True, "metadata": {"cf": 0, "c0": -32768.0, "c1": 1.0}}


def write_series(folder, frames, stem="view", **options):
    folder.mkdir(parents=True, exist_ok=True)
    for at, frame in enumerate(frames):
        tifffile.imwrite(folder / f"{stem}{at}.tif", frame, **options)
    return folder


def only_stack(path):
    return next(iter(read_header(path).stacks.values())).whole()


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        ((VIEWS + 32768).astype("u2"), SIGNED),
        ((VIEWS + 32768).astype("u2"), SIGNED | {"compression": "lzw"}),
        (VIEWS.astype("i2"), SIGNED),
        ((2 * VIEWS + 100).astype("u2"), {"imagej": True, "metadata": {"cf": 0, "c0": -50, "c1": 0.5}}),
        (VIEWS.astype("i2"), {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        (VIEWS.astype("f4"), {"compression": "zlib", "predictor": True}),
        (VIEWS.astype("f8"), {"compression": "zstd"}),
        (VIEWS.astype("i4"), {"compression": "packbits"}),
    ],
)
def test_a_tiff_gives_its_values_as_a_series_a_stack_and_a_volume(tmp_path, pixels, options):
    tifffile.imwrite(tmp_path / "all.tif", pixels, **options)
    assert np.array_equal(only_stack(write_series(tmp_path / "series", pixels, **options)), VIEWS)
    assert np.array_equal(only_stack(tmp_path / "all.tif"), VIEWS)
    assert np.array_equal(read_volume(tmp_path / "all.tif", quantity="hu", voxel_mm=(1, 1, 1)).values, VIEWS)


def test_lzw_pages_from_libtiff(tmp_path):
    first, *rest = (Image.fromarray(frame) for frame in (VIEWS + 20).astype("u2"))
    first.save(tmp_path / "all.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    assert np.array_equal(only_stack(tmp_path / "all.tif"), VIEWS + 20)


def test_a_curved_calibration_is_refused(tmp_path):
    write_series(tmp_path, VIEWS.astype("u2"), imagej=True, metadata={"cf": 4, "c0": 1, "c1": 2})
    with pytest.raises(InputError, match=r"view0\.tif: has a calibration that is not a straight line"):
        read_header(tmp_path)


def write_folders(parent, views="Tomo", flats=("Flat_Before", "Flat_After"), dark="Dark"):
    """Half of the beam comes through. The air from after the scan is the pages of one file."""
    write_series(parent / views, np.full((12, 5, 6), 600, "u2"))
    write_series(parent / flats[0], np.full((2, 5, 6), 1090, "u2"))
    write_series(parent / flats[1], np.full((1, 2, 5, 6), 1110, "u2"))
    write_series(parent / dark, np.full((3, 5, 6), 100, "u2"))
    return parent


def assert_halved(scan):
    assert (scan.signal.shape, np.unique(scan.signal), np.unique(scan.flat)) == ((12, 5, 6), 500, 1000)


@pytest.mark.parametrize(
    "names", [{}, {"views": "sample 3", "flats": ("OB", "FlatAfter"), "dark": "DC"}, {"views": "."}], ids=str
)
def test_the_folder_above_the_frames_opens(tmp_path, names):
    write_series(write_folders(tmp_path, **names) / "recon", VIEWS.astype("i2"))
    assert_halved(opened(tmp_path, geometry=LAYOUT))


@pytest.mark.parametrize("source", ['from = "Tomo"\n[data]', '[data]\nprojections = "Tomo"'])
def test_a_scan_file_names_folders(tmp_path, source):
    (write_folders(tmp_path, flats=("a", "b")) / "scan.toml").write_text(f"""format = 1
{source}
flat = "a + b"
dark = "Dark"
[geometry]
beam = "parallel"
column_pitch_mm = 1
row_pitch_mm = 1
column_offset_mm = 0
angles_deg = {{ step = 15 }}""")
    assert_halved(open_scan(tmp_path))


def test_folders_beside_the_projections_are_suggested_and_two_scans_are_not_mixed(tmp_path):
    hints = suggestions(describe_scan(write_folders(tmp_path) / "Tomo"))["data"]
    assert hints == {"flat": "../Flat_After + ../Flat_Before", "dark": "../Dark"}
    assert_halved(opened(tmp_path / "Tomo", data=hints, geometry=LAYOUT))
    with pytest.raises(InputError, match="names the folder of the projections"):
        opened(tmp_path / "Tomo", data={"flat": "."}, geometry=LAYOUT)
    write_series(tmp_path / "Tomo2", VIEWS.astype("i2"))
    with pytest.raises(InputError, match="holds several scans; open one of Tomo, Tomo2"):
        read_header(tmp_path)


def balls(views=36, rows=20, columns=48, step_deg=10):
    """The line integrals of a ball on the axis, with a denser one off it."""
    angles, z, u = np.ogrid[:views, :rows, :columns]
    z, u = z - (rows - 1) / 2, u - (columns - 1) / 2
    places = ((0, 0, 17, 0.04), (9 * np.cos(np.radians(step_deg * angles)), min(rows - 1, 3), 6, 0.2))
    return sum(mu * np.sqrt(np.maximum(r**2 - (u - at) ** 2 - (z - up) ** 2, 0)) for at, up, r, mu in places)


ORDERS = [*permutations(("view", "row", "column")), *permutations(("view", "column"))]


@pytest.mark.parametrize("order", ORDERS, ids=" ".join)
@pytest.mark.parametrize("is_counted", [False, True])
def test_another_order_of_axes_is_named(tmp_path, order, is_counted):
    usual, truth = (ORDERS[0], balls()) if len(order) == 3 else (ORDERS[-2], balls(rows=1)[:, 0])
    stored, data = truth.transpose([usual.index(axis) for axis in order]), {"kind": "line-integrals"}
    if is_counted:
        stored, data = np.random.default_rng(0).poisson(1e4 * np.exp(-stored)), {"flat": 1e4}
    scipy.io.savemat(path := tmp_path / "a.mat", {"sinogram": stored})
    layout, axes = LAYOUT | {"angles_deg": {"step": 10}}, " ".join(order)
    if order != usual:
        with pytest.raises(InputError, match=f'data.axes: .* write axes = "{axes}"'):
            opened(path, data=data, geometry=layout)
        assert suggestions(describe_scan(path))["data"]["axes"] == axes
        data["axes"] = axes
    scan = opened(path, data=data, geometry=layout)
    assert not scan.warnings
    assert np.allclose(-np.log(scan.signal / scan.flat).squeeze(), truth, atol=0.15)  # five times the noise


def test_a_stated_order_and_arrays_in_memory_are_only_warned_of(tmp_path):
    np.save(tmp_path / "a.npy", turned := balls(48, 1, 48, 7.5)[:, 0].T)
    data, angles_deg = {"kind": "line-integrals", "axes": "view column"}, 7.5 * np.arange(48)
    stated = opened(tmp_path / "a.npy", data=data, geometry=LAYOUT | {"angles_deg": angles_deg.tolist()})
    layout = ctstudio.Geometry(beam="parallel", angles_deg=angles_deg, columns=48, column_pitch_mm=1)
    for scan in (stated, ctstudio.Scan.from_arrays(turned, layout, kind="line-integrals")):
        assert ["fit the order 'column view'" in text for text in scan.warnings] == [True]


@pytest.mark.parametrize(("views", "rows"), [(36, 20), (22, 36)])
def test_a_rod_that_leaves_a_half_fan_is_not_taken_for_another_order(tmp_path, views, rows):
    np.save(tmp_path / "a.npy", np.repeat(balls(views, 1)[..., 20:], rows, axis=1))
    scan = opened(tmp_path / "a.npy", data={"kind": "line-integrals"}, geometry=LAYOUT | {"angles_deg": {"step": 10}})
    assert not scan.warnings
