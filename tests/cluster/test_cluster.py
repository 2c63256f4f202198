"""The tests share one cluster, and run in order: the later ones take it apart."""

import csv
import socket
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import psutil
import pytest

import ctstudio
from ctstudio.app.editing.source import load_scan
from ctstudio.app.session import Session
from ctstudio.cli import batching
from ctstudio.cli.main import main
from ctstudio.cluster import connection
from ctstudio.cluster.connection import Cluster
from ctstudio.cluster.errors import ClusterError, WorkerLost
from ctstudio.io.scan_file import save_scan
from tests.clusters import LocalCluster, until
from tests.scans import fan_scan, quietly, rmse
from tests.trusted import assert_same_uncertainty


@pytest.fixture(scope="module")
def local(tmp_path_factory, tool):
    distributed = tool("distributed")
    with (
        closing(LocalCluster(tmp_path_factory.mktemp("dask"), workers=2)) as cluster,
        distributed.Client(cluster.address, set_as_default=False) as cluster.watcher,
    ):
        cluster.watcher.wait_for_workers(2, timeout=120)
        yield cluster


@pytest.fixture
def cluster(local):
    with closing(Cluster(local.address)) as connected:
        yield connected


def busy(local):
    """The processes of the workers that have a run."""
    workers = local.watcher.scheduler_info()["workers"]
    return [local.workers[workers[address]["name"]] for address, keys in local.watcher.processing().items() if keys]


def test_the_steps_are_those_of_this_computer_and_no_port_is_opened(cluster, monkeypatch):
    monkeypatch.setattr("ctstudio.cluster.mailbox.CHUNK_BYTES", 5000)
    settings = ctstudio.Polyquant(epochs=4)
    here, there = (
        [(one.nll, one.volume().values) for one in steps(fan_scan(), settings) if one.nll or one.fraction == 1]
        for steps in (ctstudio.reconstruction_steps, cluster.steps)
    )
    assert len(here) == 5
    np.testing.assert_equal(there, here)
    assert not [one for one in psutil.Process().net_connections() if one.status == psutil.CONN_LISTEN]


def test_a_result_comes_back_with_its_estimates_and_its_uncertainty(cluster):
    scan, settings = replace(fan_scan(), beam=ctstudio.Spectrum(kvp=120).beam), ctstudio.Fbp(uncertainty=True)
    here = quietly(scan, settings)
    (there,) = (step.volume() for step in cluster.steps(scan, settings) if step.fraction == 1)
    assert here.estimates and (there.estimates, there.assumed_materials) == (here.estimates, here.assumed_materials)
    assert there.calibration.beam.calibration == here.calibration.beam.calibration
    assert_same_uncertainty(there.uncertainty, here.uncertainty)


def test_a_refusal_arrives_as_it_was_raised(cluster):
    with pytest.raises(ctstudio.InputError, match=r"^test: spectrum: is needed by polyquant"):
        list(cluster.steps(replace(fan_scan(), beam=None), ctstudio.Polyquant()))


def test_a_worker_with_other_code_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("ctstudio.cluster.task.release", lambda: "0.0.1")
    with pytest.raises(ClusterError, match=r"and this is 0\.0\.1"):
        list(cluster.steps(fan_scan(), ctstudio.Fbp()))


def test_the_queue_fills_the_workers_and_a_cancel_frees_them(local, cluster, scan_file):
    session = Session()
    session.start(load_scan(scan_file))
    session.use_cluster(cluster)
    session.edit("Edit", recipe=session.recipe.with_texts("settings", epochs="100000"))
    first, second, third = session.sweep([0.5, 1, 2])
    until(lambda: min(len(first.state.epochs), len(second.state.epochs)) > 5)
    assert third.state.status == "waiting" and len(busy(local)) == 2
    session.queue.toggle_pause()
    until(lambda: first.state.status == second.state.status == "paused")
    session.queue.cancel_all()
    session.queue.wait()
    session.collect()
    assert [rmse(one.volume) < 0.03 and "unfinished" in one.volume.warnings[0] for one in session.document.runs] == [
        True
    ] * 2
    until(lambda: not any(local.watcher.run(lambda dask_worker: dask_worker.state.executing_count).values()))


def test_a_batch_outlives_a_worker_that_is_killed_in_mid_run(local, tmp_path, monkeypatch):
    save_scan(fan_scan(), tmp_path / "scan")
    attempts = set()

    def kill_once(jobs):
        if jobs[0].state.epochs and not attempts:
            (worker,) = busy(local)
            worker.kill()
            attempts.add(jobs[0].state.attempt)
        elif attempts:
            attempts.add(jobs[0].state.attempt)

    monkeypatch.setattr(batching, "_show_progress", kill_once)
    scan, out = tmp_path / "scan", tmp_path / "out"
    assert main(["batch", str(scan), "--epochs", "40", "--cluster", local.address, "-o", str(out)]) == 0
    (row,) = csv.DictReader((out / "summary.csv").read_text("utf-8-sig").splitlines())
    assert attempts == {1, 2} and (row["Name"], row["Epochs"]) == ("scan", "40")
    expected = quietly(ctstudio.open_scan(tmp_path / "scan"), ctstudio.Polyquant(epochs=40))
    assert np.array_equal(ctstudio.open_volume(tmp_path / "out/volumes/scan.nii.gz").values, expected.values)


def test_with_no_worker_left_a_run_waits_and_with_no_scheduler_it_fails(local, cluster):
    steps = cluster.steps(fan_scan(), ctstudio.Polyquant(epochs=1000))
    step = next(one for one in steps if one.nll)
    for worker in local.workers.values():
        worker.kill()
    with pytest.raises(WorkerLost):
        step.volume()
    steps.close()
    steps = cluster.steps(fan_scan(), ctstudio.Fbp())
    assert next(steps).stage == "Waiting for a worker"
    local.watcher.close()
    local.scheduler.kill()
    with pytest.raises(ClusterError, match="connection to the scheduler was lost"):
        list(steps)


def test_a_run_that_keeps_losing_workers_is_given_up(scan_file):
    class Doomed:
        slots, starts = 1, 0

        def steps(self, *_):
            self.starts += 1
            raise WorkerLost("the worker was lost")

    session = Session()
    session.start(load_scan(scan_file))
    session.use_cluster(Doomed())
    job = session.reconstruct()
    session.queue.wait()
    assert session.cluster.starts == 3 and "3 times" in str(job.state.error)


def test_an_address_where_nothing_answers_and_a_missing_dask_are_explained(tool, monkeypatch):
    tool("distributed")
    monkeypatch.setattr(connection, "PATIENCE_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ClusterError, match="no Dask scheduler could be reached"):
            Cluster(address)
        deaf.listen()
        with pytest.raises(ClusterError, match="gives no answer"):
            Cluster(address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(ClusterError, match="extra 'cluster'"):
            Cluster(address)


@pytest.mark.parametrize("address", ["", " ", "server", "inproc://a/1", "tcp://server:0", "http://server:8787"])
def test_only_a_schedulers_address_is_given_to_dask(address):
    with pytest.raises(ClusterError, match="not a scheduler's address"):
        Cluster(address)
