"""Volumes in each format, their descriptions, and structure sets."""

import gzip
import json
import re
import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import uid

from ctstudio.core.provenance import Provenance
from ctstudio.io.structure_sets.reader import read_structure_sets
from ctstudio.io.volume_file import complete, read_stored, read_volume, save_volume
from ctstudio.io.volumes.description import DESCRIPTION_KEY, describe
from ctstudio.io.volumes.sidecar import SIDECAR_ENDING
from ctstudio.io.volumes.uncertainty_file import UNCERTAINTY_ENDING
from tests import volume_samples as samples
from tests.fuzzing import mutations
from tests.fuzzing.trials import Parser
from tests.structure_sets import box, item, save, structure_set
from tests.trusted import trusted_volume

SIDECAR = Path(__file__).parents[2] / "samples" / f"description-format-2.npy{SIDECAR_ENDING}"
DICOM_TYPES = re.compile(rb"AE|CS|DS|IS|LO|OB|OW|SH|SQ|UI|UL|US")
DICOM_NUMBERS = [b"0", b"-1", b"1e30", b"nan", b"inf", b"2000000000", b"1e-30", b"", b"x", b"1\\2", b"65535"]


def in_gzip(random, data):
    """Damage what is packed, so that the checksum holds."""
    with suppress(OSError, EOFError, zlib.error):
        data = gzip.compress(random.choice(mutations.OF_BYTES)(random, gzip.decompress(data)), mtime=0)
    return data


def zero_tail(random, data):
    return data[: random.randrange(len(data))].ljust(len(data), b"\0")


def set_tiff_tag(random, data):
    """Change the type, the count or the value of a tag in a plain little-endian file."""
    if not (found := list(re.finditer(rb"[\0-\x53]\x01[\2-\5]\0", data))):
        return data
    offset, form = random.choice([(2, "<H"), (4, "<I"), (8, "<I"), (8, "<I")])
    new = struct.pack(form, random.choice([*range(20), *mutations.ODD_INTEGERS]) % 256 ** struct.calcsize(form))
    at = random.choice(found).start() + offset
    return data[:at] + new + data[at + len(new) :]


def set_dicom_value(random, data):
    """Give a short element of an explicit file another value or type, or drop it, and keep its length true."""
    if not (found := [one for one in DICOM_TYPES.finditer(data) if one.start() >= 136]):
        return data
    at = random.choice(found).start()
    end = at + 4 + int.from_bytes(data[at + 2 : at + 4], "little")
    if random.random() < 0.2:
        return data[: at - 4] + data[end:]
    kind = data[at : at + 2] if random.random() < 0.8 else random.choice([b"DS", b"US", b"LO", b"FD", b"PN", b"AT"])
    parts = data[at + 4 : end].split(b"\\")
    odd = struct.pack("<H", random.choice(mutations.ODD_INTEGERS) % 65536)
    parts[random.randrange(len(parts))] = odd if kind == b"US" else random.choice(DICOM_NUMBERS)
    value = b"\\".join(parts)[:60_000]
    value += b" " * (len(value) % 2)
    return data[:at] + kind + struct.pack("<H", len(value)) + value + data[end:]


def set_digit(random, data):
    """Keep every length, as the elements of a sequence must."""
    if not (found := list(re.finditer(rb"[-\d.]", data))):
        return data
    at = random.choice(found).start()
    return data[:at] + bytes([random.choice(b"0123456789e-.\\ ")]) + data[at + 1 :]


def read(path):
    stored = read_stored(path)
    return complete(stored, path, "hu", None, (1, 1, 1) if stored.steps_mm is None else None)


def is_sound(volume, _):
    assert volume.values.dtype == np.float32 and volume.values.shape == volume.grid.shape
    assert np.isfinite(volume.values).all() and np.isfinite([volume.grid.voxel_mm, volume.grid.centre_mm]).all()
    assert min(volume.grid.voxel_mm) > 0


def is_whole(volume, whole):
    assert volume.warnings != whole.warnings or (
        np.array_equal(volume.values, whole.values) and volume.grid == whole.grid
    )


def dicom_files(folder):
    """Only the plain series keeps all its slices, so that a trial is quick."""
    paths = samples.dicom_files(folder)
    for other in list(folder.glob("*/IM[01]")):
        if other.parent.name != "plain":
            other.unlink()
    return paths


def described(folder):
    """A description with every part: in a header and in a file of its own. And the uncertainty beside a volume."""
    provenance = Provenance.from_dict(json.loads(SIDECAR.read_text())["provenance"])
    volume = replace(trusted_volume(), provenance=provenance, patient_position="HFS", kvp=120)
    volume = replace(volume, values=volume.values[:2, 4:8, 4:8], grid=replace(volume.grid, shape=(2, 4, 4)))
    for name in ("a.npy", "b.mha"):
        save_volume(volume, folder / name)
    header, _, values = (folder / "b.mha").read_bytes().partition(b"LOCAL\n")
    assert f"{DESCRIPTION_KEY} = {describe(volume)}".encode() in header
    samples.written(folder / "b.raw", values)
    (folder / f"b.mha{UNCERTAINTY_ENDING}").rename(folder / f"b.mhd{UNCERTAINTY_ENDING}")
    mhd = samples.written(folder / "b.mhd", header + b"b.raw\n")
    return [folder / f"a.npy{SIDECAR_ENDING}", mhd, mhd, folder / f"a.npy{UNCERTAINTY_ENDING}"]


def read_described(path):
    if path.suffix == ".mhd":
        return read_volume(path)
    return read_volume(path.with_name("a.npy"), quantity="electron-density", voxel_mm=(5, 2, 2))


def is_sound_with_uncertainty(volume, whole):
    is_sound(volume, whole)
    json.loads(describe(volume))  # it can be saved again
    if volume.uncertainty:
        assert all(
            np.array_equal(part, whole.uncertainty.parts[name]) for name, part in volume.uncertainty.parts.items()
        )


def is_whole_with_uncertainty(volume, whole):
    assert volume.warnings != whole.warnings or (volume.uncertainty and volume.estimates == whole.estimates)


def structure_sets(folder):
    paths = []
    for syntax in (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian):
        body, rod = [box(-9, 9, -8, 8.25, z) for z in (0, 2.5, 5)], [box(1, 2, 3, 4, 2.5)]
        dataset = structure_set(("Body", body), ("Rod", rod), SOPInstanceUID="1.2.3")
        dataset.RTROIObservationsSequence = [item(ReferencedROINumber=2, RTROIInterpretedType="EXTERNAL")]
        if syntax == uid.ExplicitVRLittleEndian:
            _without_lengths(dataset)
        (folder / syntax.keyword).mkdir()
        paths.append(save(dataset, folder / syntax.keyword / "RS.dcm", syntax))
    return paths


def _without_lengths(dataset):
    for element in dataset.iterall():
        if element.VR == "SQ":
            element.is_undefined_length = True
            for entry in element.value:
                entry.is_undefined_length_sequence_item = True


def outlines(opened):
    return [(roi.name, roi.centre_mm, len(roi.structure.slabs)) for roi in opened.rois]


def are_sound_regions(opened, _):
    assert opened.rois and len({roi.name for roi in opened.rois}) == len(opened.rois)
    assert all(np.isfinite(centre_mm).all() and count for _, centre_mm, count in outlines(opened))


def are_whole_regions(opened, whole):
    assert outlines(opened) == outlines(whole)


OF_BYTES = [*mutations.OF_BYTES, zero_tail]
OF_HEADERS = [*mutations.OF_TEXT, mutations.set_number, mutations.set_integer, zero_tail]
OF_DICOM = [*OF_BYTES, *[set_dicom_value] * 6, set_digit, set_digit]
PARSERS = [
    Parser("metaimage", samples.metaimages, read, OF_HEADERS, is_sound, is_whole),
    Parser("nrrd", samples.nrrds, read, OF_HEADERS, is_sound, is_whole),
    Parser("nifti", samples.niftis, read, [*OF_BYTES, in_gzip, in_gzip], is_sound, is_whole),
    Parser(
        "tiff-volume", samples.tiffs, read, [*OF_BYTES, *[set_tiff_tag] * 4, mutations.set_number], is_sound, is_whole
    ),
    Parser(
        "numpy-volume",
        samples.numpy_files,
        read,
        [*OF_BYTES, mutations.set_number, mutations.set_word],
        is_sound,
        is_whole,
    ),
    Parser("dicom-volume", dicom_files, read, OF_DICOM, is_sound, is_whole),
    Parser(
        "volume-description",
        described,
        read_described,
        mutations.OF_TEXT,
        is_sound_with_uncertainty,
        is_whole_with_uncertainty,
    ),
    Parser(
        "structure-set",
        structure_sets,
        read_structure_sets,
        [*OF_DICOM, *[set_digit] * 4],
        are_sound_regions,
        are_whole_regions,
    ),
]
