"""Estimates, the verdict, the assumed materials and the uncertainty in the files of volumes."""

import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest

import ctstudio as ct
from ctstudio.core.density_table import DensityTable
from ctstudio.core.table_conversion import converted_by_table
from ctstudio.io.volume_file import read_volume
from tests.scans import SAMPLES
from tests.trusted import CAUSE, ESTIMATES, assert_same_uncertainty, even_uncertainty, trusted_volume

ENDINGS = (".npy", ".nii.gz", ".nrrd", ".mha", ".tif", "")


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_gives_them_back(tmp_path, ending):
    volume = trusted_volume()
    ct.save_volume(volume, tmp_path / f"v{ending}")
    back = ct.open_volume(tmp_path / (f"v{ending}" if ending else "v/CT0002.dcm"))
    fit = back.goodness_of_fit
    assert (back.assumed_materials, back.estimates) == ("tissues", ESTIMATES)
    assert (fit.verdict, fit.misfit, fit.causes, fit.residuals) == ("poor", 3.5, (CAUSE,), None)
    assert_same_uncertainty(back.uncertainty, volume.uncertainty)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_bound_in_hu_is_not_taken_for_a_ct_number(tmp_path, ending):
    ct.save_volume(trusted_volume("hu", 60).uncertainty_map(), tmp_path / f"u{ending}")
    back = ct.open_volume(tmp_path / f"u{ending}")
    assert (back.label, back.uncertainty) == ("95 % bound on CT number at 60 keV (HU)", None)
    assert back.values[0, 0, [0, -1]] == pytest.approx([5, np.hypot(3, 8)], abs=1e-3)
    if not ending:
        image = pydicom.dcmread(tmp_path / "u" / "CT0001.dcm")
        assert (image.RescaleType, image.RescaleIntercept, "WindowCenter" in image) == ("US", 0, False)


def test_other_programs_can_show_the_materials_and_the_estimates(tmp_path):
    for name in ("series", "v.nii"):
        ct.save_volume(trusted_volume(), tmp_path / name)
    image = pydicom.dcmread(tmp_path / "series" / "CT0001.dcm")
    assert image.SeriesDescription == "Block: Electron density, assuming tissues"
    described = nibabel.load(tmp_path / "v.nii").header["descrip"].item().decode()
    assert described == "Electron density (relative to water), assuming tissues"
    for words in (CAUSE, "Filtration 6.25 ± 0.80 mm Al, from the cupping (applied)", "single views (not applied)"):
        assert words in image.ImageComments


def test_an_uncertainty_is_used_only_with_the_volume_that_it_was_made_for(tmp_path):
    volume, path, beside = trusted_volume(), tmp_path / "v.nii", tmp_path / "v.nii.uncertainty.npz"
    ct.save_volume(volume, path)
    for options in ({"voxel_mm": (5, 1, 1)}, {"quantity": "mass-density"}):
        assert read_volume(path, **options).uncertainty is None

    image = nibabel.load(path)
    nibabel.Nifti1Image(image.get_fdata() * 1.1, image.affine, image.header).to_filename(tmp_path / "scaled.nii")
    shutil.copy(beside, tmp_path / "scaled.nii.uncertainty.npz")
    scaled = read_volume(tmp_path / "scaled.nii")
    assert (scaled.uncertainty, scaled.goodness_of_fit, scaled.estimates) == (None, None, ())

    ct.save_volume(replace(volume, uncertainty=even_uncertainty(noise=1, materials=1)), tmp_path / "other.nii")
    (tmp_path / "other.nii.uncertainty.npz").replace(beside)
    assert read_volume(path).uncertainty is None and "belongs to another volume" in read_volume(path).warnings[0]
    assert "no other.nii.uncertainty.npz lies beside" in ct.open_volume(tmp_path / "other.nii").notes[-1]

    ct.save_volume(replace(volume, uncertainty=None), path)
    assert not beside.exists()
    np.savez(beside, mine=np.ones(3))
    with pytest.raises(ct.InputError, match="move it"):
        ct.save_volume(volume, path)
    assert list(np.load(beside)) == ["mine"]


def test_a_table_scales_a_bound_in_hu_by_its_slope():
    table = DensityTable(name="table", hu=(-1000, 0, 1000), columns={"mass-density": (0, 1, 1.6)})
    grid = ct.Grid(shape=(2, 4, 4), voxel_mm=(5, 5, 5))
    bound = even_uncertainty(ct.Grid(shape=(1, 2, 2), voxel_mm=(10, 10, 10)), "hu", noise=10)
    volume = ct.Volume(values=np.tile([-500, -500, 500, 500], (2, 4, 1)), grid=grid, quantity="hu", uncertainty=bound)
    converted = converted_by_table(volume, table, "mass-density").uncertainty_map()
    assert converted.values[1, 3] == pytest.approx([0.01, 0.01, 0.006, 0.006])


def test_a_derived_volume_keeps_no_bound_that_does_not_hold():
    both = ct.open_session(SAMPLES / "session-format-2.ctstudio").volumes[0]
    both = replace(both, quantity="hu", energy_kev=70, uncertainty=even_uncertainty(both.grid, "hu", noise=5))
    assert both.converted("hu", 70).uncertainty is both.uncertainty
    derived = [both.converted("hu", 50), both.converted("mass-density"), *both.basis_images().values()]
    assert not any(one.uncertainty for one in derived)
