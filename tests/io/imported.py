"""Opening another program's files, and checking that the phantom in them comes out in its place."""

from dataclasses import replace

import pytest

from ctstudio import Fbp
from ctstudio.io.scan_file import read_scan
from ctstudio.io.scans.description import describe_scan
from tests.scans import BONE, FAT, LUNG, MUSCLE, PLACES, mean_near, quietly
from tests.vendor_files import GRID, PLAIN


def opened(path, **tables):
    description = describe_scan(path)
    return read_scan(replace(description, own=description.own | tables))


def assert_in_place(scan):
    volume = quietly(
        replace(scan, grid=GRID, beam=PLAIN), Fbp(quantity="attenuation", energy_kev=70, materials="Water")
    )
    usual = MUSCLE.quantity("attenuation", 70)
    for material, place in PLACES.items():
        assert mean_near(volume, *place) == pytest.approx(material.quantity("attenuation", 70), abs=0.03 * usual)
    above, below = (mean_near(volume, 5, -48, z_mm, 8, 4) / usual for z_mm in (10, -10))
    assert (above > 1.7, below) == (True, pytest.approx(1, abs=0.05))


def plain_fbp(scan, grid=GRID):
    """FBP of the scan exactly as it was read, relative to the phantom's muscle. Its beam may harden."""
    volume = quietly(replace(scan, grid=grid, beam=None), Fbp(quantity="attenuation", as_stated=True, scatter="none"))
    return replace(volume, values=volume.values / mean_near(volume, *PLACES[MUSCLE], 0, 11, 4))


def assert_markers_in_place(volume):
    """Bone on the left and in front, lung on the right, fat behind, and the bead towards the head."""
    bone, lung, fat = (mean_near(volume, *PLACES[material], 0, 11, 4) for material in (BONE, LUNG, FAT))
    above, below = (mean_near(volume, 5, -48, z_mm, 8, 4) for z_mm in (10, -10))
    assert bone > 1.7 and lung < 0.5 and 0.7 < fat < 0.97 and above > 1.5 and 0.85 < below < 1.2


def said(scan_or_header):
    return " ".join([*scan_or_header.notes, *scan_or_header.warnings])


def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
