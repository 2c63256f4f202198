"""Whose an exported series is, where it lies, and what its pixels mean. pydicom and dicom3tools are the judges."""

import re
import shutil
import zipfile
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import config
from pydicom.datadict import dictionary_VR
from pydicom.valuerep import validate_value
from scipy.spatial.transform import Rotation

import ctstudio as ct
from ctstudio.app.document import Document, Imported
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.core.corrections import Alignment, Corrections
from ctstudio.core.density_table import DensityTable
from ctstudio.core.patient_position import POSITION_NAMES
from ctstudio.core.table_conversion import converted_by_table
from ctstudio.core.volume import ALL_QUANTITIES
from ctstudio.io.common.dicom_identity import KEYWORDS
from ctstudio.io.common.identity_rules import checked_field
from ctstudio.io.density_tables import open_density_table
from ctstudio.io.volume_file import read_volume
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.provenance import record_provenance
from tests.planning_ct import (
    FIRST_MM,
    PATIENT,
    SECRETS,
    SERIES_UID,
    SPACING_MM,
    complaints,
    filing,
    first_image,
    found_in,
    write_ct,
)
from tests.scans import SLICE, fan_scan, quietly, simulate
from tests.trusted import trusted_volume

pytestmark = pytest.mark.filterwarnings("error::ctstudio.AccuracyWarning")
FRAME = PATIENT["FrameOfReferenceUID"]
TABLE = DensityTable(name="/data/table.csv", hu=(-1000, 2000), columns={"electron-density": (0, 3)})
GRID = ct.Grid(shape=(2, 2, 3), voxel_mm=(4, 4, 4))
DENSITY = ct.Volume(values=np.linspace(0, 2.2, 12).reshape(GRID.shape), grid=GRID, quantity="stopping-power")


@pytest.fixture
def source(tmp_path):
    return write_ct(tmp_path / "patients" / "Mueller J" / "planning ct")


def result_of(scan, method=ct.Fbp, **changes):
    """A volume with the record of a run, without the run."""
    record = record_provenance(scan, method())
    return replace(DENSITY, provenance=record, patient_position=scan.patient_position, **changes)


def places_of_pixels(folder):
    """Each pixel's x, y, z, as the standard's equation gives it (PS3.3 C.7.6.2.1.1), and its value."""
    for image in map(pydicom.dcmread, sorted(folder.iterdir())):
        across, down = np.reshape(image.ImageOrientationPatient, (2, 3)) * np.array(image.PixelSpacing)[::-1, None]
        for (row, column), value in np.ndenumerate(image.pixel_array):
            yield *(image.ImagePositionPatient + column * across + row * down), value


def test_a_series_keeps_its_patient_study_position_and_frame(source, tmp_path, tool):
    volume = read_volume(source)
    ct.save_volume(volume, tmp_path / "hu")
    ct.save_volume(converted_by_table(volume, TABLE, "electron-density"), tmp_path / "density")
    one, other = images = [first_image(tmp_path / name) for name in ("hu", "density")]
    for image in images:
        assert {keyword: str(image.get(keyword)) for keyword in PATIENT} == PATIENT
        assert (image.PatientPosition, image.KVP) == ("FFP", 120)
        assert (image.AcquisitionDate, image.AcquisitionTime) == ("20190305", "102233")
        private = image[0x0077, 0x1001].value
        assert not [word for word in (*SECRETS, FRAME) if word in private]
    assert len({one.SeriesInstanceUID, other.SeriesInstanceUID, SERIES_UID}) == 3
    assert one.SeriesNumber != other.SeriesNumber
    assert other.SeriesDescription.startswith("Pelvis of JM: Electron density")
    assert "not HU" in other.ImageComments and "not HU" not in one.ImageComments
    files = [*(tmp_path / "hu").iterdir(), *(tmp_path / "density").iterdir()]
    assert not complaints(tool("dcentvfy"), *files)
    assert not found_in(tmp_path / "density", ["patients", "Mueller", "/data", str(tmp_path)])
    other.PatientID = "another"  # the check can fail
    other.save_as(tmp_path / "density" / "CT0001.dcm")
    assert complaints(tool("dcentvfy"), *files)


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha", ".tif", ".npy"])
def test_other_formats_keep_the_frame_and_the_position_but_not_the_patient(source, tmp_path, ending):
    (out := tmp_path / "out").mkdir()
    ct.save_volume(volume := read_volume(source), out / f"v{ending}")
    assert not found_in(out, [*SECRETS, PATIENT["StudyInstanceUID"]])
    assert not [word for word in SECRETS if word in repr(volume)]
    ct.save_volume(read_volume(out / f"v{ending}"), tmp_path / "again")
    image = first_image(tmp_path / "again")
    assert (image.FrameOfReferenceUID, image.PatientPosition, image.KVP) == (FRAME, "FFP", 120)


def test_a_volume_that_was_moved_or_resized_leaves_its_frame(source, tmp_path):
    ct.save_volume(read_volume(source), tmp_path / "v.nii")
    image = nibabel.load(tmp_path / "v.nii")
    moved = image.affine + np.diag([0, 0, 7], 1)
    nibabel.Nifti1Image(image.get_fdata(), moved, image.header).to_filename(tmp_path / "moved.nii")
    nibabel.Nifti1Image(image.get_fdata()[::-1], image.affine, image.header).to_filename(tmp_path / "warped.nii")
    volumes = [read_volume(tmp_path / "moved.nii"), read_volume(tmp_path / "warped.nii")]
    for volume in (*volumes, read_volume(source, voxel_mm=(5, 30, 30))):
        assert volume.frame_of_reference_uid() != FRAME


def test_a_session_keeps_all_of_it(tmp_path):
    axes = Rotation.from_euler("y", 0.5, degrees=True).as_matrix()
    volume = read_volume(write_ct(tmp_path / "ct", axes))
    save_session(Document(imports=(Imported(name="CT", volume=volume),)), tmp_path / "s.ctstudio")
    (opened,) = load_session(tmp_path / "s.ctstudio").document.imports
    for name in ("identity", "patient_position", "kvp", "small_turn"):
        assert getattr(opened.volume, name) == getattr(volume, name) and getattr(volume, name)


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, -1)])
@pytest.mark.parametrize("is_sheared", [False, True])
def test_a_slightly_turned_series_is_written_where_it_was(tmp_path, tool, signs, is_sheared):
    axes = Rotation.from_euler("xyz", (0.5, -0.4, 0.3), degrees=True).as_matrix()
    axes[2] = (0, 0, 1) if is_sheared else axes[2]
    source = write_ct(tmp_path / "ct", axes * np.array(signs)[:, None])
    ct.save_volume(read_volume(source), tmp_path / "v.nrrd")
    ct.save_volume(read_volume(tmp_path / "v.nrrd"), tmp_path / "out")
    theirs, ours = (np.array(list(places_of_pixels(folder))) for folder in (source, tmp_path / "out"))
    assert np.abs(theirs[:, None] - ours).max(axis=2).min(axis=1).max() < 1e-3
    assert not complaints(tool("dciodvfy"), tmp_path / "out" / "CT0001.dcm")


def test_an_oblique_series_is_interpolated_within_its_frame(tmp_path):
    axes = Rotation.from_euler("z", 20, degrees=True).as_matrix()
    places_mm = FIRST_MM + np.moveaxis(np.indices((3, 6, 8))[::-1], 0, -1) @ (axes * SPACING_MM[:, None])
    source = write_ct(tmp_path / "ct", axes, np.rint(places_mm @ (2, 1, 1)))
    ct.save_volume(read_volume(source), tmp_path / "out")
    inside = np.array([pixel for pixel in places_of_pixels(tmp_path / "out") if pixel[3] != -1000])
    assert len(inside) > 50 and inside[:, 3] == pytest.approx(inside[:, :3] @ (2, 1, 1), abs=1)
    assert filing(tmp_path / "out")[2] == FRAME


def test_a_scan_that_states_nothing_has_one_patient_study_and_frame_of_its_own(tmp_path):
    def filed(volume):
        ct.save_volume(volume, folder := tmp_path / str(len(list(tmp_path.iterdir()))))
        return filing(folder)

    scan = fan_scan()
    layout, own = scan.geometry, filed(result_of(scan))
    calibrated = scan.with_corrections(Corrections(alignment=Alignment(stated_offset_mm=0, offset_mm=1)))
    binned = Binning(views=np.arange(3, 120, 2), rows=range(1), columns=range(0, 112, 2)).scan(calibrated)
    coarse = replace(scan, name="moved/elsewhere", grid=replace(SLICE, shape=(1, 8, 8)))
    for same in (result_of(scan, ct.Polyquant, quantity="hu"), *map(result_of, (calibrated, binned, coarse))):
        assert filed(same) == own
    assert first_image(tmp_path / "0").KVP == 120
    others = (
        simulate(seed=1),
        scan.with_position("FFS"),
        replace(scan, signal=scan.signal[..., ::-1]),
        replace(scan, geometry=replace(layout, angles_deg=layout.angles_deg + 90)),
        replace(calibrated, geometry=replace(layout, angles_deg=-layout.angles_deg)),
    )
    filings = [own, *(filed(result_of(other)) for other in others)]
    assert [len(set(part)) for part in zip(*filings, strict=True)] == [len(filings)] * 3


def test_a_run_hands_on_its_scans_patient_and_date_but_no_frame_that_an_edit_has_turned(tmp_path):
    identity = ct.Identity(patient_id="7", frame_of_reference_uid=FRAME)
    scan = replace(fan_scan(), identity=identity, acquired="2019-03-05T10:22:33")
    ct.save_volume(quietly(scan, ct.Fbp(as_stated=True, scatter="none")), tmp_path / "out")
    image = first_image(tmp_path / "out")
    assert (image.PatientID, image.FrameOfReferenceUID) == ("7", FRAME)
    assert (image.AcquisitionDate, image.AcquisitionTime, image.StudyDate) == ("20190305", "102233", "20190305")
    recipe = Recipe.of(LoadedScan(Source(name="", shape=scan.geometry.shape, checks=()), scan))
    assert recipe.with_texts("geometry", column_offset_mm="1").scan(scan).identity == identity
    assert recipe.with_texts("geometry", first_angle_deg="90").scan(scan).identity == identity.without_frame()


def test_two_volumes_are_decomposed_under_the_first_and_another_patient_is_warned_of(source):
    low, method = read_volume(source), ct.ImageDecomposition(effective_energies=(50, 100))
    for patient_id, is_warned in (("MRN-448812", False), ("CTS-000000000001", False), ("B", True)):
        high = replace(low, values=low.values * 0.9, identity=ct.Identity(patient_id=patient_id))
        both = quietly((low, high), method)
        assert both.converted("stopping-power").identity == low.identity
        assert any("different patient IDs" in text for text in both.warnings) == is_warned


def test_what_is_derived_from_a_volume_of_no_run_shares_its_frame():
    volume = trusted_volume("hu")
    derived = (
        volume.uncertainty_map(),
        volume.uncertainty_map("noise"),
        converted_by_table(volume, TABLE, "electron-density"),
    )
    assert {one.frame_of_reference_uid() for one in derived} == {volume.frame_of_reference_uid()}
    assert volume.frame_of_reference_uid() != trusted_volume().frame_of_reference_uid()


def test_the_identity_is_taken_from_a_folder_a_zip_or_a_file(source, tmp_path):
    archive = shutil.make_archive(tmp_path / "ct", "zip", source)
    for at, path in enumerate((source, archive, source / "im1.dcm")):
        ct.save_volume(trusted_volume(), out := tmp_path / f"out{at}", identity_from=path, isocentre_mm=(505, -200, 10))
        image = first_image(out)
        assert {keyword: str(image.get(keyword)) for keyword in PATIENT} == PATIENT
        assert image.PatientPosition == "FFP"  # the volume states none, and no run has turned it
    back = read_volume(out)
    assert back.grid.centre_mm == pytest.approx((508, -204, 16))
    assert np.array_equal(back.uncertainty_map().values, trusted_volume().uncertainty_map().values)
    ct.save_volume(DENSITY, tmp_path / "apart", identity_from=source, own_frame=True)
    assert filing(tmp_path / "apart") == ("MRN-448812", PATIENT["StudyInstanceUID"], DENSITY.frame_of_reference_uid())


def test_among_several_patients_none_is_guessed(source, tmp_path):
    write_ct(source, prefix="other", PatientID="B", SeriesInstanceUID="1.2.3", SeriesNumber=9)
    with pytest.raises(ct.InputError, match="identity_series: holds 2 series that differ"):
        ct.save_volume(DENSITY, tmp_path / "out", identity_from=source)
    ct.save_volume(DENSITY, tmp_path / "a", identity_from=source, identity_series=2, own_frame=True)
    ct.save_volume(DENSITY, tmp_path / "b", identity_from=source / "other0.dcm", own_frame=True)
    assert filing(tmp_path / "a")[0] == filing(tmp_path / "b")[0] == "B"
    (source / "notes.txt").write_text("Monday")
    with pytest.raises(ct.InputError, match=r"notes\.txt: holds no CT images"):
        ct.save_volume(DENSITY, tmp_path / "out", identity_from=source / "notes.txt")


def test_a_doubtful_match_is_warned_of(source, tmp_path):
    volume = result_of(fan_scan(), identity=ct.Identity(patient_id="someone else"))
    with pytest.warns(ct.AccuracyWarning) as caught:
        ct.save_volume(volume, tmp_path / "out", identity_from=source)
    said = " ".join(str(one.message) for one in caught)
    for words in ("another patient ID", "do not overlap: along z", "feet first, prone (FFP), and this volume head"):
        assert words in said
    assert first_image(tmp_path / "out").PatientPosition == "HFS"
    assert "someone" not in said and "MRN" not in said


def test_another_patient_gets_another_study(source, tmp_path):
    with pytest.warns(ct.AccuracyWarning, match="another patient ID"):
        ct.save_volume(read_volume(source), tmp_path / "out", identity=ct.Identity(patient_id="TRIAL-4"))
    patient, study, frame = filing(tmp_path / "out")
    assert (patient, frame) == ("TRIAL-4", FRAME) and study != PATIENT["StudyInstanceUID"]


@pytest.mark.filterwarnings("ignore:Invalid value for VR", "ignore:The value length")
def test_what_a_source_has_against_the_standard_is_mended_or_named(tmp_path, tool, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(config.settings, "writing_validation_mode", config.IGNORE)
        source = write_ct(tmp_path / "ct", PatientSex="U", PatientBirthDate="1958.04.17", StudyID="x" * 20)
    with pytest.warns(ct.AccuracyWarning, match="The source's (patient sex|study ID) .* It is left out"):
        ct.save_volume(read_volume(source), tmp_path / "out")
    assert first_image(tmp_path / "out").PatientBirthDate == "19580417"
    assert not complaints(tool("dciodvfy"), tmp_path / "out" / "CT0001.dcm")


@pytest.mark.parametrize("name", ["series", "v.nrrd", "v.npy"])
def test_an_anonymous_export_holds_nothing_of_its_source(source, tmp_path, name):
    read = converted_by_table(read_volume(source), replace(TABLE, name="Mueller.csv"), "electron-density")
    scan = replace(fan_scan(), name="Mueller J", files=(source / "scan.toml",))
    volume = replace(read, provenance=record_provenance(scan, ct.Fbp()), warnings=("The folder mueller is left out.",))
    (out := tmp_path / "out").mkdir()
    ct.save_volume(volume, out / name, anonymous=True)
    words = ("1.3.6.1.4.1.99999", "20190305", "2019-03", "planning ct", "patients", "scan.toml", "Pelvis", "BUNKER3")
    assert not found_in(out, [*SECRETS, *words])
    back = read_volume(out / name)
    assert back.patient_position == "FFP" and "has a warning" in back.warnings[0] and not back.acquired
    ct.save_volume(read_volume(source), tmp_path / "second", anonymous=True)
    image = first_image(tmp_path / "second")
    assert image.FrameOfReferenceUID == back.frame_of_reference_uid() != FRAME
    assert image.PatientIdentityRemoved == "YES"
    assert not [one.keyword for one in image.iterall() if one.VR in ("DA", "TM", "DT") and one.value]


@pytest.mark.parametrize(("numbers", "top"), [("planning", 4.071), ("planning-extended", 25)])
def test_numbers_for_planning_give_the_density_back_by_their_table(tmp_path, numbers, top):
    values = np.array([-0.02, 0, 0.3, 1, 1.0426, 1.9, 3.7, 4.071, 6.7, 18, 31, 1]).reshape(GRID.shape)
    with pytest.warns(ct.AccuracyWarning, match=f"Values above {top} are clipped"):
        ct.save_volume(replace(DENSITY, values=values), out := tmp_path / "out", numbers=numbers)
    images, expected = list(map(pydicom.dcmread, sorted(out.iterdir()))), values.clip(0, top)
    image, table = images[0], open_density_table(tmp_path / "out.density-table.csv")
    assert (image.SOPClassUID.name, image.RescaleType, image.RescaleSlope) == ("CT Image Storage", "HU", 1)
    hu = np.array([one.pixel_array + one.RescaleIntercept for one in images])
    assert np.interp(hu, table.hu, table.columns["stopping-power"]) == pytest.approx(expected, abs=5e-4)
    assert re.search(rf"-1000 HU = 0 and {table.hu[1]:.0f} HU = {top}\..*below 0.*clipped", image.ImageComments)
    back = read_volume(out)
    assert (back.quantity, back.warnings) == ("stopping-power", ())
    assert back.values == pytest.approx(expected, abs=5e-4)
    assert np.array_equal(read_volume(out, quantity="hu").values, hu)
    for one in images:  # as an archive may
        one.remove_private_tags()
        one.save_as(one.filename)
    assert (stripped := read_volume(out)).quantity == back.quantity and np.array_equal(stripped.values, back.values)


def test_a_table_replaces_only_a_table(tmp_path):
    ct.save_volume(DENSITY, out := tmp_path / "out", numbers="planning")
    shutil.rmtree(out)
    ct.save_volume(DENSITY, out)
    assert list(tmp_path.iterdir()) == [out]
    (tmp_path / "new.density-table.csv").write_text("hu,mass_density\n-1000,0\n0,1\n")
    with pytest.raises(ct.InputError, match="is kept for the table"):
        ct.save_volume(DENSITY, tmp_path / "new", numbers="planning")


@pytest.mark.parametrize(
    ("name", "choices", "said"),
    [
        ("v.nii", {"identity": ct.Identity(patient_id="1")}, "only DICOM holds"),
        ("v.nii", {"numbers": "planning"}, "only DICOM holds"),
        ("v", {"numbers": "planning"}, "needs electron density, .* holds CT numbers"),
        ("v", {"numbers": "hu"}, "numbers: 'hu' is not one of"),
        ("v", {"anonymous": True, "identity": ct.Identity(patient_id="1")}, "anonymous: does not go with"),
        ("v", {"anonymous": "no"}, "anonymous must be True or False"),
        ("v", {"own_frame": True}, "needs a series"),
        ("v", {"identity_series": 1}, "needs a folder or a zip"),
        ("v", {"identity_from": "nowhere"}, "nowhere"),
        ("v", {"isocentre_mm": (0, 0, 1)}, "needs a frame"),
        ("v", {"identity": ct.Identity(frame_of_reference_uid="1.2"), "isocentre_mm": (0, 1)}, "three numbers"),
        ("v", {"identity": ct.Identity(frame_of_reference_uid="1.02")}, "is not a UID"),
        ("v", {"identity": ct.Identity(patient_birth_date="1970-02-30")}, "patient_birth_date: is not a date"),
        ("v", {"identity": ct.Identity(patient_birth_date="01/02/1970")}, "patient_birth_date: is not a date"),
        ("v", {"identity": ct.Identity(patient_sex="U")}, "F, M or O"),
        ("v", {"identity": ct.Identity(patient_id="a\\b")}, "backslash"),
        ("v", {"identity": ct.Identity(patient_name="山" * 22)}, "allows 64, where a letter"),
        ("v", {"identity": ct.Identity(accession_number="1" * 17)}, "allows 16"),
        ("v", {"series_number": 2**31}, "series_number"),
    ],
)
def test_bad_choices_are_refused_and_write_nothing(tmp_path, name, choices, said):
    with pytest.raises(ct.InputError, match=said):
        ct.save_volume(replace(DENSITY, quantity="hu"), tmp_path / name, **choices)
    assert not list(tmp_path.iterdir())


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(KEYWORDS)), st.text(max_size=24) | st.text("0123456789.-:^=FM\\", max_size=12))
def test_whatever_is_accepted_is_valid_for_pydicom(name, text):
    try:
        accepted = checked_field(name, text)
    except ct.InputError as error:
        assert error.field == name
    else:
        validate_value(dictionary_VR(KEYWORDS[name]), accepted, config.RAISE)
        assert checked_field(name, accepted) == accepted


def test_dciodvfy_finds_no_error_in_any_kind_of_export(source, tmp_path, tool):
    typed = ct.Identity(
        patient_name="Yamada^Tarou=山田^太郎=やまだ^たろう", patient_birth_date="1970-01-31", patient_sex="f"
    )
    kinds = [({"quantity": quantity}, {}) for quantity in ALL_QUANTITIES]
    kinds += [({"patient_position": position}, {}) for position in POSITION_NAMES]
    kinds += [({}, {"numbers": "planning"}), ({}, {"numbers": "planning-extended", "anonymous": True})]
    kinds += [
        (
            {"name": "Ω" * 80, "acquired": "2026-01-02", "assumed_materials": "a\\b"},
            {"identity_from": source, "own_frame": True},
        )
    ]
    for at, (fields, choices) in enumerate([*kinds, ({}, {"identity": typed})]):
        ct.save_volume(replace(DENSITY, **fields), out := tmp_path / str(at), **choices)
        assert not complaints(tool("dciodvfy"), out / "CT0001.dcm"), (fields, choices)
        assert first_image(out).PatientPosition == fields.get("patient_position", "HFS")
    assert first_image(out).PatientName.ideographic == "山田^太郎"


@pytest.mark.parametrize("name", ["catphan504/High quality head.zip", "radiotherapy/ibsi-lung/dicom.zip"])
def test_real_series_lend_their_identity(shared, tmp_path, tool, name):
    with zipfile.ZipFile(shared / "files" / name) as archive:
        member = next(one for one in archive.namelist() if re.search(r"(CT\.|IMG_).*dcm", one))
        theirs = pydicom.dcmread(path := archive.extract(member, tmp_path / "source"))
    ct.save_volume(read_volume(path), tmp_path / "out")
    ours = first_image(tmp_path / "out")
    for keyword in (*PATIENT, "PatientPosition", "KVP"):
        assert (ours.get(keyword) or "") == (theirs.get(keyword) or "")
    for keyword in ("ImagePositionPatient", "ImageOrientationPatient"):
        assert list(ours.get(keyword)) == pytest.approx(list(theirs.get(keyword)), abs=1e-4)
    assert not complaints(tool("dciodvfy"), ours.filename) + complaints(tool("dcentvfy"), ours.filename, path)
