"""Jobs that cannot fit, and sizes that cannot be meant, are refused early and for their true cause."""

import re
import sys
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psutil
import pytest

import ctstudio as ct
from ctstudio.app.editing.scan_edits import edited_grid
from ctstudio.common import free_memory
from ctstudio.common.number_text import parse_count, parse_number, parse_numbers
from ctstudio.physics.library import WATER
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.recon.least_memory import require_room_to_reconstruct
from tests.commands import run
from tests.scans import SLICE, fan_scan, geometry

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
LARGE_SCAN = """format = 1
[geometry]
beam = "parallel"
column_pitch_mm = 0.1
row_pitch_mm = 0.1
angles_deg = { step = 0.36 }
[data]
projections = "frames.npy"
kind = "line-integrals"
"""


@contextmanager
def own_limit(flag, room_bytes):
    resource = pytest.importorskip("resource")
    kind, field = (resource.RLIMIT_AS, "vms") if flag == "-v" else (resource.RLIMIT_DATA, "data")
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), field) + int(room_bytes), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


@pytest.fixture
def leave_free(monkeypatch):
    return lambda size_bytes: monkeypatch.setattr(free_memory, "_rooms", lambda: [(size_bytes, "")])


@on_linux
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_what_is_called_free_under_the_processs_own_limit_can_be_had(flag):
    with own_limit(flag, 1e9):
        free_bytes = free_memory.free_memory_bytes()
        assert 0 < np.empty(int(free_bytes), np.uint8).size <= 1e9 - free_memory.BUFFERS_BYTES
        with pytest.raises(ct.InputError, match=rf"is free under this process's limit of .* \(ulimit {flag}\)"):
            free_memory.require_memory(1e9, what="it")


@on_linux
def test_threads_that_are_still_to_start_take_address_space(monkeypatch):
    with own_limit("-v", 2e9):
        frees_bytes = []
        for count in (1, 1000):
            monkeypatch.setattr(free_memory, "thread_count", lambda count=count: count)
            frees_bytes.append(free_memory.free_memory_bytes())
    assert frees_bytes[1] == free_memory.SMALL_BYTES < frees_bytes[0]


@pytest.mark.parametrize("place", ["memory", "memory/slurm/job"], ids=["container", "job"])
def test_a_control_group_of_version_1_limits_the_memory(place, tmp_path, monkeypatch):
    (group := tmp_path / place).mkdir(parents=True)
    (tmp_path / "own").write_text("5:cpu,cpuacct:/other\n4:memory:/slurm/job\n0::/\n")
    (group / "memory.limit_in_bytes").write_text("9000000\n")
    (group / "memory.usage_in_bytes").write_text("8000000\n")
    (group / "memory.stat").write_text("active_file 5\ntotal_active_file 1000000\ntotal_inactive_file 2000000\n")
    monkeypatch.setattr(free_memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(free_memory, "GROUPS", tmp_path)
    with pytest.raises(ct.InputError, match="4 MB is free under the limit of this container or job"):
        free_memory.require_memory(5e6, what="it")


@on_linux  # elsewhere the file may not be sparse
@pytest.mark.parametrize(("command", "free_bytes"), [("reconstruct", 1e9), ("convert", 2e8), ("calibrate", 2e8)])
def test_a_scan_that_is_too_large_is_refused_unread_with_a_binning(command, free_bytes, leave_free, tmp_path, capsys):
    np.lib.format.open_memmap(tmp_path / "frames.npy", "w+", np.uint8, (500, 400, 600))
    (tmp_path / "scan.toml").write_text(LARGE_SCAN)
    leave_free(free_bytes)
    tracemalloc.start()
    status = run(command, tmp_path / "scan.toml", "-o", tmp_path / ("out.npy" if command == "reconstruct" else "out"))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 2 and peak_bytes < 1e8
    assert re.search(r"data\.binning: .* would fit with 2 × 2 of these pixels binned into one", capsys.readouterr().err)


def test_where_binning_cannot_help_the_grid_is_blamed(leave_free):
    leave_free(2e9)
    layout = geometry("cone", views=60_000)
    require_room_to_reconstruct(layout, ct.Grid(shape=(100, 100, 100), voxel_mm=(1, 1, 1)))
    with pytest.raises(ct.InputError, match=r"^volume: .* alone takes 8.0 GB, so use fewer or larger voxels$"):
        require_room_to_reconstruct(layout, ct.Grid(shape=(1000, 1000, 1000), voxel_mm=(1, 1, 1)))


def test_measuring_writing_masking_and_simulating_check_the_memory_first(leave_free, tmp_path):
    grid = ct.Grid(shape=(20, 256, 256), voxel_mm=(1, 1, 1))
    volume = ct.Volume(values=np.ones(grid.shape, np.float32), grid=grid, quantity="electron-density")
    whole, shape = (
        ct.Region(name="All", radius_mm=300, length_mm=50),
        ct.Shape(kind="box", material="water", width_mm=90),
    )
    leave_free(1e5)
    for call in (
        lambda: ct.measure(volume, [whole]),
        lambda: ct.region_mask(whole, grid),
        lambda: ct.save_volume(volume, tmp_path / "series"),
        lambda: ct.register(volume, to=volume),
        lambda: ct.DigitalPhantom.from_shapes([shape]).truth(grid),
        lambda: ct.simulate(shape, geometry(), ct.Spectrum(energies_kev=[60], photons=[1], weighting="included")),
    ):
        with pytest.raises(ct.InputError, match=r"needs about .* of memory"):
            call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("error", [MemoryError(), ImportError("a.so: failed to map segment from shared object")])
def test_memory_that_runs_out_all_the_same_gives_one_line(error, monkeypatch, capsys, tmp_path):
    def fail(*_):
        raise error

    monkeypatch.setattr("ctstudio.cli.exporting.open_with_unsaid", fail)
    assert run("export", tmp_path / "a.nii", "-o", tmp_path / "b.nii") == 2
    assert re.fullmatch(r"ctstudio: the memory ran out.*\n", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("voxel_mm = [1e-6, 1e-6, 1e-6]", "volume.voxel_mm: 1e-06 is too small"),
        ("voxel_mm = [1e-300, 1e-300, 1e-300]", "volume.voxel_mm: 1e-300 is too small"),
        ("voxel_mm = [1e-3, 1e-3, 1e-3]\nshape = [1, 8, 8]", "volume.voxel_mm: is 0.001 mm.*too small"),
        ("voxel_mm = [1775, 1775, 1775]\nshape = [1, 8, 8]", "volume.voxel_mm: is 1775 mm.*too large"),
        ("voxel_mm = [3, 3, 1775]\nshape = [1, 8, 8]", "volume.voxel_mm: 1775 is too large"),
        ("voxel_mm = [1e30, 1e30, 1e30]", r"volume.voxel_mm: 1e\+30 is too large"),
        (f"shape = [1, 8, {2**63 - 1}]", "volume.shape: .* is too large"),
        ("centre_mm = [0, 0, 9000]", "volume.centre_mm: .* outside the field of view"),
    ],
)
def test_a_wrong_grid_is_blamed_on_the_key_that_is_wrong(keys, words, tmp_path):
    ct.save_scan(fan_scan(), tmp_path / "scan")
    path = tmp_path / "scan" / "scan.toml"
    path.write_text(re.sub(r"(?s)\[volume\].*?(?=\n\[\w|\Z)", f"[volume]\n{keys}\n", path.read_text()))
    with pytest.raises(ct.InputError, match=words):
        ct.reconstruct(ct.open_scan(path), ct.Fbp())


@pytest.mark.parametrize(
    "call",
    [
        lambda: parse_number("1e999"),
        lambda: parse_numbers("1, 1e999"),
        lambda: parse_count("9" * 5000),
        lambda: edited_grid(SLICE, {"shape": "1e9 1 1"}),
        lambda: replace(SLICE, shape=(1, 1, 10**30)),
        lambda: ct.Polyquant(epochs=10**400),
        lambda: ct.Shape(kind="box", material="water", width_mm=10**400),
        lambda: geometry(columns=10**12),
        lambda: geometry("cone", feed_mm_per_turn=1e12).default_grid(),
    ],
)
def test_an_absurd_number_is_too_large_and_not_of_a_wrong_type(call):
    with pytest.raises(ct.InputError, match="too large") as refusal:
        call()
    assert not isinstance(refusal.value, TypeError) and len(str(refusal.value)) < 200


def test_a_tiny_typed_voxel_is_too_small():
    with pytest.raises(ct.InputError, match=r"voxel_mm: .* is too small"):
        edited_grid(SLICE, {"voxel_mm": "1e-7 1 1"})


def test_a_very_fine_spectrum_is_grouped_and_passes_water_alike():
    energies_kev = np.linspace(20, 120, 4500)
    photons = np.random.default_rng(0).random(energies_kev.size) * (121 - energies_kev)
    spectrum = ct.Spectrum(energies_kev=energies_kev, photons=photons, weighting="included")
    fine, grouped = (detected_spectrum(spectrum.beam, with_every_energy=one) for one in (True, False))
    assert (spectrum.detected()[0].size, grouped.energies_kev.size) == (4500, 2000)
    passed = [one.typical @ np.exp(-300 * WATER.attenuation_per_mm(one.energies_kev)) for one in (fine, grouped)]
    assert passed[1] == pytest.approx(passed[0], rel=1e-5)
