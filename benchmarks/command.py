"""Running `ctstudio reconstruct` as a user would, and measuring it. It needs Linux."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def run_command(folder: Path, *options: str) -> tuple[float, float, str, np.ndarray]:
    """The wall time, the peak of resident bytes, what was printed, and the volume."""
    with tempfile.TemporaryDirectory() as scratch:
        output, peak_bytes, started = Path(scratch) / "volume.npy", 0.0, time.perf_counter()
        command = [sys.executable, "-m", "ctstudio", "reconstruct", str(folder), "-o", str(output), *options]
        child = subprocess.Popen(
            [*command, "--device", "cpu"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        while child.poll() is None:
            if peak := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text()):
                peak_bytes = 1024 * float(peak[1])
            time.sleep(0.05)
        seconds, said = time.perf_counter() - started, child.communicate()[0]
        if child.returncode:
            sys.exit(said)
        return seconds, peak_bytes, said, np.load(output)
