"""Measure how processor time and peak memory grow from a usual job to one that is ten times as large.

usage: python benchmarks/growth.py [WORD ...]        (a few minutes, and 1 GB; it needs Linux)

The words choose the rows whose names hold one of them. Each figure is of one whole command, in a process of its own on
one thread. The benchmark fails if time or memory, beyond those of starting, grow much faster than the job.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ctstudio as ct
from ctstudio.app.document import Document, Imported
from ctstudio.app.storage.session_file import save_session

FACTOR = 10
FASTEST_GROWTH = 15  # for ten times the job
LEAST_S, LEAST_BYTES = 0.5, 20e6  # beyond the start; less than this is noise
SCAN = ["reconstruct", "scan", "--device", "cpu", "--scatter", "none", "-o", "volume.npy"]
FBP = [*SCAN, "--method", "fbp"]
BODY = [ct.Shape(kind="cylinder", material="water", width_mm=160)]
# A child's peak memory starts at that of its parent, so a small process starts each command and measures it.
MEASURING = """import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, 1024 * used.ru_maxrss)
sys.exit(status)"""


class Job(NamedTuple):
    name: str
    usual: int
    prepare: Callable[[Path, int], list[str]]  # writes the input of that size, and returns the command
    compiles: bool = False  # whether it is the first to use some kernels, and so is run once before it is timed


class Cost(NamedTuple):
    seconds: float
    peak_bytes: float


def write_scan(folder: Path, *, views: int = 360, columns: int = 256, rows: int = 1, energies: int = 100) -> None:
    """The grid keeps its pixels, and has a slice for each row."""
    geometry = ct.Geometry(
        beam="fan" if rows == 1 else "cone",
        angles_deg=np.arange(views) * 360 / views,
        columns=columns,
        rows=rows,
        column_pitch_mm=400 / columns,
        row_pitch_mm=1,
        source_to_isocentre_mm=1000,
        source_to_detector_mm=1500,
    )
    grid = ct.Grid(shape=(rows, 128, 128), voxel_mm=(2 / 3, 2, 2))
    scan = ct.simulate(BODY, geometry, spectrum_of(20), grid=grid)
    ct.save_scan(replace(scan, beam=spectrum_of(energies).beam), folder / "scan")


def spectrum_of(energies: int) -> ct.Spectrum:
    energies_kev = 20 + (np.arange(energies) + 0.5) * 100 / energies
    photons = (energies_kev - 20) * (120 - energies_kev) ** 2
    return ct.Spectrum(energies_kev=energies_kev, photons=photons, weighting="included")


def volume_of(slices: int) -> ct.Volume:
    values = np.random.default_rng(0).normal(1, 0.01, (slices, 256, 256)).astype(np.float32)
    return ct.Volume(values=values, grid=ct.Grid(shape=values.shape, voxel_mm=(1, 1, 1)), quantity="electron-density")


def scans(size: str, command: list[str], **fixed: int) -> Callable[[Path, int], list[str]]:
    def prepare(folder: Path, count: int) -> list[str]:
        write_scan(folder, **fixed, **{size: count})
        return command

    return prepare


def materials(folder: Path, count: int) -> list[str]:
    write_scan(folder)
    rows = (f"Mix {at},{density:.5f},H2O" for at, density in enumerate(np.linspace(0.2, 2, count)))
    (folder / "materials.csv").write_text("\n".join(["name,density,formula", *rows, ""]))
    return [*FBP, "--materials", "materials.csv"]


def regions_of(count: int, length_mm: float = 0.0) -> list[ct.Region]:
    places_mm = np.random.default_rng(0).uniform(-100, 100, (count, 2)).tolist()
    return [
        ct.Region(name=f"Region {at}", x_mm=x_mm, y_mm=y_mm, radius_mm=10, length_mm=length_mm)
        for at, (x_mm, y_mm) in enumerate(places_mm)
    ]


def regions(report: str) -> Callable[[Path, int], list[str]]:
    def prepare(folder: Path, count: int) -> list[str]:
        ct.save_volume(volume_of(1), folder / "volume.nii")
        ct.save_regions(regions_of(count), folder / "regions.toml")
        return ["qa", "volume.nii", "--regions", "regions.toml", "-o", report]

    return prepare


def exported(source: str, output: str) -> Callable[[Path, int], list[str]]:
    def prepare(folder: Path, count: int) -> list[str]:
        ct.save_volume(volume_of(count), folder / source)
        return ["export", source, "-o", output]

    return prepare


def structures(folder: Path, count: int) -> list[str]:
    ct.save_volume(volume_of(20), folder / "series")
    ct.save_regions(regions_of(count, 10), folder / "structures.dcm", ct.open_volume(folder / "series"))
    return ["qa", "series", "--regions", "structures.dcm", "-o", "report.json"]


def kept_results(action: str) -> Callable[[Path, int], list[str]]:
    def prepare(folder: Path, count: int) -> list[str]:
        (folder / "reports").mkdir()
        volume, rois = volume_of(1), [replace(one, reference=1.0, tolerance=0.05) for one in regions_of(5)]
        report = ct.measure(volume, rois)
        for day in range(count):
            scanned = replace(volume, values=volume.values + day, acquired=f"{date(2020, 1, 1) + timedelta(day)}")
            ct.save_report(replace(report, volumes=[scanned]), folder / "reports" / f"{day}.json")
        importing = ["trends", "import", "reports", "--machine", "Linac", "--database", "results.sqlite"]
        if action == "import":
            return importing
        cost_of(importing, folder)
        return ["trends", "report", "--database", "results.sqlite", "-o", "trend.pdf"]

    return prepare


def batch_runs(folder: Path, count: int) -> list[str]:
    write_scan(folder, views=90, columns=64)
    cutoffs = [f"{one:.5f}" for one in np.linspace(0.5, 1, count)]
    return [
        *[
            "batch",
            "scan",
            "--method",
            "fbp",
            "--device",
            "cpu",
            "--as-stated",
            "--scatter",
            "none",
            "-o",
            "runs",
            "--sweep",
            "cutoff",
        ],
        *cutoffs,
    ]


def session_volumes(folder: Path, count: int) -> list[str]:
    imports = tuple(Imported(name=f"Volume {at}", volume=volume_of(20)) for at in range(count))
    save_session(Document(imports=imports), folder / "work.ctstudio")
    return ["export", "work.ctstudio", "-o", "volume.nii"]


JOBS = (
    Job("views, FBP", 360, scans("views", FBP), compiles=True),
    Job("views, Polyquant for 2 epochs", 360, scans("views", [*SCAN, "--epochs", "2"]), compiles=True),
    Job("columns, FBP", 256, scans("columns", FBP)),
    Job("slices and rows, FDK", 16, scans("rows", FBP, views=180), compiles=True),
    Job("spectrum rows", 1000, scans("energies", FBP)),
    Job("material rows", 500, materials),
    Job("regions, to JSON", 500, regions("report.json")),
    Job("regions, to PDF", 50, regions("report.pdf")),
    Job("DICOM slices of 256 × 256, read", 100, exported("series", "volume.npy")),
    Job("DICOM slices of 256 × 256, written", 100, exported("volume.nii", "series")),
    Job("structures of 10 contours", 30, structures),
    Job("kept results, imported", 100, kept_results("import")),
    Job("kept results, to PDF", 100, kept_results("report")),
    Job("batch runs", 10, batch_runs),
    Job("session volumes of 5 MB", 5, session_volumes),
)


def cost_of(words: list[str], folder: Path) -> Cost:
    one_thread = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [sys.executable, "-c", MEASURING, sys.executable, "-m", "ctstudio", *words]
    done = subprocess.run(command, cwd=folder, env=os.environ | one_thread, capture_output=True, text=True, check=False)
    if done.returncode > 1 or "Traceback" in done.stderr:  # 1 is a figure out of tolerance
        sys.exit(done.stderr)
    return Cost(*map(float, done.stdout.split()))


def measured(job: Job, count: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        return cost_of(job.prepare(Path(folder), count), Path(folder))


def grows_too_fast(start: Cost, usual: Cost, large: Cost) -> bool:
    figures = zip(start, usual, large, (LEAST_S, LEAST_BYTES), strict=True)
    return any(last - base > FASTEST_GROWTH * max(first - base, least) for base, first, last, least in figures)


def cell(cost: Cost) -> str:
    return f"{cost.seconds:.1f} s, {cost.peak_bytes / 1e6:.0f} MB"


def main(words: list[str]) -> None:
    start, failed = cost_of(["--version"], Path.cwd()), []
    print(f"Starting takes {cell(start)}.\n\n| what grows | usual size | its cost | at ten times the size |")
    print("| --- | --- | --- | --- |")
    for job in (one for one in JOBS if not words or any(word in one.name for word in words)):
        if job.compiles:
            measured(job, job.usual)
        usual, large = (measured(job, count) for count in (job.usual, FACTOR * job.usual))
        print(f"| {job.name} | {job.usual} | {cell(usual)} | {cell(large)} |", flush=True)
        failed += [job.name] if grows_too_fast(start, usual, large) else []
    if failed:
        sys.exit(f"FAILED These grow faster than the job: {'; '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
