"""`qa` on several volumes."""

from dataclasses import replace

import ctstudio as ct
from tests.commands import run
from tests.scans import BODY, MUSCLE, SLICE


def test_the_figures_of_every_volume_are_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ct.save_volume(truth := BODY.truth(SLICE, "electron-density"), "a.nrrd")
    ct.save_volume(replace(truth, values=truth.values + 0.05), "b.nrrd")
    ct.save_regions([ct.Region(name="Muscle", radius_mm=9, reference=MUSCLE)], "regions.toml", truth)
    assert run("qa", "a.nrrd", "b.nrrd", "--regions", "regions.toml") == 0
    table = capsys.readouterr().out.split("\nBias by region and volume\n")[1].partition("\n\n")[0]
    assert table.split() == ["Region", "a.nrrd", "b.nrrd", "Muscle", "+0.0000", "+0.0500"]
