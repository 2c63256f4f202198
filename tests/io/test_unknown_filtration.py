"""A tube of which only the voltage is known stays unlike one that is known to have no filter."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

import ctstudio as ct
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.storage.stored.recipes import StoredBeamDraft
from ctstudio.io.scans.readers import read_header
from ctstudio.recon.provenance import record_provenance
from ctstudio.recon.repeat import RepeatedRun
from tests import vendor_files

GEOMETRY = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 30), columns=16, column_pitch_mm=4)


def scan_of(**filters):
    return ct.Scan.from_arrays(np.full((6, 16), 90), GEOMETRY, flat=100, spectrum=ct.Spectrum(kvp=80, **filters))


@pytest.mark.parametrize(("filters", "is_known"), [({}, False), ({"filters_mm": {}}, True)])
def test_a_scan_file_a_session_and_a_record_keep_it(filters, is_known, tmp_path):
    scan = scan_of(**filters)
    ct.save_scan(scan, tmp_path / "scan")
    stored = msgspec.json.encode(StoredBeamDraft.of(BeamDraft.of(scan.beam)))
    repeated = RepeatedRun(record_provenance(scan, ct.Fbp())).subject([scan_of(filters_mm={"Al": 1})], [])
    for beam in (
        scan.beam,
        ct.open_scan(tmp_path / "scan").beam,
        msgspec.json.decode(stored, type=StoredBeamDraft).restored().beam(),
        repeated.beam,
    ):
        assert (beam.is_filtration_known, beam.source.filters) == (is_known, ())


def test_a_record_of_an_earlier_release_matches_and_repeats_with_no_filter():
    record = record_provenance(scan_of(), ct.Fbp())
    del record.inputs[0].details["beam"]["source"]["is_filtration_known"]
    run = RepeatedRun(record)
    assert run.subject([scan_of()], []).beam.is_filtration_known
    assert not run.notes


def test_what_is_simulated_is_known():
    rod = ct.Shape(kind="cylinder", material="water", width_mm=40)
    assert ct.simulate(rod, GEOMETRY, ct.Spectrum(kvp=80)).beam.is_filtration_known


def test_typed_filters_are_kept_but_not_used_while_the_filtration_is_unknown():
    draft = BeamDraft.of(scan_of(filters_mm={"Cu": 0.1}).beam)
    unknown = replace(draft, is_filtration_known=False)
    assert unknown.beam().source == scan_of().beam.source
    assert unknown.in_effect() == BeamDraft.of(scan_of().beam).in_effect() != draft.in_effect()


@pytest.mark.parametrize(
    ("text", "filters_mm"),
    [
        ("Al+Cu", None),
        ("Al 0.5mm+Cu", None),
        ("Position 3", None),
        ("Air gap + Al", None),
        ("", None),
        ("No Filter", {}),
        ("Al 0.5mm + Cu 0,038mm + 0.5 mm Al", {"Al": 1.0, "Cu": 0.038}),
    ],
)
def test_a_filter_in_a_log_counts_only_with_its_thickness(text, filters_mm, tmp_path):
    vendor_files.bruker(tmp_path)
    (log,) = tmp_path.glob("*.log")
    lines = [line for line in log.read_text().splitlines() if not line.startswith(("Filter=", "Source Voltage"))]
    log.write_text("\n".join([*lines, "Source Voltage (kV)=48", f"Filter={text}"]))
    spectrum = read_header(log).spectrum
    assert (spectrum["kvp"], spectrum.get("filters_mm")) == (48, filters_mm)
