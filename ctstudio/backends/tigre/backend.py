"""TIGRE's entry in the registry."""

import os

from ctstudio.backends.backend import Backend
from ctstudio.backends.device import Device, NotInstalledError
from ctstudio.backends.tigre.client import PYTHON_VARIABLE
from ctstudio.backends.tigre.device import TigreDevice, why_unsuited
from ctstudio.common.threads import is_bundle

PROJECTOR_TOLERANCE = 0.05  # TIGRE interpolates between voxels


def _open() -> Device:
    if is_bundle() and not os.environ.get(PYTHON_VARIABLE):
        raise NotInstalledError(f"this bundle has no TIGRE; set {PYTHON_VARIABLE} to a Python that has it")
    return TigreDevice()


BACKEND = Backend(title="TIGRE", open=_open, why_unsuited=why_unsuited, projector_tolerance=PROJECTOR_TOLERANCE)
