import subprocess
from dataclasses import replace

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ctstudio import Grid, InputError, Volume, save_volume
from ctstudio.analysis.sampling import value_at
from ctstudio.io.volume_file import read_volume
from tests.scans import SAMPLES

GRID = Grid(shape=(3, 4, 5), voxel_mm=(3.0, 2.0, 0.5), centre_mm=(10.0, -20.0, 30.0))
VOLUME = Volume(values=np.arange(60, dtype=np.float32).reshape(3, 4, 5) / 25, grid=GRID, quantity="mass-density")


def test_npy_and_tiff(tmp_path):
    save_volume(VOLUME, tmp_path / "a.NPY")
    assert np.array_equal(np.load(tmp_path / "a.NPY"), VOLUME.values)
    save_volume(VOLUME, tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert np.array_equal(tiff.asarray(), VOLUME.values)
        assert (tiff.imagej_metadata["spacing"], *tiff.pages[0].resolution) == (3.0, 2.0, 0.5)


def test_nifti_keeps_left_back_and_head(tmp_path):
    save_volume(VOLUME, tmp_path / "a.nii.gz")
    image = nibabel.load(tmp_path / "a.nii.gz")
    assert nibabel.aff2axcodes(image.affine) == ("L", "P", "S")
    assert image.get_fdata()[4, 0, 2] == VOLUME.values[2, 0, 4]
    assert image.affine @ [4, 0, 2, 1] == pytest.approx([-31, 23, 13, 1])


@pytest.mark.parametrize("volume", [VOLUME, replace(VOLUME, values=VOLUME.values * 1e3 - 1e3, quantity="hu")])
def test_dicom_keeps_values_and_positions(tmp_path, volume):
    save_volume(volume, tmp_path / "series")
    images = [pydicom.dcmread(path) for path in sorted((tmp_path / "series").iterdir())]
    values = [image.pixel_array * image.RescaleSlope + image.RescaleIntercept for image in images]
    assert np.array(values) == pytest.approx(volume.values, abs=1e-3)
    assert [list(image.ImagePositionPatient) for image in images] == [[29, -23, z] for z in (7, 10, 13)]
    assert list(images[0].PixelSpacing) == [2.0, 0.5]
    assert (images[0].RescaleType == "HU") == (volume.quantity == "hu")
    assert len({image.SeriesInstanceUID for image in images}) == 1
    with pytest.raises(InputError, match="exists already"):
        save_volume(volume, tmp_path / "series")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fill_the_disk(file, *_, **__):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.npy").write_bytes(b"old")
    monkeypatch.setattr(np, "save", fill_the_disk)
    with pytest.raises(InputError, match=r"a\.npy: cannot be written: No space"):
        save_volume(VOLUME, tmp_path / "a.npy")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


NAMES = ("v.nii", "v.nii.gz", "v.nrrd", "v.mha", "v.tif", "series")
SIDES_GRID = Grid(shape=(12, 20, 24), voxel_mm=(3, 2, 1.5), centre_mm=(40, -7, 11))
# x, y, z in mm, and a CT number: to the patient's left, right, back, head and foot of the middle.
MARKS = {"left": (23, -7, 40, 100), "right": (-1, -7, 40, 200), "back": (11, 7, 40, 300), "head": (11, -7, 52, 400)}
MARKS["foot"] = 11, -7, 28, 500


def asymmetric():
    z, y, x = np.meshgrid(*map(SIDES_GRID.centres_mm, range(3)), indexing="ij")
    values = np.full(SIDES_GRID.shape, -1000, np.float32)
    for x_mm, y_mm, z_mm, hu in MARKS.values():
        values[(abs(x - x_mm) < 5) & (abs(y - y_mm) < 5) & (abs(z - z_mm) < 5)] = hu
    return Volume(values=values, grid=SIDES_GRID, quantity="hu")


def assert_has_the_marks(volume):
    assert [value_at(volume, mark[2::-1]) for mark in MARKS.values()] == pytest.approx([100, 200, 300, 400, 500], abs=1)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("slices", [1, 3])
def test_a_volume_comes_back_with_its_place_quantity_and_warnings(tmp_path, name, slices):
    volume = Volume(
        values=VOLUME.values[:slices],
        grid=replace(GRID, shape=(slices, 4, 5)),
        quantity="attenuation",
        energy_kev=62.5,
        name="Bassin é := 1\\2",
        warnings=("A = b:\nthe beam is µ.",),
    )
    save_volume(volume, tmp_path / name)
    again = read_volume(tmp_path / name)
    assert again.values == pytest.approx(volume.values, abs=1e-4)
    assert (*again.grid.voxel_mm, *again.grid.centre_mm) == pytest.approx((3, 2, 0.5, 10, -20, 30))
    assert (again.label, again.name, again.warnings) == (volume.label, volume.name, volume.warnings)


def test_the_stored_description_still_reads():
    volume = read_volume(SAMPLES / "description-format-1.nrrd")
    assert (volume.label, volume.name, volume.warnings) == ("CT number at 70 keV (HU)", "Sample", ("A warning.",))
    assert (volume.acquired, volume.notes[0], volume.grid) == ("2026-01-02T03:04:05", "A note.", GRID)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "v.tif"])
def test_itk_finds_left_right_back_head_and_foot_where_we_put_them(tmp_path, tool, name):
    itk = tool("SimpleITK")
    save_volume(asymmetric(), path := tmp_path / name)
    image = itk.ReadImage(itk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path.is_dir() else str(path))
    for *place_mm, hu in MARKS.values():  # ITK's frame is DICOM's: x to the left, y to the back, z to the head
        assert image[image.TransformPhysicalPointToIndex(place_mm)] == hu


@pytest.mark.parametrize("name", ["v.nii.gz", "v.nrrd", "v.nhdr", "v.mha", "v.mhd"])
@pytest.mark.parametrize("axes", ["RAS", "SRP", "AIL", "oblique"])
def test_files_that_itk_wrote_any_way_round_are_set_upright(tmp_path, tool, name, axes):
    itk = tool("SimpleITK")
    image = itk.GetImageFromArray(asymmetric().values.astype(np.int16))
    image.SetSpacing((1.5, 2, 3))
    image.SetOrigin([SIDES_GRID.centres_mm(axis)[0] for axis in (2, 1, 0)])
    if axes == "oblique":
        turn = Rotation.from_euler("xyz", (15, -10, 25), degrees=True).as_matrix()
        origin = (11, -7, 40) - turn @ np.full(3, 30)
        image = itk.Resample(image, [60] * 3, itk.Transform(), itk.sitkLinear, origin, [1] * 3, turn.ravel(), -1000)
    else:
        image = itk.DICOMOrient(image, axes)
    itk.WriteImage(image, tmp_path / name, useCompression=axes == "SRP")
    volume = read_volume(tmp_path / name, quantity="hu")
    assert_has_the_marks(volume)
    assert ["interpolated" in text for text in volume.warnings] == [True] * (axes == "oblique")
    assert axes == "oblique" or np.array_equal(volume.values, asymmetric().values)


def test_nrrd_in_another_space_and_unit(tmp_path):
    first = [SIDES_GRID.centres_mm(axis)[0] for axis in (2, 1, 0)] * np.array([-0.1, -0.1, 0.1])
    header = {"space": "RAS", "space directions": np.diag([-0.15, -0.2, 0.3]), "space origin": first}
    nrrd.write(str(tmp_path / "v.nrrd"), asymmetric().values.T, header | {"space units": ["cm"] * 3})
    assert_has_the_marks(read_volume(tmp_path / "v.nrrd"))


def test_what_a_file_does_not_say_is_asked_for_or_warned_of(tmp_path):
    np.save(path := tmp_path / "v.npy", asymmetric().values)
    with pytest.raises(InputError, match=r"v\.npy: voxel_mm: .*give their size"):
        read_volume(path)
    volume = read_volume(path, voxel_mm=(3, 2, 1.5))
    assert (volume.quantity, volume.grid.voxel_mm) == ("hu", (3, 2, 1.5))
    assert "does not say what its values are" in volume.warnings[0]
    assert not read_volume(path, voxel_mm=(3, 2, 1.5), quantity="hu").warnings
    assert "look like CT numbers" in read_volume(path, voxel_mm=(1, 1, 1), quantity="mass-density").warnings[0]
    for unknown in (asymmetric().values + 1024, (asymmetric().values + 1000) / 5000):  # stored numbers, and 1/cm
        np.save(path, unknown)
        with pytest.raises(InputError, match="give the quantity"):
            read_volume(path, voxel_mm=(1, 1, 1))
    np.save(path, np.where(asymmetric().values == 500, np.nan, asymmetric().values))
    assert "hold no number" in read_volume(path, voxel_mm=(1, 1, 1), quantity="hu").warnings[0]


def test_a_description_that_another_program_left_on_changed_values_is_not_believed(tmp_path):
    save_volume(replace(asymmetric(), values=asymmetric().values / 1000 + 1), tmp_path / "v.nrrd")
    assert "says that it holds CT numbers, unlike its values" in read_volume(tmp_path / "v.nrrd").warnings[0]


@given(st.sampled_from(["v.nii", "v.nrrd", "v.mha", "v.tif", "series"]), st.data())
def test_a_damaged_volume_opens_or_is_refused_in_one_line(tmp_path_factory, name, data):
    save_volume(VOLUME, path := tmp_path_factory.mktemp("damaged") / name)
    file = path / "CT0002.dcm" if path.is_dir() else path
    content = bytearray(file.read_bytes())
    at = data.draw(st.integers(0, 9999)) * len(content) // 10_000  # UIDs differ in length
    content[at : at + 1] = data.draw(st.binary(min_size=1, max_size=1))
    file.write_bytes(content[: at if data.draw(st.booleans()) else None])
    try:
        assert np.isfinite(read_volume(path).values).all()
    except InputError as error:
        assert str(path) in str(error) and "\n" not in str(error)


@pytest.mark.parametrize("quantity", ["hu", "electron-density", "mass-density", "stopping-power", "attenuation"])
def test_dciodvfy_finds_no_error_in_our_dicom(tmp_path, tool, quantity):
    name = "Très long \\ nom\t" * 9
    save_volume(replace(VOLUME, quantity=quantity, name=name, notes=(name * 20,), warnings=(name,)), tmp_path / "s")
    files = sorted((tmp_path / "s").iterdir())

    def errors(*command):
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        return [line for line in (done.stdout + done.stderr).splitlines() if "Error" in line]

    assert not errors(tool("dciodvfy"), files[0]) + errors(tool("dcentvfy"), *files)
    image = pydicom.dcmread(files[0])
    unit = image.RealWorldValueMappingSequence[0].MeasurementUnitsCodeSequence[0].CodeMeaning
    assert unit == replace(VOLUME, quantity=quantity).unit
    del image.KVP  # the check can fail
    image.save_as(files[0])
    assert errors(tool("dciodvfy"), files[0])


def test_the_units_of_an_imagej_stack(tmp_path):
    def opened(**units):
        metadata = {"axes": "ZYX", "spacing": 2, **units}
        tifffile.imwrite(tmp_path / "a.tif", VOLUME.values, imagej=True, resolution=(4, 4), metadata=metadata)
        return read_volume(tmp_path / "a.tif", quantity="mass-density")

    assert opened(unit="\\u00B5m").grid.voxel_mm == pytest.approx((2e-3, 2.5e-4, 2.5e-4))
    assert opened(unit="cm", zunit="mm").grid.voxel_mm == pytest.approx((2, 2.5, 2.5))
    with pytest.raises(InputError, match="how large its voxels are"):
        opened(unit="inch")


@pytest.mark.parametrize(
    ("change", "kind", "said"),
    [
        ({"values": VOLUME.values.T}, InputError, r"values: has shape \(5, 4, 3\).*order z, y, x"),
        ({"values": VOLUME.values[0], "grid": replace(GRID, shape=(1, 4, 5))}, InputError, r"values\[None\]"),
        ({"values": "a.npy"}, InputError, "values: must be an array of real numbers, not a str"),
        ({"values": VOLUME.values + 1j}, InputError, "not an array of complex64"),
        ({"values": [[1], [1, 2]]}, InputError, "not all of one length"),
        ({"grid": (3, 4, 5)}, TypeError, "grid must be a Grid"),
        ({"quantity": "density"}, InputError, "quantity: 'density' is not one of"),
        ({"energy_kev": "70"}, TypeError, "energy_kev must be a number"),
        ({"energy_kev": -70}, InputError, "energy_kev: must be a number above zero"),
        ({"notes": "A note."}, TypeError, "notes must be a tuple"),
        ({"provenance": {}}, TypeError, "provenance must be a Provenance"),
    ],
)
def test_a_volume_of_the_wrong_shape_or_type_is_refused_clearly(change, kind, said):
    with pytest.raises(kind, match=said):
        replace(VOLUME, **change)


def test_a_volume_takes_lists_and_whole_numbers_and_does_not_copy_floats():
    assert replace(VOLUME, values=np.ones(GRID.shape, int).tolist()).values.dtype == np.float32
    assert replace(VOLUME, name="Other").values is VOLUME.values
