"""A scan's scatter by photon transport, after Mason and others (2017): transport and a coarse image take turns."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import AntiScatterGrid
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.physics.material import Material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.transport.field import Effort, Irradiation, scatter_field, spread_views
from ctstudio.preprocess.scatter import CoarseReadings
from ctstudio.recon.progress import in_turn, reported
from ctstudio.recon.scatter.coarse_scan import CoarseScan
from ctstudio.recon.scatter.correction import ScatterCorrection
from ctstudio.recon.scatter.mixture import CoarseModel
from ctstudio.recon.scatter.size import DECLARED_GRID, UNKNOWN_GRID, ScatterSize
from ctstudio.recon.self_calibration.readings.output import mended_output

ROUGH_EFFORT = Effort(histories=500, step_deg=20.0)
SEARCH_EFFORT = Effort(histories=2000, step_deg=10.0)
LAST_EFFORT = Effort(histories=14_000, step_deg=6.0)
FEWEST_SEARCHES, MOST_SEARCHES = 2, 5
PROGRESS = (0.02, 0.06, 0.36)  # after the first image, after the rough step, and after the searches
MOST_TURNS = 3  # a longer helix shares the photons of so many turns among its views
FULL_EFFORT_READINGS, LEAST_EFFORT = 1.5e6, 0.15  # a smaller scan, which is itself coarse, gets a share of the photons
FEWEST_HISTORIES = 200
BEYOND_THE_CONE_MM = 150.0  # for which the object is taken to go on along z
NEGLIGIBLE_RATIO = 0.02  # of scatter to primary, which all but a twentieth of the rays stay under
SMALLEST_SIZE = 0.08  # of the open scatter; the best grids pass more
MOSTLY_CUT = 0.3  # of the views; with more of them cut off, a rough fit cannot rule scatter out
SURELY_NONE = 0.95  # a chance
REMAINDER_BLUR = 0.25  # σ, as a share of the panel's longer side
LARGEST_SHARE = 0.97  # of a cell's signal


@dataclass(frozen=True, kw_only=True, eq=False)
class ScatterEstimate:
    """What transport found. Where there is no scatter to correct, it has no `cells` and no `size`."""

    cells: Floats | None = None  # [view, row, column] on the scan's `ScatterGrid`, in the unit of its readings
    size: ScatterSize | None = None
    is_negligible: bool = False  # even the whole of the computed scatter would be
    median_ratio: float = 0.0  # of scatter to primary, over the rays through the object
    high_ratio: float = 0.0  # the same, which one ray in a hundred exceeds
    is_output_steady: bool = True
    is_settled: bool = True


def usual_grid(geometry: Geometry) -> AntiScatterGrid:
    """What stands in for a grid that is not declared: a linac's, turned on a curved detector as a CT's plates are."""
    return AntiScatterGrid(ratio=10.0, strips_along="columns" if geometry.detector == "curved" else "rows")


def estimate_scatter(scan: Scan, materials: tuple[Material, ...]) -> Generator[float, None, ScatterEstimate]:
    """Yield the share done, and return the estimate. The scan has a beam, and `materials` are those of its object."""
    assert scan.beam, "transport needs a spectrum"
    coarse = CoarseScan(scan)
    model = CoarseModel(coarse, detected_spectrum(scan.beam), materials)
    is_level_mended, is_spread_mended = mended_output(scan)
    correction = ScatterCorrection(
        coarse, model, is_level_stated=not (is_level_mended or is_spread_mended), is_output_steady=not is_spread_mended
    )
    readings = CoarseReadings(scan)
    irradiation = Irradiation(
        geometry=scan.geometry, beam=scan.beam, air=readings.flat_field, margins_mm=scan.lit_margins_mm
    )
    grid = scan.beam.anti_scatter_grid or usual_grid(scan.geometry)
    grids = (None, grid, replace(grid, strips_along="rows" if grid.strips_along == "columns" else "columns"))

    def transport(effort: Effort) -> Generator[float, None, Floats]:
        medium = model.medium(correction.image).extended(BEYOND_THE_CONE_MM)
        return scatter_field(medium, irradiation, grids, _within_budget(effort, scan.geometry))

    yield from reported(correction.start(), float, 0, PROGRESS[0])
    rough = coarse.photons_in_bins((yield from reported(transport(ROUGH_EFFORT), float, *PROGRESS[:2]))[0])
    if np.percentile(correction.scatter_to_primary(rough), 95) < NEGLIGIBLE_RATIO:
        return ScatterEstimate(is_negligible=True)
    is_none = correction.rough_step(rough) < SMALLEST_SIZE
    if is_none and coarse.cut_share < MOSTLY_CUT:
        return ScatterEstimate()

    remainder, cases = _remainder(readings), DECLARED_GRID if scan.beam.anti_scatter_grid else UNKNOWN_GRID

    def step(effort: Effort, seed: int) -> Generator[float, None, tuple[ScatterSize, Floats]]:
        # Two halves show how much of a misfit is the Monte Carlo's own noise.
        halves = [replace(effort, histories=effort.histories // 2, seed=2 * seed + half) for half in (0, 1)]
        one, other = yield from in_turn(list(map(transport, halves)))
        terms = np.array([*(one + other) / 2, remainder, _floor((one[0] + other[0]) / 2, readings)])
        size = correction.step(coarse.photons_in_bins(terms), coarse.photons_in_bins(one[0] - other[0]) / 2, cases)
        return size, size.terms.sum_of(terms)

    marks = np.linspace(*PROGRESS[1:], MOST_SEARCHES + 1)
    for count in range(1, MOST_SEARCHES + 1):
        size, _ = yield from reported(step(SEARCH_EFFORT, count), float, marks[count - 1], marks[count])
        was_none, is_none = is_none, _is_none(size)
        if is_none and was_none:  # one long step, from much scatter to none, is inexact
            return ScatterEstimate()
        if correction.is_settled and count >= FEWEST_SEARCHES:
            break
    is_search_settled = correction.is_settled
    size, cells = yield from reported(step(LAST_EFFORT, MOST_SEARCHES + 1), float, PROGRESS[2], 1.0)
    if _is_none(size):
        return ScatterEstimate()
    cells = np.maximum(cells, 0)
    cells = np.where(readings.signal > 0, np.minimum(cells, LARGEST_SHARE * readings.signal), cells).astype(np.float32)
    ratios = np.percentile(correction.scatter_to_primary(coarse.photons_in_bins(cells)), [50, 99])
    return ScatterEstimate(
        cells=cells,
        size=size,
        median_ratio=float(ratios[0]),
        high_ratio=float(ratios[1]),
        is_output_steady=correction.is_output_steady,
        is_settled=correction.is_settled or is_search_settled,
    )


def _is_none(size: ScatterSize) -> bool:
    return size.chance_of_none > SURELY_NONE or size.total < SMALLEST_SIZE


def _within_budget(effort: Effort, geometry: Geometry) -> Effort:
    turns = spread_views(geometry, effort.step_deg).size * effort.step_deg / 360
    share = min(1, MOST_TURNS / turns) * np.clip(np.prod(geometry.shape) / FULL_EFFORT_READINGS, LEAST_EFFORT, 1)
    return replace(effort, histories=max(round(effort.histories * share), FEWEST_HISTORIES))


def _floor(bare: Floats, readings: CoarseReadings) -> Floats:
    """The mean scatter of all views, in each. The little that is left behind a wide side is the hardest to compute."""
    outputs = readings.flat_field.mean(axis=(1, 2), keepdims=True)
    return np.broadcast_to(outputs * np.mean(bare / outputs), bare.shape)


def _remainder(readings: CoarseReadings) -> Floats:
    """What transport leaves out: scatter in the bowtie, off-focal radiation and wide glare.

    All spread a share of the signal far. The air scan holds that share too, so it adds nothing where no ray is shaded.
    """
    sigma = REMAINDER_BLUR * max(readings.signal.shape[1:])
    spread = scipy.ndimage.gaussian_filter(readings.signal, (0, sigma, sigma), mode="reflect")
    passed = np.divide(readings.signal, readings.flat_field, out=np.zeros_like(spread), where=readings.flat_field > 0)
    return np.asarray(spread * np.clip(1 - passed, 0, 1), np.float32)
