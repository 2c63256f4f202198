"""Writing regions as an RTSTRUCT: it is valid, belongs to its images, and holds the same voxels."""

import subprocess
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from matplotlib.path import Path as Polygon
from scipy.spatial.transform import Rotation

import ctstudio as ct
from ctstudio.analysis.roi import SHAPES, Roi, mask_on
from ctstudio.app.document import Document, Imported
from ctstudio.app.storage.session_file import save_session
from tests.commands import run
from tests.structure_sets import FRAME, SERIES, STUDY, circle, ct_series, save, structure_set

SIZES = {"centre_mm": (1.5, 1.0, -3.0), "half_sizes_mm": (10.0, 10.0), "length_mm": 9.0, "inner_radius_mm": 4.0}
SIZES |= {"turn_deg": 25.0, "corners_mm": ((-9, -9), (9, 3), (-4, 12), (0, 0)), "levels": (1.0, 1.15)}
DRAWN = [
    Roi(name=f"{shape} {plane}", shape=shape, plane=plane, **SIZES)
    for shape in SHAPES
    for plane in ("Axial", "Sagittal")
]


def filled(path, images):
    """The masks by name, as another program would fill them: by each contour's image, and in that image's pixels."""
    dataset, masks = pydicom.dcmread(path), {}
    for named, entry in zip(dataset.StructureSetROISequence, dataset.ROIContourSequence, strict=True):
        masks[named.ROIName] = mask = np.zeros((len(images), images[0].Rows, images[0].Columns), bool)
        for contour in entry.ContourSequence:
            at = [one.SOPInstanceUID for one in images].index(contour.ContourImageSequence[0].ReferencedSOPInstanceUID)
            across, down = np.reshape(images[at].ImageOrientationPatient, (2, 3))
            offsets = np.reshape(contour.ContourData, (-1, 3)) - np.array(images[at].ImagePositionPatient)
            assert np.abs(offsets @ np.cross(across, down)).max() < 0.01
            rim = Polygon(offsets @ np.transpose([down, across]) / np.array(images[at].PixelSpacing))
            pixels = np.indices(mask.shape[1:]).reshape(2, -1).T + np.array([2e-5, 1e-5])  # off any keyhole's channel
            mask[at] |= rim.contains_points(pixels).reshape(mask.shape[1:])
    return masks


def images_in(folder):
    return [pydicom.dcmread(file) for file in sorted(folder.glob("CT*"))]


def errors(*command):
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    return [line for line in (done.stdout + done.stderr).splitlines() if "Error" in line]


def test_every_shape_comes_back_with_the_same_voxels_and_refers_to_its_source(tmp_path, tool):
    volume, path = ct.open_volume(ct_series(tmp_path / "ct")), tmp_path / "RS.dcm"
    volume = replace(volume, values=np.random.default_rng(0).uniform(-40, 220, volume.grid.shape))  # holes and islands
    ct.save_regions(DRAWN, path, volume)
    back, theirs = ct.open_regions(path, volume), filled(path, images := images_in(tmp_path / "ct"))
    for roi in DRAWN:
        assert (mask := mask_on(roi, volume)).any()
        assert np.array_equal(mask_on(back[roi.name], volume), mask) and np.array_equal(theirs[roi.name], mask)
    dataset = pydicom.dcmread(path)
    (frame,) = dataset.ReferencedFrameOfReferenceSequence
    (series,) = frame.RTReferencedStudySequence[0].RTReferencedSeriesSequence
    assert (dataset.PatientName, dataset.PatientID, dataset.StudyInstanceUID) == ("Doe^Jo", "P1", STUDY)
    assert (frame.FrameOfReferenceUID, series.SeriesInstanceUID) == (FRAME, SERIES)
    assert [one.ReferencedSOPInstanceUID for one in series.ContourImageSequence] == [i.SOPInstanceUID for i in images]
    assert not errors(tool("dciodvfy"), path)


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")
@pytest.mark.parametrize("turn_deg", [(0.5, -0.6, 0.4), (0, 180, 0), (0, 90, 0), (15, 0, 0)])
def test_contours_lie_on_the_images_of_a_turned_series(tmp_path, turn_deg):
    turn = Rotation.from_euler("xyz", turn_deg, degrees=True).as_matrix()
    volume = ct.open_volume(folder := ct_series(tmp_path / "ct", turn[0], turn[1]))
    rod = [circle(radius, z, x=14.3, y=-9.1) @ turn for z in (-1.5, 1.5, 4.5) for radius in (9, 4)]
    regions = ct.open_regions(save(structure_set(("Pipe", rod)), tmp_path / "theirs.dcm"))
    ct.save_regions(regions, tmp_path / "ours.dcm", volume)
    z, y, x = np.indices((8, 24, 28))
    radii = np.hypot(2 * x - 27 - 14.3, 2 * y - 23 + 9.1)
    expected = (abs(z - 4) <= 1) & (radii > 4) & (radii < 9)
    misses = (filled(tmp_path / "ours.dcm", images_in(folder))["Pipe"] != expected).sum()
    assert misses <= (0.3 * expected.sum() if turn_deg[0] == 15 else 0)  # only that volume is interpolated
    if volume.small_turn:
        assert np.array_equal(mask_on(regions["Pipe"], volume), expected)


def test_an_anonymous_export_has_an_anonymous_set_on_its_own_images(tmp_path, tool):
    volume = ct.open_volume(ct_series(tmp_path / "ct"))
    regions = ct.open_regions(save(structure_set(("Rod", [circle(7, z) for z in (-1.5, 1.5)])), tmp_path / "RS"))
    long_names = [replace(DRAWN[0], name="Très long \\ nom " * 9 + end) for end in "ab"]
    ct.save_volume(volume, folder := tmp_path / "out", anonymous=True, regions=[regions["Rod"], *long_names])
    assert not any(word.encode() in (folder / "RS.dcm").read_bytes() for word in ("Doe", "P1\0", "P1 ", FRAME, STUDY))
    masks = filled(folder / "RS.dcm", images_in(folder))
    assert len(masks) == 3 and np.array_equal(masks["Rod"], mask_on(regions["Rod"], volume))
    assert ct.measure(ct.open_volume(folder), folder).means["Rod"] == 135
    assert not errors(tool("dciodvfy"), folder / "RS.dcm") + errors(tool("dcentvfy"), *folder.iterdir())


def test_regions_follow_a_volume_into_the_frame_that_it_takes(tmp_path):
    grid, planning = ct.Grid(shape=(4, 10, 10), voxel_mm=(3, 2, 2)), ct_series(tmp_path / "ct")
    volume, drawn = ct.Volume(values=np.zeros(grid.shape), grid=grid, quantity="hu"), ct.Region(name="Own", radius_mm=5)
    theirs = ct.open_regions(save(structure_set(("Theirs", [circle(5, 4.5, x=6)])), tmp_path / "RS"))["Theirs"]
    ct.save_volume(volume, tmp_path / "out", identity_from=planning, isocentre_mm=(3, 0, 6), regions=[drawn, theirs])
    masks = filled(tmp_path / "out" / "RS.dcm", images_in(tmp_path / "out"))
    assert all(np.array_equal(mask, ct.region_mask(drawn, grid)) for mask in masks.values())


def test_the_command_line_writes_a_sessions_regions_with_a_series(tmp_path):
    volume, session = ct.open_volume(ct_series(tmp_path / "ct")), tmp_path / "work.ctstudio"
    save_session(Document(rois=tuple(DRAWN[:2]), imports=(Imported(name="CT", volume=volume),)), session)
    assert run("export", session, "-o", tmp_path / "out", "--structure-set", session) == 0
    masks = filled(tmp_path / "out" / "RS.dcm", images_in(tmp_path / "out"))
    assert all(np.array_equal(masks[roi.name], mask_on(roi, volume)) for roi in DRAWN[:2])


def test_what_cannot_be_written_is_refused_or_named(tmp_path):
    volume, away = ct.open_volume(ct_series(tmp_path / "ct")), ct.Region(name="Away", x_mm=300, radius_mm=5)
    with pytest.warns(ct.AccuracyWarning, match="without contours.*Away"):
        ct.save_regions([DRAWN[0], away], tmp_path / "RS.dcm", volume)
    with pytest.raises(ct.InputError, match="none holds a voxel"):
        ct.save_regions([away], tmp_path / "other.dcm", volume)
    with pytest.warns(ct.AccuracyWarning, match="No structure set is written"):
        ct.save_volume(volume, tmp_path / "out", regions=[away])
    with pytest.raises(ct.InputError, match="export the volume as DICOM, with the regions"):
        ct.save_regions(DRAWN, tmp_path / "other.dcm", replace(volume, source_series=None))
    with pytest.raises(ct.InputError, match="only DICOM"):
        ct.save_volume(volume, tmp_path / "out.nrrd", regions=DRAWN)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["RS.dcm", "ct", "out"]
