"""Against the tables of Magnusson and others (2019), on their phantom at half their size."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Dira, reconstruction_steps
from ctstudio.simulation.dual_demos import PAPER_CLASSES, six_ellipsoids
from tests.pairs import simulate_pair, worst_dual_error
from tests.scans import SLAB, geometry, quietly

# Table 1: attenuation in 1/m at 50 and 88.5 keV.
TABLE_1 = {
    "Adipose": (20.2, 16.6),
    "Muscle": (23.8, 18.5),
    "Lipid": (19.1, 16.0),
    "Protein": (28.1, 22.7),
    "Water": (22.7, 17.7),
    "Cortical bone": (79.2, 38.7),
}
# Table 2: the true mass fractions in per cent of lipid, protein and water.
TABLE_2 = {"Adipose": (70.1, 2.9, 27.0), "Muscle": (-12.8, 12.8, 100.0)}


@pytest.fixture(scope="module")
def paper():
    demo = six_ellipsoids(64, 32)
    steps = reconstruction_steps(demo.scans, Dira(classes=PAPER_CLASSES, epochs=10))
    return demo, {step.epoch: step.volume() for step in steps if step.nll is not None}


def table_1_errors(demo, volume):
    found = [demo.means(volume.converted("attenuation", energy_kev)) for energy_kev in (50, 88.5)]
    return {name: np.abs([100 * one[name] for one in found] / np.array(own) - 1).max() for name, own in TABLE_1.items()}


def test_table_1_is_reached_within_ten_iterations(paper):
    demo, volumes = paper
    first, last = (table_1_errors(demo, volumes[number]) for number in (1, 10))
    assert first["Cortical bone"] > 0.1
    assert last.pop("Cortical bone") < 0.01
    assert max(last.values()) < 0.005  # of which the table's rounding is up to 0.003
    before, after = (demo.means(volumes[number]) for number in (9, 10))
    assert after == pytest.approx(before, abs=0.002)


def test_table_2(paper):
    demo, volumes = paper

    def misses(volume):
        shares = [demo.means(volume.mass_fractions()[name]) for name in ("Lipid", "Protein", "Water")]
        return np.abs([[100 * one[name] for one in shares] - np.array(own) for name, own in TABLE_2.items()])

    assert misses(volumes[1]).max() > 10
    assert misses(volumes[10]).max() < 2.5


def test_the_pi_method_reaches_table_1_from_the_tam_window_alone(paper):
    demo, _ = paper

    def spoilt(scan):
        """With thrice the line integrals in the outer rows, which lie outside the window."""
        signal, outer = scan.signal.copy(), np.r_[:3, -3:0]
        signal[:, outer] *= (signal / scan.flat)[:, outer] ** 2
        return replace(scan, signal=signal)

    volume = quietly(
        (spoilt(demo.scan), spoilt(demo.scans[1])), Dira(classes=PAPER_CLASSES, helix_rows="pi", epochs=10)
    )
    errors = table_1_errors(demo, volume)
    assert errors.pop("Cortical bone") < 0.01
    assert max(errors.values()) < 0.006  # of which the table's rounding is up to 0.003


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (geometry(), geometry("parallel", views=90, arc_deg=180)),
        (geometry(views=80, arc_deg=220), geometry(views=80, arc_deg=220, start_deg=90, detector="curved")),
        (geometry(columns=70, column_offset_mm=np.array([66.0])), geometry(views=100)),
    ],
    ids=["fan-parallel", "short", "half-fan"],
)
def test_the_rays_need_not_match(low, high):
    volume = quietly(simulate_pair(low, high), Dira())
    assert worst_dual_error(volume) < 0.004
    assert worst_dual_error(volume, "hu", 40) < 25  # bone reads 2500
    assert not volume.warnings


@pytest.mark.parametrize("feed_mm", [0.0, 16.0], ids=["circle", "helix"])
def test_a_long_object_is_right_where_the_data_are_whole_and_marked_elsewhere(feed_mm):
    layout = geometry("cone", 72, rows=11, feed_mm_per_turn=feed_mm, start_z_mm=-feed_mm / 2)
    volume = quietly(simulate_pair(layout, grid=SLAB), Dira())
    assert worst_dual_error(volume, half_height_mm=10) < 0.005
    assert worst_dual_error(volume, "hu", 40, half_height_mm=10) < 25
    assert volume.lacks_data[:, SLAB.radii_mm() < 70].any(axis=1)[[0, 2, 5, 7]].tolist() == [True, False, False, True]
    assert any("lack rays from some directions" in text for text in volume.warnings)
