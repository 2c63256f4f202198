"""Each writer on a disk that fills, and each cache."""

import re
from functools import cache

import numba
import pytest

from ctstudio import InputError
from ctstudio.app.storage.preferences import Preferences
from ctstudio.common.cache_folder import store_in_cache
from ctstudio.common.threads import kernel
from ctstudio.io.results_file import keep_results
from tests.full_disk import contents, room_for
from tests.kept_results import monthly
from tests.writers import WRITERS

ROOM_BYTES = {"first": lambda size: 0, "middle": lambda size: size // 2, "last": lambda size: size - 1}
TRIES = 20  # a new UID or time can make a file a little shorter, so that it fits


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    @cache
    def write(name):
        WRITERS[name]((folder := tmp_path_factory.mktemp("whole")) / name)
        return contents(folder)

    return write


@pytest.mark.parametrize("byte", ROOM_BYTES)
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_reported_and_leaves_all_as_it_was(tmp_path_factory, written, name, byte):
    whole = written(name)
    for _ in range(TRIES):
        folder = tmp_path_factory.mktemp("full")
        if "." in name and name not in ("recovered.npy", "results.sqlite"):  # the others are never replaced
            for path, content in whole.items():
                (folder / path).write_bytes(b"old" if path.name == name else content)
        before = contents(folder)
        try:
            with room_for(ROOM_BYTES[byte](max(len(content or b"") for content in whole.values()))):
                WRITERS[name](folder / name)
        except InputError as error:
            cause = "the disk is full.*" if name == "results.sqlite" else "File too large"
            assert re.fullmatch(rf"{re.escape(str(folder / name))}\S*: cannot be written: {cause}", str(error))
            assert contents(folder) == before
            return
        whole = contents(folder)
    pytest.fail("it reports success")


def test_kept_results_outlast_a_full_disk(tmp_path):
    keep_results(path := tmp_path / "results.sqlite", [monthly(0)])
    before = contents(tmp_path)
    with pytest.raises(InputError, match="cannot be written"), room_for(path.stat().st_size):
        keep_results(path, [monthly(month) for month in range(1, 200)])
    assert contents(tmp_path) == before


def test_preferences_and_caches_that_cannot_be_written_stop_nothing(home):
    Preferences(theme="light").save()
    assert store_in_cache(home / "cache" / "one", b"old")
    before = contents(home)
    with room_for(2), pytest.MonkeyPatch.context() as patch:
        patch.setattr("logging.Logger.warning", lambda *_: None)  # the test's own output is a file too
        Preferences(theme="dark").save()
        is_stored = store_in_cache(home / "cache" / "one", b"newer")
    assert not is_stored and contents(home) == before


def test_a_kernel_runs_whether_its_cache_is_full_or_damaged(tmp_path, monkeypatch):
    def doubled(value):
        return 2 * value

    def started_anew():
        return kernel(doubled)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with room_for(2000):  # for the index, but not for the code
        assert started_anew()(2) == 4
    assert not any(contents(tmp_path).values())
    assert started_anew()(3) == 6
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert started_anew()(4) == 8
    assert (loaded := started_anew())(5) == 10 and loaded.stats.cache_hits
