"""The methods that users can choose, and the two ways to run one."""

import warnings
from collections import deque
from collections.abc import Iterator

from ctstudio.data.errors import AccuracyWarning, blame
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.reconstruction.inspection import Inspection
from ctstudio.reconstruction.methods.fbp import Fbp
from ctstudio.reconstruction.methods.polyquant import Polyquant
from ctstudio.reconstruction.plan import Plan
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.settings import Option, Settings

METHODS: dict[str, type[Settings]] = {settings.method: settings for settings in (Polyquant, Fbp)}


def all_options() -> dict[str, Option]:
    return {name: option for method in METHODS.values() for name, option in method.options().items()}


def default_method(scan: Scan) -> type[Settings]:
    return Polyquant if scan.beam else Fbp


def plan(scan: Scan, settings: Settings, inspection: Inspection) -> Plan:
    return settings._plan(scan, inspection)


def reconstruction_steps(scan: Scan, settings: Settings | None = None) -> Iterator[Progress]:
    """Reconstruct step by step. Bad input raises `InputError` before the first step."""
    with blame(file=scan.label):
        yield from (settings or default_method(scan)())._steps(scan)


def reconstruct(scan: Scan, settings: Settings | None = None) -> Volume:
    """Return the volume, by Polyquant unless the beam is unknown.

    Each of the volume's warnings is also issued as an `AccuracyWarning`.
    """
    (last,) = deque(reconstruction_steps(scan, settings), maxlen=1)
    assert last.volume, "a method ends on its result"
    volume = last.volume()
    for message in volume.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return volume
