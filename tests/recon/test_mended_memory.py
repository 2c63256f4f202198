"""The memory of a run whose readings are mended."""

import re
import weakref
from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Grid, Polyquant, reconstruction_steps
from ctstudio.preprocess.channel import Channel
from ctstudio.recon import memory, run_log
from ctstudio.recon.iterative.levels import Level
from ctstudio.recon.methods import plan
from ctstudio.recon.self_calibration.readings import mends
from tests.scans import geometry, simulate

THIN = Grid(shape=(1, 28, 28), voxel_mm=(4, 8, 8))  # most rows miss it
QUICK = Polyquant(epochs=1, oversample=1, scatter="stated")


@pytest.fixture(scope="module")
def scan():
    return simulate(geometry("cone", views=40, rows=24, row_pitch_mm=4.0), THIN)


@pytest.fixture
def copies(monkeypatch):
    """Weak references to the readings that a mend has made."""
    made = []

    def mend(scan):
        mended = replace(scan, signal=scan.signal * np.float32(1.001))
        made.append(weakref.ref(mended.signal))
        return mended

    monkeypatch.setattr(mends, "MENDS", (mend,))
    return made


def test_a_solver_of_fewer_rays_lets_go_of_the_mended_readings(scan, copies):
    held = [copies[0]() is not None for step in reconstruction_steps(scan, QUICK) if step.epoch]
    assert held
    assert not any(held)


def test_letting_go_changes_neither_the_volume_nor_its_verdict(scan, copies, monkeypatch):
    *_, freed = reconstruction_steps(scan, QUICK)
    monkeypatch.setattr(Level, "has_fewer_rays", lambda *_: False)
    *_, held = reconstruction_steps(scan, QUICK)
    assert np.array_equal(freed.volume().values, held.volume().values)
    assert freed.volume().goodness_of_fit.misfit == held.volume().goodness_of_fit.misfit


def test_the_estimates_count_mended_readings_that_stay(scan, copies, monkeypatch):
    monkeypatch.setattr(run_log, "describe_size", round)
    monkeypatch.setattr(memory, "PROGRAM_BYTES", 0)
    scan = replace(scan, grid=replace(THIN, shape=(8, 28, 28), voxel_mm=(10, 8, 8)))

    def noted_bytes(settings):
        notes = next(step.notes for step in reconstruction_steps(scan, settings) if step.notes)
        return int(re.search(r"takes about (\d+)", " ".join(notes))[1])

    assert noted_bytes(QUICK) - noted_bytes(replace(QUICK, as_stated=True)) == scan.signal.nbytes
    assert plan(scan, QUICK, Channel(scan)).memory.peak_bytes == pytest.approx(noted_bytes(QUICK), abs=1)
