"""What becomes of the old file, its permissions and its links, and of what a killed writer left."""

import errno
import os
import signal
import stat
import time
from dataclasses import replace
from pathlib import Path

import pytest

from ctstudio import InputError
from ctstudio.common import staging
from ctstudio.io.common import placing
from ctstudio.io.common.atomic import remove_outdated, replacing, require_writable, together, write_file
from ctstudio.io.volume_file import save_volume
from tests.full_disk import contents
from tests.trusted import trusted_volume

on_posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no modes, and few links")


@on_posix
def test_an_output_is_made_in_a_folder_with_the_usual_permissions(tmp_path):
    (tmp_path / "usual").mkdir()
    with replacing(tmp_path / "out") as temporary:
        temporary.write_text("x")
        modes = [stat.S_IMODE(one.stat().st_mode) for one in (temporary.parent, tmp_path / "usual")]
    assert modes[0] == modes[1]
    assert sorted(one.name for one in tmp_path.iterdir()) == ["out", "usual"]


def test_a_folder_that_may_not_be_written_is_refused_at_the_first_try(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(InputError, match="out: cannot be written: Access is denied"), replacing(tmp_path / "out"):
        pytest.fail("it went on to write")
    assert len(tries) == 1


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out").write_bytes(b"old" * 400)
    return tmp_path / "out"


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@on_posix
def test_the_mode_and_the_owner_are_kept(old):
    old.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(old, 1234, 5678)
    os.utime(old, (0, 0))
    before = old.stat()
    with replacing(old) as temporary:
        assert not temporary.parent.stat().st_mode & 0o077
        temporary.write_bytes(b"new")
    after = old.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, before.st_uid, before.st_gid)
    assert after.st_mtime > 0 and old.read_bytes() == b"new"


@on_posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("content", [b"new", b"new" * 1000])
def test_both_names_of_a_linked_file_show_the_new_content(tmp_path, old, link, content):
    link(old, tmp_path / "link")
    write_file(tmp_path / "link", content)
    assert contents(tmp_path) == {Path("out"): content, Path("link"): content}
    assert (tmp_path / "link").samefile(old)


@on_posix
def test_a_hard_linked_file_is_restored_if_the_disk_fills_while_it_is_rewritten(tmp_path, old, monkeypatch):
    def half_copy(_source, file):
        monkeypatch.undo()
        file.write(b"half" * 1000)
        no_space()

    os.link(old, tmp_path / "link")
    before = contents(tmp_path)
    monkeypatch.setattr(placing.shutil, "copyfileobj", half_copy)
    with pytest.raises(InputError, match="out: cannot be written: No space"):
        write_file(old, b"new" * 2000)
    assert contents(tmp_path) == before


@on_posix
@pytest.mark.parametrize("way", ["plain", "linked", "current"])
def test_an_empty_folder_keeps_its_mode_and_its_link(tmp_path, monkeypatch, way):
    (folder := tmp_path / "series").mkdir(0o700)
    (tmp_path / "link").symlink_to(folder)
    monkeypatch.chdir(folder if way == "current" else tmp_path)
    save_volume(trusted_volume(), path := Path({"plain": "series", "linked": "link", "current": "."}[way]))
    assert len(list(path.iterdir())) == len(list(folder.iterdir())) == 4
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


@pytest.mark.parametrize("name", ["v.npy", "v.npy.ctstudio.json", "v.npy.uncertainty.npz"])
def test_a_write_protected_file_of_an_output_is_refused(tmp_path, name):
    save_volume(volume := trusted_volume(), tmp_path / "v.npy")
    (tmp_path / name).chmod(0o444)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name}: is write-protected"):
        save_volume(replace(volume, values=volume.values + 1), tmp_path / "v.npy")
    assert contents(tmp_path) == before


@on_posix
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="a device or a pipe"):
        require_writable(tmp_path / "pipe")


def test_if_the_last_file_cannot_take_its_place_the_others_go_back(tmp_path, old, monkeypatch):
    (tmp_path / "outdated").write_bytes(b"of the old one")
    before, rename = contents(tmp_path), Path.replace
    monkeypatch.setattr(Path, "replace", lambda new, to: no_space() if to.name == "last" else rename(new, to))
    with pytest.raises(InputError, match="last: cannot be written"), together():
        remove_outdated(tmp_path / "outdated")
        for name in ("out", "fresh", "last"):
            write_file(tmp_path / name, b"new")
    assert contents(tmp_path) == before


def test_an_interrupt_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    rename = Path.replace
    monkeypatch.setattr(Path, "replace", lambda new, to: (rename(new, to), signal.raise_signal(signal.SIGINT)))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), together():
            write_file(tmp_path / "one", b"1")
            write_file(tmp_path / "two", b"2")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(tmp_path) == {Path("one"): b"1", Path("two"): b"2"}


def test_only_the_litter_of_dead_writers_is_cleared(tmp_path):
    with staging.staging_folder(tmp_path) as live:
        dead = live.with_name(live.name.replace(f"-{os.getpid()}-", "-999999999-"))
        elsewhere, abandoned = (tmp_path / f".ctstudio-abcdef-999999999-0000000{at}" for at in range(2))
        for folder in (dead, elsewhere, abandoned, users := tmp_path / ".ctstudio-settings"):
            folder.mkdir()
        for folder in (abandoned, users):
            os.utime(folder, (0, time.time() - 2 * staging.ABANDONED_AFTER_S))
        write_file(tmp_path / "out", b"new")
        assert set(tmp_path.iterdir()) == {live, elsewhere, users, tmp_path / "out"}
