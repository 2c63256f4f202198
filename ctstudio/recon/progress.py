"""What a running method reports. To cancel a method, stop asking it for more."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ctstudio.core.volume import Volume


@dataclass(frozen=True, kw_only=True)
class Progress:
    """One step. `nll` and `penalty` are set when an epoch has just ended.

    `volume`, once there is an image, makes the volume as it stands; call it before asking for
    the next step. In the last step, where `fraction` is 1, it makes the result.
    """

    stage: str
    fraction: float
    epoch: int = 0
    nll: float | None = None
    penalty: float | None = None
    volume: Callable[[], Volume] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Takes the run on, from where it stands, to the given number of epochs in all.
    resume: Callable[[int], Iterator["Progress"]] | None = field(default=None, repr=False)
