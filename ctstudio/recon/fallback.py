"""Running on a GPU where one works, and on the CPU, with the reason, where it does not."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ctstudio.backends.cpu.device import CPU
from ctstudio.backends.device import Device, DeviceError, NotInstalledError
from ctstudio.backends.registry import TITLES, describe_failure, open_device
from ctstudio.recon.logbook import Logbook
from ctstudio.recon.progress import Progress

# Runs a method from its start on a device, for some epochs or until it is done.
Run = Callable[[Device, int | None], Iterator[Progress]]


def on_best_device(study: Logbook, run: Run, epochs: int | None = None) -> Iterator[Progress]:
    wanted = study.settings.device
    kind = "cuda" if wanted == "auto" else wanted
    try:
        device = open_device(kind, *study.geometries)
    except DeviceError as error:
        reason = f"{TITLES[kind]} is not used, because {error}. The CPU is used instead."
        if wanted != "auto":
            study.warnings.append(reason)
        elif not isinstance(error, NotInstalledError):
            study.notes.append(reason)
        device = CPU
    if device is CPU:
        return run(CPU, epochs)
    study.notes.append(f"Computing on {device.name}.")
    return _guarded(study, run, kind, partial(run, device), epochs)


def _guarded(
    study: Logbook, run: Run, kind: str, steps: Callable[..., Iterator[Progress]], epochs: int | None
) -> Iterator[Progress]:
    """A run that is continued later is guarded too."""

    def guard(progress: Progress) -> Progress:
        return replace(progress, resume=progress.resume and partial(_guarded, study, run, kind, progress.resume))

    try:
        yield from map(guard, steps(epochs))  # no step is kept, so a failed run's memory is free for the CPU
        return
    except Exception as error:  # whatever it is: if the input is at fault, the CPU will say so
        study.warnings.append(f"{TITLES[kind]} failed, because {describe_failure(error)}. The CPU started again.")
    yield from run(CPU, epochs)
