"""A disk that fills within the last bytes of a save, which a limit on the size of files stands in for."""

from contextlib import contextmanager

import numpy as np
import pytest

import ctstudio
from ctstudio.analysis.pictures import Picture
from ctstudio.app.storage.volume_arrays import HeldArray
from ctstudio.app.storage.volume_store import VolumeStore
from ctstudio.io.map_file import save_map
from ctstudio.io.scan_file import save_scan
from tests.scans import fan_scan

resource = pytest.importorskip("resource")
VALUES = np.random.default_rng(0).random((3, 50, 70), np.float32)


@contextmanager
def room_for(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def volume(values):
    return ctstudio.Volume(values=values, grid=ctstudio.Grid(shape=values.shape, voxel_mm=(1, 1, 1)), quantity="hu")


@pytest.mark.parametrize("missing_bytes", [1, 1000])
@pytest.mark.parametrize("slices", [1, 3])
@pytest.mark.parametrize("ending", [".npy", ".tif", ".nii"])
def test_a_volume_that_is_cut_short_leaves_the_old_one(tmp_path, ending, slices, missing_bytes):
    path = tmp_path / f"volume{ending}"
    ctstudio.save_volume(volume(VALUES[:slices]), path)
    old = path.read_bytes()
    with (
        pytest.raises(ctstudio.InputError, match="cannot be written: File too large"),
        room_for(len(old) - missing_bytes),
    ):
        ctstudio.save_volume(volume(2 * VALUES[:slices]), path)
    assert path.read_bytes() == old
    assert list(tmp_path.iterdir()) == [path]


def test_a_map_that_is_cut_short_leaves_the_old_one(tmp_path):
    path, picture = (
        tmp_path / "map.tif",
        Picture(values=VALUES[0], corner=(0.0, 0.0), pitches=(1.0, 1.0), grows_downwards=False),
    )
    save_map(picture, path)
    old = path.read_bytes()
    with pytest.raises(ctstudio.InputError, match="cannot be written"), room_for(len(old) - 10):
        save_map(picture, path)
    assert path.read_bytes() == old


def test_a_scan_that_is_cut_short_is_not_left(tmp_path):
    scan = fan_scan()
    save_scan(scan, tmp_path / "whole")
    largest = max(path.stat().st_size for path in (tmp_path / "whole").iterdir())
    with pytest.raises(ctstudio.InputError, match="cannot be written"), room_for(largest - 10):
        save_scan(scan, tmp_path / "cut")
    assert not (tmp_path / "cut").exists()


def test_a_recovery_array_that_is_cut_short_is_reported(tmp_path):
    with pytest.raises(ctstudio.InputError, match="too large"), room_for(VALUES.nbytes + 118):
        VolumeStore(tmp_path).add({"a.npy": HeldArray({"values": VALUES}, "values")})
    assert not list(tmp_path.iterdir())
