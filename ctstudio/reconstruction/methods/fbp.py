"""Filtered back projection, with water correction and a calibration curve."""

from collections.abc import Iterator
from dataclasses import dataclass

from ctstudio.data.arrays import Mask
from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.devices.device import Device
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.fallback import on_best_device
from ctstudio.reconstruction.filtered_back_projection import WINDOWS, filtered_back_projection
from ctstudio.reconstruction.inspection import Inspection
from ctstudio.reconstruction.memory import Demand, fbp_need
from ctstudio.reconstruction.plan import Plan, fbp_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.settings import Settings, option
from ctstudio.reconstruction.study import Study
from ctstudio.reconstruction.workspace import Workspace, target_workspace, within_orbit

# A half fan's weights rise across its overlap. Over one pixel, that puts densities up by several per cent.
LEAST_OVERLAP_PIXELS, SAFE_OVERLAP_PIXELS = 2.0, 3.0
TYPICAL_WATER_MM = 50.0  # for a line integral of one, where the beam is unknown


@dataclass(frozen=True, kw_only=True)
class Fbp(Settings):
    """FBP, or FDK for a cone beam. Quick, and the one method that needs no spectrum."""

    method = "fbp"
    title = "FBP"

    window: str = option(
        "cosine",
        label="Window",
        kind="choice",
        choices=tuple(WINDOWS),
        help="the filter's window, from the sharpest and noisiest to the smoothest",
    )
    cutoff: float = option(
        1.0,
        label="Cutoff",
        kind="number",
        limits=(0.05, 1.0),
        help="where the window ends, as a share of the detector's Nyquist frequency",
    )

    def _plan(self, scan: Scan, inspection: Inspection) -> Plan:
        study, workspace = self._study(scan, inspection)
        seconds = fbp_s(scan.geometry, workspace.grid, study.coverage.field_radius_mm)
        return Plan(grid=workspace.grid, memory=self._demand(scan), setup_s=seconds)

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        study, workspace = self._study(scan)
        study.claim(self._demand(scan))
        study.notes.append(f"FBP of a {study.coverage}, with a {self.window} window.")
        yield from on_best_device(study, lambda device, _: self._back_project(study, workspace, device))

    def _back_project(self, study: Study, workspace: Workspace, device: Device) -> Iterator[Progress]:
        def volume() -> Volume:
            return study.volume(workspace, device.download(image))

        for done, image in filtered_back_projection(  # noqa: B007
            study.linear_integrals,
            study.scan.geometry,
            Domain(workspace.grid, _support(study, workspace), device),
            window=self.window,
            cutoff=self.cutoff,
            overhang_mm=study.extent.overhang_mm,
            water_mm_per_unit=1.0 if study.material_model else TYPICAL_WATER_MM,
        ):
            yield study.progress("Back-projecting", 0.99 * done, volume=volume)
        yield study.finish(workspace, device.download(image))

    def _demand(self, scan: Scan) -> Demand:
        return Demand(
            scan, lambda grid, oversample: fbp_need(scan, target_workspace(grid, oversample or 1)), self.oversample
        )

    def _study(self, scan: Scan, inspection: Inspection | None = None) -> tuple[Study, Workspace]:
        if scan.geometry.is_helical:
            raise InputError("fbp cannot reconstruct a helix; use polyquant, with a spectrum", field="method")
        study = Study(scan, self, inspection)
        if study.coverage.is_half_fan and (pixels := study.coverage.overlap_pixels) < SAFE_OVERLAP_PIXELS:
            reach = f"The detector reaches only {pixels:.1f} pixels past the axis"
            if pixels < LEAST_OVERLAP_PIXELS:
                raise InputError(f"{reach}, too few for fbp; bin or crop less, or use polyquant", field="method")
            study.warnings.append(f"{reach}, so FBP's values near the axis may be several per cent off.")
        if study.extent.is_truncated:
            study.notes.append("FBP sets all that lies beyond the field of view to vacuum.")
        return study, target_workspace(scan.grid, self.oversample or 1)


def _support(study: Study, workspace: Workspace) -> Mask:
    radii_mm = workspace.grid.radii_mm()
    return (radii_mm <= study.coverage.field_radius_mm) & within_orbit(study.scan.geometry, radii_mm)
