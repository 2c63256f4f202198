"""What the methods that end in one FBP share."""

from collections.abc import Callable, Iterator

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.volume import Volume
from ctstudio.recon.analytic.completeness import check_completeness, complete_voxels, field_support
from ctstudio.recon.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.recon.analytic.settings import Filtered
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.output import QuantityOutput
from ctstudio.recon.progress import Progress
from ctstudio.recon.run_log import last_step
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import target_solver_grid

TYPICAL_WATER_MM = 50.0  # for a line integral of one, where the beam is unknown


def describe_fbp(settings: Filtered, setup: Setup) -> None:
    """Check that the scan can be filtered, and note how that is done."""
    (channel,), log = setup.channels, setup.log
    log.warnings += settings.check_filtering(setup.scans[0])
    if setup.object_support.is_truncated:
        log.notes.append("FBP sets all that lies beyond the field of view to vacuum.")
    name = "FBP"
    if channel.geometry.is_helical:
        name = "The PI method" if settings.helix_rows == "pi" else "Weighted FBP"
    log.notes.append(f"{name} of a {channel.redundancy}, with a {settings.window} window.")


def last_fbp(
    settings: Filtered, output: QuantityOutput, integrals: Callable[[Indices], Floats], device: Device, start: float
) -> Iterator[Progress]:
    """Filter and back-project `integrals`, from the share `start` of the progress bar to the result."""
    setup, (geometry,) = output.setup, output.setup.geometries
    solver_grid = target_solver_grid(setup.grid, settings.oversample or 1)

    def volume() -> Volume:
        return output.volume(solver_grid, device.download(image)[None])

    for done, image in filtered_back_projection(  # noqa: B007
        integrals,
        geometry,
        ImageSpace(solver_grid.grid, field_support(geometry, solver_grid.grid), device),
        **settings.filtering._asdict(),
        overhang_mm=setup.object_support.overhang_mm,
        water_mm_per_unit=1.0 if output.material_model else TYPICAL_WATER_MM,
    ):
        yield setup.log.progress("Back-projecting", start + (0.99 - start) * done, volume=volume)
    on_host = device.download(image)
    warnings = output.check(solver_grid, on_host[None])
    if geometry.is_helical:
        is_complete = complete_voxels(geometry, setup.grid, settings.helix_rows)
        warnings += check_completeness(solver_grid.to_target(on_host), is_complete, setup.grid, setup.to_patient_axes)
    yield last_step(output.volume(solver_grid, on_host[None]), warnings=warnings)
