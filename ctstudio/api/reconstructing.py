"""Reconstructing from a script."""

from collections.abc import Iterator, Sequence
from types import NoneType
from typing import Any, overload

from ctstudio.api.checks import A_SCAN, checked_list
from ctstudio.common.errors import InputTypeError, require_type
from ctstudio.common.limits import MOST_SCANS
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.recon import methods
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Settings

Several = Sequence[Scan] | Sequence[Volume]


@overload
def reconstruct(scan: Scan, settings: Settings | None = None) -> Volume: ...
@overload
def reconstruct(scan: Several, settings: Settings | None = None) -> DualVolume: ...
def reconstruct(scan: Scan | Several, settings: Settings | None = None) -> Volume:
    """Reconstruct one scan, or several scans of one object at different spectra.

    Parameters
    ----------
    scan : Scan, or a tuple or list
        One scan; from 2 to 8 scans, the softest spectrum first; or two volumes of CT numbers, low and high.
    settings : a method with its options, optional
        Such as ``Polyquant(quantity="mass-density")``. One scan goes to `Polyquant` by default, to `WaterCurveSir`
        if it has only a water curve, and to `Fbp` if its beam is unknown. Two scans go to `Dira`, three or more to
        `OneStep`, and two volumes to `ImageDecomposition`.

    Returns
    -------
    Volume
        On the scan's grid. By default it holds electron density relative to water, or attenuation in 1/cm if the
        beam is unknown. Several scans or volumes give a `DualVolume`.

    Raises
    ------
    InputError
        If the method does not suit the scans, the views are too few, or there is not enough memory.

    Warns
    -----
    AccuracyWarning
        For each of the volume's warnings.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=150)
    >>> scan = ct.simulate(body, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> volume = ct.reconstruct(scan, ct.Polyquant(quantity="mass-density", materials="tissues"))
    >>> volume.label, round(float(volume.values[0, 24:40, 24:40].mean()), 2)
    ('Mass density (g/cm³)', 1.05)
    """
    return methods.reconstruct(_checked(scan, settings), settings)


def reconstruction_steps(scan: Scan | Several, settings: Settings | None = None) -> Iterator[Progress]:
    """Reconstruct step by step, so that a script can watch the run or stop it.

    Parameters
    ----------
    scan : Scan, or a tuple or list
        As for `reconstruct`.
    settings : a method with its options, optional
        As for `reconstruct`.

    Returns
    -------
    iterator of Progress
        Stop iterating to cancel. The last step gives the result, whose warnings are not issued.

    Raises
    ------
    InputError
        As for `reconstruct`, and before the first step.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=150)
    >>> scan = ct.simulate(body, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> *_, last = ct.reconstruction_steps(scan, ct.Polyquant(epochs=3))
    >>> last.fraction == 1, last.volume().values.shape
    (True, (1, 64, 64))
    """
    yield from methods.reconstruction_steps(_checked(scan, settings), settings)


def _checked(scan: Scan | Several, settings: Settings | None) -> Any:
    require_type(scan, (Scan, tuple, list), "scan", f"{A_SCAN}, or a list of such scans")
    require_type(settings, (Settings, NoneType), "settings", "a method with its options, such as Fbp()")
    if isinstance(scan, Scan):
        return scan
    several = checked_list(scan, (Scan, Volume), "scan", A_SCAN)
    if not 2 <= len(several) <= MOST_SCANS:
        raise InputTypeError(f"must be one scan, or a list of 2 to {MOST_SCANS}, not of {len(several)}", field="scan")
    return tuple(several)
