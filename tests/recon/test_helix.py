from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Fbp, Grid, InputError, JosephSpital
from ctstudio.core.beam import Beam, PhotonSpectrum
from ctstudio.recon.analytic.completeness import complete_voxels
from tests.scans import BEAD, BODY, BONE, MUSCLE, PLACES, Phantom, geometry, mean_near, quietly, simulate

GRID = Grid(shape=(8, 40, 44), voxel_mm=(5, 5, 5))
ONE_ENERGY = Beam(source=PhotonSpectrum(energies_kev=[70.0], photons=[1.0]))
ATTENUATION = {"quantity": "attenuation", "energy_kev": 70}


def helix(beam="cone", arc_deg=900, feed_mm_per_turn=48.0, **changes):
    layout = {"rows": 10, "columns": 72, "column_pitch_mm": 4.6, "start_z_mm": -1.25 * feed_mm_per_turn}
    return geometry(beam, 180, arc_deg, 20, feed_mm_per_turn=feed_mm_per_turn, **layout | changes)


def scan_of(layout, beam=ONE_ENERGY):
    return simulate(layout, GRID, Phantom((*BODY.parts, BEAD)), beam, seed=None)


@pytest.mark.parametrize(
    ("layout", "rows"),
    [
        (helix(), "weighted"),
        (helix(), "pi"),
        (helix(detector="curved", feed_mm_per_turn=-48.0), "pi"),
        (helix(arc_deg=-900, row_offset_mm=np.array([1.5]), column_offset_mm=np.array([5.0])), "pi"),
        (helix("parallel", column_pitch_mm=3.0, rows=6), "pi"),
        (helix(columns=46, column_offset_mm=np.array([62.0]), rows=20), "weighted"),
    ],
    ids=["weighted", "pi", "curved-downward", "clockwise-offset", "parallel", "half-fan"],
)
def test_fbp_of_a_helix_puts_each_part_in_its_place(layout, rows):
    volume = quietly(scan_of(layout), Fbp(helix_rows=rows, **ATTENUATION))
    water = volume.values / MUSCLE.quantity("attenuation", 70)
    relative = replace(volume, values=water)
    for material, place in PLACES.items():
        expected = material.quantity("attenuation", 70) / MUSCLE.quantity("attenuation", 70)
        assert mean_near(relative, *place) == pytest.approx(expected, abs=0.02)
    bead = [mean_near(relative, 5, -48, z_mm, 6, 1) - 1 for z_mm in GRID.centres_mm(0)]
    assert np.average(GRID.centres_mm(0), weights=np.maximum(bead, 0)) == pytest.approx(10, abs=0.8)
    assert not volume.warnings


def test_all_rows_give_less_noise_than_the_tam_window():
    clean = simulate(helix(rows=20), GRID, beam=ONE_ENERGY, photons=2e4, seed=None)
    noisy = replace(clean, signal=np.random.default_rng(0).poisson(clean.signal))
    weighted, pi = (
        np.std((quietly(noisy, method).values - quietly(clean, method).values)[:, 14:26, 14:30])
        for method in (Fbp(), Fbp(helix_rows="pi"))
    )
    assert weighted < 0.75 * pi


def test_the_pi_method_needs_its_window_on_the_detector():
    with pytest.raises(InputError, match="Tam window"):
        quietly(scan_of(helix(rows=6)), Fbp(helix_rows="pi"))


def test_voxels_lack_data_beyond_the_ends_and_at_too_high_a_pitch():
    tall = replace(GRID, shape=(32, 40, 44))
    on_axis = complete_voxels(helix(), tall, "pi")[:, 20, 22]
    # The source runs from -60 to 60 mm. A voxel needs a quarter turn and half the fan either side: 14 mm.
    assert tall.centres_mm(0)[on_axis][[0, -1]] == pytest.approx([-44, 44], abs=5)
    sparse = quietly(scan_of(helix(rows=4)), Fbp())
    assert any("lack rays from some directions" in text for text in sparse.warnings)


def test_the_bone_correction_takes_a_helix():
    volume = quietly(simulate(helix(), GRID, seed=None), JosephSpital())
    assert mean_near(volume, *PLACES[BONE]) == pytest.approx(BONE.quantity(volume.quantity), rel=0.03)
