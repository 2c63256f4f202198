"""The methods that users can choose, and the two ways to run one."""

import warnings
from collections import deque
from collections.abc import Iterator

from ctstudio.data.corrections import Corrections
from ctstudio.data.errors import AccuracyWarning, blame
from ctstudio.data.geometry import Geometry
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.reconstruction.inspection import Inspection
from ctstudio.reconstruction.methods.fbp import Fbp
from ctstudio.reconstruction.methods.impact import Impact
from ctstudio.reconstruction.methods.joseph_spital import JosephSpital
from ctstudio.reconstruction.methods.mono_sir import MonoSir
from ctstudio.reconstruction.methods.poly_sir import PolySir
from ctstudio.reconstruction.methods.polyquant import Polyquant
from ctstudio.reconstruction.methods.pwls import Pwls
from ctstudio.reconstruction.methods.water_curve_sir import WaterCurveSir
from ctstudio.reconstruction.plan import Plan
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.settings import Option, Settings

METHODS: dict[str, type[Settings]] = {
    settings.method: settings
    for settings in (Polyquant, Fbp, Pwls, MonoSir, PolySir, Impact, JosephSpital, WaterCurveSir)
}


def all_options() -> dict[str, Option]:
    return {name: option for method in METHODS.values() for name, option in method.options().items()}


def default_method(scan: Scan) -> type[Settings]:
    return best_method(has_beam=bool(scan.beam), has_water_curve=bool(scan.corrections.water_curve))


def best_method(*, has_beam: bool, has_water_curve: bool) -> type[Settings]:
    return Polyquant if has_beam else WaterCurveSir if has_water_curve else Fbp


def plan(scan: Scan, settings: Settings, inspection: Inspection) -> Plan:
    return settings._plan(scan, inspection)


def why_unsuited(method: type[Settings], geometry: Geometry, beam: object, corrections: Corrections) -> str:
    """Why a method cannot join a comparison, or nothing. With a water curve alone, it must use that."""
    has_enough = "water curve" if corrections.water_curve else "nothing"
    return "" if beam or method._needs == has_enough else "needs a spectrum"


def reconstruction_steps(scan: Scan, settings: Settings | None = None) -> Iterator[Progress]:
    """Reconstruct step by step. Bad input raises `InputError` before the first step."""
    with blame(file=scan.label):
        yield from (settings or default_method(scan)())._steps(scan)


def final_volume(scan: Scan, settings: Settings | None) -> Volume:
    """Run to the end. The warnings stay in the volume."""
    (last,) = deque(reconstruction_steps(scan, settings), maxlen=1)
    assert last.volume, "a method ends on its result"
    return last.volume()


def reconstruct(scan: Scan, settings: Settings | None = None) -> Volume:
    """Return the volume, by default from Polyquant; without a beam, from a water curve or else FBP.

    Each of the volume's warnings is also issued as an `AccuracyWarning`.
    """
    volume = final_volume(scan, settings)
    for message in volume.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return volume
