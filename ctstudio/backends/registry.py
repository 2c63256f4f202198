"""Opening a device by its name, and reporting on them all."""

import os
import platform
from dataclasses import dataclass

import llvmlite.binding as llvm

from ctstudio.backends.cpu.device import CPU
from ctstudio.backends.cuda.device import CudaDevice, list_cards
from ctstudio.backends.device import Device, DeviceError, NotInstalledError
from ctstudio.backends.self_check import check_projectors, check_solver
from ctstudio.backends.tigre.client import PYTHON_VARIABLE, TigreError
from ctstudio.backends.tigre.device import TigreDevice, why_unsuited
from ctstudio.common.free_memory import describe_size, free_memory_bytes
from ctstudio.common.threads import is_bundle, thread_count
from ctstudio.core.geometry import Geometry

TITLES = {"cpu": "CPU", "cuda": "CUDA", "tigre": "TIGRE"}
DEVICES = ("auto", *TITLES)
# Against the CPU, on smooth images. Its depth bins account for the first; TIGRE interpolates between voxels.
CUDA_PROJECTOR_TOLERANCE, CUDA_SOLVER_TOLERANCE, TIGRE_TOLERANCE = 0.005, 1e-4, 0.05

_checked: set[str] = set()  # the names of the devices that have passed


@dataclass(frozen=True)
class DeviceStatus:
    title: str
    is_usable: bool
    detail: str

    def __str__(self) -> str:
        return f"{self.title}: {'usable: ' if self.is_usable else 'not usable, because '}{self.detail}."


def open_device(kind: str, *geometries: Geometry) -> Device:
    """Raise `DeviceError` unless the device is there, suits the geometries and passes its self-check."""
    if kind == "cpu":
        return CPU
    if kind == "tigre" and (reason := next(filter(None, map(why_unsuited, geometries)), "")):
        raise DeviceError(reason)
    if is_bundle() and kind == "cuda":
        raise NotInstalledError("this bundle has no CuPy; install CT Studio with pip, and its 'cuda' extra")
    if is_bundle() and not os.environ.get(PYTHON_VARIABLE):
        raise NotInstalledError(f"this bundle has no TIGRE; set {PYTHON_VARIABLE} to a Python that has it")
    try:
        device: Device = CudaDevice() if kind == "cuda" else TigreDevice()
        if device.name in _checked:
            return device
        if kind == "cuda":
            check_projectors(device, CUDA_PROJECTOR_TOLERANCE, lambda _: True)
            check_solver(device, CUDA_SOLVER_TOLERANCE)
        else:
            check_projectors(device, TIGRE_TOLERANCE, lambda layout: not why_unsuited(layout))
    except DeviceError:
        raise
    except Exception as error:  # drivers and compilers fail in ways of their own
        raise DeviceError(describe_failure(error)) from error
    _checked.add(device.name)
    return device


def describe_failure(error: Exception) -> str:
    """Words to follow "because"."""
    first_line = next(iter(str(error).strip().splitlines()), "").rstrip(".")
    if isinstance(error, DeviceError | TigreError):
        return first_line
    if isinstance(error, MemoryError):
        return f"its memory ran out ({first_line})"
    return f"of an error ({type(error).__name__}: {first_line})"


def examine_devices() -> list[DeviceStatus]:
    """Takes seconds: each device that is found runs its self-check."""
    processor = f"{platform.machine()} ({llvm.get_host_cpu_name()}), {thread_count()} thread(s)"
    findings = [DeviceStatus("CPU", True, f"{processor}, {describe_size(free_memory_bytes())} of memory free")]
    for kind in ("cuda", "tigre"):
        try:
            detail = f"{open_device(kind).name.partition(', ')[2]}, which passed the self-check"
        except DeviceError as error:
            findings.append(DeviceStatus(TITLES[kind], False, str(error)))
            continue
        if kind == "cuda" and (others := list_cards()[1:]):
            detail += f". CUDA_VISIBLE_DEVICES can choose {' or '.join(others)} instead"
        findings.append(DeviceStatus(TITLES[kind], True, detail))
    return findings
