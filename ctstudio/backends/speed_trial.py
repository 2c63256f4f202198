"""A short race between a card and the CPU, by which the device "auto" chooses.

Its result is kept in the user's cache folder. That saves its time, and runs of one scan do not change their device
with the load of the moment.
"""

import math
import platform
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import llvmlite.binding as llvm
import msgspec
import numpy as np

from ctstudio.backends.cpu.device import CPU
from ctstudio.backends.device import Device
from ctstudio.common.cache_folder import store_in_cache, user_cache_folder
from ctstudio.common.digest import PREFIX, bytes_digest
from ctstudio.common.threads import thread_count
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.version import VERSION

BASES, VIEWS, ROUNDS = 3, 21, 3  # the first round also compiles, and wakes the card
VOLUME_SHAPE, PLANE_SHAPE = (144, 128, 128), (1, 512, 512)
LEAST_GAIN = 1.25  # the race leaves out the copies to the card and back
KEPT_S = 30 * 24 * 3600
Seconds = Annotated[float, msgspec.Meta(gt=0)]

_unsaved: dict[Path, "SpeedTrial"] = {}  # those whose file could not be written


@dataclass(frozen=True)
class SpeedTrial:
    """The best time for one projection and one back projection, on a card and on the CPU."""

    card_s: Seconds
    cpu_s: Seconds

    @property
    def favours_card(self) -> bool:
        return self.cpu_s >= LEAST_GAIN * self.card_s

    def __str__(self) -> str:
        """Words that follow "because"."""
        verdict = "was faster" if self.favours_card else "was not clearly faster"
        times = f"{1e3 * self.card_s:.1f} ms against {1e3 * self.cpu_s:.1f} ms"
        return f"the card {verdict} than the CPU in a short trial ({times})"


def speed_trial(card: Device, *, is_planar: bool, anew: bool = False) -> SpeedTrial:
    """The trial for scans of one slice, or for volumes. Unless `anew`, an earlier one on this hardware will do."""
    setting = VERSION, card.name, platform.node(), llvm.get_host_cpu_name(), thread_count(), is_planar
    file = user_cache_folder() / "devices" / f"{bytes_digest(repr(setting).encode()).removeprefix(PREFIX)}.json"
    if not anew and (earlier := _unsaved.get(file) or _recall(file)):
        return earlier
    trial = SpeedTrial(*(projection_s(device, is_planar=is_planar) for device in (card, CPU)))
    if not store_in_cache(file, msgspec.json.encode(trial)):
        _unsaved[file] = trial
    return trial


def projection_s(device: Device, *, is_planar: bool, rounds: int = ROUNDS) -> float:
    """The best time for one subset, there and back, with the voxels and pixels of a head scan on a linac."""
    slices, *plane = PLANE_SHAPE if is_planar else VOLUME_SHAPE
    geometry = Geometry(
        beam="fan" if is_planar else "cone",
        angles_deg=np.arange(VIEWS) * 200 / VIEWS,
        rows=1 if is_planar else 8 * slices // 3,
        columns=3 * plane[1] // 2,
        row_pitch_mm=0.776,
        column_pitch_mm=0.776,
        source_to_isocentre_mm=1000.0,
        source_to_detector_mm=1500.0,
    )
    grid, views = Grid(shape=(slices, *plane), voxel_mm=(1.0, 0.5, 0.5)), np.arange(VIEWS)
    projector, images = device.projector(geometry, grid, np.ones(plane, bool)), device.zeros(BASES, *plane, slices)
    best_s = math.inf
    for _ in range(rounds):
        images.fill(1)
        started_s = time.perf_counter()
        projector.back(projector.forward(images, views), views, out=images)
        device.download(images[0, 0, 0])  # a card may still be at work until then
        best_s = min(best_s, time.perf_counter() - started_s)
    return best_s


def _recall(file: Path) -> SpeedTrial | None:
    """Nothing if the file is missing, damaged or old."""
    try:
        is_fresh = abs(time.time() - file.stat().st_mtime) < KEPT_S
        return msgspec.json.decode(file.read_bytes(), type=SpeedTrial) if is_fresh else None
    except (OSError, ValueError, msgspec.MsgspecError):
        return None
