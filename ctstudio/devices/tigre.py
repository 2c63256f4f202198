"""TIGRE as a `Device`: it projects, and the CPU does all else."""

from ctstudio.data.arrays import Mask
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid
from ctstudio.devices.cpu.device import CpuDevice
from ctstudio.devices.device import DeviceError, NotInstalledError
from ctstudio.projection.projector import Projector
from ctstudio.projection.tigre.client import TigreClient
from ctstudio.projection.tigre.projector import TigreProjector


def why_unsuited(geometry: Geometry) -> str:
    if geometry.detector == "curved":
        return "it has no curved detector"
    return "its back projection is weighted for a cone, and this scan has one row" if geometry.rows == 1 else ""


class TigreDevice(CpuDevice):
    def __init__(self) -> None:
        self._client = TigreClient()
        if self._client.absence:
            raise NotInstalledError(self._client.absence)
        if not self._client.cards:
            raise DeviceError("it finds no NVIDIA card")
        self.name = f"TIGRE, {' and '.join(self._client.cards)}"

    def projector(self, geometry: Geometry, grid: Grid, support: Mask) -> Projector:
        return TigreProjector(self._client, geometry, grid, support)
