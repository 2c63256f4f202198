"""TIGRE as a `Device`: it projects, and the CPU does all else."""

from ctstudio.backends.cpu.device import CpuDevice
from ctstudio.backends.device import DeviceError, NotInstalledError
from ctstudio.backends.projector import DeviceProjector
from ctstudio.backends.tigre.client import TigreClient
from ctstudio.backends.tigre.projector import TigreProjector
from ctstudio.common.arrays import Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid


def why_unsuited(geometry: Geometry) -> str:
    if geometry.detector == "curved":
        return "it has no curved detector"
    return "its back projection is weighted for a cone, and this scan has one row" if geometry.rows == 1 else ""


class TigreDevice(CpuDevice):
    """The `Device` whose projector is TIGRE's."""

    def __init__(self) -> None:
        self._client = TigreClient()
        if self._client.absence:
            raise NotInstalledError(self._client.absence)
        if not self._client.cards:
            raise DeviceError("it finds no NVIDIA card")
        self.name = f"TIGRE, {' and '.join(self._client.cards)}"

    def projector(self, geometry: Geometry, grid: Grid, support: Mask) -> DeviceProjector:
        return TigreProjector(self._client, geometry, grid, support)
