"""The icon in the sizes and formats that desktops want. Runs in the build's environment."""

import shutil
from pathlib import Path

from PIL import Image
from PyQt6.QtGui import QImage, QPainter
from PyQt6.QtSvg import QSvgRenderer

LARGEST_SIDE = 1024
THEME_SIDES = (16, 32, 48, 128, 256)


def write_icons(svg: Path, folder: Path) -> None:
    """Write an .ico for Windows, an .icns for macOS, and a hicolor theme for Linux."""
    canvas = QImage(LARGEST_SIDE, LARGEST_SIDE, QImage.Format.Format_ARGB32)
    canvas.fill(0)
    renderer = QSvgRenderer(str(svg))
    if not renderer.isValid():
        raise ValueError(f"{svg} is no SVG that Qt can draw")
    with QPainter(canvas) as painter:
        renderer.render(painter)
    shutil.copyfile(svg, _in_theme(folder, "scalable", "svg"))
    canvas.save(str(folder / "ctstudio.png"))
    with Image.open(folder / "ctstudio.png") as image:
        for ending in ("ico", "icns"):
            image.save(folder / f"ctstudio.{ending}")
        for side in THEME_SIDES:
            image.resize((side, side), Image.Resampling.LANCZOS).save(_in_theme(folder, f"{side}x{side}", "png"))


def _in_theme(folder: Path, size: str, ending: str) -> Path:
    (apps := folder / "hicolor" / size / "apps").mkdir(parents=True, exist_ok=True)
    return apps / f"ctstudio.{ending}"
