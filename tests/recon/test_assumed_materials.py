import pickle
import re
from dataclasses import replace
from functools import cache

import pytest

from ctstudio import Fbp, Grid, ImageDecomposition, find_material, open_materials
from ctstudio.app.editing.choices import make_settings
from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.physics.library import material_set
from ctstudio.recon.repeat import RepeatedRun
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import fan_scan, mean_near, quietly, simulate

pytestmark = pytest.mark.quick
SOFT_BEAM = Beam(source=Tube(kvp=80, filters=(Layer(material="Al", thickness_mm=5),)))


@cache
def acrylic_disc():
    return simulate(phantom=Phantom((Part("disc", cylinder(3, 0, 80), find_material("PMMA")),)), beam=SOFT_BEAM)


@pytest.mark.parametrize(("quantity", "tolerance"), [("mass-density", 0.006), ("hu", 6)])
def test_a_phantom_is_told_what_other_materials_would_give(quantity, tolerance):
    settings = Fbp(quantity=quantity, as_stated=True)
    volume = quietly(acrylic_disc(), settings)
    (warning,) = volume.warnings
    assert "does not look like a patient" in warning
    assert float(re.search(r"bulk reads ([-\d.]+\d)", warning)[1]) == pytest.approx(
        mean_near(volume, 40, 0), abs=tolerance
    )
    readings = re.findall(r"([-\d.]+)(?: HU)? as (\w+)", warning)
    assert [name for _, name in readings] == ["Water", "PMMA", "plastics"]
    for reading, name in readings:
        other = quietly(acrylic_disc(), replace(settings, materials=name))
        assert float(reading) == pytest.approx(mean_near(other, 40, 0), abs=tolerance)


def test_only_the_default_is_warned_of():
    default = Fbp(as_stated=True)
    assert default == Fbp(materials="tissues", as_stated=True)
    repeated = RepeatedRun(quietly(acrylic_disc(), default).provenance).settings({})
    for settings in (pickle.loads(pickle.dumps(default)), replace(default, cutoff=0.9), repeated):
        assert quietly(acrylic_disc(), settings).warnings
    for settings in (replace(default, materials="tissues"), make_settings(Fbp, {"materials": "tissues"})):
        assert not quietly(acrylic_disc(), settings).warnings
    assert not quietly(replace(acrylic_disc(), beam=None), default).warnings


def test_a_small_grid_within_a_patient_draws_no_warning():
    assert not quietly(
        replace(fan_scan(), grid=Grid(shape=(1, 20, 20), voxel_mm=(1, 1, 1))), Fbp(as_stated=True)
    ).warnings


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "tissues"),
        ({"metal": "titanium"}, "tissues, with Titanium"),
        ({"materials": "acrylic"}, "PMMA"),
        ({"materials": material_set("plastics")}, "plastics"),
        ({"materials": ("water", "bone")}, "Water + Mineral bone"),
        ({"materials": ("plastics", "water")}, "7 materials from PMP to Teflon"),
    ],
)
def test_a_result_names_its_materials(options, name):
    assert quietly(fan_scan(), Fbp(as_stated=True, **options)).assumed_materials == name


def test_a_table_is_named_by_its_file_and_a_scan_without_a_beam_assumes_nothing(tmp_path):
    (tmp_path / "mine.csv").write_text("name,density_g_cm3,formula\nWax,0.9,C25H52\nChalk,2.71,CaCO3\n")
    settings = pickle.loads(pickle.dumps(Fbp(materials=open_materials(tmp_path / "mine.csv"), as_stated=True)))
    assert quietly(fan_scan(), settings).assumed_materials == "mine.csv"
    assert quietly(replace(fan_scan(), beam=None), settings).assumed_materials == ""


def test_two_energies_name_the_materials_of_their_classes():
    scans, settings = (simulate(beam=SOFT_BEAM), fan_scan()), ImageDecomposition(as_stated=True)
    assert quietly(scans, settings).assumed_materials == "Lipid + Water + Protein + Mineral bone + Red marrow"
    assert quietly(scans, replace(settings, basis="PMMA + Al")).assumed_materials == "PMMA + Al"
