"""Saving never replaces a session that was written by someone else without asking."""

import json
import shutil

import pytest

from ctstudio.app.storage.recovery import orphans
from ctstudio.app.storage.session_file import load_session
from ctstudio.gui.files import safety_copy

pytestmark = pytest.mark.usefixtures("pages_on_demand")


def set_epochs(user, epochs):
    user.studio.edit_recipe("Edit", user.document.recipe.with_texts("settings", epochs=epochs))


def epochs_in(path):
    return load_session(path).document.recipe.settings.get("epochs")


def save(user, answer=None):
    asked = user.answers(answer) if answer else []
    user.activate()
    user.keys("Ctrl+S")
    user.until(lambda: (asked or not answer) and not user.studio.activities)
    return asked


@pytest.fixture
def path(user, scan_file, tmp_path, monkeypatch):
    monkeypatch.setattr(safety_copy, "DELAY_MS", 20)
    user.open(scan_file)
    user.names_file(tmp_path / "work.ctstudio")
    save(user)
    return tmp_path / "work.ctstudio"


def test_two_windows_on_one_file(user, new_user, path):
    other = new_user()
    other.open(path)
    set_epochs(other, "7")
    other.keys("Ctrl+S", "Ctrl+S")  # its own save is no reason to ask
    other.wait()
    set_epochs(user, "3")

    assert "work.ctstudio was changed on" in save(user, "Cancel")[0]
    assert epochs_in(path) == "7" and user.session.is_modified

    user.names_file(copy := path.with_stem("mine"))
    save(user, "another name")
    assert (epochs_in(path), epochs_in(copy), user.session.path) == ("7", "3", copy)

    shutil.copy(copy, path)
    save(other, "Replace")
    assert epochs_in(path) == "7" and not other.session.is_modified


@pytest.mark.parametrize("case", ["unchanged", "saved since", "label of format 1"])
def test_recovered_work_asks_unless_its_file_is_known_to_be_unchanged(user, path, home, case):
    set_epochs(user, "3")
    user.until(lambda: list(home.glob("recovery/*/session.json")))
    user.wait()
    crashed = shutil.copytree(next(home.glob("recovery/*")), home / "recovery" / "1-gone-0")
    if case == "label of format 1":
        (crashed / "label.json").write_text(json.dumps({"format": 1, "title": "work", "path": str(path)}))
    if case == "saved since":
        set_epochs(user, "7")
        save(user)
    else:
        user.session.undo()
    before = epochs_in(path)
    user.window.files.recover(*orphans(home / "recovery"))
    user.wait()
    asked = save(user, None if case == "unchanged" else "Cancel")
    assert epochs_in(path) == ("3" if case == "unchanged" else before)
    assert bool(asked) == user.session.is_modified == (case != "unchanged")
