"""Projections in DICOM come out on the patient's axes, with their position, identity, voltage and noise."""

import numpy as np
import pydicom
import pytest

from ctstudio import InputError, line_integrals, open_scan
from ctstudio.io.scans.dicom_frames import HARDENING_CORRECTED
from ctstudio.io.scans.orientation import STATE_IT
from ctstudio.io.scans.readers import read_header
from tests.dicom_projection_files import AIR, c_arm, ct_pd, rt_images
from tests.io.imported import opened
from tests.marker import COLUMNS, IMAGE_ORIENTATIONS, MARKER_MM, found_mm, worst_miss

EXACT = 0.01  # of line integrals that reach 0.9; a ray that grazes the marker feels the rounding of a stored angle
RAW, PHOTONS = {0x70391003: b"NO"}, 0x70331065


def in_air(folder):
    return opened(folder, data={"flat": AIR}, geometry={} if (folder / "0.dcm").exists() else {"column_offset_mm": 0})


@pytest.mark.parametrize("position", ["HFS", "FFS", "FFDL"])
def test_ct_pd_is_on_the_patients_axes(position, tmp_path):
    scan = open_scan(ct_pd(tmp_path, position))
    assert worst_miss(scan) < EXACT
    assert found_mm(scan) == pytest.approx(MARKER_MM, abs=1)
    assert (scan.patient_position, scan.identity.patient_id, scan.identity.frame_of_reference_uid) == (
        position,
        "P7",
        "",
    )
    assert (STATE_IT in " ".join(scan.warnings)) == (position != "FFS")


def test_ct_pd_gives_its_flying_focal_spot_and_its_uneven_feed(tmp_path):
    scan = open_scan(ct_pd(tmp_path, "FFS", shifts=lambda at: (0.004 * (-1) ** at, at % 4 / 2, at % 3), wobble_mm=3))
    assert worst_miss(scan) < EXACT
    assert found_mm(scan) == pytest.approx(MARKER_MM, abs=1)


def test_ct_pd_takes_its_weights_from_the_photon_statistics(tmp_path):
    bowtie = 1e4 * np.linspace(1, 3, COLUMNS)
    folder = ct_pd(tmp_path, "FFS", private=lambda at: {PHOTONS: bowtie * (1 + at % 2)})
    scan = open_scan(folder)
    assert (scan.flat.shape, scan.photons_per_count) == ((72, 1, COLUMNS), 1)
    assert scan.flat_field[:2, 5] == pytest.approx(np.array([bowtie, 2 * bowtie]))
    assert worst_miss(scan) < EXACT
    binned = opened(folder, data={"binning": 2})
    assert binned.flat_field[0, 0] == pytest.approx(2 * (bowtie[::2] + bowtie[1::2]))
    assert np.median(line_integrals(binned)) == pytest.approx(0, abs=1e-5)


def test_ct_pd_says_so_if_its_photon_statistics_are_of_no_use(tmp_path):
    header = read_header(ct_pd(tmp_path, "FFS", private=lambda at: {PHOTONS: np.full(COLUMNS, float(at))}))
    assert "flat" not in header.data and "left out of the weights" in header.warnings[0]


@pytest.mark.parametrize(("private", "spectrum"), [({}, {}), (RAW, {"kvp": 100})])
def test_ct_pd_gives_its_voltage_unless_it_is_corrected_for_hardening(private, spectrum, tmp_path):
    header = read_header(ct_pd(tmp_path, "FFS", private=lambda at: private, KVP=100))
    assert (header.spectrum, HARDENING_CORRECTED in header.warnings) == (spectrum, not spectrum)


def test_images_give_no_voltage_if_it_changes_and_no_position_if_that_does(tmp_path):
    assert read_header(rt_images(tmp_path, "HFS", KVP=125)).spectrum == {"kvp": 125}
    image = pydicom.dcmread(tmp_path / "3.dcm")
    image.KVP = 80
    image.save_as(tmp_path / "3.dcm")
    header = read_header(tmp_path)
    assert not header.spectrum and "changes from 80 to 125 kV" in header.warnings[0]
    image.PatientPosition = "FFS"
    image.save_as(tmp_path / "3.dcm")
    with pytest.raises(InputError, match="PatientPosition: differs"):
        read_header(tmp_path)


@pytest.mark.parametrize(
    ("position", "receptor"),
    [
        ("HFP", {}),
        ("FFS", {"receptor_deg": 90}),
        ("HFDR", {"cosines": (-1, 0, 0, 0, -1, 0)}),
        ("HFS", {"cosines": (0, 1, 0, 1, 0, 0), "receptor_deg": 183}),
    ],
)
def test_rt_images_are_in_the_rooms_frame(position, receptor, tmp_path):
    scan = in_air(rt_images(tmp_path, position, **receptor))
    assert worst_miss(scan) < EXACT
    assert scan.patient_position == position and STATE_IT in " ".join(scan.warnings)


def test_rt_images_keep_their_frame_of_reference_only_where_the_volume_is_in_it(tmp_path):
    def frame(**tables):
        return opened(tmp_path, data={"flat": AIR}, **tables).identity.frame_of_reference_uid

    rt_images(tmp_path, "FFS", IsocenterPosition=[0, 0, 0])
    assert (frame(), frame(patient_position="FFP"), frame(orientation={"swap_head_foot": True})) == ("1.2.8", "", "")
    rt_images(tmp_path, "FFS", IsocenterPosition=[0, 40, 0], PatientSupportAngle=350)
    assert frame() == "" and "couch is turned by 10°" in read_header(tmp_path).warnings[0]


@pytest.mark.parametrize("position", ["", *IMAGE_ORIENTATIONS])
def test_a_c_arms_angles_are_about_the_patient(position, tmp_path):
    scan = in_air(c_arm(tmp_path, position))
    assert worst_miss(scan) < EXACT
    assert STATE_IT not in " ".join(scan.warnings)


@pytest.mark.parametrize(("letters", "start_deg"), [("RF", 0), ("LH", 20), ("AF", -100), ("PF", -100), ("FP", 90)])
def test_a_c_arms_frames_lie_as_their_patient_orientation_says(letters, start_deg, tmp_path):
    assert worst_miss(in_air(c_arm(tmp_path, "FFP", letters, start_deg=start_deg))) < EXACT


@pytest.mark.parametrize(("position", "stated"), [("HFS", ""), ("FFS", ["L", "F"])])
def test_a_c_arm_whose_letters_do_not_say_is_taken_as_hung_and_is_unconfirmed(position, stated, tmp_path):
    scan = in_air(c_arm(tmp_path, position, "AF", start_deg=-100, PatientOrientation=stated))
    assert worst_miss(scan) < EXACT
    assert STATE_IT in " ".join(scan.warnings)


@pytest.mark.parametrize(("position", "secondary_deg"), [("HFS", 4), ("FFS", np.linspace(-3, 5, 36))])
def test_a_c_arms_secondary_angle_tilts_its_rays(position, secondary_deg, tmp_path):
    assert worst_miss(in_air(c_arm(tmp_path, position, secondary_deg=secondary_deg))) < EXACT


def test_saved_work_can_have_a_ct_pd_scan_as_the_earlier_release_read_it(tmp_path):
    scan = open_scan(ct_pd(tmp_path, "FFS")).read_as_stored()
    assert found_mm(scan) == pytest.approx(MARKER_MM * (-1, -1, -1), abs=1)
    assert "as that release read it" in " ".join(scan.warnings)


def test_a_c_arm_that_turns_about_another_axis_is_refused(tmp_path):
    with pytest.raises(InputError, match="PositionerSecondaryAngle: reaches 80°"):
        read_header(c_arm(tmp_path, "HFS", secondary_deg=np.linspace(0, 80, 36)))
