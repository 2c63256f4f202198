"""Checks of the 3-D view and the window."""

import os
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ctstudio.cli.checks.bench import DEMO, SelfTestBench, Skipped, in_new_process, require
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.rendering.renderer import Renderer
from ctstudio.rendering.request import MODES, RenderRequest

NO_DISPLAY = "there is no display"
SHOT = RenderRequest(
    mode=MODES[0],
    width=240,
    height=240,
    azimuth_deg=25.0,
    elevation_deg=35.0,
    zoom=1.0,
    threshold=1.15,
    vacuum=0.0,
    levels=(0.0, 2.0),
)
CUBE_ROWS = 56  # at the foot, where the cube that names the sides is drawn whatever the volume
FEWEST_SHADES = 20
# The share of the picture that the demo lights: its haze, its bone rods alone, its three planes, and its shadow.
LIT_SHARES = dict(zip(MODES, ((0.2, 0.6), (0.01, 0.1), (0.2, 0.6), (0.2, 0.6)), strict=True))


def check_rendering(bench: SelfTestBench) -> str:
    volume = bench.volume
    try:
        with closing(Renderer()) as renderer:
            pictures = {mode: renderer.render(volume, replace(SHOT, mode=mode)) for mode in MODES}
    except InputError:
        if _has_display():
            raise
        raise Skipped(f"{NO_DISPLAY}, and OpenGL did not start without one") from None
    return judge_pictures(pictures)


def judge_pictures(pictures: dict[str, NDArray[np.uint8]]) -> str:
    seen = []
    for mode, (least, most) in LIT_SHARES.items():
        brightness = pictures[mode][:-CUBE_ROWS].max(axis=2)
        share, shades = float(np.mean(brightness > 16)), len(np.unique(brightness))
        is_drawn = least < share < most and shades > FEWEST_SHADES
        require(is_drawn, f"{mode.lower()} lit {share:.0%} of the picture in {shades} shades")
        seen.append(f"{mode.lower()} {share:.0%}")
    return f"the demo lights the picture: {', '.join(seen)}"


def check_window(bench: SelfTestBench) -> str:
    if not (_has_display() or os.environ.get("QT_QPA_PLATFORM")):
        raise Skipped(NO_DISPLAY)
    return in_new_process(_tour, bench.folder / "home", bench.volume)  # Qt aborts if it cannot reach the display


def _has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _tour(home: Path, volume: Volume) -> str:
    from ctstudio.gui.self_test import tour

    os.environ["CTSTUDIO_HOME"] = str(home)  # the user's preferences and recovery copies stay as they are
    return tour(DEMO, volume)
