"""Reading series as scanners write them. The files here are made attribute by attribute, not by our writer."""

import shutil
import subprocess

import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid

from ctstudio import InputError
from ctstudio.analysis.sampling import value_at
from ctstudio.io.volume_file import read_volume

SHAPE = 6, 32, 36
HU = np.random.default_rng(0).integers(-1000, 1500, SHAPE) // 2 * 2


def series(values=HU, across=(1, 0, 0), down=(0, 1, 0), step=(0, 0, 2.5), number=1, **more):
    """Slices have different rescales, and numbers that are not in their order."""
    series_uid, images = uid.generate_uid(), []
    for at, plane in enumerate(values):
        image = Dataset()
        image.SOPClassUID, image.Modality, image.SeriesInstanceUID = uid.CTImageStorage, "CT", series_uid
        image.SeriesNumber, image.InstanceNumber, image.ImageType = number, at * 5 % 7, ["ORIGINAL", "PRIMARY", "AXIAL"]
        image.ImageOrientationPatient, image.PixelSpacing = [round(one, 8) for one in (*across, *down)], [0.8, 0.5]
        image.ImagePositionPatient = np.round(np.add((10, 20, -3), np.multiply(at, step)), 6).tolist()
        image.RescaleSlope, image.RescaleIntercept = 1 + at % 2, -1024
        image.set_pixel_data(((plane + 1024) // (1 + at % 2)).astype(np.uint16), "MONOCHROME2", 16)
        image.update(more)
        images.append(image)
    return images


def write(folder, images, prefix="im"):
    folder.mkdir(parents=True, exist_ok=True)
    for at, image in enumerate(images):
        image.save_as(folder / f"{prefix}{at * 4 % 11}", enforce_file_format=True)
    return folder


def test_a_folder_a_zip_or_one_file_among_other_objects(tmp_path):
    folder = write(
        tmp_path / "export" / "1", series(AcquisitionDate="20260102", AcquisitionTime="0304", PatientName="Doe")
    )
    write(folder, series(HU[:1], ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]), "scout")
    write(folder, series(HU[:1], SOPClassUID=uid.RTDoseStorage, Modality="RTDOSE"), "dose")
    (folder / "notes.txt").write_text("Monday")
    shutil.copy(folder / "im0", folder / "im0 (copy)")
    archive = shutil.make_archive(tmp_path / "export", "zip", tmp_path / "export")
    for path in (tmp_path / "export", archive, folder / "im4"):
        volume = read_volume(path)
        assert np.array_equal(volume.values, HU)
        assert [volume.grid.centres_mm(axis)[0] for axis in range(3)] == pytest.approx([-3, 20, 10])
        assert (volume.label, volume.grid.voxel_mm, volume.warnings) == ("CT number (HU)", (2.5, 0.8, 0.5), ())
        assert volume.acquired == "2026-01-02T03:04:00"
        assert all(kind in volume.notes[-1] for kind in ("RTDOSE", "localiser", "not DICOM", "copy"))
        assert "Doe" not in repr(volume)


def test_several_series_are_listed_and_never_mixed(tmp_path):
    write(write(tmp_path, series(number=3, SeriesDescription="Soft")), series(HU[:4] + 2, number=2), "other")
    with pytest.raises(InputError, match="1: series 2 of 4 slices; 2: series 3 'Soft' of 6 slices"):
        read_volume(tmp_path)
    assert np.array_equal(read_volume(tmp_path, series=2).values, HU)
    assert np.array_equal(read_volume(tmp_path / "other0").values, HU[:4] + 2)


@pytest.mark.parametrize(
    ("across", "down", "step"),
    [
        ((-1, 0, 0), (0, 1, 0), (0, 0, 2)),  # feet first
        ((-1, 0, 0), (0, -1, 0), (0, 0, -2)),  # prone
        ((0, 1, 0), (0, 0, -1), (2, 0, 0)),  # sagittal
        ((1, 0, 0), (0, np.cos(0.3), -np.sin(0.3)), (0, 0, 2)),  # a tilted gantry, whose stack is sheared
    ],
)
def test_each_pixel_ends_up_where_its_header_puts_it(tmp_path, across, down, step):
    steps = np.array([step, np.multiply(down, 0.8), np.multiply(across, 0.5)])
    places = (10, 20, -3) + np.moveaxis(np.indices(SHAPE), 0, -1) @ steps
    ramp = np.rint(places @ (7, 11, 13) / 2).astype(int) * 2
    volume = read_volume(write(tmp_path, series(ramp, across, down, step)))
    for index in ((2, 10, 5), (3, 20, 30)):
        assert value_at(volume, places[index][::-1]) == pytest.approx(ramp[index], abs=1 + 18 * bool(volume.warnings))
    assert bool(volume.warnings) == (0 < down[1] < 1)


@pytest.mark.parametrize(
    ("harm", "said"),
    [
        (lambda images: images.pop(2), r"1 slice is missing.*none between -0\.50 and 4\.50 mm"),
        (lambda images: setattr(images[2], "ImagePositionPatient", [10, 20, 2.9]), "do not lie evenly"),
        (lambda images: setattr(images[2], "ImagePositionPatient", [10, 20, -3]), "two slices lie at -3.00 mm"),
        (lambda images: setattr(images[2], "PixelSpacing", [1, 1]), "im8: PixelSpacing: differs"),
        (lambda images: delattr(images[2], "RescaleSlope"), "im8: RescaleSlope: is missing"),
        (lambda images: setattr(images[2], "PixelData", b"short!"), "im8: is cut short"),
        (
            lambda images: [one.update({"SOPClassUID": uid.MRImageStorage, "Modality": "MR"}) for one in images],
            "holds no CT images",
        ),
    ],
)
def test_a_faulty_series_is_refused_with_the_cause(tmp_path, harm, said):
    harm(images := series())
    with pytest.raises(InputError, match=said):
        read_volume(write(tmp_path, images))


@pytest.mark.parametrize("command", ["dcmcrle", "dcmcjpeg", "dcmcjpls", "dcmconv +td", "dcmconv +tb", "dcmconv +ti -F"])
def test_compressions_by_dcmtk(tmp_path, tool, command):
    program, *flags = command.split()
    for file in write(tmp_path, series()).iterdir():
        subprocess.run([tool(program), *flags, file, file], check=True)
    assert np.array_equal(read_volume(tmp_path).values, HU)


def test_jpeg_2000_padding_and_a_lossy_past(tmp_path):
    images = series(LossyImageCompression="01", RescaleSlope=1, RescaleIntercept=0)
    for image, plane in zip(images, np.where(HU > 1400, -3024, HU).astype(np.int16), strict=True):
        image.set_pixel_data(plane, "MONOCHROME2", 16)
        image.add_new("PixelPaddingValue", "US", 65536 - 3024)
        image.compress(uid.JPEG2000Lossless, encoding_plugin="pylibjpeg")
    volume = read_volume(write(tmp_path, images))
    assert np.array_equal(volume.values, np.where(HU > 1400, -1000, HU))
    assert ["with loss" in text for text in volume.warnings] == [True]


def test_an_enhanced_file_with_many_frames(tmp_path):
    def group(**sequences):
        made = Dataset()
        for name, attributes in sequences.items():
            setattr(made, name, [Dataset()])
            made[name][0].update(attributes)
        return made

    image = Dataset()
    image.SOPClassUID, image.Modality = uid.EnhancedCTImageStorage, "CT"
    image.set_pixel_data((HU[::-1] + 1000).astype(np.uint16), "MONOCHROME2", 16)
    image.SharedFunctionalGroupsSequence = [
        group(
            PlaneOrientationSequence={"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]},
            PixelMeasuresSequence={"PixelSpacing": [1, 1]},
            PixelValueTransformationSequence={"RescaleSlope": 1, "RescaleIntercept": -1000},
        )
    ]
    image.PerFrameFunctionalGroupsSequence = [
        group(PlanePositionSequence={"ImagePositionPatient": [0, 0, -2 * at]}) for at in range(len(HU))
    ]
    pydicom.dcmwrite(tmp_path / "all.dcm", image, enforce_file_format=True)
    assert np.array_equal(read_volume(tmp_path / "all.dcm").values, HU)
