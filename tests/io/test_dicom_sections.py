"""Series with phases, with sections of different thickness, and with padding. Each is made attribute by attribute."""

import numpy as np
import pytest
from pydicom import Dataset, uid

from ctstudio import InputError
from ctstudio.io.volume_file import read_volume

SERIES = uid.generate_uid()


def dataset(**attributes):
    made = Dataset()
    made.update(attributes)
    return made


def save(folder, pixels, **attributes):
    image = dataset(SOPClassUID=uid.CTImageStorage, SeriesInstanceUID=SERIES, RescaleSlope=1, RescaleIntercept=-1024)
    image.ImageOrientationPatient, image.PixelSpacing = [1, 0, 0, 0, 1, 0], [1, 1]
    image.set_pixel_data(np.asarray(pixels, np.uint16), "MONOCHROME2", 16)
    image.update(attributes)
    image.save_as(path := folder / f"{len(list(folder.iterdir()))}.dcm", enforce_file_format=True)
    return path


def save_slice(folder, z_mm, hu, **attributes):
    return save(folder, np.full((2, 2), hu + 1024), ImagePositionPatient=[0, 0, z_mm], **attributes)


def save_enhanced(folder, frames):
    """Each frame is its z, its CT number, and its functional groups."""
    groups = [
        dataset(**{name: [dataset(**own)] for name, own in more.items()})
        for more in ({"PlanePositionSequence": {"ImagePositionPatient": [0, 0, z]}} | own for z, _, own in frames)
    ]
    pixels = [np.full((2, 2), hu + 1024) for _, hu, _ in frames]
    return save(folder, pixels, SOPClassUID=uid.EnhancedCTImageStorage, PerFrameFunctionalGroupsSequence=groups)


def assert_phases(folder, words, levels_hu=(0, 100)):
    with pytest.raises(InputError, match=rf"holds {len(levels_hu)} series.*2: \({words}\) of"):
        read_volume(folder)
    for number, hu in enumerate(levels_hu, start=1):
        volume = read_volume(folder, series=number)
        assert np.unique(volume.values).tolist() == [hu]
        assert volume.grid.voxel_mm[0] == 2
        assert "copy" not in volume.notes[-1]
    assert read_volume(folder, series=2).name == words


@pytest.mark.parametrize(
    ("group", "keyword", "values", "words"),
    [
        ("FrameContentSequence", "TemporalPositionIndex", (2, 10), "phase 10"),
        ("FrameContentSequence", "StackID", ("1", "2"), "stack 2"),
        ("FrameContentSequence", "DimensionIndexValues", ([1, 1], [1, 2]), "index 2"),
        ("CardiacSynchronizationSequence", "NominalPercentageOfCardiacPhase", (40, 75), "cardiac phase 75 %"),
        (
            "RespiratorySynchronizationSequence",
            "NominalPercentageOfRespiratoryPhase",
            (0, 50),
            "respiratory phase 50 %",
        ),
        ("MultienergyCTCharacteristicsSequence", "MonoenergeticEnergyEquivalent", (70, 140), "140 keV"),
    ],
)
def test_each_phase_of_an_enhanced_file_is_a_series(tmp_path, group, keyword, values, words):
    save_enhanced(tmp_path, [(z, 100 * at, {group: {keyword: values[at]}}) for z in (0, 2, 4) for at in (1, 0)])
    assert_phases(tmp_path, words)


@pytest.mark.parametrize(("is_indexed", "words"), [(True, "phase 2"), (False, "file 2")])
def test_a_file_for_each_phase_opens_by_itself(tmp_path, is_indexed, words):
    for at in range(3):
        content = {"FrameContentSequence": {"TemporalPositionIndex": at + 1}} if is_indexed else {}
        last = save_enhanced(tmp_path, [(z, 100 * at, content) for z in (0, 2, 4)])
    assert_phases(tmp_path, words, (0, 100, 200))
    assert read_volume(last).values.mean() == 200


@pytest.mark.parametrize(
    ("attributes", "shift_mm", "words"),
    [
        (lambda at, z: {"AcquisitionNumber": at}, 2, "acquisition 1"),
        (lambda at, z: {"TemporalPositionIdentifier": at + 1}, 1, "phase 2"),
        (lambda at, z: {"TriggerTime": 400 * at, "AcquisitionNumber": z // 4}, 0, "trigger time 400 ms"),
        (lambda at, z: {"AcquisitionTime": f"120{at}0{z}"}, 0, "pass 2"),
    ],
)
def test_phases_among_single_slices(tmp_path, attributes, shift_mm, words):
    for at in range(2):
        for z in (0, 2, 4, 6):
            save_slice(tmp_path, z + at * shift_mm, 100 * at, **attributes(at, z))
    assert_phases(tmp_path, words)


def test_blocks_along_the_couch_are_one_volume_and_a_doubled_slice_is_no_phase(tmp_path):
    for z in range(0, 12, 2):
        save_slice(tmp_path, z, 0, AcquisitionNumber=z // 6, NominalPercentageOfCardiacPhase=75 + z // 4 % 2)
    assert read_volume(tmp_path).grid.shape[0] == 6
    save_slice(tmp_path, 4, 0, AcquisitionNumber=1, NominalPercentageOfCardiacPhase=76)
    with pytest.raises(InputError, match=r"two slices lie at 4\.00 mm"):
        read_volume(tmp_path)


SECTIONS = [(z, 4) for z in (-15, -11, -7, -3)] + [(z, 2) for z in (0, 2, 4, 6, 8)] + [(z, 4) for z in (12, 16)]
SPACINGS = [(z, 2) for z in (0, 2, 4, 6, 10, 14, 18)]


def save_ramp(folder, slices, lost=()):
    for number, (z_mm, thickness_mm) in enumerate(slices):
        if number not in lost:
            save_slice(folder, z_mm, 10 * z_mm, SliceThickness=thickness_mm, InstanceNumber=number)


@pytest.mark.parametrize(("slices", "places_mm"), [(SECTIONS, range(-14, 17, 2)), (SPACINGS, range(0, 19, 2))])
def test_sections_are_resampled_to_the_finest_with_a_warning(tmp_path, slices, places_mm):
    save_ramp(tmp_path, slices)
    volume = read_volume(tmp_path)
    assert volume.grid.centres_mm(0) == pytest.approx(list(places_mm))
    assert volume.values[:, 0, 0] == pytest.approx(10 * np.array(places_mm), abs=0.05)
    assert ["2 to 4 mm apart, and were interpolated" in text for text in volume.warnings] == [True]


@pytest.mark.parametrize(
    ("slices", "lost"),
    [
        *((SECTIONS, [at]) for at in (1, 3, 4, 6, 8, 9)),
        ([(z, 2) for z in range(0, 22, 2)], [5, 7, 9]),
        ([(z, 4) for z in range(0, 12, 2)] + [(z, 2) for z in (12, 13, 14, 15)], [2]),
    ],
)
def test_a_slice_that_is_missing_from_sections_is_refused(tmp_path, slices, lost):
    save_ramp(tmp_path, slices, lost)
    with pytest.raises(InputError, match="missing"):
        read_volume(tmp_path)


@pytest.mark.parametrize(
    ("pad", "declared", "bits", "inner_hu"),
    [
        (63536, {"PixelPaddingValue": 63536}, 16, -1000),
        (63536, {}, 16, -1000),
        (63536, {"PixelPaddingValue": 63536}, 12, 1072),
        (4095, {"PixelPaddingValue": 4095}, 12, 3071),
        (4000, {"PixelPaddingValue": 4095, "PixelPaddingRangeLimit": 3990}, 16, 2976),
    ],
)
def test_a_high_pad_is_vacuum_but_matter_of_its_value_stays(tmp_path, pad, declared, bits, inner_hu):
    pixels = np.pad(np.full((5, 5), 1024, np.uint16), 1, constant_values=pad)
    pixels[3, 3] = pad
    save(tmp_path, pixels, ImagePositionPatient=[0, 0, 0], BitsStored=bits, HighBit=bits - 1, **declared)
    assert read_volume(tmp_path).values[0, 3].tolist() == [-1000, 0, 0, inner_hu, 0, 0, -1000]
