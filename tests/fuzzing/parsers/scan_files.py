"""scan.toml with its projection matrices, and the elements of a MATLAB file."""

import numpy as np
import scipy.io

from ctstudio import open_scan
from ctstudio.common.errors import error_context
from ctstudio.core.projection_matrices import MATRICES_KEY, keys_of_matrices
from ctstudio.io.common.toml_section import TomlSection
from ctstudio.io.refusals import decoding
from ctstudio.io.scans import matlab
from ctstudio.io.scans.matrices import read_matrices
from tests.fuzzing import mutations
from tests.fuzzing.trials import Parser
from tests.vendor_files import written

COUNTS = np.random.default_rng(0).integers(500, 900, (3, 2, 8)).astype("<u2")
CONE = """format = 1
name = "Tank"
patient_position = "HFP"
[geometry]
beam = "cone"
detector = "flat"
source_to_isocentre_mm = 600.0
source_to_detector_mm = 900.0
column_pitch_mm = 12.0
row_pitch_mm = 12.0
column_offset_mm = [0.5, 1, 2]
row_offset_mm = 1.0
angles_deg = { start = 0.0, step = 120.0 }
detector_roll_deg = 0.5
feed_mm_per_turn = 5.0
[data]
projections = "counts.npy"
flat = 1000
dark = 10
binning = 2
photons_per_count = 1.5
[volume]
shape = [2, 20, 20]
voxel_mm = [8.0, 8.0, 8.0]
centre_mm = [0.0, 1.0, 0.0]
[spectrum]
weighting = "energy"
energies_keV = [40.0, 60.0, 80.0]
photons = [0.2, 0.4, 0.3]
[orientation]
turn_deg = 90
"""
FAN = """format = 1
[geometry]
beam = "fan"
detector = "curved"
source_to_isocentre_mm = 600.0
source_to_detector_mm = 900.0
column_pitch_mm = 12.0
row_pitch_mm = 1.0
angles_deg = [0, 60, 120, 180, 240, 300]
[data]
projections = "counts.raw"
kind = "counts"
axes = "view column"
raw_shape = [6, 8]
raw_type = "uint16"
raw_header_bytes = 0
flip_columns = true
air_region = [0, 1]
[volume]
voxel_mm = [1.0, 4.0, 4.0]
"""


def write_scans(folder):
    np.save(folder / "counts.npy", COUNTS)
    written(folder / "counts.raw", COUNTS.tobytes())
    return [written(folder / "cone.toml", CONE), written(folder / "fan.toml", FAN)]


def write_matrices(folder):
    turns = [(np.cos(angle), np.sin(angle)) for angle in np.radians([0, 120, 240])]
    camera = np.array([[75, 0, 3.5], [0, 75, 0.5], [0, 0, 1]])
    rows = np.concatenate([camera @ [[c, s, 0, 0], [0, 0, 1, 0], [-s, c, 0, 600]] for c, s in turns])
    np.savetxt(folder / "matrices.txt", rows, fmt="%.6f", header="three rows a view")
    return [folder / "matrices.txt"]


def read_poses(path):
    with error_context(file=path):
        matrices = read_matrices(TomlSection({MATRICES_KEY: path.name}, None, [path]), len(COUNTS))
        return keys_of_matrices(matrices, *COUNTS.shape[1:], 12.0, 12.0)[0]


def are_finite(keys, _):
    assert all(np.isfinite(one).all() for one in keys.values() if not isinstance(one, str))


def is_sound_scan(scan, _):
    poses = scan.geometry.poses()
    numbers = scan.signal, scan.flat, poses.source_mm, poses.centre_mm, scan.grid.voxel_mm, scan.grid.centre_mm
    assert all(np.isfinite(one).all() for one in numbers)
    assert scan.signal.shape == scan.geometry.shape and min(scan.grid.voxel_mm) > 0


def write_matlab(folder):
    inner = {"angles": np.arange(3.0), "unit": "mm", "notes": np.array([1, "a"], object)}
    scipy.io.savemat(folder / "5.mat", {"s": {"proj": COUNTS, "parameters": inner}})
    scipy.io.savemat(folder / "7.mat", {"s": {"proj": COUNTS, "parameters": inner}}, do_compression=True)
    scipy.io.savemat(folder / "4.mat", {"proj": COUNTS[:, 0]}, format="4")
    return sorted(folder.glob("*.mat"))


def read_matlab(path):
    with error_context(file=path), decoding("a MATLAB file"):  # around SciPy
        return [stack.whole() for stack in matlab.read_header(path).stacks.values()]


def is_small(arrays, _):
    assert sum(one.size for one in arrays) < 20 * COUNTS.size


def holds_nothing(arrays, _):
    assert not arrays


PARSERS = [
    Parser("scan.toml", write_scans, open_scan, mutations.OF_TEXT, is_sound_scan),
    Parser("matrices", write_matrices, read_poses, mutations.OF_TEXT, are_finite),
    Parser("matlab", write_matlab, read_matlab, mutations.OF_BYTES, is_small, holds_nothing),
]
