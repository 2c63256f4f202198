"""The methods that users can choose, and the two ways to run one."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import cast, overload

from ctstudio.common.errors import InputError, error_context, issue_warnings, require_type
from ctstudio.common.limits import MOST_SCANS
from ctstudio.core.corrections import Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.patient_position import to_patient_axes
from ctstudio.core.provenance import Provenance
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.preprocess.channel import Channel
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
from ctstudio.recon.patient_axes import Patient
from ctstudio.recon.plan import Plan
from ctstudio.recon.preparation import prepared_steps, with_preparation
from ctstudio.recon.progress import Progress, resuming_through
from ctstudio.recon.provenance import record_provenance
from ctstudio.recon.run_log import last_step
from ctstudio.recon.settings import Option, Scans, Settings
from ctstudio.recon.spectral.matching import ray_difference
from ctstudio.recon.spectral.settings import Dual, Volumes
from ctstudio.recon.uncertainty.steps import require_boundable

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
    return dict(_gathered_options())


@cache  # the window asks hundreds of times in a refresh
def _gathered_options() -> dict[str, Option]:
    return {name: option for method in ALL_METHODS.values() for name, option in method.options().items()}


def default_method(subject: Subject) -> type[Settings]:
    if isinstance(subject, Scan):
        return best_method(has_beam=bool(subject.beam), has_water_curve=bool(subject.corrections.water_curve))
    if isinstance(subject[0], Volume):
        return ImageDecomposition
    return Dira if len(subject) == 2 else OneStep


def best_method(*, has_beam: bool, has_water_curve: bool) -> type[Settings]:
    return Polyquant if has_beam else WaterCurveSir if has_water_curve else Fbp


def plan(scan: Scan | Scans, settings: Settings, *channels: Channel) -> Plan:
    """What a reconstruction would cost. `channels` are the scans, preprocessed."""
    scans = (scan,) if isinstance(scan, Scan) else scan
    _require_scan_count(settings, len(scans))
    turn, scans = to_patient_axes(Patient.of(scans).position), tuple(map(Scan.on_scanner_axes, scans))
    own = settings.plan(scans, channels)
    require_boundable(scans, settings)
    return with_preparation(replace(own, grid=turn.grid(own.grid)), scans, settings)


def _require_scan_count(settings: Settings, count: int) -> None:
    if count in settings.scan_counts:
        return
    takers = [name for name, method in ALL_METHODS.items() if count in method.scan_counts]
    if count == 1:
        raise InputError(f"{settings.method} needs two scans, at a low and a high energy", field="method")
    if not takers:
        raise InputError(
            f"{count} scans are too many; {MOST_SCANS} at most can be reconstructed together", field="scan"
        )
    takes = "two scans" if isinstance(settings, Dual) else "one scan"
    raise InputError(
        f"{settings.method} takes {takes}; {'two' if count == 2 else count} take {', '.join(takers)}", field="method"
    )


def why_unsuited(method: type[Settings], geometries: Sequence[Geometry], beam: object, corrections: Corrections) -> str:
    """Why a method cannot join a comparison, or nothing. With a water curve alone, it must use that."""
    if issubclass(method, Dual) and len(geometries) not in method.scan_counts:
        return "needs two scans" if len(geometries) < 2 else "takes only two scans"
    if method is ProjectionDecomposition and ray_difference(*geometries):
        return "needs matching rays"
    has_enough = "water curve" if corrections.water_curve else "nothing"
    return "" if beam or method.needs == has_enough else "needs a spectrum"


def reconstruction_steps(scan: Subject, settings: Settings | None = None) -> Iterator[Progress]:
    """Reconstruct one scan or several, step by step. Bad input raises `InputError` before the first step."""
    subject = _checked_subject(scan)
    settings = settings or default_method(subject)()
    require_type(settings, Settings, "settings", "a method with its options, such as Fbp()")
    parts = (subject,) if isinstance(subject, Scan) else subject
    scans = tuple(one for one in parts if isinstance(one, Scan))
    with error_context(file=scans[0].label if scans else parts[0].name):
        _require_scan_count(settings, len(parts))
        patient = Patient.of(parts)
        if scans:
            steps = patient.on_own_axes(prepared_steps(tuple(map(Scan.on_scanner_axes, scans)), settings))
        else:
            assert isinstance(settings, Dual), "only those take more than one"
            steps = iter([last_step(patient.stamped(settings.of_volumes(cast(Volumes, subject))))])
        yield from _with_provenance(steps, record_provenance(subject, settings))


def _with_provenance(
    steps: Iterator[Progress], provenance: Provenance, *, is_resumed: bool = False
) -> Iterator[Progress]:
    """Give each step's volume the record. One that is not the result of the run as it was set states its epochs."""

    def stamped(volume: Callable[[], Volume], own: Provenance) -> Volume:
        return replace(volume(), provenance=own)

    resumed = partial(_with_provenance, provenance=provenance, is_resumed=True)
    for step in steps:
        is_as_set = not step.epoch or (step.fraction == 1 and not is_resumed)
        own = provenance if is_as_set else provenance.with_epochs(step.epoch)
        yield replace(
            resuming_through(step, resumed),
            volume=step.volume and partial(stamped, step.volume, own),
        )
        del step  # or a GPU that has failed would keep its memory while the CPU starts again


def _checked_subject(given: Subject) -> Subject:
    wanted = "from open_scan, or several in a tuple, such as (low, high)"
    if not isinstance(given, tuple | list) or not given:
        require_type(given, Scan, "scan", wanted)
        return given
    for one in given:
        require_type(one, (Scan, Volume), "scan", wanted)
    volumes = sum(isinstance(one, Volume) for one in given)
    if volumes and (volumes, len(given)) != (2, 2):
        first = given[0]
        cause = (
            "give two scans or two volumes, and not one of each" if len(given) == 2 else "volumes must come as a pair"
        )
        raise InputError(cause, file=first.label if isinstance(first, Scan) else first.name)
    return given[0] if len(given) == 1 and isinstance(given[0], Scan) else cast(Subject, tuple(given))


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

    Two scans go to DIRA by default, more to one-step, and two volumes of CT numbers to image decomposition.
    Each of the volume's warnings is also issued as an `AccuracyWarning`.
    """
    volume = final_volume(scan, settings)
    issue_warnings(volume.warnings)
    return volume
