"""Workbooks and sessions whose parts state more than they should, and damage that once got past their readers."""

import json
import math
import tracemalloc

import pytest

from ctstudio import InputError, open_materials
from ctstudio.analysis.reference import Reference
from ctstudio.analysis.statistics import measure_all
from ctstudio.app.presenters.descriptions import describe_record
from ctstudio.app.storage import session_members
from ctstudio.app.storage.preferences import Preferences
from ctstudio.app.storage.session_file import load_session
from ctstudio.io.calibration_file import open_calibration
from tests.fuzzing.parsers.tables import workbook
from tests.fuzzing.structures import members_of, zipped
from tests.scans import SAMPLES

SHEET, INDEX = "xl/worksheets/sheet1.xml", "session.json"


@pytest.fixture
def session_with(tmp_path):
    def write(change=lambda index: None, version="1", array=None):
        members = members_of((SAMPLES / f"session-format-{version}.ctstudio").read_bytes())
        change(index := json.loads(members.pop(INDEX)))
        members = {name: array(raw) if array else raw for name, raw in members.items()}
        (path := tmp_path / "s.ctstudio").write_bytes(zipped(members | {INDEX: json.dumps(index).encode()}))
        return path

    return write


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (lambda raw: raw + bytes(4 << 20), "bytes, for at most 24 values"),
        (lambda raw: raw.replace(b"(2, 3, 4), }      ", b"(900, 900, 900), }"), "is cut short: its header states"),
    ],
)
def test_a_sessions_array_is_measured_before_it_is_unpacked(session_with, array, cause):
    path = session_with(array=array)
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        load_session(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2 << 20


def test_an_index_past_a_limit_is_called_so(session_with, monkeypatch):
    monkeypatch.setattr(session_members, "LARGEST_TEXT_BYTES", 1000)
    with pytest.raises(InputError, match=r"session\.json is over the limit"):
        load_session(session_with())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda index: index["results"].append(index["results"][0]), "have the same key"),
        (lambda index: index["rois"][0].update(inner_radius_mm=-1), "inner_diameter_mm: must lie between"),
        (lambda index: index.update(profile={"start_mm": [0, 0, 1e308], "end_mm": [0, 0, 0]}), "start_mm: is damaged"),
    ],
)
def test_an_index_that_the_window_could_not_use_is_refused(session_with, change, cause):
    with pytest.raises(InputError, match=cause):
        load_session(session_with(change, "3"))


def test_odd_values_that_can_be_shown_leave_a_session_usable(session_with):
    def change(index):
        index["relative_scan_path"] = "x" * 5000
        for result in index["results"]:
            result["energy_kev"] = 1000
            result["record"]["recipe"]["beam"]["table_detector"]["weighting"] = "x"

    opened = load_session(session_with(change))
    result, rois = opened.document.runs[0], opened.document.rois
    assert opened.scan_error and "Beam: not valid" in describe_record(result.record)
    assert len(measure_all(rois, result.volume)) == len(rois)
    water = open_materials(SAMPLES / "materials.csv")[0]
    assert math.isnan(Reference(material=water).value_in(result.volume))


def test_a_workbook_that_repeats_a_long_text_or_a_rows_number_is_refused(tmp_path):
    members, path = members_of(workbook()), tmp_path / "a.xlsx"
    path.write_bytes(zipped(members | {SHEET: members[SHEET].replace(b'<row r="3"', b'<row r="2"')}))
    with pytest.raises(InputError, match="row 2 of a sheet follows row 2"):
        open_materials(path)
    strings = b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><si><t>%s</t></si></sst>'
    row = b"<sheetData><row>" + b'<c t="s"><v>0</v></c>' * 400 + b"</row>"
    sheet = members[SHEET].replace(b"<sheetData>", row).replace(b"<row r=", b"<row x=")
    kind = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    part = b'<Override PartName="/xl/sharedStrings.xml" ContentType="%s"/></Types>' % kind
    members["[Content_Types].xml"] = members["[Content_Types].xml"].replace(b"</Types>", part)
    path.write_bytes(zipped(members | {SHEET: sheet, "xl/sharedStrings.xml": strings % (b"x" * 100_000)}))
    with pytest.raises(InputError, match="32 MB of text"):
        open_materials(path)


def test_a_calibration_holds_finite_numbers_and_a_message_stays_short(tmp_path):
    text, path = (SAMPLES / "calibration-format-1.toml").read_text("utf-8"), tmp_path / "c.toml"
    path.write_text(text.replace("longest_path_mm = ", "longest_path_mm = nan #"), "utf-8")
    with pytest.raises(InputError, match=r"calibration\.longest_path_mm: must be a finite number"):
        open_calibration(path)
    path.write_text(text.replace('voltage = "', 'voltage = "' + "x" * 5000), "utf-8")
    with pytest.raises(InputError, match=r"voltage: 'x{49}…\w+' is not one of given"):
        open_calibration(path)


def test_preferences_with_an_impossible_pace_keep_the_rest(tmp_path, monkeypatch):
    monkeypatch.setenv("CTSTUDIO_HOME", str(tmp_path))
    Preferences(theme="light", slowness=-1.0, is_pace_timed=True).save()
    loaded = Preferences.load()
    assert (loaded.theme, loaded.slowness, loaded.is_pace_timed) == ("light", 1.0, False)
