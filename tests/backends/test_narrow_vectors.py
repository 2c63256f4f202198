"""The kernels as other processors compile them. Each runs in a child process that shares this one's kernel cache."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ctstudio.backends.cpu import simd
from ctstudio.backends.cpu.device import CPU
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.common.threads import kernel
from ctstudio.core.grid import Grid
from tests.scans import geometry


def projections():
    results, random = [], np.random.default_rng(0)
    for slices, row_mm in ((5, 0.3), (13, 0.8), (21, 1.5), (70, 1.4), (110, 9.0)):
        layout = geometry("cone", views=3, rows=61, row_pitch_mm=row_mm)
        projector = make_projector(layout, Grid(shape=(slices, 35, 9), voxel_mm=(1, 2, 6)))
        there = projector.forward(random.random((2, 35, 9, slices), np.float32), np.arange(3))
        results += [there, projector.back(there, np.arange(3))]
    results.append(1e3 * CPU.filter_rows(random.random((3, 13, 29), np.float32), random.random(31), 60, 0))
    return np.concatenate([one.ravel() / 1e3 for one in results])


@kernel
def _look_up(values):
    simd.store(values, 0, simd.look_up_wide(values, 3, 7.0 - simd.lane_numbers_wide(), 2))


def looked_up():
    values = np.arange(32, dtype=np.float32)
    _look_up(values)
    return values[:8]


def with_eight_lanes(function, features, folder):
    code = f"import sys, {__name__} as m; assert m.simd.WIDE == 8; m.np.save(sys.argv[1], m.{function.__name__}())"
    env = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", code, folder / "out.npy"], env=env, cwd=Path(__file__).parents[2], check=True)
    return np.load(folder / "out.npy")


@pytest.mark.skipif(simd.WIDE == 8, reason="here all other tests run on eight lanes")
def test_the_cone_projector_and_the_filter_give_the_same_on_avx2_as_on_avx512(tmp_path):
    expected = projections()
    assert np.allclose(with_eight_lanes(projections, "+avx2,+fma", tmp_path), expected, rtol=1e-3, atol=1e-5)


def test_values_are_looked_up_on_a_processor_with_no_extensions(tmp_path):
    assert with_eight_lanes(looked_up, "", tmp_path).tolist() == [12, 11, 10, 9, 8, 7, 6, 5]
