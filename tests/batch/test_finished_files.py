"""A batch that goes on trusts no file that it has not checked."""

import json
from pathlib import Path

import pytest

from tests.commands import run
from tests.full_disk import contents, room_for


@pytest.fixture
def batch(scan_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan_file.parent.rename("may")
    return lambda kind: run("batch", "may", "--method", "fbp", "--as-stated", "--format", kind, "-o", "out")


def test_a_damaged_volume_is_made_again_and_litter_is_cleared(batch, capsys):
    volume, record = Path("out/volumes/may.npy"), Path("out/records/may.json")
    assert batch("npy") == 0
    whole = volume.read_bytes()
    volume.write_bytes(whole[:-4000] + b"\1" * 4000)
    (litter := Path("out/volumes/.ctstudio-abcdef-1-00000000")).mkdir()
    assert batch("npy") == 0 and volume.read_bytes() == whole and not litter.exists()
    assert "may.npy is not as it was written" in capsys.readouterr().err

    record.write_text(json.dumps(json.loads(record.read_bytes()) | {"digests": {}}))  # as an earlier release has it
    assert batch("npy") == 0 and "of which 1 are done" in capsys.readouterr().out
    volume.write_bytes(whole[:-1000])
    assert batch("npy") == 0 and volume.read_bytes() == whole

    volume.write_bytes(b"protected")
    volume.chmod(0o444)
    assert batch("npy") == 2 and "is write-protected" in capsys.readouterr().out


def test_an_old_series_stays_until_there_is_a_new_one(batch):
    assert batch("dicom") == 0
    (image,) = Path("out/volumes/may").iterdir()
    image.write_bytes(image.read_bytes()[:-2])
    before = contents(Path("out/volumes"))
    with room_for(image.stat().st_size // 2):
        assert batch("dicom") == 2
    assert contents(Path("out/volumes")) == before
    assert batch("dicom") == 0 and contents(Path("out/volumes")) != before
