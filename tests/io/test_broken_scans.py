"""Damaged files give an `InputError` of one line, or a scan, and nothing else."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctstudio import InputError, open_scan
from ctstudio.io.scans import rtk
from ctstudio.io.scans.readers import read_header
from tests import vendor_files
from tests.vendor_files import cone_scan, written

VICTIMS = {
    "truebeam": ("Scan.xml", "Acquisitions/123/Proj_00001.xim", "Calibrations/ASC/Factory/Calibration.xml"),
    "obi": ("Scan0/Proj_00000.hnd", "ProjectionInfo.xml"),
    "elekta": ("00001.1.3.46.423632.9.his", "_Frames.xml", "Reconstruction/1.3.46.9.INI.XVI"),
    "nikon": ("a.xtekct",),
    "bruker": ("a.log",),
    "ct_pd": ("0.dcm",),
    "rt_images": ("0",),
    "rtk": ("geometry.xml",),
    "matlab": ("a.mat",),
}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    writers = vars(vendor_files) | {"rtk": lambda folder: rtk.save_rtk(cone_scan(), folder)}
    made = {name: tmp_path_factory.mktemp(name) for name in VICTIMS}
    for name, folder in made.items():
        writers[name](folder)
    return made


@pytest.mark.parametrize(("vendor", "name"), [(vendor, name) for vendor, names in VICTIMS.items() for name in names])
@settings(max_examples=20)
@given(place=st.floats(0, 1), cut=st.sampled_from([0, 1, 4, 10**9]), put=st.binary(max_size=4) | st.just(b"9e99"))
def test_a_mutated_file_is_read_or_refused(folders, vendor, name, place, cut, put):
    path = folders[vendor] / name
    whole = path.read_bytes()
    at = int(place**3 * len(whole))  # mostly in the header
    path.write_bytes(whole[:at] + put + whole[at + cut :])
    try:
        for stack in read_header(folders[vendor]).stacks.values():
            assert stack.frame(0).shape == stack.shape[1:]
    except InputError as error:
        assert error.file and "\n" not in str(error)
    finally:
        path.write_bytes(whole)


ENTITIES = '<!DOCTYPE a [<!ENTITY b "c">]><RTKThreeDCircularGeometry>&b;</RTKThreeDCircularGeometry>'
VIEW = "<RTKThreeDCircularGeometry version='{}'><Projection>{}</Projection></RTKThreeDCircularGeometry>"


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.xml", ENTITIES, "never expanded"),
        ("a.xml", "<a>" * 99 + "</a>" * 99, "over 64 deep"),
        ("a.xml", VIEW.format(4, ""), "newer"),
        (
            "a.xml",
            VIEW.format(3, "<OutOfPlaneAngle>2</OutOfPlaneAngle>"),
            "OutOfPlaneAngle: must be zero",
        ),
        ("a.xml", VIEW.format(3, f"<Matrix>{'1 ' * 12}</Matrix>"), "contradicts"),
        ("a1.his", vendor_files.his(np.ones((4, 4)))[:-1], "cut short"),
        ("a1.hnd", bytes(120) + struct.pack("<2I", 2**31, 2**31) + bytes(900), "the limit"),
        ("a.h5", "text", "damaged"),
        ("a.xtekct", "[XTekCT]", "SrcToObject: is missing"),
        ("a.docx", "", "known format"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_broken_file_is_named_with_its_cause(name, content, words, tmp_path):
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        open_scan(written(tmp_path / name, content))


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", objects=np.array([{}]), counts=np.ones((12, 8)))
    assert read_header(tmp_path / "a.npz").skipped == ["objects.npy (holds object, not real numbers)"]


def test_a_frame_that_the_header_lists_must_be_there(tmp_path):
    (vendor_files.nikon(tmp_path).parent / "Pièce_0072.tif").unlink()
    with pytest.raises(InputError, match="lists 72 projections, and 71 were found"):
        open_scan(tmp_path)
