"""Volumes whose values or voxel size can hardly be meant."""

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.cli.main import main
from ctstudio.core.density_table import DensityTable
from ctstudio.core.implausible_volumes import check_volume
from ctstudio.core.table_conversion import converted_by_table

WATER = np.pad(np.ones((4, 20, 20), np.float32), [(0, 0), (6, 6), (6, 6)])


def volume_of(values, quantity, voxel_mm=(1, 1, 1)):
    return ct.Volume(values=values, grid=ct.Grid(shape=values.shape, voxel_mm=voxel_mm), quantity=quantity)


@pytest.mark.parametrize(
    ("level", "quantity", "words"),
    [
        (1000, "mass-density", "kg/m³"),
        (3.3e23, "electron-density", "no object's"),
        (0.001, "stopping-power", "no object's"),
        (1000, "attenuation", "no object's"),
        (1000, "hu", "1000 lower"),
        (0.2, "hu", "hardly be CT numbers"),
    ],
)
def test_values_in_another_unit_are_named(level, quantity, words):
    (warning,) = check_volume(volume_of(level * WATER, quantity))
    assert words in warning


def test_foam_gold_micro_ct_and_a_crop_of_water_draw_no_warning():
    noise = np.random.default_rng(0).normal(0, 10, WATER.shape)
    volumes = [volume_of(level * WATER, "mass-density", (0.001,) * 3) for level in (0, 0.02, 19.3)]
    assert not [text for one in (*volumes, volume_of(noise, "hu")) for text in check_volume(one)]


@pytest.mark.parametrize("command", [["qa", "--regions", "r.csv"], ["wepl"], ["export", "-o", "out.nii"]])
def test_each_command_says_so_once(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("v.npy", 1000 * WATER)
    (tmp_path / "r.csv").write_text("name,x_mm,y_mm,diameter_mm\nA,0,0,9\n")
    assert main([command[0], "v.npy", *command[1:], "--quantity", "mass-density", "--voxel-mm", "1", "1", "1"]) == 0
    assert capsys.readouterr().err.count("kg/m³") == 1


def test_a_volume_from_python_warns_when_it_is_saved_and_when_it_is_opened(tmp_path):
    with pytest.warns(ct.AccuracyWarning, match="voxel size"):
        ct.save_volume(volume_of(WATER, "mass-density", (1000,) * 3), tmp_path / "v.nii")
    with pytest.warns(ct.AccuracyWarning, match="voxel size"):
        ct.open_volume(tmp_path / "v.nii")


def test_a_table_whose_ct_numbers_start_at_air_is_named():
    table = DensityTable(name="t.csv", hu=(0, 1000, 2000), columns={"mass-density": (0, 1, 1.6)})
    converted = converted_by_table(volume_of(1000 * (WATER - 1), "hu"), table, "mass-density")
    assert any("gives water" in text for text in converted.warnings)
