"""The time and the memory that FBP and the solvers take, as formulas of a problem's size."""

import math

from ctstudio.backends.cpu.cone import THREADS_A_VIEW, VIEWS_A_BATCH
from ctstudio.backends.cpu.general import FINER
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.common.threads import thread_count
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.misalignment import needs_general_projector
from ctstudio.core.scan import Scan
from ctstudio.recon.analytic.filtering import VIEWS_A_STEP
from ctstudio.recon.iterative.data_term import same_ray_groups
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.levels import USUAL_COARSE_EPOCHS, Level, coarse_level
from ctstudio.recon.iterative.solvers import SOLVERS, Solver
from ctstudio.recon.iterative.stopping import FEWEST_EPOCHS, FEWEST_NEAR_EPOCHS
from ctstudio.recon.memory import WorkingBytes
from ctstudio.recon.scatter.estimate import FULL_EFFORT_READINGS, LEAST_EFFORT
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import SolverGrid

# Core-seconds, fitted to runs on a reference machine. The window scales them by its own computer's speed.
COLUMN_VIEW_S, PLANAR_VIEW_S = 6.5e-9, 2.4e-9  # one column of voxels in one view, forward or back
VOXEL_VIEW_S = 1.15e-10  # each voxel of it, for each basis image
RAY_S = 1.2e-8  # all that is done to one reading in an epoch
READING_S = 6e-8  # in inspecting and filtering it
VOXEL_UPDATE_S = 5.5e-9  # the step and the regulariser, for each subset
CHECKED_READING_S, BOUNDED_READING_S = 4e-8, 1.3e-7  # in self-calibration, and for the uncertainty
TRANSPORT_S = 8.5  # for a scan's scatter, with all the photons
# Seconds that more cores do not shorten. Of a pair, the first is for a scan with one row.
SUBSET_S, CHECKS_S, SCATTER_SEARCH_S = 6e-4, 0.12, 2.5
BEAM_FIT_S, BOUNDING_S = (0.5, 2.2), (0.45, 2.6)
# A thicker object leaves fewer photons in its middle, which then settles later.
EPOCHS_A_LINE_INTEGRAL, MOST_USUAL_EPOCHS = 4.3, 35
GENERAL_PROJECTOR_TIME = 3.5  # over the fast one's
OWN_START_EPOCHS = 3  # the time of a first image that is more than an FBP

PROBLEM_IMAGES = 6.25  # for each component: the steps, two of weights, three duals, and a mask
PASSING_IMAGES = 0.75  # the arrays with which an epoch is checked, as measured
FBP_FRAMES = 5.0  # for each view of a step: wider rows, filtered, and in bands, with the rows that are added


def fbp_s(geometry: Geometry, grid: Grid, field_radius_mm: float) -> float:
    columns = min(math.prod(grid.shape[1:]), math.pi * field_radius_mm**2 / math.prod(grid.voxel_mm[1:]))
    return (_projection_s(geometry, grid, columns, 1) + math.prod(geometry.shape) * READING_S) / thread_count()


def fbp_bytes(scan: Scan, solver_grid: SolverGrid) -> WorkingBytes:
    frames = FBP_FRAMES * min(VIEWS_A_STEP, scan.geometry.views) + scan.geometry.views * scan.geometry.is_helical
    voxels = solver_grid.grid.voxel_count + solver_grid.target.voxel_count
    return WorkingBytes(4 * voxels, 4 * frames * scan.signal[0].size)


def solver_s(
    setup: Setup, level: Level, model: ForwardModel, subsets: int, *, starts_near: bool = False
) -> tuple[float, float]:
    """The time to set a statistical method up, and that of an epoch."""

    def epoch_s(level: Level, area_mm2: float) -> float:
        grid, geometries = level.solver_grid.grid, level.geometries
        columns = min(math.prod(grid.shape[1:]), area_mm2 / math.prod(grid.voxel_mm[1:]))
        projected = (geometries[group[0]] for group in same_ray_groups(geometries))
        return (
            2 * sum(_projection_s(one, grid, columns, model.basis_count) * _slowness(one) for one in projected)
            + sum(math.prod(geometry.shape) for geometry in geometries) * RAY_S
            + model.components * columns * grid.shape[0] * subsets * VOXEL_UPDATE_S
        )

    has_own_start = model.own_start is not None and not starts_near
    coarse = None if has_own_start else coarse_level(level, for_near_start=starts_near)
    fine_s = epoch_s(level, setup.object_support.area_mm2 if coarse else math.inf)
    setup_s = sum(math.prod(geometry.shape) for geometry in setup.geometries) * READING_S + fine_s
    if coarse:
        setup_s += USUAL_COARSE_EPOCHS * epoch_s(coarse, math.inf)
    if has_own_start:
        setup_s += OWN_START_EPOCHS * fine_s
    return setup_s / thread_count(), fine_s / thread_count() + subsets * SUBSET_S


def usual_epochs(setup: Setup, level: Level, solver: Solver, *, starts_near: bool = False) -> int:
    """How many epochs a run is likely to take until it settles."""
    if starts_near:
        return FEWEST_NEAR_EPOCHS
    usual = solver.usual_epochs[level.settles_in_cells]
    if level.settles_in_cells or solver is not SOLVERS["subsets"] or len(setup.channels) > 1:
        return usual
    expected = round(EPOCHS_A_LINE_INTEGRAL * setup.object_support.typical_line_integral)
    return min(max(expected, FEWEST_EPOCHS), MOST_USUAL_EPOCHS)


def checks_s(scan: Scan) -> float:
    """The time of self-calibration, without photon transport."""
    fit_s = BEAM_FIT_S[not scan.geometry.is_planar] if scan.beam and not scan.beam.is_filtration_known else 0.0
    return CHECKS_S + fit_s + CHECKED_READING_S * scan.signal.size / thread_count()


def transport_s(scan: Scan) -> float:
    photons_share = min(max(scan.signal.size / FULL_EFFORT_READINGS, LEAST_EFFORT), 1)
    return SCATTER_SEARCH_S + (TRANSPORT_S * photons_share + READING_S * scan.signal.size) / thread_count()


def bounding_s(scan: Scan) -> float:
    return BOUNDING_S[not scan.geometry.is_planar] + BOUNDED_READING_S * scan.signal.size / thread_count()


def solver_bytes(setup: Setup, level: Level, model: ForwardModel, solver_images: int, subsets: int) -> WorkingBytes:
    """The memory of a statistical method whose solver and regulariser hold `solver_images` for each component."""
    solver_grid, groups = level.solver_grid, same_ray_groups(level.geometries)
    images = model.components * (PROBLEM_IMAGES + solver_images) + model.work_images + PASSING_IMAGES
    bases = model.basis_count * min(len(groups), 2) * solver_grid.grid.voxel_count
    # The result takes the place of the basis images.
    voxels = images * solver_grid.grid.voxel_count + max(bases, model.components * solver_grid.target.voxel_count)
    readings = 0
    for channel, binning, geometry in zip(setup.channels, level.binnings, level.geometries, strict=True):
        scan, (views, rows, columns) = channel.measurements.scan, geometry.shape
        in_subset, copies = math.ceil(views / subsets), min(thread_count(), 2 * THREADS_A_VIEW - 1)
        frames = model.basis_count * (in_subset + copies * min(in_subset, VIEWS_A_BATCH))
        if needs_general_projector(geometry):  # its fine frames, and the fast projector's copies of them
            fine = min(FINER**2 * in_subset, VIEWS_A_BATCH)
            frames += model.basis_count * (fine + copies * (fine - min(in_subset, VIEWS_A_BATCH)))
        if binning.changes(scan.geometry):
            frames += sum(len(values) for values in (scan.signal, scan.flat, scan.scatter) if values is not None)
        elif isinstance(scan.scatter, SmoothFrames):  # the solver needs every frame of it
            frames += views
        if model.own_start:  # its residuals
            frames += views
        readings += frames * rows * columns
    return WorkingBytes(4 * voxels, 4 * readings)


def _slowness(geometry: Geometry) -> float:
    return GENERAL_PROJECTOR_TIME if needs_general_projector(geometry) else 1.0


def _projection_s(geometry: Geometry, grid: Grid, columns: float, bases: int) -> float:
    column_s = PLANAR_VIEW_S if geometry.is_planar else COLUMN_VIEW_S
    return columns * geometry.views * (column_s + VOXEL_VIEW_S * bases * grid.shape[0])
