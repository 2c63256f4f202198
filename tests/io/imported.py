"""Opening another program's files, and checking that the phantom in them comes out in its place."""

from dataclasses import replace

import pytest

from ctstudio import Fbp
from ctstudio.io.scan_file import read_scan
from ctstudio.io.scans.description import describe_scan
from tests.scans import MUSCLE, PLACES, mean_near, quietly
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
