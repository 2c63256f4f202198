"""Reading RTSTRUCT files, and the voxels that their structures hold."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from pydicom import uid
from scipy.spatial.transform import Rotation

import ctstudio as ct
from ctstudio.analysis.outlines import outlines
from ctstudio.analysis.roi import mask_on
from ctstudio.analysis.statistics import measure
from ctstudio.app.document import Document, Imported
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.io.region_file import read_regions, save_regions
from ctstudio.qa.reports import region_report
from tests.commands import run
from tests.structure_sets import FRAME, box, circle, ct_series, save, structure_set

GRID = ct.Grid(shape=(40, 40, 40), voxel_mm=(1, 1, 1))
Z, Y, X = np.meshgrid(*map(GRID.centres_mm, range(3)), indexing="ij")
BLOCK = [box(-8, 8, -4, 4, z) for z in (-1.5, 1.5, 4.5)]


@pytest.fixture
def opened(tmp_path):
    return lambda *structures, **more: read_regions(save(structure_set(*structures, **more), tmp_path / "RS.dcm"))


def water(grid=GRID, **more):
    return ct.Volume(values=np.ones(grid.shape), grid=grid, quantity="mass-density", **more)


def square(half):
    return (abs(X) < half) & (abs(Y) < half) & (abs(Z) < 3)


@pytest.mark.parametrize("kind", ["CLOSED_PLANAR", "CLOSEDPLANAR_XOR"])
def test_holes_and_islands_in_any_order_and_sense(opened, kind):
    nested = [
        box(-half, half, -half, half, z)[::sense] for z in (2, -2, 0) for half, sense in ((2, 1), (9, -1), (5, -1))
    ]
    (roi,) = opened(("Ring", nested), kind=kind).rois
    assert np.array_equal(mask_on(roi, GRID), square(9) ^ square(5) ^ square(2))
    assert roi.structure.colour == "#ff8000"


def test_a_keyhole_with_an_island_in_it(opened):
    rim = [(-9, 0.5), (-9, -9), (9, -9), (9, 9), (-9, 9), (-9, 0.5)]  # the channel runs through voxels' centres
    hole = [(-5, 0.5), (-5, 5), (5, 5), (5, -5), (-5, -5), (-5, 0.5)]
    contours = [one for z in (-2, 0, 2) for one in ([(*xy, z) for xy in rim + hole], box(-2, 2, -2, 2, z))]
    assert np.array_equal(mask_on(opened(("Key", contours)).rois[0], GRID), square(9) ^ square(5) ^ square(2))


def test_contours_that_overlap_or_repeat_are_joined_unless_they_are_xor(opened):
    pair = [box(-8, 2, 0, 1, 0.5), box(-2, 8, 0, 1, 0.5)]
    assert mask_on(opened(("Two", [*pair, pair[0]])).rois[0], GRID).sum() == 16
    assert mask_on(opened(("Two", pair), kind="CLOSEDPLANAR_XOR").rois[0], GRID).sum() == 12
    notch = [box(-8, 8, -8, 8, 0.5), box(-8, 0, -2, 2, 0.5)]  # a hole that shares a side with the rim
    assert mask_on(opened(("Notch", notch)).rois[0], GRID).sum() == 256 - 32


@pytest.mark.parametrize("seed", range(6))
def test_random_polygons_on_any_planes_fill_as_matplotlib_fills_them(opened, seed):
    random = np.random.default_rng(seed)
    turn = (np.eye(3), np.eye(3)[[1, 2, 0]], np.eye(3)[[2, 0, 1]], *Rotation.random(3, random).as_matrix())[seed]
    polygons = {depth: random.uniform(-12, 12, (9, 2)) for depth in np.arange(-3, 4) * 2.5 + 0.1}
    (roi,) = opened(("Any", [np.insert(one, 2, depth, axis=1) @ turn for depth, one in polygons.items()])).rois
    places, expected = np.stack([X, Y, Z], axis=-1) @ turn.T, np.zeros(GRID.shape, bool)
    for depth, one in polygons.items():
        is_near = abs(places[..., 2] - depth) < 1.25
        expected[is_near] = Polygon(one).contains_points(places[is_near][:, :2])
    assert expected.sum() > 1000 and (mask_on(roi, GRID) != expected).sum() <= 1  # the file rounds its points
    for axis, plane in enumerate(("Axial", "Coronal", "Sagittal")):
        lines, centres = outlines(roi, water(), plane, 21), np.delete(np.stack([Z, Y, X]).take(21, axis + 1), axis, 0)
        within = sum(Polygon(line).contains_points(centres.reshape(2, -1).T) for line in lines) % 2
        assert np.array_equal(within, mask_on(roi, GRID).take(21, axis).ravel())


@pytest.mark.parametrize("voxel_mm", [(0.5, 0.5, 0.5), (1.5, 1, 1), (3, 2, 2), (4.5, 4, 4)])
@pytest.mark.parametrize("shift", [0, 0.25, 0.5])
def test_the_volume_holds_on_finer_and_coarser_grids_even_where_centres_lie_on_its_faces(opened, voxel_mm, shift):
    grid = ct.Grid(shape=(40, 40, 40), voxel_mm=voxel_mm, centre_mm=np.multiply(voxel_mm, shift))
    figures = measure(opened(("Block", BLOCK)).rois[0], water(grid))
    assert (figures.volume_cm3, figures.outside_percent) == (pytest.approx(16 * 8 * 9 / 1000), 0)


@pytest.mark.parametrize(
    ("planes", "body", "length_mm"),
    [
        ([-16, -11, -6, -1, 1, 3, 5], [], 24.5),  # the spacing changes
        ([0, 2, 5, 6, 10, 13], [], 15.5),
        ([-15, -13, -11, 7, 9, 11], [], 12),  # two islands
        ([-6, -4, -2, 2, 4, 6], range(-10, 10, 2), 12),  # one slice is skipped
        ([-6, 0], range(-10, 10, 2), 4),  # two seeds
        ([4], range(-10, 10, 2), 2),
        ([-8, -4, 0, 4], range(-10, 10, 2), 16),  # drawn on every second slice
        ([0, 2, 4, 8], [-2, 0, 2, 4, 8, 12, 16], 11),
        ([-30, -10, 10, 30], [], 80),
        ([5], [], 0),
    ],
)
def test_how_thick_the_contours_are(opened, planes, body, length_mm):
    found = opened(*((name, [box(0, 1, 0, 1, z) for z in own]) for name, own in (("Own", planes), ("Body", body))))
    assert np.diff(found.rois[0].structure.spans_mm).sum() == pytest.approx(length_mm)
    doubts = [text.partition(",")[0] for text in found.warnings if text.endswith("Own.")]
    assert doubts == (["Drawn on only some of the slices"] if length_mm == 16 else [])


def test_specks_do_not_hide_a_slight_tilt(opened):
    turn = Rotation.from_euler("y", 0.3, degrees=True).as_matrix()
    specks = [circle(1, z, x=x, y=30, points=4) @ turn for z in (0, 2) for x in range(-60, 60, 10)]
    found = opened(("Specks", [*specks, circle(25, 0) @ turn]))
    assert not found.warnings and np.diff(found.rois[0].structure.spans_mm).ravel() == pytest.approx([2, 2], abs=0.01)


def test_the_images_beside_a_set_show_its_gaps_and_a_gap_in_doubt_is_named(tmp_path, opened):
    folder = ct_series(tmp_path / "ct")
    save(structure_set(("Seeds", [box(0, 2, 0, 2, z) for z in (-4.5, 4.5)])), folder / "RS")
    assert read_regions(folder / "RS").rois[0].structure.spans_mm.tolist() == [[-6, -3], [3, 6]]
    assert opened(("Rib", [box(0, 1, 0, 1, z) for z in (0, 2, 4, 8, 10)])).warnings == (
        "Planes without a contour are taken as gaps in: Rib.",
    )


def test_whatever_is_left_out_or_renamed_is_named(opened):
    point, line, askew = [(0, 0, 0)], [(0, 0, 0), (1, 1, 0)], [(0, 0, 0), (5, 0, 5), (0, 5, 5)]
    found = opened(
        *(("PTV", BLOCK), ("PTV", BLOCK[:2]), ("PTV 2", [*BLOCK, line]), ("", [*BLOCK, askew])),
        *(("Empty", []), ("Iso", [point]), ("Wire", [line])),
    )
    assert [roi.name for roi in found.rois] == ["PTV", "PTV 3", "PTV 2", "Structure 11"]
    named = sorted(text.rpartition(": ")[2] for text in found.warnings)
    assert named == ["Empty.", "Iso, Wire.", "PTV 2.", "PTV 3.", "Structure 11 (1 of 4)."]
    with pytest.raises(ct.InputError, match=r"RS.dcm: has no structure with a volume.*points.*Iso"):
        opened(("Iso", [point]))


@pytest.mark.parametrize(("characters", "name"), [("ISO_IR 100", "Rückenmark"), (["", "ISO 2022 IR 87"], "膀胱")])
def test_other_character_sets(opened, characters, name):
    assert opened((name, BLOCK), SpecificCharacterSet=characters).rois[0].name == name


@pytest.mark.filterwarnings("ignore:The value for the data element")
def test_long_contours_in_either_syntax_and_a_file_without_a_preamble(tmp_path):
    dataset = structure_set(("Body", [circle(15, 0.5, points=3500)]))
    dataset.save_as(tmp_path / "bare", implicit_vr=True, little_endian=True)
    paths = tmp_path / "bare", save(dataset, tmp_path / "explicit", uid.ExplicitVRLittleEndian)
    assert b"DICM" not in paths[0].read_bytes() and b"\x06\x30\x50\x00UN" in paths[1].read_bytes()
    for path in paths:
        assert np.array_equal(mask_on(read_regions(path).rois[0], GRID), (np.hypot(X, Y) < 15) & (Z == 0.5))


def test_a_damaged_file_is_refused_and_one_cut_short_is_never_read_in_part(tmp_path):
    whole = save(structure_set(("A", BLOCK), ("B", BLOCK)), path := tmp_path / "RS.dcm").read_bytes()
    random = np.random.default_rng(0)
    for length in random.integers(0, len(whole), 40):
        path.write_bytes(whole[:length])
        with pytest.raises(ct.InputError, match=r"RS\.dcm"):
            read_regions(path)
    for place in random.integers(132, len(whole), 60):
        path.write_bytes(whole[:place] + random.bytes(1) + whole[place + 1 :])
        try:
            assert all(mask_on(roi, GRID).shape == GRID.shape for roi in read_regions(path).rois)
        except ct.InputError as error:
            assert "RS.dcm" in error.file


def test_several_sets_and_frames_in_a_folder(tmp_path):
    volume = ct.open_volume(folder := ct_series(tmp_path / "ct"))
    save(structure_set(("PTV", BLOCK), ("On MR", BLOCK), frames=[FRAME, "1.9"]), folder / "old.dcm")
    save(structure_set(("PTV", BLOCK[1:])), folder / "new.dcm")
    shutil.copy(folder / "old.dcm", folder / "old2.dcm")
    found = read_regions(folder, volume.identity)
    assert [roi.name for roi in found.rois] == ["PTV (set 1)", "PTV (set 2)"]
    assert (
        "another frame of reference than the volume: On MR." in found.warnings[0]
        and "old.dcm (set 2)" in found.warnings[1]
    )
    assert [roi.name for roi in read_regions(folder / "new.dcm").rois] == ["PTV"]


def test_another_patient_another_frame_and_a_partial_mean_are_warned_of(opened):
    beyond = [one + np.array([0, 0, 18.5]) for one in BLOCK]
    rois = opened(("In", BLOCK), ("Part", beyond), ("Out", [one + 90 for one in BLOCK])).rois
    report = region_report(water(identity=ct.Identity(patient_id="P2", frame_of_reference_uid="1.9")), rois)
    patient, frame, part, out = report.warnings
    assert "ANOTHER PATIENT" in patient and "another frame" in frame and "P2" not in patient
    assert part.endswith("Part (50 % outside).") and out.endswith(": Out.")
    assert [round(one.outside_percent) for _, one in report.rois] == [0, 50, 100]
    with pytest.warns(ct.AccuracyWarning, match="Part .50 % outside"):
        ct.region_mask(rois[1], GRID)


def test_qa_takes_the_volumes_own_zip(tmp_path, capsys):
    save(structure_set(("Block", BLOCK), ("Iso", [[(0, 0, 0)]])), ct_series(tmp_path / "ct") / "RS.dcm")
    archive, report = shutil.make_archive(tmp_path / "ct", "zip", tmp_path / "ct"), tmp_path / "report.json"
    assert run("qa", archive, "--regions", archive, "--reference", archive, "-o", report) == 0
    (roi,) = json.loads(report.read_text())["rois"]
    assert (roi["name"], roi["mean"], roi["rmse"], roi["volume_cm3"]) == ("Block", 135, 0, pytest.approx(1.152))
    assert "Iso" in capsys.readouterr().err


def test_sessions_and_regions_files_keep_structures_whole(tmp_path, opened):
    turn = Rotation.from_euler("xy", (20, 30), degrees=True).as_matrix()
    tilted = [circle(radius, z) @ turn for z in (0, 2, 4) for radius in (9, 4)]
    first, second = opened(("Tilted", tilted), ("Block", BLOCK), kind="CLOSEDPLANAR_XOR").rois
    volume = ct.open_volume(ct_series(tmp_path / "ct"))
    second = replace(second, centre_mm=(3.5, 0, 5), reference=second.reference.with_typed("water", volume))
    assert np.array_equal(mask_on(second, GRID), (abs(Z - 3.5) < 4.5) & (abs(Y) < 4) & (abs(X - 5) < 8))
    save_regions([first, second], tmp_path / "regions.toml")
    save_session(Document(rois=(first, second), imports=(Imported(name="CT", volume=volume),)), tmp_path / "s.ctstudio")
    document = load_session(tmp_path / "s.ctstudio").document
    assert read_regions(tmp_path / "regions.toml").rois == document.rois == (first, second)
    assert document.imports[0].volume.source_series == volume.source_series is not None


def test_a_structure_has_the_figures_and_the_bound_of_a_drawn_region_of_its_voxels(opened):
    bound = ct.Uncertainty(parts={"noise": 0.02 + abs(X) / 1000}, grid=GRID, quantity="mass-density")
    volume = replace(water(uncertainty=bound), values=1 + (X + Y * Z) / 100)
    (rod,) = opened(("Rod", [circle(6, z, x=3, points=200) for z in (-2, 0, 2)])).rois
    report = ct.measure(volume, [rod, ct.Region(name="Drawn", x_mm=3, radius_mm=6, length_mm=6)], water())
    ours, drawn = (replace(one, outside_percent=0) for _, one in report.rois)
    assert ours.bound > 0 and ours.bias == pytest.approx(0.03) and repr(ours) == repr(drawn)


def test_the_ibsi_tumour_matches_its_mask_in_every_voxel(shared):
    folder = shared / "files" / "radiotherapy" / "ibsi-lung"
    volume, theirs = (
        ct.open_volume(folder / "dicom.zip"),
        ct.open_volume(folder / "mask.nii.gz", quantity="attenuation"),
    )
    tumour = ct.open_regions(folder / "dicom.zip", volume)["GTV-1"]
    assert np.array_equal(ct.region_mask(tumour, theirs.grid), theirs.values > 0)
    values = volume.values[ct.region_mask(tumour, volume)]
    assert (values.size, round(float(values.mean()), 1)) == (125_256, -46.9)


def test_eclipses_volumes_and_mean_doses(shared):
    folder = shared / "files" / "radiotherapy" / "eclipse-prostate"
    dose = ct.open_volume(folder / "EclipseProstate_Dose.nrrd", quantity="attenuation")
    figures = [measure(roi, dose) for roi in read_regions(folder / "dicom.zip").rois]
    assert [one.volume_cm3 for one in figures] == pytest.approx([10593.0, 116.8, 49.2, 50.0, 48.6, 30.3], rel=0.012)
    assert [one.mean for one in figures] == pytest.approx([15.59, 45.89, 25.02, 25.83, 45.88, 39.11], rel=0.01)
