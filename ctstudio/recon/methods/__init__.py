"""The methods that users can choose, and the two ways to run one."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import overload

from ctstudio.common.errors import InputError, error_context, issue_warnings, require_type
from ctstudio.core.corrections import Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.logbook import last_step
from ctstudio.recon.methods.dira import Dira
from ctstudio.recon.methods.fbp import Fbp
from ctstudio.recon.methods.image_decomposition import ImageDecomposition
from ctstudio.recon.methods.impact import Impact
from ctstudio.recon.methods.joseph_spital import JosephSpital
from ctstudio.recon.methods.mono_sir import MonoSir
from ctstudio.recon.methods.one_step import OneStep
from ctstudio.recon.methods.poly_sir import PolySir
from ctstudio.recon.methods.polyquant import Polyquant
from ctstudio.recon.methods.projection_decomposition import ProjectionDecomposition
from ctstudio.recon.methods.pwls import Pwls
from ctstudio.recon.methods.water_curve_sir import WaterCurveSir
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Option, Settings
from ctstudio.recon.spectral.matching import ray_difference
from ctstudio.recon.spectral.settings import Dual, Scans, Volumes

METHODS: dict[str, type[Settings]] = {
    settings.method: settings
    for settings in (Polyquant, Fbp, Pwls, MonoSir, PolySir, Impact, JosephSpital, WaterCurveSir)
}
DUAL_METHODS: dict[str, type[Dual]] = {
    settings.method: settings for settings in (Dira, OneStep, ProjectionDecomposition, ImageDecomposition)
}
ALL_METHODS: dict[str, type[Settings]] = {**METHODS, **DUAL_METHODS}
Subject = Scan | Scans | Volumes


def all_options() -> dict[str, Option]:
    return {name: option for method in ALL_METHODS.values() for name, option in method.options().items()}


def default_method(subject: Subject) -> type[Settings]:
    if not isinstance(subject, Scan):
        return ImageDecomposition if isinstance(subject[0], Volume) else Dira
    return best_method(has_beam=bool(subject.beam), has_water_curve=bool(subject.corrections.water_curve))


def best_method(*, has_beam: bool, has_water_curve: bool) -> type[Settings]:
    return Polyquant if has_beam else WaterCurveSir if has_water_curve else Fbp


def plan(scan: Scan | Scans, settings: Settings, *channels: Channel) -> Plan:
    if isinstance(scan, Scan):
        return settings._plan(scan, *channels)
    return _dual(settings)._pair_plan(scan, channels)


def _dual(settings: Settings) -> Dual:
    if not isinstance(settings, Dual):
        raise InputError(f"{settings.method} takes one scan; two take {', '.join(DUAL_METHODS)}", field="method")
    return settings


def why_unsuited(method: type[Settings], geometries: Sequence[Geometry], beam: object, corrections: Corrections) -> str:
    """Why a method cannot join a comparison, or nothing. With a water curve alone, it must use that."""
    if issubclass(method, Dual) and len(geometries) < 2:
        return "needs two scans"
    if method is ProjectionDecomposition and ray_difference(*geometries):
        return "needs matching rays"
    has_enough = "water curve" if corrections.water_curve else "nothing"
    return "" if beam or method.needs == has_enough else "needs a spectrum"


def reconstruction_steps(scan: Subject, settings: Settings | None = None) -> Iterator[Progress]:
    """Reconstruct one scan or two, step by step. Bad input raises `InputError` before the first step."""
    for one in scan if isinstance(scan, tuple | list) and len(scan) == 2 else [scan]:
        require_type(one, Scan if one is scan else (Scan, Volume), "scan", "from open_scan, or a pair (low, high)")
    settings = settings or default_method(scan)()
    require_type(settings, Settings, "settings", "a method with its options, such as Fbp()")
    if isinstance(scan, Scan):
        with error_context(file=scan.label):
            yield from settings._steps(scan)
        return
    low, high = scan
    with error_context(file=low.label if isinstance(low, Scan) else low.name):
        if isinstance(low, Scan) and isinstance(high, Scan):
            yield from _dual(settings)._pair_steps((low, high))
        elif isinstance(low, Volume) and isinstance(high, Volume):
            yield last_step(_dual(settings)._of_volumes((low, high)))
        else:
            raise InputError("give two scans or two volumes, and not one of each")


def final_volume(scan: Subject, settings: Settings | None) -> Volume:
    """Run to the end. The warnings stay in the volume."""
    (last,) = deque(reconstruction_steps(scan, settings), maxlen=1)
    assert last.volume, "a method ends on its result"
    return last.volume()


@overload
def reconstruct(scan: Scan, settings: Settings | None = None) -> Volume: ...
@overload
def reconstruct(scan: Scans | Volumes, settings: Settings | None = None) -> DualVolume: ...
def reconstruct(scan: Subject, settings: Settings | None = None) -> Volume:
    """Return the volume, by default from Polyquant; without a beam, from a water curve or else FBP.

    Two scans, low and high, go to DIRA by default, and two volumes of CT numbers to image decomposition.
    Each of the volume's warnings is also issued as an `AccuracyWarning`.
    """
    volume = final_volume(scan, settings)
    issue_warnings(volume.warnings)
    return volume
