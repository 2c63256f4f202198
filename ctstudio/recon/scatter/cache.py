"""Estimates that were computed before, in the user's cache folder, so that no scan pays for transport twice.

A file is named by a digest of all that went into it, the program's own code included. Any of them may be deleted.
"""

import io
import json
import os
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from ctstudio.common.cache_folder import store_in_cache, user_cache_folder
from ctstudio.common.digest import PREFIX, bytes_digest
from ctstudio.core.scan import Scan
from ctstudio.physics.material import Material
from ctstudio.recon.provenance import plain, scan_details, scan_digest
from ctstudio.recon.scatter.estimate import ScatterEstimate
from ctstudio.recon.self_calibration.readings.output import mended_output
from ctstudio.version import VERSION

MOST_BYTES = 2.5e8  # about forty clinical scans


def cache_folder() -> Path:
    return user_cache_folder() / "scatter"


def cache_file(scan: Scan, materials: tuple[Material, ...]) -> Path:
    details = scan_details(scan) | {"corrections": None}  # those that matter are in the readings and the geometry
    inputs = [_code_digest(), scan_digest(scan), details, scan.lit_margins_mm, mended_output(scan), plain(materials)]
    return cache_folder() / f"{bytes_digest(json.dumps(inputs).encode()).removeprefix(PREFIX)}.npz"


def recall(file: Path) -> ScatterEstimate | None:
    """The estimate in the file, or nothing if that is missing or damaged."""
    try:
        with file.open("rb") as opened, np.load(opened) as held:
            figures = msgspec.json.decode(held["figures"].tobytes(), type=ScatterEstimate, dec_hook=lambda *_: None)
            estimate = replace(figures, cells=held.get("cells"))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, msgspec.MsgspecError):
        return None
    with suppress(OSError):
        file.touch()
    return estimate


def remember(file: Path, estimate: ScatterEstimate) -> None:
    """Write the file, and delete those that were used longest ago. A folder that cannot be written costs only time."""
    arrays = {"figures": np.frombuffer(msgspec.json.encode(replace(estimate, cells=None)), np.uint8)}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays, **{} if estimate.cells is None else {"cells": estimate.cells})
    if not store_in_cache(file, content.getvalue()):
        return
    with suppress(OSError):
        total_bytes = 0
        for other in sorted(filter(Path.is_file, file.parent.iterdir()), key=os.path.getmtime, reverse=True):
            if (total_bytes := total_bytes + other.stat().st_size) > MOST_BYTES and other != file:
                other.unlink()


@cache
def _code_digest() -> str:
    package = Path(__file__).parents[2]
    sources = (path.read_bytes() for part in ("physics", "preprocess", "recon") for path in _modules(package / part))
    return bytes_digest(b"".join([VERSION.encode(), *sources]))


def _modules(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*.py"))
