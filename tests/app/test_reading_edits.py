"""What is typed of a scan's readings must give what its files would give with the same answers."""

from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import InputError
from ctstudio.app.editing.reading_edits import edited_readings, likely_air_region, parse_air_region, reading_texts
from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.source import load_scan
from ctstudio.app.storage.stored.recipes import StoredRecipe
from ctstudio.batch.transfer import transferred
from ctstudio.core.corrections import Alignment, Corrections
from ctstudio.core.stored_readings import AirRegion
from ctstudio.io.scans.scan_header import NOMINAL_BEAM
from ctstudio.io.scans.view_levels import REACHED_REGION
from ctstudio.preprocess.axis_bands import BACKWARDS

VIEWS, ROWS, COLUMNS = 12, 8, 40
LINE_INTEGRALS = np.broadcast_to(np.clip(1 - np.linspace(-2, 2, COLUMNS) ** 2, 0, 1), (VIEWS, ROWS, COLUMNS))
COUNTS = np.linspace(900, 1000, VIEWS)[:, None, None] * np.linspace(1, 1.04, COLUMNS) * np.exp(-LINE_INTEGRALS)
TILTED = "The detector seems tilted by -0.84°, which blurs outer slices; calibrate it."


@pytest.fixture
def opened(tmp_path):
    def load(values=COUNTS, orientation=None, **data):
        np.save(tmp_path / "views.npy", values)
        geometry = {"beam": "cone", "angles_deg": {"step": 30}, "column_pitch_mm": 1, "row_pitch_mm": 1}
        geometry |= {"source_to_isocentre_mm": 500, "source_to_detector_mm": 900}
        tables = {"format": 1, "geometry": geometry, "data": {"projections": "views.npy", **data}}
        (tmp_path / "scan.toml").write_text(
            tomli_w.dumps(tables | ({"orientation": orientation} if orientation else {}))
        )
        return load_scan(tmp_path / "scan.toml")

    return load


def transmission(scan):
    return scan.signal / scan.flat


@pytest.mark.parametrize("stated", [{"air_region": [36, 39]}, {"flat": 700}, {"flat": 700, "air_region": [18, 22]}])
def test_a_typed_air_region_gives_what_the_file_would(opened, stated):
    typed = edited_readings(opened(**stated).scan, {"air_region": "1 4 2 5"})
    assert transmission(typed) == pytest.approx(transmission(opened(air_region=[1, 4, 2, 5]).scan), rel=1e-5)
    assert REACHED_REGION not in typed.warnings


def test_a_region_that_the_object_reaches_is_warned_of_until_it_is_moved(opened):
    assert REACHED_REGION in edited_readings(opened(air_region=[0, 3]).scan, {"air_region": "5 16"}).warnings
    bad = opened(air_region=[5, 16]).scan
    assert REACHED_REGION in bad.warnings
    assert REACHED_REGION not in edited_readings(bad, {"air_region": "0 3"}).warnings


def test_the_files_region_is_shown_where_it_lies_after_binning_and_mirroring(opened):
    scan = opened(air_region=[2, 5, 0, 3], binning=2, orientation={"mirror_left_right": True}).scan
    assert reading_texts(scan)["air_region"] == "17 18 0 1"


@pytest.mark.parametrize(
    ("values", "stated", "kind"),
    [
        (LINE_INTEGRALS + 0.01, "transmission", "line-integrals"),
        (LINE_INTEGRALS + 0.01, "counts", "line-integrals"),
        (np.exp(-LINE_INTEGRALS), "line-integrals", "transmission"),
    ],
)
def test_another_kind_gives_what_the_file_would(opened, values, stated, kind):
    typed = edited_readings(opened(values, kind=stated, flat=1e4).scan, {"kind": kind})
    assert typed.signal == pytest.approx(opened(values, kind=kind, flat=1e4).scan.signal, rel=1e-4)


def test_the_kind_of_binned_values_is_not_changed(opened):
    with pytest.raises(InputError, match="only a new import"):
        edited_readings(opened(LINE_INTEGRALS, kind="line-integrals", binning=2).scan, {"kind": "transmission"})


def test_air_is_found_beside_a_stage(opened):
    counts = COUNTS.copy()
    assert likely_air_region(opened(counts, flat=1000).scan) == AirRegion(38, 39, 0, ROWS - 1)
    counts[:, :4] *= 0.7
    found = likely_air_region(opened(counts, flat=1000).scan)
    assert (found.first_column, found.first_row >= 4) == (38, True)


@given(st.text("0123456789 ,.;-e∞", max_size=12))
def test_any_text_is_a_region_on_the_detector_or_is_refused(text):
    try:
        region = parse_air_region(text, ROWS, COLUMNS)
    except InputError as error:
        field = error.field
    else:
        field = "air_region"
        assert np.ones((ROWS, COLUMNS))[region.window].size > 0
        assert parse_air_region(region.text(ROWS), ROWS, COLUMNS) == region
    assert field == "air_region"


def test_typed_readings_are_stored_and_are_refused_for_another_detector(opened):
    loaded = opened(flat=700)
    recipe = Recipe.of(loaded).with_texts("readings", air_region="0 3", photons_per_count="2,5")
    assert StoredRecipe.of(recipe).restored() == recipe
    assert recipe.changes_from(Recipe.of(loaded)) == ["air level or values"]
    assert recipe.scan(loaded.scan).photons_per_count == 2.5
    with pytest.raises(InputError, match="another number of pixels"):
        transferred(recipe, loaded.scan, opened(COUNTS[..., 2:], flat=700))


@pytest.mark.parametrize(
    ("edits", "answered"),
    [
        ({"geometry": {"detector_roll_deg": "0.8"}}, [TILTED]),
        ({"geometry": {"detector_roll_deg": "-0.8"}}, []),
        ({"geometry": {"angle_step_deg": "-30"}}, [BACKWARDS]),
        ({"corrections": Corrections(alignment=Alignment(stated_offset_mm=0, offset_mm=0.1, tilt_deg=-0.8))}, [TILTED]),
        ({"corrections": Corrections(alignment=Alignment(stated_offset_mm=0, offset_mm=0.1))}, []),
    ],
)
def test_a_readers_warning_goes_with_its_remedy_and_with_nothing_else(opened, edits, answered):
    loaded, warnings = opened(flat=700), [TILTED, BACKWARDS, NOMINAL_BEAM]
    scan = replace(ScanInputs.of(loaded), **edits).scan(replace(loaded.scan, warnings=tuple(warnings)), {})
    assert [text for text in warnings if text not in scan.warnings] == answered
