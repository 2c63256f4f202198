"""What is saved belongs to its folder: it has the permissions that any other new file there would have."""

import os
import stat
from pathlib import Path

import pytest

from ctstudio import InputError
from ctstudio.io.common.atomic import replacing


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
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
