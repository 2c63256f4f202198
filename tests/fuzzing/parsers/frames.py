"""The frames of Varian's and Elekta's imagers. Run them with NUMBA_BOUNDSCHECK=1 after a change to their kernel."""

import struct

import numpy as np

from ctstudio.io.scans.his_frames import WHITE, his_pixels, his_shape, without_missing_readings
from ctstudio.io.scans.varian_checks import checked_hnd_header, checked_xim_header
from ctstudio.io.scans.varian_frames import hnd_pixels, xim_pixels
from tests.fuzzing import mutations
from tests.fuzzing.trials import Parser
from tests.vendor_files import his, hnd, written, xim

# Residuals of all three widths.
PIXELS = np.random.default_rng(0).integers(1, 10 ** np.array([2, 2, 3, 5, 2, 2, 3]), (5, 7))
PROPERTIES = {"GantryRtn": 12.5, "KVNormChamber": 900, "KVCollimatorFoil": "Titanium V1"}


def set_size(place, form):
    """Change the rows or the columns a little, which is the likeliest way to pass for a whole frame."""

    def mutate(random, data):
        at, changed = place + random.randrange(2) * struct.calcsize(form), bytearray(data)
        if at + struct.calcsize(form) <= len(data):
            struct.pack_into(form, changed, at, random.randrange(12))
        return bytes(changed)

    return mutate


def blank_end(random, data):
    return data[: random.randrange(len(data))].ljust(len(data) + random.choice([0, 0, 99]), b"\0")


def write_xim(folder):
    return [written(folder / f"{packs}.xim", xim(PIXELS, packs, **PROPERTIES)) for packs in (True, False)]


def read_xim(path):
    header = checked_xim_header(path)
    return header.shape, xim_pixels(path) if all(header.shape) else np.zeros((0, 0)), map(header.number, PROPERTIES)


def read_hnd(path):
    header = checked_hnd_header(path)
    return header.shape, hnd_pixels(path), map(header.number, header.properties)


def read_his(path):
    pixels = without_missing_readings(his_pixels(path))
    assert 1 <= pixels.min() <= pixels.max() <= WHITE
    return his_shape(path), pixels, ()


def is_sound(result, _):
    shape, pixels, numbers = result
    assert pixels.shape == shape and pixels.size <= 20 * PIXELS.size
    assert np.isfinite([one for one in numbers if one is not None]).all()


def never(*_):
    raise AssertionError("a cut file was read")


def frame_parser(name, write, read, size_change):
    return Parser(name, write, read, [*mutations.OF_BYTES, blank_end, size_change], is_sound, never)


PARSERS = [
    frame_parser("xim", write_xim, read_xim, set_size(12, "<i")),
    frame_parser("hnd", lambda folder: [written(folder / "a.hnd", hnd(PIXELS))], read_hnd, set_size(120, "<I")),
    frame_parser("his", lambda folder: [written(folder / "a.his", his(PIXELS))], read_his, set_size(16, "<H")),
]
