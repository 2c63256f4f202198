"""Whole TrueBeam exports, with what real ones have beside a plain series of frames."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Grid, InputError, find_material, open_scan
from ctstudio.io.scans import truebeam_blades
from ctstudio.io.scans.header_fields import Fields
from ctstudio.io.scans.readers import read_header
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import held
from ctstudio.io.scans.varian_frames import xim_header, xim_pixels
from tests import vendor_files
from tests.io.imported import assert_markers_in_place, edited, opened, plain_fbp, said
from tests.rtk_projections import lit_share, pixel_places_mm
from tests.scans import mean_near
from tests.vendor_files import ENERGIES_KEV, tags, truebeam_xim, written

AIR, ASC = "Calibrations/Air-Half-100/Current", "Calibrations/ASC/Factory/Calibration.xml"
FEW = {"step_deg": 15}  # views enough for all that is not reconstructed
TALL = FEW | {"shape": (32, 48)}
_, AIR_FRAME, VIEWS = vendor_files.truebeam_frames(15, (16, 48), -7.0)


@pytest.fixture(scope="module")
def plain_export(tmp_path_factory):
    return vendor_files.truebeam(tmp_path_factory.mktemp("export"), **FEW)


@pytest.fixture(scope="module")
def plain(plain_export):
    return open_scan(plain_export)


@pytest.fixture
def export(plain_export, tmp_path):
    return shutil.copytree(plain_export, tmp_path / "export")


def passed(scan):
    return scan.counts / scan.flat_field


@pytest.mark.parametrize(("step_deg", "columns", "lateral_cm"), [(5, 48, -7.0), (-5, 48, 7.0), (-5, 72, 0.0)])
def test_the_markers_are_in_place_either_way_round_and_with_any_fan(step_deg, columns, lateral_cm, tmp_path):
    scan = open_scan(vendor_files.truebeam(tmp_path, step_deg, (16, columns), lateral_cm))
    assert_markers_in_place(plain_fbp(scan))
    assert passed(scan).max() == pytest.approx(1, abs=0.01)  # so the air frames are of this direction


def test_frames_without_their_listing_are_the_same_way_round(export, plain):
    (export / "Scan.xml").unlink()
    pitches = {"column_pitch_mm": 4.6, "source_to_isocentre_mm": 600, "source_to_detector_mm": 900}
    scan = opened(export / "Acquisitions" / "123", geometry=pitches, data={"flat": 1e6})
    assert scan.geometry.row_centres_mm == pytest.approx(plain.geometry.row_centres_mm)
    assert scan.counts / scan.counts[:, :1] == pytest.approx(plain.counts / plain.counts[:, :1], rel=2e-3)


def in_frames(blades_cm):
    return {f"KVCollimator{name}": float(cm) for name, cm in zip(("X1", "X2", "Y1", "Y2"), blades_cm, strict=True)}


def in_listing(blades_cm):
    names, signs = ("X1", "X2", "Y1", "Y2"), (-10, 10, -10, 10)
    return {"stated": {f"Blade{name}": sign * cm for name, sign, cm in zip(names, signs, blades_cm, strict=True)}}


@pytest.mark.parametrize("statement", [in_frames, in_listing])
@pytest.mark.parametrize("is_y_exchanged", [False, True])
def test_what_stated_blades_shade_is_left_out_with_its_penumbra(statement, is_y_exchanged, tmp_path):
    blades_cm = (10.5, 1.5, 3.6, 1.9)
    stated_cm = (10.5, 1.5, 1.9, 3.6) if is_y_exchanged else blades_cm
    scan = open_scan(vendor_files.truebeam(tmp_path, **TALL, blades_cm=blades_cm, **statement(stated_cm)))
    below, above, before, after = scan.trimmed_pixels
    # The shadows' edges lie 5.3, 8.8, 5.0 and 3.9 pixels from the sides, and a penumbra reaches one further.
    assert (np.subtract(scan.trimmed_pixels, (6, 10, 6, 5)) >= 0).all() and sum(scan.trimmed_pixels) <= 30
    _, air, views = vendor_files.truebeam_frames(15, (32, 48), -7.0)
    assert passed(scan) == pytest.approx((views / air)[:, ::-1][:, below:-above, before:-after], rel=0.02)
    assert "penumbra included" in said(scan) and scan.beam.bowtie.thickness_mm.size == scan.geometry.columns
    assert opened(tmp_path, data={"as_stored": True}).geometry.shape == (24, 32, 48)


def test_blades_leave_no_matter_beyond_them_in_a_run_as_stated(tmp_path):
    blades_cm = (30, 30, 2.5, 2.5)
    scan = open_scan(vendor_files.truebeam(tmp_path, shape=(32, 48), blades_cm=blades_cm, **in_frames(blades_cm)))
    volume = plain_fbp(scan, Grid(shape=(16, 40, 44), voxel_mm=(5, 5, 5)))
    assert_markers_in_place(volume)
    assert max(mean_near(volume, 5, 0, z_mm, 11, 2) for z_mm in volume.grid.centres_mm(0)) < 1.03
    assert scan.grid.shape[0] * scan.grid.voxel_mm[0] < 50


def test_blades_that_are_narrower_in_the_air_scan_count_too(export, plain):
    shutil.rmtree(export / AIR)
    shade = lit_share(pixel_places_mm(16, 4.6, 4.6), -12, 99)[:, None]
    write_air(export, "AIR-a", scale=shade, **in_frames((30, 30, 6.6, 0.8)))
    scan = open_scan(export)
    assert scan.trimmed_pixels == (0, 5, 0, 0) and passed(scan) == pytest.approx(passed(plain)[:, :-5], rel=0.06)


def test_blades_that_the_frames_do_not_show_are_ignored_with_a_warning(tmp_path):
    scan = open_scan(vendor_files.truebeam(tmp_path, **TALL, **in_frames((30, 30, 2, 2))))
    assert scan.geometry.rows == 32 and "does not fit the frames" in said(scan)


def test_the_blades_of_the_real_frame_leave_the_whole_panel_lit(shared):
    path = shared / "files" / "varian-xim" / "FilterBowtie.xim"
    geometry = {"source_to_isocentre_mm": 1000, "source_to_detector_mm": 1500, "column_offset_mm": -160}
    geometry |= {"row_pitch_mm": 0.388, "column_pitch_mm": 0.388}
    header = ScanHeader(
        kind="", path=path, geometry=geometry, stacks={"projections": held(xim_pixels(path)[None], path)}
    )
    truebeam_blades.leave_out_blades(header, [xim_header(path)], [], Fields(iter(()), path))
    assert (header.margins.pixels, said(header)) == ((0, 0, 0, 0), "")


def half_written(data):
    return truebeam_xim(VIEWS[0] * (np.arange(16) < 8)[:, None], 135, 1000)


FAULTS = {
    "cut short": lambda data: data[: len(data) // 2],
    "cut short,": lambda data: b"",
    "is not exposed": lambda data: truebeam_xim(VIEWS[0], 135, 0),
    "is not exposed)": lambda data: truebeam_xim(1e-4 * VIEWS[0], 135, 1000),
    "is partly blank": half_written,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_spoilt_last_frame_is_left_out_with_a_note(export, plain, cause):
    last = export / "Acquisitions" / "123" / "Proj_00025.xim"
    last.write_bytes(FAULTS[cause](last.read_bytes()))
    scan = open_scan(export)
    assert passed(scan) == pytest.approx(passed(plain)[:-1], rel=1e-5) and scan.warnings == plain.warnings
    assert any("at the ends of the scan: Proj_00025.xim" in note and cause in note for note in scan.notes)


def test_a_spoilt_frame_within_the_scan_is_named(export):
    frames = sorted((export / "Acquisitions" / "123").iterdir())
    frames[9].write_bytes(b"")
    assert "within the scan: Proj_00009.xim (is cut short" in " ".join(read_header(export).warnings)
    frames[9].write_bytes(truebeam_xim(1e-4 * VIEWS[7], 255, 1000))
    with pytest.raises(InputError, match=r"Proj_00009\.xim: is not exposed"):
        open_scan(export)
    for path in frames[9:14]:
        path.write_bytes(b"")
    with pytest.raises(InputError, match=r"Proj_00009\.xim: is cut short.*4 more of the 25 frames"):
        open_scan(export)


def write_air(export, folder, name="FilterBowtie_CC_0.xim", scale=3, **properties):
    written(export / "Calibrations" / folder / name, truebeam_xim(scale * AIR_FRAME, 0.0, 400, **properties))


@pytest.mark.parametrize(
    ("folder", "properties"),
    [
        ("Air-Half-100/Factory", {}),
        ("AIR-Half-Bowtie-125KV/Current", {}),
        ("AIR-Full-Bowtie-100KV/Current", {}),
        ("AIR-a/Current", {"KVKiloVolts": 80.0}),
        ("AIR-a/Current", {"KVCollimatorFoil": "None"}),
        ("AIR-a/Current", {"KVCollimatorShape": "Full Fan V1"}),
        ("AIR-a/Current", {"lateral_cm": 0.0}),
    ],
)
def test_of_several_air_folders_the_scans_own_is_used(export, plain, folder, properties):
    write_air(export, folder, **properties)
    header = read_header(export)
    assert np.array_equal(header.stacks["air"].frame(0)[::-1], plain.flat[0])
    assert "Air-Half-100/Current fits the scan best" in said(header)


def test_an_air_folder_that_is_doubtful_is_never_used_in_silence(export):
    write_air(export, "AIR-Half-copy/Current")
    with pytest.raises(InputError, match="fit equally well; keep one of AIR-Half-copy/Current, Air-Half-100/Current"):
        read_header(export)
    shutil.rmtree(export / AIR)
    write_air(export, "AIR-Half-copy/Current", KVKiloVolts=125.0)
    assert "differs from the scan in its voltage" in said(read_header(export))


def test_air_frames_without_a_direction_are_used_and_those_of_the_other_come_last(export, plain):
    for path in (export / AIR).glob("*_CC_*"):
        path.rename(path.with_name(path.name.replace("_CC", "")))
    assert np.array_equal(open_scan(export).counts, plain.counts)
    for path in (export / AIR).glob("FilterBowtie_[0-9].xim"):
        path.unlink()
    assert "other direction of rotation" in said(read_header(export))


def test_the_longest_acquisition_is_used_unless_another_is_opened(export, plain):
    for path in sorted((export / "Acquisitions" / "123").iterdir())[:16]:
        written(export / "Acquisitions" / "456" / path.name, path.read_bytes())
    listing = f'<Acquisition Id="456">{tags(SID=950)}</Acquisition><Acquisition Id="123">{tags(Count=26)}</Acquisition>'
    edited(export / "Scan.xml", "<SAD>", f"{listing}<SAD>")
    usual, chosen = open_scan(export), open_scan(export / "Acquisitions" / "456")
    assert np.array_equal(usual.counts, plain.counts) and usual.geometry.source_to_detector_mm == 900
    assert "123 (26 frames) is used, and not 456 (16 frames). To choose" in " ".join(usual.warnings)
    assert (chosen.geometry.views, chosen.geometry.source_to_detector_mm, chosen.beam.highest_kev) == (14, 950, 99)
    assert open_scan(chosen.files[0]).geometry.views == 14


@pytest.mark.parametrize(
    ("text", "material", "thickness_mm"),
    [("GOS 208um", "Gadolinium Oxysulfide", 0.208), ("CesiumIodide", "Cesium Iodide", 0.6), ("Type 7", "CsI", 0.6)],
)
def test_the_stated_scintillator_and_grid_are_used(export, text, material, thickness_mm):
    edited(export / "Scan.xml", "<SAD>", tags(Scintillator=text, ScatterGrid="Grid 15:1") + "<SAD>")
    header = read_header(export)
    assert header.spectrum["scintillator"] == {"material": material, "thickness_mm": thickness_mm}
    assert header.spectrum["anti_scatter_grid"] == {"ratio": 15}
    assert ("unknown scintillator 'Type 7'" in said(header)) == (text == "Type 7")


def test_a_grid_without_its_ratio_is_not_guessed(export):
    edited(export / "Scan.xml", "<SAD>", tags(ScatterGrid="Standard") + "<SAD>")
    header = read_header(export)
    assert "anti_scatter_grid" not in header.spectrum and "grid 'Standard' without its ratio" in said(header)


def test_materials_that_the_library_lacks_come_from_the_files_own_tables(export, plain):
    tables = (
        tags(MaterialProperties=tags(Id=name, AttenuationCoefficient=scale * own.attenuation_per_mm(ENERGIES_KEV)))
        for name, own, scale in (("Foil 7", find_material("Titanium"), 1), ("Alloy 2", find_material("Al"), 1.1))
    )
    edited(export / ASC, "<Material>Titanium", "<Material>Foil 7")
    edited(export / ASC, "<Material>Aluminum", "<Material>Alloy 2")
    assert "has no MaterialProperties called 'Foil 7'" in said(read_header(export))
    edited(export / ASC, "<Filters>", tags(Materials="".join(tables)) + "<Filters>")
    beam = open_scan(export).beam
    assert beam.source.photons == pytest.approx(plain.beam.source.photons) and beam.bowtie.material == "Al"
    assert beam.bowtie.thickness_mm == pytest.approx(1.1 * plain.beam.bowtie.thickness_mm)


def test_without_its_spectrum_an_export_gives_its_voltage(export):
    (export / ASC).unlink()
    assert read_header(export).spectrum == {"kvp": 100}


def test_the_patient_and_the_position_are_read_but_no_frame_of_reference(export, plain):
    patient = tags(Patient=tags(Id="P-17", LastName="Phantom", FirstName="Test"), CreationDate="2023-01-11T09:44:32.16")
    edited(export / "Scan.xml", "<Acquisitions>", f"{patient}{tags(FrameOfReferenceUID='1.2.3')}<Acquisitions>")
    listing = export / "Reconstructions" / "1" / "Reconstruction.xml"
    written(listing, tags(Reconstruction=tags(PatientOrientation="FeetFirstProne")))
    header = read_header(export)
    identity = replace(header.identity, patient_id="", patient_name="", study_date="", study_time="")
    assert (header.patient_position, identity, plain.identity) == ("FFP", type(identity)(), None)
    assert (header.identity.patient_id, header.identity.patient_name) == ("P-17", "Phantom^Test")
    assert (header.identity.study_date, header.identity.study_time) == ("20230111", "094432")
    edited(export / "Scan.xml", "<SAD>", tags(PatientPosition="HFS") + "<SAD>")
    header = read_header(export)
    assert header.patient_position == "" and "'HFS and FeetFirstProne', which is not clear" in said(header)
