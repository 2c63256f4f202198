"""FleX-ray and phoenix scans: a ball off every axis, and the real files where they are at hand."""

import shutil
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctstudio import Grid, InputError, Projector, open_scan
from ctstudio.io.scans.readers import read_header
from ctstudio.preprocess.axis_bands import reversed_mismatch
from tests import micro_ct_files
from tests.io.imported import opened
from tests.micro_ct_files import BALL_MM, VIEWS, flexray, phoenix

WRITERS = [
    flexray,
    partial(flexray, settings="data settings XRE.txt"),
    phoenix,
    partial(phoenix, logged_deg=np.linspace(40, 400, VIEWS + 1)),
]


@pytest.mark.parametrize("write", WRITERS)
def test_the_ball_is_in_its_place(write, tmp_path):
    path = write(tmp_path)
    headers = [read_header(one) for one in (path, tmp_path, sorted(tmp_path.glob("*.tif"))[9])]
    assert {(header.kind, header.is_orientation_settled) for header in headers} == {(headers[0].kind, False)}
    scan, grid = opened(path, geometry={"column_offset_mm": 0}), Grid(shape=(13, 21, 21), voxel_mm=(1, 1, 1))
    assert (scan.geometry.views, scan.beam.source.kvp, scan.beam.source.is_filtration_known) == (VIEWS, 70, False)
    integrals = -np.log(scan.signal / scan.flat)
    assert (integrals.min(), integrals.max()) == pytest.approx((0, 0.6), abs=0.003)
    blur = Projector(scan.geometry, grid).adjoint(integrals)
    assert [grid.centres_mm(axis)[at] for axis, at in enumerate(np.unravel_index(blur.argmax(), blur.shape))] == list(
        BALL_MM[::-1]
    )


@pytest.mark.parametrize(
    ("write", "lost", "words"),
    [
        (flexray, "scan_000036.tif", "lists 37 projections, and 36 were found"),
        (flexray, "scan_000009.tif", "a frame is missing between"),
        (phoenix, "run700009.tif", "a frame is missing between"),
    ],
)
def test_a_lost_frame_is_refused(write, lost, words, tmp_path):
    write(tmp_path)
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=words):
        open_scan(tmp_path)


@pytest.mark.parametrize(("write", "series"), [(flexray, "scan_#.tif"), (phoenix, "run#.tif")])
def test_a_folder_that_was_described_as_plain_images_opens_as_it_did(write, series, tmp_path):
    write(tmp_path)
    (tmp_path / "scan.toml").write_text(f"""format = 1
from = "."
data = {{ projections = "{series}", flat = 1e4, dark = "" }}
geometry = {{ beam = "parallel", column_pitch_mm = 1, column_offset_mm = 0, angles_deg = {{ step = 10 }} }}""")
    signal = open_scan(tmp_path).signal
    assert len(signal) == VIEWS + 1
    assert signal[0].argmin() == micro_ct_files.picture(0).argmin()


@pytest.fixture(scope="module")
def headers(tmp_path_factory):
    return [write(tmp_path_factory.mktemp("scan")) for write in (flexray, phoenix)]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(which=st.integers(0, 1), place=st.floats(0, 1), put=st.sampled_from(["", "\n", "-", "0", "9e99", "[", ":"]))
def test_a_mutated_header_is_read_or_refused(headers, which, place, put):
    whole = headers[which].read_text()
    at = int(place * len(whole))
    headers[which].write_text(whole[:at] + put + whole[at + 2 :])
    try:
        assert read_header(headers[which]).stacks["projections"].shape[1] == micro_ct_files.ROWS
    except InputError as error:
        assert error.file and "is damaged" not in error.cause
    finally:
        headers[which].write_text(whole)


def test_a_real_flexray_folder(shared, tmp_path):
    shutil.unpack_archive(shared / "files" / "flexray" / "creamer.zip", tmp_path)
    scan = opened(tmp_path / "creamer", data={"binning": 8}, geometry={"column_offset_mm": -0.13})
    layout = scan.geometry
    assert (layout.source_to_isocentre_mm, layout.source_to_detector_mm) == pytest.approx((203.55, 528.01), abs=0.01)
    assert (layout.column_pitch_mm, layout.views, layout.angles_deg[-1]) == pytest.approx((8 * 0.0748, 600, 359.4))
    assert np.median(scan.signal[..., :9] / scan.flat[..., :9]) == pytest.approx(1, abs=0.02)
    assert reversed_mismatch(scan) > 2


def test_a_real_phoenix_header(shared):
    header = read_header(shared / "files" / "phoenix")
    assert (header.shape, header.data, header.spectrum) == ((1300, 2024, 2014), {"flat": 3250}, {"kvp": 90})
    assert (header.geometry["column_pitch_mm"], header.geometry["source_to_isocentre_mm"]) == (0.2, 41.52975)
    with pytest.raises(InputError, match="describes 1,300 projections, and none lies beside it"):
        open_scan(shared / "files" / "phoenix")
