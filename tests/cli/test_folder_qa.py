"""`ctstudio qa --batch`, on series that are written attribute by attribute."""

import csv
import json
import shutil
from concurrent.futures import CancelledError
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.app.folder_check import FolderCheck
from ctstudio.app.phantoms import named_phantom
from ctstudio.app.task import Task
from ctstudio.cli import phantom_qa
from tests.commands import run
from tests.phantoms import catphan
from tests.planning_ct import HU, write_ct
from tests.scans import SAMPLES


@pytest.fixture(autouse=True)
def month(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "june").mkdir()
    water("one")
    save_region(reference=0, tolerance=5)


def save_region(**limits):
    volume = ct.open_volume("one")
    z_mm, y_mm, x_mm = volume.grid.centre_mm
    region = ct.Region(name="Middle", x_mm=x_mm, y_mm=y_mm, z_mm=z_mm, radius_mm=70, **limits)
    ct.save_regions([region], "regions.toml", volume)


def water(folder, hu=0, **changes):
    Path(folder).parent.mkdir(parents=True, exist_ok=True)
    write_ct(Path(folder), values=np.full_like(HU, hu), **changes)
    return Path(folder)


def batch(*more):
    return run("qa", "june", "--regions", "regions.toml", "--batch", "out", "--format", "json", *more)


def summary():
    with open("out/summary.csv", encoding="utf-8-sig") as file:
        return {row["Series"]: row for row in csv.DictReader(file)}


def verdicts():
    return {name: row["Verdict"] for name, row in summary().items()}


def test_every_series_is_checked_wherever_it_lies_and_the_status_tells_the_worst():
    water("june/a/deep", StationName="CT 1")
    shutil.make_archive("june/肺", "zip", "one")
    water("june/b", SeriesInstanceUID="1.2.3", SeriesNumber=3, SeriesDescription="Head")
    water("june/b", prefix="scout", SeriesInstanceUID="1.2.4", ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])
    assert batch("--tester", "张三") == 0
    assert verdicts() == dict.fromkeys(["a/deep", "b", "肺.zip", "Overall"], "pass") | {"b, other files": "skipped"}
    assert "localiser" in Path("out/summary.csv").read_text("utf-8-sig")
    details = json.loads(Path("out/a-deep.json").read_bytes())["details"]
    assert details["tester"] == "张三" and details["machine"].startswith("CT 1")

    water("june/b", 20, prefix="high", SeriesInstanceUID="1.2.5", SeriesNumber=4, SeriesDescription="Body")
    assert batch() == 1
    assert [verdicts()[name] for name in ("b, series 3 Head", "b, series 4 Body", "Overall")] == [
        "pass",
        "fail",
        "fail",
    ]
    assert "Middle: 20.0 HU (allowed: 0.0 ± 5.0)" in summary()["b, series 4 Body"]["Notes"]

    Path("june/a/broken.dcm").write_text("no image")
    Path("june/a/cut.zip").write_bytes(Path("june/肺.zip").read_bytes()[:500])
    assert batch() == 2
    assert [verdicts()[name] for name in ("a/broken.dcm", "a/cut.zip", "a/deep")] == ["error", "error", "pass"]


def test_one_uid_in_two_folders_is_two_scans_unless_their_slices_differ():
    water("june/first", SeriesInstanceUID="1.2.3")
    water("june/second", 20, SeriesInstanceUID="1.2.3")
    files = sorted(water("june/split/1", SeriesInstanceUID="1.2.4").iterdir())
    Path("june/split/2").mkdir()
    files[1].rename("june/split/2/slice")
    assert batch() == 1
    assert verdicts() == {"first": "pass", "second": "fail", "split/1": "pass", "Overall": "fail"}


def test_an_unjudged_series_is_no_pass_and_like_names_keep_their_own_reports():
    water("june/a b", SeriesInstanceUID="1.2.3")
    water("june/A-b", SeriesInstanceUID="1.2.4")
    save_region()
    assert batch() == 1 and set(verdicts().values()) == {"not judged", "fail"}
    assert sorted(path.name for path in Path("out").glob("*.json")) == ["A-b-2.json", "a-b.json"]


def test_what_no_series_could_use_is_refused_before_anything_is_written(capsys):
    assert batch() == 2 and "holds no CT series" in capsys.readouterr().err
    water("june/a", SeriesInstanceUID="1.2.3"), water("june/b", SeriesInstanceUID="1.2.4")
    for flags in (["--series", 1], ["-o", "r.pdf"], ["--keep-baseline"]):
        assert batch(*flags) == 2 and "cannot go with --batch" in capsys.readouterr().err
    assert run("qa", "june", "--phantom", "catfan", "--batch", "out") == 2 and not Path("out").exists()
    assert run("qa", "june", "--regions", "regions.toml") == 2 and "give --batch" in capsys.readouterr().err


def test_a_cancelled_run_says_what_it_did_not_check():
    water("june/a", SeriesInstanceUID="1.2.3"), water("june/b", SeriesInstanceUID="1.2.4")
    task = Task()
    check = FolderCheck(
        examine=lambda volume: ct.measure(volume, "regions.toml"),
        output=Path("out"),
        endings=[".json"],
        task=task,
        tell=lambda _: task.cancel(),
    )
    with pytest.raises(CancelledError):
        check.run([Path("june")])
    assert verdicts() == {"a": "pass", "b": "not checked", "Overall": "fail"}


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")
def test_a_script_checks_phantoms_and_a_series_without_one_is_an_error():
    ct.save_volume(catphan(), "june/cat.mha")
    water("june/tank")
    results = ct.check_folder("june", "out", "catphan504", details=ct.ReportDetails(tester="Ann"), formats=["json"])
    cat, tank = results.series
    assert (cat.status, cat.phantom, cat.details.tester) == ("pass", "Catphan 504", "Ann")
    assert cat.reports == (Path("out/cat-mha.json"),) and cat.reports[0].exists()
    assert (tank.status, results.verdict) == ("error", "fail") and "Catphan 504" in tank.note


def test_the_phantom_and_its_certificate_are_read_once_for_all_series(monkeypatch):
    water("june/a", SeriesInstanceUID="1.2.3"), water("june/b", SeriesInstanceUID="1.2.4")
    readers = {name: Mock(wraps=getattr(phantom_qa, name)) for name in ("named_phantom", "open_certificate")}
    for name, reader in readers.items():
        monkeypatch.setattr(phantom_qa, name, reader)
    run("qa", "june", "--phantom", "catphan504", "--certificate", SAMPLES / "certificate.csv", "--batch", "out")
    assert {"a", "b"} <= summary().keys() and [reader.call_count for reader in readers.values()] == [1, 1]
    assert named_phantom("catphan504") is named_phantom("Catphan 504")
