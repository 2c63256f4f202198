"""The stored structures hold all that the live ones do, under names of their own."""

import dataclasses
import importlib
import json
import pkgutil
import shutil
import typing
import zipfile

import numpy as np
import pytest

from ctstudio.app.storage import stored
from ctstudio.app.storage.file_stamp import FileStamp
from ctstudio.app.storage.recovery import Recovery, orphans
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.batch import stored as stored_batch
from ctstudio.common.errors import InputError
from tests.scans import SAMPLES

SAMPLE = SAMPLES / "session-format-2.ctstudio"


def index_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("session.json"))


NOT_STORED = [("Material", "formula")]  # it serves a warning, and a session keeps the table as it was typed


def without_paths(value):
    if isinstance(value, dict):
        return {key: without_paths(one) for key, one in value.items() if key not in ("path", "relative_scan_paths")}
    return list(map(without_paths, value)) if isinstance(value, list) else value


def test_no_live_field_is_left_out_of_its_stored_structure():
    modules = [
        importlib.import_module(f"{stored.__name__}.{one.name}") for one in pkgutil.iter_modules(stored.__path__)
    ]
    structures = {
        one for module in (*modules, stored_batch) for one in vars(module).values() if hasattr(one, "restored")
    }
    assert len(structures) > 30
    for structure in structures:
        live = typing.get_type_hints(structure.restored)["return"]
        fields = [one for one in dataclasses.fields(live) if (live.__name__, one.name) not in NOT_STORED]
        assert len(structure.__struct_fields__) == len(fields), live


def test_format_2_opens_whole():
    opened = load_session(SAMPLE)
    recipe, (run,), (kept,) = opened.document.recipe, opened.document.runs, opened.document.imports
    assert len(opened.scans) == 3 and not opened.has_scan_changed
    assert (recipe.active, recipe.beam.beam().bin_kev) == (2, (33.0, 50.0))
    assert [one.geometry for one in recipe.channels] == [{}, {"start_z_mm": "2"}, {}]
    iodine = run.volume.basis_images()["I"]
    density_g_cm3 = run.volume.decomposition.contrast_agents[0].density_g_cm3
    assert iodine.values.ravel() == pytest.approx(np.arange(24) / 1000 * density_g_cm3)
    assert np.array_equal(kept.volume.values, iodine.values)
    assert run.volume.provenance.settings["basis"] == "Water + Al + I"
    assert kept.volume.provenance == run.volume.provenance


def with_empty_phantom_keys(index):
    """The samples are older than the phantoms' modules, tilts and own limits."""
    for setup in index["qa"]["setups"].values():
        setup |= {"moves_mm": {}, "slices_mm": {}, "unmoved_mm": {}, "modules": [], "alike": []}
        setup["is_tilt_measured"], setup["placement"]["tilt_deg"] = False, [0, 0]
        setup["phantom"] |= dict.fromkeys(("low_contrast", "ramps", "line_pairs"))
        setup["phantom"]["own"] = {"limits": [], "defaults": {}, "certified": {}, "file": ""}
        setup["phantom"]["limits"] |= dict.fromkeys(("cnr", "body_mm", "thickness_mm", "resolved_per_mm"))
    return index


def test_format_2_gains_only_its_implied_settings_and_empty_keys(tmp_path):
    save_session(load_session(SAMPLE).document, tmp_path / "again.ctstudio")
    expected = with_empty_phantom_keys(index_of(SAMPLE)) | {"format": 3}
    for recipe in (expected["recipe"], expected["results"][0]["record"]["recipe"]):
        recipe["settings"] |= {"scatter": "stated", "as_stated": "true"}
        for channel in recipe["channels"]:
            channel["corrections"] |= {"glare": None, "lag": None}
    for one in (*expected["results"], *expected["imports"]):
        one["volume"] |= {"assumed_materials": "", "estimates": []}
        one["volume"] |= dict.fromkeys(("calibration", "goodness_of_fit", "uncertainty"))
    assert without_paths(index_of(tmp_path / "again.ctstudio")) == without_paths(expected)


def test_format_3_is_saved_under_the_names_of_its_sample(tmp_path):
    sample = SAMPLES / "session-format-3.ctstudio"
    save_session(load_session(sample).document, tmp_path / "again.ctstudio")
    expected = with_empty_phantom_keys(index_of(sample))
    assert without_paths(index_of(tmp_path / "again.ctstudio")) == without_paths(expected)


def test_a_recovery_copy_of_format_3_keeps_the_default_scatter(home):
    with zipfile.ZipFile(SAMPLES / "session-format-3.ctstudio") as archive:
        archive.extractall(home / "1-gone-0")
    shutil.copy(SAMPLES / "recovery-label-format-3.json", home / "1-gone-0" / "label.json")
    document = orphans(home)[0].load().document
    assert document.recipe.make_settings().scatter == "auto"
    assert document.runs[0].record.recipe.make_settings().scatter == "stated"


@pytest.mark.parametrize("name", ["session-format-1", "session-format-1-dual", "session-format-1-qa"])
def test_format_1_loses_nothing_on_its_way_to_format_3(tmp_path, name):
    old = load_session(SAMPLES / f"{name}.ctstudio").document
    save_session(old, tmp_path / "new.ctstudio")
    new = load_session(tmp_path / "new.ctstudio").document
    assert index_of(tmp_path / "new.ctstudio")["format"] == 3
    assert (new.recipe, new.rois, new.profile, new.qa) == (old.recipe, old.rois, old.profile, old.qa)
    assert [one.record for one in new.results] == [one.record for one in old.results]
    for ours, theirs in zip(new.volumes, old.volumes, strict=True):
        for field in dataclasses.fields(theirs.volume):
            assert np.array_equal(getattr(ours.volume, field.name), getattr(theirs.volume, field.name)), field.name


def test_a_recovery_copy_of_format_2_keeps_agents_provenance_and_its_files_stamp(home):
    with zipfile.ZipFile(SAMPLE) as archive:
        archive.extractall(home / "1-gone-0")
    shutil.copy(SAMPLES / "recovery-label-format-2.json", home / "1-gone-0" / "label.json")
    (orphan,) = orphans(home)
    recovery = Recovery(home)
    recovery.keep(orphan.load().document, orphan.label)
    orphan.discard()
    recovery.folder.rename(home / "2-gone-0")
    opened, saved = orphans(home)[0].load(), load_session(SAMPLE).document.runs[0].volume
    assert opened.stamp == FileStamp(modified_ns=1_700_000_000_000_000_000, size_bytes=4096)
    volume = opened.document.runs[0].volume
    assert volume.provenance == saved.provenance and np.array_equal(volume.agent_amounts, saved.agent_amounts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda index: index["recipe"].update(active=3), "active"),
        (lambda index: index["recipe"].update(channels=[]), "must be 1 to 8"),
        (lambda index: index["relative_scan_paths"].pop(), "should hold 3 path"),
        (lambda index: index["results"][0]["volume"]["provenance"].update(format=99), "provenance"),
    ],
)
def test_a_broken_session_of_format_2_gets_one_message(tmp_path, change, message):
    change(index := index_of(SAMPLE))
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(tmp_path / "broken.ctstudio", "w") as new:
        for name in old.namelist():
            new.writestr(name, json.dumps(index) if name == "session.json" else old.read(name))
    with pytest.raises(InputError, match=f"broken.ctstudio.*{message}"):
        load_session(tmp_path / "broken.ctstudio")
