"""What the registry knows of a back end."""

from collections.abc import Callable
from dataclasses import dataclass

from ctstudio.backends.device import Device
from ctstudio.core.geometry import Geometry


@dataclass(frozen=True, kw_only=True)
class Backend:
    """One kind of device: how to open it, which scans it takes, and how closely it must agree with the CPU.

    A tolerance is a relative error in the self-check. It is None for work that the back end leaves to the CPU.
    """

    title: str
    open: Callable[[], Device]  # raises `DeviceError`
    why_unsuited: Callable[[Geometry], str] = lambda _: ""
    projector_tolerance: float | None = None
    solver_tolerance: float | None = None
    advice: Callable[[], str] = lambda: ""  # a sentence for `ctstudio doctor`, where the back end is usable
