"""The benchmarks are too slow for CI at their full size. These tests run them small, and judge no time."""

import re
import runpy
import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest

from ctstudio import open_scan

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
LEAST_CLAIMS = {"accuracy.py": 9, "papers.py": 30, "dual_energy.py": 17}


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    for peer in ("itk", "astra", "svmbir", "mbirjax"):
        monkeypatch.setitem(sys.modules, peer, MagicMock())
    return lambda name: runpy.run_path(str(BENCHMARKS / name))


def test_each_benchmark_loads(load):
    scripts = [path.name for path in BENCHMARKS.glob("*.py") if '"__main__"' in path.read_text("utf-8")]
    assert scripts and all(callable(load(name)["main"]) for name in scripts)


def test_the_clinical_benchmark_drives_the_solver(load, tmp_path):
    clinical = load("clinical.py")
    clinical["write_scan"](16, tmp_path / "head")
    scan = open_scan(tmp_path / "head")
    fewer = clinical["spread_views"](scan, 24).scan(scan)
    rows = [clinical["gradient_row"](scan), *clinical["scaling_rows"]([scan, fewer])]
    assert len(rows) == 3 and np.isfinite([figure for _, figure, _, _ in rows]).all()


@pytest.mark.parametrize("name", LEAST_CLAIMS)
def test_the_methods_keep_the_order_that_the_manual_reports(load, capsys, name):
    load(name)["main"](["--small"])
    assert int(re.search(r"All (\d+) claims hold", capsys.readouterr().out)[1]) >= LEAST_CLAIMS[name]


@pytest.mark.parametrize("second", [0.1, 0.2, float("nan")], ids=["swapped", "tied", "nan"])
def test_a_wrong_order_ends_a_benchmark_with_a_line_that_names_it(load, second):
    claims = load("claims.py")
    found = claims["in_order"]("Table 3", {"Polyquant": 0.2, "PWLS": second}, "Polyquant", "PWLS")
    with pytest.raises(SystemExit, match=r"FAILED Table 3: Polyquant \(0.2\) should be ahead of PWLS"):
        claims["conclude"](found)


def test_the_phantom_benchmark_names_figures_that_are_outside_their_limits_or_missing(load):
    theirs = {"Inserts: Air": -998, "Inserts: Bone": 968, "Inserts: Water": 2}
    lines = load("phantom_qa.py")["figure_lines"]({"Inserts: Air": -996, "Inserts: Bone": 960}, theirs)
    assert [line.rsplit("  ", 1)[1] for line in lines[1:]] == ["within", "OUTSIDE", "not given"]


def test_the_search_finds_a_peers_best_settings_and_runs_none_twice(load):
    search = load("mbir_tuning.py")
    start = search["Tuning"](sigma_y=1.0, threshold_hu=6.0, power=1.2, weight_power=1.0, positivity=False, pace=2)
    best = start._replace(sigma_y=0.35, threshold_hu=20.0, weight_power=0.25, positivity=True, pace=3)
    peer = MagicMock(paces=(1, 2, 3))
    peer.run.side_effect = lambda tuning, _: MagicMock(error_hu=1 + np.abs(np.log1p(tuning) - np.log1p(best)).sum())
    assert search["tuned"](peer, start, 10) == best
    assert len({call.args for call in peer.run.call_args_list}) == peer.run.call_count


def test_a_peer_is_timed_at_the_first_iteration_that_is_near_its_best(load):
    peers, peer = load("mbir_peers.py"), MagicMock()
    peer.run.side_effect = lambda _, count: peers["Point"](count, count, 10 + max(0, 20 - count) * 0.06, None)
    near, best = peers["Svmbir"].near_and_best(peer, None, 40)
    assert (near.iterations, best.error_hu) == (17, 10)


def test_the_comparison_with_peers_stops_our_run_at_the_first_epoch_that_reaches_an_error(load):
    benchmark = load("statistical_peers.py")
    case = benchmark["make_case"]("parallel", load("mbir_cases.py")["Size"](32, 1, 40, 1e5))
    settings = replace(benchmark["OURS"]["as stated, on the same voxels"], epochs=3)
    run = benchmark["our_run"](case, replace(settings, epochs=1), time.process_time)
    assert run.error_hu < case.error_hu(0 * case.truth_per_mm) / 5
    assert benchmark["epochs_to"](run.error_hu, case, settings) == 1
    assert benchmark["epochs_to"](0.0, case, settings) is None
