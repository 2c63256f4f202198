"""The records of a calibration's parts, and the profiles that are offered by name."""

import hashlib
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctstudio as ct
from ctstudio.app.calibration_request import KNOWN_OBJECT
from ctstudio.app.document import Document
from ctstudio.app.editing import swaps
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.presenters.calibration_form import Answers, require_same_inputs, typed_request
from ctstudio.app.presenters.calibration_record import NO_RECORD
from ctstudio.app.presenters.calibration_view import check_order, listed_topics, replacement_question, view_part
from ctstudio.app.presenters.profile_offers import offers, proposed_name, shelf
from ctstudio.app.storage.recovery import Label, Recovery, orphans
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.io.scan_file import save_scan
from ctstudio.recon.provenance import record_input, scan_digest
from ctstudio.version import VERSION
from tests.calibration_objects import SOFT_BEAM, TANK
from tests.commands import run
from tests.scans import SAMPLES, fan_scan, geometry, simulate

OLD, RECORDED = SAMPLES / "calibration-format-1.toml", SAMPLES / "calibration-format-2.toml"
WATER = {"material": "Water", "density": "1"}


@cache
def tank():
    return replace(simulate(phantom=TANK), name="/home/ann/scans/tank")


@cache
def measured():
    return ct.calibrate(tank(), "water", measure=["axis", "spectrum"])


@pytest.fixture
def loaded(scan_file):
    return load_scan(scan_file)


def calibrated(loaded, calibration):
    return swaps.with_calibration(Recipe.of(loaded), loaded.scan, calibration)


def test_a_record_says_how_its_part_was_measured_and_its_file_keeps_all_of_it(tmp_path):
    record, beam = measured().records["spectrum"], measured().beam
    assert (record.release, record.source, record.inputs) == (VERSION, KNOWN_OBJECT, WATER)
    assert (record.scan.name, record.scan.digest) == ("tank", scan_digest(tank()))
    assert (record.conditions["Measured after"], record.conditions["Anode"]) == ("Centre of rotation", "tungsten")
    assert (record.figures[0].value, record.figures[0].sd) == (beam.source.mean_kev, beam.calibration.mean_sd_kev)
    residuals, band = record.charts[1].unpacked().curves[0].y, record.charts[2].unpacked().curves[2].y
    assert np.sqrt(np.mean(residuals**2)) == pytest.approx(beam.calibration.rms_residual, rel=0.3)
    assert np.isnan(band).sum() == 1
    ct.save_calibration(measured(), path := tmp_path / "beam.toml")
    assert ct.open_calibration(path).records == measured().records
    assert path.read_text(encoding="utf-8").startswith("format = 2\n")
    assert "/home/ann" not in path.read_text(encoding="utf-8")


def test_a_table_is_recorded_by_its_name_and_digest_and_the_anode_starts_the_fit(tmp_path):
    kev, shares = ct.Spectrum(kvp=50, anode="Mo", filters_mm={"Al": 0.5}).detected()
    per_mm = ct.find_material("Al").attenuation_per_mm(kev)
    rows = "".join(f"{mm},{shares @ np.exp(-per_mm * mm)}\n" for mm in (0.2, 0.5, 1, 2, 4, 8, 16))
    (wedge := tmp_path / "wedge.csv").write_text(f"thickness_mm,transmission\n{rows}")
    found = ct.calibrate(None, "Al", kvp=50, anode="molybdenum", wedge=wedge, measure="spectrum")
    assert found.beam.source.energies_kev[found.beam.source.photons.argmax()] == pytest.approx(17.4, abs=0.3)
    record = found.records["spectrum"]
    assert (record.scan, record.inputs["wedge"], record.inputs["anode"]) == (None, "wedge.csv", "Mo")
    assert record.conditions["Digest of wedge.csv"] == f"sha256:{hashlib.sha256(wedge.read_bytes()).hexdigest()}"


def test_records_bear_on_no_result_and_go_with_their_parts(loaded):
    bare = replace(measured(), records={})
    assert record_input(fan_scan().with_calibration(measured())) == record_input(fan_scan().with_calibration(bare))
    recipe = calibrated(loaded, measured())
    assert not recipe.changes_from(calibrated(loaded, bare))
    assert list(swaps.without_part(recipe, loaded.scan, "").calibration().records) == ["alignment"]
    assert list(measured().updated(ct.Calibration(beam=bare.beam)).records) == ["alignment"]
    on_tube = recipe.with_active(beam=recipe.beam.with_source("tube"))
    on_tube = swaps.with_parts(on_tube, loaded.scan, ct.calibrate(None, measure="density"))
    assert "spectrum" not in on_tube.calibration().records
    assert "spectrum" in on_tube.with_active(beam=recipe.beam).calibration().records
    with pytest.raises(ct.InputError, match="changed during the measurement"):
        require_same_inputs(on_tube, recipe)


def test_a_session_and_its_recovery_copy_keep_the_records(loaded, tmp_path, home):
    document = Document(recipe=calibrated(loaded, measured()))
    save_session(document, tmp_path / "work.ctstudio")
    (recovery := Recovery(home)).keep(document, Label(title="Work"))
    recovery.folder.rename(home / "1-gone-0")
    for opened in (load_session(tmp_path / "work.ctstudio"), orphans(home)[0].load()):
        assert opened.document.recipe.calibration().records == measured().records


def test_the_form_shows_the_recorded_inputs_until_it_is_typed_in(loaded):
    sample = ct.open_calibration(RECORDED)
    document = Document(recipe=calibrated(loaded, sample))
    answers = Answers.of(document, loaded.scan)
    request = typed_request("spectrum", answers, document, loaded.scan)
    assert request.texts("spectrum", KNOWN_OBJECT) == sample.records["spectrum"].inputs == WATER | {"kvp": "120"}
    document = replace(document, forms=answers.with_text("kvp", "").with_text("material", "PMMA").in_forms(document))
    request = typed_request("spectrum", Answers.of(document, loaded.scan), document, loaded.scan)
    assert request.texts("spectrum", KNOWN_OBJECT) == {"material": "PMMA", "density": "1.19"}
    unknown = replace(loaded, scan=replace(loaded.scan, beam=None))
    with pytest.raises(ct.InputError, match="its bowtie is for 4 columns, and this detector has 112"):
        calibrated(unknown, old := ct.open_calibration(OLD))
    recipe = calibrated(unknown, replace(old, beam=replace(old.beam, bowtie=None)))
    texts = Answers.of(Document(recipe=recipe), unknown.scan).texts
    assert (texts["material"], texts["density"], texts["kvp"]) == ("PMMA", "1.19", "40")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Acrylic disc, 45 kV", ("PMMA", "45")),
        ("water_80kVp", ("Water", "80")),
        ("PMMA in water, 80/140 kV", (None,) * 2),
    ],
)
def test_a_scans_name_proposes_its_one_material_and_voltage(loaded, name, expected):
    recipe = Recipe.of(replace(loaded, source=replace(loaded.source, name=name), scan=replace(loaded.scan, beam=None)))
    texts = Answers.of(Document(recipe=recipe), None).texts
    assert (texts.get("material"), texts.get("kvp")) == expected


def test_only_the_same_scan_with_the_same_inputs_replaces_a_part_unasked():
    def question(scan, inputs, known=None):
        return replacement_question(known or measured(), scan, "spectrum", KNOWN_OBJECT, inputs)

    assert question(tank(), WATER) == question(tank(), WATER, ct.Calibration()) == ""
    assert "on another scan than this one" in question(fan_scan(), WATER)
    assert re.search(r"(?s)In use:.*material Water.*New:.*material PMMA", question(tank(), {"material": "PMMA"}))
    assert "holds no record" in question(tank(), WATER, ct.open_calibration(OLD))


def test_a_part_of_the_last_release_says_that_it_has_no_record_and_stays_in_format_1(tmp_path):
    old = ct.open_calibration(OLD)
    view = view_part(old, "spectrum")
    assert (view.origin, view.facts, [chart.title for chart in view.charts]) == (NO_RECORD, None, ["Spectrum"])
    assert ct.calibration_report(old).headline == "1 part; 1 part without a record."
    ct.save_calibration(old, tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_text(encoding="utf-8").startswith("format = 1\n")


def test_common_parts_come_first_and_one_that_is_out_of_date_is_warned_of():
    sample = ct.open_calibration(RECORDED)
    assert listed_topics(sample, "lag", shows_all=False) == ["spectrum", "axis", "pixels", "lag", "bone"]
    assert not check_order(sample)
    later = replace(sample.records["spectrum"], made="2099-01-01T00:00:00+00:00")
    (warning,) = ct.calibration_report(replace(sample, records=sample.records | {"spectrum": later})).warnings
    assert warning.endswith("out of date now: Beam hardening in bone.")


def test_profiles_that_suit_come_first_and_the_others_say_why_not(tmp_path):
    def offered(name, scan):
        save_scan(scan, tmp_path / name)
        loaded = load_scan(tmp_path / name)
        return offers(shelf(), Recipe.of(loaded), loaded.scan)

    ct.save_calibration(measured(), ct.scanner_file(name := proposed_name(measured())))
    ct.scanner_file("Broken").write_text("format = 9")
    assert proposed_name(measured()) == f"{name} 2"
    good, broken = offered("same", fan_scan())
    assert (good.title, good.suits, broken.title) == (name, True, "Broken (does not suit)")
    assert "needs a newer CT Studio" in broken.about
    assert "reaches 80 keV and the calibration 120" in offered("soft", replace(fan_scan(), beam=SOFT_BEAM))[1].about
    other = offered("other", replace(fan_scan(), beam=None, geometry=geometry(column_pitch_mm=2.0)))[0]
    assert (other.suits, other.title) == (False, f"{name} (another detector)")
    assert re.search("pixels of 3 mm.* pixels of 2 mm.* is for 120 kV, and this scan does not state", other.about)


def test_the_command_line_prints_a_record_by_the_profiles_name(tmp_path, capsys):
    ct.save_calibration(sample := ct.open_calibration(RECORDED), ct.scanner_file("Bench 1"))
    assert run("scanners", "bench 1") == 0
    assert f"Digest of the scan: {sample.records['spectrum'].scan.digest}" in capsys.readouterr().out
    assert run("scanners", OLD, "--report", tmp_path / "record.pdf") == 0
    assert (tmp_path / "record.pdf").read_bytes().startswith(b"%PDF") and NO_RECORD in capsys.readouterr().out
    assert run("scanners", "Bench 2") == 2
    assert "no profile has this name; did you mean 'Bench 1'" in capsys.readouterr().err


@settings(max_examples=25)
@given(st.data())
def test_a_damaged_record_is_shown_or_refused_in_one_line(tmp_path, data):
    lines = RECORDED.read_text(encoding="utf-8").splitlines()
    first = next(at for at, line in enumerate(lines) if line.startswith("[records"))
    at = data.draw(st.sampled_from([at for at in range(first, len(lines)) if re.match(r"\S.* = [^[]", lines[at])]))
    value = data.draw(st.sampled_from(["nan", "-1", "[]", '"x"', '""', '"AAAA"', '"0001-01-01"', "{}", "2026-01-01"]))
    lines[at] = f"{lines[at].partition(' = ')[0]} = {value}"
    (path := tmp_path / "damaged.toml").write_text("\n".join(lines), encoding="utf-8")
    try:
        calibration = ct.open_calibration(path)
    except ct.InputError as error:
        assert str(error).startswith(f"{path}: records") and "\n" not in str(error)
    else:
        check_order(calibration)
        assert len(ct.calibration_report(calibration).sections) == 3
