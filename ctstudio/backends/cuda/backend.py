"""CUDA's entry in the registry."""

from ctstudio.backends.backend import Backend
from ctstudio.backends.cuda.device import CudaDevice, list_cards
from ctstudio.backends.device import Device, NotInstalledError
from ctstudio.common.threads import is_bundle

# The CPU projector's depth bins account for the first.
PROJECTOR_TOLERANCE, SOLVER_TOLERANCE = 0.005, 1e-4


def _open() -> Device:
    if is_bundle():
        raise NotInstalledError("this bundle has no CuPy; install CT Studio with pip, and its 'cuda' extra")
    return CudaDevice()


def _advice() -> str:
    others = list_cards()[1:]
    return f"CUDA_VISIBLE_DEVICES can choose {' or '.join(others)} instead" if others else ""


BACKEND = Backend(
    title="CUDA", open=_open, projector_tolerance=PROJECTOR_TOLERANCE, solver_tolerance=SOLVER_TOLERANCE, advice=_advice
)
