"""The list of back ends: opening one by its name, and reporting on them all."""

import platform
from dataclasses import dataclass

import llvmlite.binding as llvm

from ctstudio.backends.backend import Backend
from ctstudio.backends.cpu import backend as cpu
from ctstudio.backends.cuda import backend as cuda
from ctstudio.backends.device import Device, DeviceError
from ctstudio.backends.self_check import check_projectors, check_solver
from ctstudio.backends.tigre import backend as tigre
from ctstudio.common.free_memory import describe_size, free_memory_bytes
from ctstudio.common.threads import thread_count
from ctstudio.core.geometry import Geometry
from ctstudio.core.misalignment import have_same_rays, nominal

BACKENDS = {"cpu": cpu.BACKEND, "cuda": cuda.BACKEND, "tigre": tigre.BACKEND}
AUTOMATIC = "cuda"  # what the device "auto" tries before the CPU
DEVICES = ("auto", *BACKENDS)

_checked: set[str] = set()  # the names of the devices that have passed


@dataclass(frozen=True)
class DeviceStatus:
    """Whether one back end can be used here, and the details or the reason."""

    title: str
    is_usable: bool
    detail: str

    def __str__(self) -> str:
        return f"{self.title}: {'usable: ' if self.is_usable else 'not usable, because '}{self.detail}."


def open_device(kind: str, *geometries: Geometry) -> Device:
    """Open a back end. Raise `DeviceError` unless it is there, suits the geometries and passes its self-check."""
    backend = BACKENDS[kind]
    if kind != "cpu" and not all(have_same_rays(one, nominal(one)) for one in geometries):
        raise DeviceError("only the CPU models a tilted detector, or a source that leaves its circle")
    if reason := next(filter(None, map(backend.why_unsuited, geometries)), ""):
        raise DeviceError(reason)
    try:
        device = backend.open()
        if device.name not in _checked:
            _self_check(backend, device)
    except DeviceError:
        raise
    except Exception as error:  # drivers and compilers fail in ways of their own
        raise DeviceError(describe_failure(error)) from error
    _checked.add(device.name)
    return device


def _self_check(backend: Backend, device: Device) -> None:
    if backend.projector_tolerance is not None:
        check_projectors(device, backend.projector_tolerance, lambda layout: not backend.why_unsuited(layout))
    if backend.solver_tolerance is not None:
        check_solver(device, backend.solver_tolerance)


def describe_failure(error: Exception) -> str:
    """The cause of an error, in words that follow "because"."""
    first_line = next(iter(str(error).strip().splitlines()), "").rstrip(".")
    if isinstance(error, DeviceError):
        return first_line
    if isinstance(error, MemoryError):
        return f"its memory ran out ({first_line})"
    return f"of an error ({type(error).__name__}: {first_line})"


def examine_devices() -> list[DeviceStatus]:
    """The status of every back end. It takes seconds, since each device that is found runs its self-check."""
    processor = f"{platform.machine()} ({llvm.get_host_cpu_name()}), {thread_count()} thread(s)"
    own = DeviceStatus("CPU", True, f"{processor}, {describe_size(free_memory_bytes())} of memory free")
    return [own, *(_examine(kind) for kind in BACKENDS if kind != "cpu")]


def _examine(kind: str) -> DeviceStatus:
    backend = BACKENDS[kind]
    try:
        detail = f"{open_device(kind).name.partition(', ')[2]}, which passed the self-check"
    except DeviceError as error:
        return DeviceStatus(backend.title, False, str(error))
    if advice := backend.advice():
        detail += f". {advice}"
    return DeviceStatus(backend.title, True, detail)
