"""A run warns of a scan that cannot be as it is stated, and names the true cause."""

from dataclasses import replace

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.app.editing.material_rows import MaterialRow
from ctstudio.app.presenters.material_view import row_messages
from ctstudio.app.presenters.remedies import advise
from ctstudio.core.beam import Bowtie, Layer, Tube
from ctstudio.preprocess.bad_views import abrupt_views, name_views
from ctstudio.preprocess.channel import Channel
from tests.scans import BEAM, SLAB, fan_scan, geometry, quietly, simulate

STATED = ct.Fbp(as_stated=True, materials="tissues")
LENGTHS = ("column_pitch_mm", "row_pitch_mm", "source_to_isocentre_mm", "source_to_detector_mm")


def scaled(scan, factor):
    rays = replace(scan.geometry, **{name: factor * getattr(scan.geometry, name) for name in LENGTHS})
    return replace(scan, geometry=rays, grid=replace(scan.grid, voxel_mm=np.multiply(scan.grid.voxel_mm, factor)))


def with_filters(scan, kvp=120, **filters_mm):
    filters = tuple(Layer(material=name, thickness_mm=mm) for name, mm in filters_mm.items())
    return replace(scan, beam=replace(BEAM, source=Tube(kvp=kvp, filters=filters)))


def darkened(scan, where, factor=0.0):
    signal = scan.signal.copy()
    signal[where] *= factor
    return replace(scan, signal=signal)


def said(scan):
    return " ".join(Channel(scan).warnings)


@pytest.mark.parametrize(("factor", "words"), [(1000, "not in µm"), (10, "m wide"), (0.001, "not in m")])
@pytest.mark.parametrize("beam", [BEAM, None])
def test_lengths_in_another_unit_are_named(factor, words, beam):
    assert words in said(replace(scaled(fan_scan(), factor), beam=beam))


def test_a_parallel_beam_in_another_unit_is_named_by_its_pitch():
    scan = simulate(geometry("parallel"))
    assert all("'column_pitch_mm'" in said(scaled(scan, factor)) for factor in (1000, 0.001))


@pytest.mark.parametrize("factor", [0.02, 1, 5])
def test_micro_ct_and_megavoltage_scans_draw_no_warning(factor):
    assert not said(replace(scaled(fan_scan(), factor), beam=None))


@pytest.mark.parametrize(("factor", "words"), [(0.1, "'column_pitch_mm'"), (0.8, "Check the geometry")])
def test_a_patients_soft_tissue_shows_a_wrong_scale(factor, words):
    assert not quietly(fan_scan(), STATED).warnings
    assert any("soft tissue" in text and words in text for text in quietly(scaled(fan_scan(), factor), STATED).warnings)


def test_too_little_filtration_is_named_for_a_body_and_not_for_a_small_sample():
    assert "not in cm" in said(with_filters(fan_scan(), Al=0.5))
    assert not said(scaled(with_filters(fan_scan(), Al=0.5), 0.2))
    assert any("no filter" in text for text in quietly(with_filters(fan_scan()), STATED).warnings)


@pytest.mark.parametrize("factor", [0.1, 1, 4])
def test_a_bowtie_is_compared_with_the_air_scan(factor):
    thicknesses_mm = 2 + 28 * np.linspace(-1, 1, 112) ** 2
    true, stated = (
        replace(BEAM, bowtie=Bowtie(material="Al", thickness_mm=one * thicknesses_mm)) for one in (1, factor)
    )
    assert ("bowtie's" in said(replace(simulate(beam=true), beam=stated))) == (factor != 1)


def test_two_energies_are_checked_too():
    low = simulate(beam=with_filters(fan_scan(), 80, Al=5).beam)
    settings = ct.ImageDecomposition(as_stated=True, materials=[ct.Material.from_formula("CaC03", 2.7)])
    pair = scaled(low, 0.1), scaled(with_filters(fan_scan(), Al=5, Cu=100), 0.1)
    warnings = " ".join(quietly(pair, settings).warnings)
    assert all(words in warnings for words in ("High scan: With 100 mm of Cu", "CaC03", "its soft tissue reads"))


def test_a_doubtful_filter_outlasts_self_calibration_and_is_kept_in_the_file(tmp_path):
    ct.save_volume(quietly(with_filters(fan_scan(), Al=5, Cu=100), ct.Fbp()), tmp_path / "v.nii")
    with pytest.warns(ct.AccuracyWarning) as caught:
        ct.open_volume(tmp_path / "v.nii")
    (advice,) = (advise(str(one.message)) for one in caught if "100 mm of Cu" in str(one.message))
    assert [remedy.step for remedy in advice.remedies] == ["Spectrum"]


@pytest.mark.parametrize(
    ("changes", "words", "field"),
    [
        ({"angles_deg": 6.0 * np.arange(120)}, "angle is 0.5 times", "angle_step_deg"),
        ({"angles_deg": 2.1 * np.arange(120)}, "angle is 1.43 times", "angle_step_deg"),
        ({"source_to_isocentre_mm": 240.0, "source_to_detector_mm": 360.0}, "the fan is 0.", "source_to_detector_mm"),
        ({"beam": "parallel", "column_pitch_mm": 2.0}, "fan out", "beam"),
    ],
)
def test_fbp_names_the_part_of_the_geometry_that_its_data_contradict(changes, words, field):
    volume = quietly(replace(fan_scan(), geometry=geometry(**changes)), STATED)
    (warning,) = (text for text in volume.warnings if words in text)
    assert advise(warning).remedies[0].field == field


@pytest.mark.parametrize(
    ("where", "factor", "name"),
    [
        (np.s_[100, :, 56:], 0, "view 100 "),
        (np.s_[10:40, :, 30:55], 0, "views 10 to 39 "),
        (np.s_[[0, 1, 60, 119]], 0.002, "views 0 to 1, 60 and 119 "),
    ],
)
def test_bad_views_are_named_and_not_taken_for_truncation(where, factor, name):
    warnings = said(darkened(fan_scan(), where, factor))
    assert name in warnings
    assert "field of view" not in warnings


def test_a_view_that_is_scaled_is_named():
    (warning,) = quietly(darkened(fan_scan(), 70, 0.002), ct.Fbp(materials="tissues")).warnings
    assert "view 70 " in warning


def test_a_fault_in_one_row_of_a_cone_is_found():
    scan = simulate(geometry("cone", views=60, columns=56, column_pitch_mm=6.0), SLAB)
    assert "views 20 to 22 " in said(darkened(scan, np.s_[20:23, 5, 20:28]))


def test_a_jump_across_a_gap_in_the_angles_is_no_fault():
    angles_deg = np.r_[0:30, 70:360].astype(float)
    means = 2 + 0.3 * np.cos(np.radians(2 * angles_deg))
    assert abrupt_views(means).any()
    assert not abrupt_views(means, angles_deg).any()


def test_the_window_warns_of_a_typed_formula_before_any_run():
    ((tone, text),) = row_messages((MaterialRow("Acrylic", "1.19", "C5H802"),))
    assert tone == "warning"
    assert [remedy.step for remedy in advise(text).remedies] == ["Materials"]


def test_many_bad_views_are_counted():
    assert name_views(range(0, 40, 2)) == "views 0, 2, 4, 6, 8 and 15 more (from 0)"
