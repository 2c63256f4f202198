from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

from ctstudio import Grid, InputError, Volume, save_volume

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
    def fill_the_disk(file, _):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.npy").write_bytes(b"old")
    monkeypatch.setattr(np, "save", fill_the_disk)
    with pytest.raises(InputError, match=r"a\.npy: cannot be written: No space"):
        save_volume(VOLUME, tmp_path / "a.npy")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
