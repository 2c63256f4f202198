"""A Dask scheduler and its workers, each a process of its own that listens on loopback alone."""

import json
import subprocess
import sys
import time

ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
PATIENCE_S = 120


def until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return found


class LocalCluster:
    def __init__(self, folder, workers):
        self.folder, self.workers = folder, {}
        self._file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0")
        for _ in range(workers):
            self.add_worker()
        self.address = json.loads(until(lambda: self._file.exists() and self._file.read_text()))["address"]

    def add_worker(self):
        name = f"worker-{len(self.workers)}"
        self.workers[name] = self._start("worker", "--name", name, "--nthreads", "1", "--no-nanny")

    def close(self):
        for process in (*self.workers.values(), self.scheduler):
            process.kill()
            process.wait()

    def _start(self, role, *words):
        command = [sys.executable, "-m", "dask", role, "--scheduler-file", self._file, *ON_LOOPBACK, *words]
        with open(self.folder / "log.txt", "a") as log:
            return subprocess.Popen(command, stdout=log, stderr=log)
