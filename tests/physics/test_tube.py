"""The tube model's anodes, and its match to a measured half-value layer."""

from dataclasses import replace

import numpy as np
import pytest
import xraylib

import ctstudio as ct
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.presenters.beam_view import describe_figures, view_beam, view_draft
from ctstudio.core.beam import ANODES, Beam, Layer, Tube
from ctstudio.io.scan_file import save_scan
from ctstudio.physics.spectrum import half_value_layer_mm, tube_spectrum
from ctstudio.recon.provenance import scan_details
from tests.scans import BEAM, fan_scan


def aluminium_mm(**keys):
    return sum(layer.thickness_mm for layer in ct.Spectrum(**keys).beam.source.filters if layer.material == "Al")


@pytest.mark.parametrize("anode", ["Mo", "Rh", "Cu", "Cr", "Ag", "Au"])
def test_an_anode_shows_its_own_line(anode):
    spectrum = tube_spectrum(ct.Spectrum(kvp=50, anode=ANODES[anode].upper(), filters_mm={"Be": 1}).beam.source)
    line = xraylib.LA_LINE if anode == "Au" else xraylib.KA_LINE  # gold's K shell needs 81 kV
    above = spectrum.energies_kev > 4.5
    peak_kev = spectrum.energies_kev[above][spectrum.photons[above].argmax()]
    assert peak_kev == pytest.approx(xraylib.LineEnergy(xraylib.SymbolToAtomicNumber(anode), line), abs=0.3)


def test_molybdenum_has_the_half_value_layer_of_a_standard_mammography_beam():
    """RQR-M 2 of IEC 61267 is 28 kV behind 32 µm of molybdenum, with a nominal layer of 0.31 mm."""
    filters_mm = {"Be": 1, "Mo": 0.032, "Air": 600}
    tube = ct.Spectrum(kvp=28, anode="Mo", anode_deg=20, filters_mm=filters_mm).beam.source
    assert half_value_layer_mm(tube_spectrum(tube)) == pytest.approx(0.31, abs=0.02)


def test_matching_finds_the_aluminium_between_two_standard_beams():
    """In IEC 61267, RQA 5 is RQR 5 behind 21 mm more. At 70 kV their layers are 6.8 and 2.58 mm."""
    soft_mm, hard_mm = (aluminium_mm(kvp=70, anode_deg=20, half_value_layer_mm=mm) for mm in (2.58, 6.8))
    assert hard_mm - soft_mm == pytest.approx(21, abs=1.5)


def test_the_aluminium_is_what_spekpy_needs_with_its_own_cross_sections():
    import spekpy

    added_mm = aluminium_mm(kvp=120, filters_mm={"Cu": 0.1}, half_value_layer_mm=7.1)
    assert spekpy.Spek(kvp=120, th=12).filter("Cu", 0.1).filter("Al", added_mm).get_hvl1() == pytest.approx(
        7.1, abs=0.1
    )


def test_the_layer_is_matched_behind_the_middle_of_a_bowtie_and_a_saved_scan_keeps_it(tmp_path):
    bowtie = {"material": "Al", "thickness_mm": 2 + np.linspace(-4, 4, 112) ** 2}
    beam = ct.Spectrum(kvp=50, anode="Mo", half_value_layer_mm=2.0, bowtie=bowtie).beam
    assert beam.is_filtration_known
    assert view_beam(beam).centre.half_value_layer_mm == pytest.approx(2.0, abs=1e-3)
    save_scan(replace(fan_scan(), beam=beam), tmp_path / "scan")
    assert ct.open_scan(tmp_path / "scan").beam.source == BeamDraft.of(beam).beam().source == beam.source


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"half_value_layer_mm": 3, "filters_mm": {"Al": 5}},
            r"3 mm cannot be reached.* gives 5\.\d\d to 1\d\.\d\d mm",
        ),
        ({"half_value_layer_mm": 71}, "71 mm cannot be reached.*in mm of aluminium"),
        ({"half_value_layer_mm": 0}, "half_value_layer_mm"),
        ({"half_value_layer_mm": float("nan")}, "half_value_layer_mm"),
        ({"anode": "Mo"}, "anode: molybdenum is modelled up to 50 kV, and not at 120"),
        ({"anode": "Fe"}, "anode: 'Fe' is not one of W, Mo"),
    ],
)
def test_a_tube_that_cannot_be_is_refused(keys, message):
    with pytest.raises(ct.InputError, match=message):
        ct.Spectrum(kvp=120, **keys)


def test_a_record_names_the_anode_only_if_it_is_not_tungsten():
    def recorded(beam):
        return scan_details(replace(fan_scan(), beam=beam))["beam"]["source"]

    assert recorded(BEAM).keys() == {"kvp", "anode_deg", "filters"}
    assert recorded(Beam(source=Tube(kvp=50, anode="Mo")))["anode"] == "Mo"


def test_a_typed_layer_is_matched_and_the_table_starts_where_there_are_photons():
    draft = BeamDraft.of(BEAM).with_fields(half_value_layer_mm="7,1")
    beam, view = view_draft(draft)
    assert beam.source.filters == (*BEAM.source.filters, Layer(material="Al", thickness_mm=view.added_aluminium_mm))
    assert "half-value layer 7.10 mm Al" in describe_figures(view)
    table = draft.with_source("table", view.source)
    assert float(table.table[0][1]) > 1e-8
    assert table.beam().source.mean_kev == pytest.approx(view.source.mean_kev, abs=1e-4)
    detected = describe_figures(view_draft(table.with_fields(weighting="included"))[1])
    assert "Photons" not in detected and "mm Al" not in detected
