import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import InputError, find_material
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.tissue_classes import DEFAULT_CLASSES, describe_classes, parse_classes, relative_attenuation

ENERGIES_KEV = 55.0, 80.0
USUAL = Decomposition(energies_kev=ENERGIES_KEV, classes=parse_classes(DEFAULT_CLASSES))


@given(st.floats(0, 0.8), st.floats(0, 0.2))
def test_a_triplet_returns_the_mixture_that_was_made(lipid, protein):
    materials = [find_material(name) for name in ("Lipid", "Protein", "Water")]
    volumes = np.array([lipid, protein, 1 - lipid - protein])
    masses = volumes * [one.density_g_cm3 for one in materials]
    pair = (volumes @ relative_attenuation(materials, ENERGIES_KEV)).reshape(2, 1, 1, 1).astype(np.float32)
    shares = [USUAL.read_part(pair, one, "mass-fraction").item() for one in materials]
    assert shares == pytest.approx(masses / masses.sum(), abs=1e-3)
    assert USUAL.read(pair, "mass-density", None).item() == pytest.approx(masses.sum(), abs=1e-4)


@given(st.lists(st.floats(-999, 5000), max_size=5, unique=True), st.sampled_from(["; ", "\n", ";\r\n"]))
def test_classes_survive_being_written_and_read(thresholds_hu, separator):
    rows = [f"Été {at} FROM {hu!r} HU : water+Mineral bone" for at, hu in enumerate(sorted(thresholds_hu))]
    classes = parse_classes(separator.join(["Air: Lipid + Water", *rows, ""]))
    assert [one.from_hu for one in classes[1:]] == sorted(thresholds_hu)
    assert parse_classes(describe_classes(classes)) == classes


@given(st.integers(0, len(DEFAULT_CLASSES)), st.integers(0, 4), st.text(";:+-., \n0e9fé", max_size=3))
def test_spoilt_classes_are_refused_or_still_in_order(place, cut, typed):
    try:
        classes = parse_classes(DEFAULT_CLASSES[:place] + typed + DEFAULT_CLASSES[place + cut :])
    except InputError:
        return
    assert (np.diff([-np.inf, *(one.from_hu for one in classes[1:])]) > 0).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Air: Water", "two or three materials"),
        ("Air from -900: Lipid + Water", "no threshold"),
        ("A: Lipid + Water; B: Water + Al", "needs a threshold"),
        ("A: Lipid + Water; B from 9: Water + Al; C from 3: Water + Ti", "above that of the one before"),
        ("A: Lipid + Watre", "Watre"),
        ("Lipid + Water", "should read like"),
    ],
)
def test_bad_classes_name_their_fault(text, words):
    with pytest.raises(InputError, match=words):
        parse_classes(text)
