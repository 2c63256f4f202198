"""Region files, phantom files, certificates and density tables."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import InputError, open_session
from ctstudio.analysis.roi import SHAPES
from ctstudio.app.phantoms import known_phantoms, named_phantom
from ctstudio.app.storage.session_file import load_session
from ctstudio.io.density_tables import open_certificate, open_density_table
from ctstudio.io.phantom_file import open_phantom, phantom_paths, save_phantom
from ctstudio.io.region_file import open_regions, rounded, save_regions
from ctstudio.io.reports.data import open_past
from tests.scans import SAMPLES

READERS = {
    "regions-format-1.toml": open_regions,
    "phantom-format-1.toml": open_phantom,
    "report-format-1.json": open_past,
    "certificate.csv": open_certificate,
    "density-table.csv": open_density_table,
}


def plain(value):
    if hasattr(value, "own"):  # a phantom knows which file it was read from
        value = replace(value, own=replace(value.own, file=""))
    return without_formulas(rounded(msgspec.to_builtins(value)))


def without_formulas(value):
    """A material's formula is not stored, and does not count in its equality. Its composition does."""
    if isinstance(value, dict):
        return {key: without_formulas(one) for key, one in value.items() if key != "formula"}
    return list(map(without_formulas, value)) if isinstance(value, list) else value


def test_the_sample_regions_read_and_are_written_back(tmp_path):
    rois = open_regions(SAMPLES / "regions-format-1.toml")
    by_shape = {roi.shape: roi for roi in rois}
    assert tuple(by_shape) == SHAPES
    assert (by_shape["circle"].centre_mm, by_shape["circle"].is_background) == ((3, 2, 1), True)
    assert (by_shape["ellipse"].half_sizes_mm, by_shape["ellipse"].plane) == ((2, 5), "Coronal")
    assert by_shape["polygon"].corners_mm == ((0, 0), (0, 9), (4, 0))
    assert by_shape["ring"].centre_mm == pytest.approx((0, 10, 0))
    assert by_shape["sphere"].reference.material.electron_density == pytest.approx(0.92)
    save_regions(rois, tmp_path / "again.toml")
    assert plain(open_regions(tmp_path / "again.toml")) == plain(rois)


def test_every_phantom_is_written_back_whole(tmp_path, home):
    sample = open_phantom(SAMPLES / "phantom-format-1.toml")
    assert (sample.body_mm, sample.inserts[1].rod_mm, sample.inserts[1].roi.centre_mm) == (
        (150, 180),
        (0, -40),
        (0, 0, -39),
    )
    assert (sample.limits.inserts, sample.uniformity.z_mm, sample.markers_mm[1]) == ({"hu": 20}, 30, (0, 0, 25))
    for path in (SAMPLES / "phantom-format-1.toml", *phantom_paths(home).values()):
        save_phantom(phantom := open_phantom(path), tmp_path / "again.toml")
        assert plain(open_phantom(tmp_path / "again.toml")) == plain(phantom), path


def test_a_users_phantom_stands_in_for_a_bundled_one_and_a_broken_one_is_named(home):
    (home / "phantoms").mkdir()
    save_phantom(replace(named_phantom("acr464"), name="Room 2"), home / "phantoms" / "acr464.toml")
    (home / "phantoms" / "broken.toml").write_text("format = 1\nname = 3")
    assert named_phantom("ACR-464").name == "Room 2"
    assert ["broken.toml: name" in str(error) for error in known_phantoms()[1]] == [True]
    with pytest.raises(InputError, match="did you mean 'catphan604'"):
        named_phantom("catfan604")


def test_a_certificate_replaces_nominal_values_and_scales_the_others():
    phantom, unmatched = named_phantom("catphan504").with_certificate(open_certificate(SAMPLES / "certificate.csv"))
    by_name = {insert.name: insert.roi.reference for insert in phantom.inserts}
    assert by_name["Teflon"].values == {"hu": 1000, "mass-density": 2.2}
    assert by_name["Teflon"].material.electron_density == pytest.approx(1.868 * 2.2 / 2.16, abs=0.003)
    assert by_name["Delrin"].values == {"hu": 365, "mass-density": 1.41, "electron-density": 1.354}
    assert unmatched == ["Résine"]
    assert phantom.plug("résine").reference.material.electron_density == pytest.approx(1.156, abs=0.002)


def test_the_stored_report_and_the_session_with_qa_still_read():
    past = open_past(SAMPLES / "report-format-1.json")
    assert (past.phantom, past.label, past.when) == ("regions", "CT number at 70 keV (HU)", "2026-01-02T03:04:05")
    assert past.reading("Regions", "Middle").value == 29.5
    document = load_session(SAMPLES / "session-format-1-qa.ctstudio").document
    assert plain(document.rois) == plain(open_regions(SAMPLES / "regions-format-1.toml"))
    setup = document.qa.setups[document.imports[0].key]
    assert plain(setup.phantom) == plain(open_phantom(SAMPLES / "phantom-format-1.toml"))
    assert (setup.placement.roll_deg, document.qa.baseline) == (5, past)
    saved = open_session(SAMPLES / "session-format-1-qa.ctstudio")
    assert np.array_equal(saved.volumes[0].values.ravel(), np.arange(60))
    with pytest.raises(InputError, match="no scan"):
        _ = saved.scan


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        (
            "regions-format-1.toml",
            "inner_diameter_mm = 4",
            "inner_diameter_mm = 40",
            r"regions\[5\]\.inner_diameter_mm",
        ),
        ("regions-format-1.toml", "turn_deg", "turn", "did you mean 'turn_deg'"),
        ("phantom-format-1.toml", "format = 1", "format = 2", "needs a newer CT Studio"),
        ("phantom-format-1.toml", '"Teflon"', '"Tefflon"', r"inserts\[1\]\.material: no material"),
        ("phantom-format-1.toml", "{ hu = 20 }", "20", "tolerances.inserts: must name the quantities"),
        ("phantom-format-1.toml", "{ hu = 20 }", "{ hu = -20 }", "must lie between 0"),
        ("certificate.csv", "2.2", "2200", "line 2, .*must lie between"),
        ("certificate.csv", "Electron density", "Electron density (10^23/cm3)", "relative to water"),
        ("density-table.csv", "1000,1.6", "0,1.6", "twice"),
        ("density-table.csv", "1000,", "1.000,", "marks for thousands"),
        ("regions-format-1.toml", '"Ring"', '"Sphere"', "another region is called"),
    ],
)
def test_a_slip_is_named(tmp_path, name, old, new, said):
    (tmp_path / name).write_text((SAMPLES / name).read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=f"{name}: .*{said}"):
        READERS[name](tmp_path / name)


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")  # of skipped rows and cut ends
@given(st.sampled_from(list(READERS)), st.data())
def test_a_mangled_file_reads_or_is_refused(tmp_path_factory, name, data):
    words = (SAMPLES / name).read_text("utf-8").replace(",", " ,").replace("\n", " \n").split(" ")
    junk = st.sampled_from(["", "nan", "inf", "-1", "0", "1e300", "[]", "{}", '"x"', "true", "[[1]]", "null"])
    words[data.draw(st.integers(0, len(words) - 1))] = data.draw(junk)
    (path := tmp_path_factory.mktemp("mangled") / name).write_text(" ".join(words), "utf-8")
    try:
        assert READERS[name](path)
    except InputError as error:
        assert error.file == str(path)
