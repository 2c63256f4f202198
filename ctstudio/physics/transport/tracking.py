"""Following photons through the object in one view, and scoring what reaches the panel.

Few photons get through a patient, so none is left to chance. Each flight ends in a collision, at a place that is drawn
in favour of those from which the panel can be reached, and absorption only lowers the photon's weight. At each
collision the expected signal is scored at some points of the panel (forced detection). Weights undo every such bias.
"""

import math
from typing import NamedTuple

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined, kernel
from ctstudio.physics.transport.interactions import COMPTON, RAYLEIGH, TOTAL, Interactions
from ctstudio.physics.transport.medium import Voxels, along, attenuation_per_mm, line_integral, samples, voxel_at
from ctstudio.physics.transport.panel import Panel, Response, incidence, landing, signal_of, towards
from ctstudio.physics.transport.sampling import (
    Triple,
    compton_cosine,
    compton_energy_kev,
    compton_per_sr,
    energy_bin,
    last_at_most,
    rayleigh_cosine,
    start_stream,
    turned,
    uniform,
)
from ctstudio.physics.transport.source import Emission

NARROW, BROAD = range(2)  # photons that have had Rayleigh collisions alone, and the others
LOWEST_KEV = 5.0
ESCAPE_POWER = 0.8  # scattered photons get further than exp(−μl) says
LEAST_IMPORTANCE = 1e-4
LEAST_YIELD = 0.02  # of the mean, so that no cell is left out
ROULETTE_WORTH = 0.7  # of a new photon's; under it, a photon may be ended
SCORES_A_COLLISION, MOST_SCORES = (10.0, 8.0), 1000.0  # for a new photon, by its spread
TYPICAL_COMPTON_PER_SR, TYPICAL_RAYLEIGH_SHARE = 0.1, 0.07
# Steps of Roberts's evenly spreading sequences: in four dimensions for new photons, and in two for points of the panel.
PHOTON_STEPS = tuple(1.167_303_978_261_418_7**-power for power in (1, 2, 3, 4))
POINT_STEPS = tuple(1.324_717_957_244_746**-power for power in (1, 2))


class View(NamedTuple):
    """All that is fixed while one view's photons are followed."""

    tables: Interactions
    voxels: Voxels
    emission: Emission
    response: Response
    panel: Panel
    air: Floats  # [row, column]: the air signal of each cell that is lit
    row_edges_mm: Floats  # v of those cells
    column_edges_mm: Floats


class Photon(NamedTuple):
    """A photon as it collides. Its `worth` is its weight times the importance of the place, over a new photon's."""

    at_mm: Triple
    heading: Triple
    energy_kev: float
    weight: float
    worth: float
    material: int  # that it meets
    spread: int  # NARROW or BROAD


class Scratch(NamedTuple):
    """What a thread writes while it follows one view."""

    state: Indices  # of the random numbers
    importances: Floats  # for blocks of 2 × 2 × 2 voxels; zero until they are needed
    chances_below: Floats  # of a collision before each sample of the present flight
    yields: Floats  # what a photon towards each cell sends to the panel, roughly
    cell_chances_below: Floats  # of a photon's being sent to an earlier cell
    grid_factors: Floats  # [tally], of the present photon
    tally: Floats  # [spread, tally, row, column]: the signal times its area, in mm²


def view_tally(view: View, shape: tuple[int, int], histories: int, seed: int) -> Floats:
    """The mean scatter signal in ``[spread, tally, row, column]`` even bins, in the unit of the air scan."""
    voxels, tallies = view.voxels, len(view.response.signal)
    diagonal_mm = np.linalg.norm(np.multiply(voxels.components.shape[:3], [voxels.voxel_mm[at] for at in (1, 0, 2)]))
    scratch = Scratch(
        state=np.zeros(1, np.uint64),
        importances=np.zeros([(count + 1) // 2 for count in voxels.components.shape[:3]], np.float32),
        chances_below=np.zeros(int(diagonal_mm / voxels.step_mm) + 4),
        yields=np.zeros(view.air.size),
        cell_chances_below=np.zeros(view.air.size + 1),
        grid_factors=np.zeros(tallies),
        tally=np.zeros((2, tallies, *shape)),
    )
    _follow_view(view, scratch, histories, seed)
    return scratch.tally * math.prod(shape) / (view.panel.width_mm * view.panel.height_mm)


@kernel
def _block_importance(view: View, y: int, x: int, z: int) -> float:
    """Roughly the chance that a photon which leaves a block of voxels for the panel gets there."""
    voxels, panel, total = view.voxels, view.panel, 0.0
    corner_mm, voxel_mm = voxels.corner_mm, voxels.voxel_mm
    middle_mm = (
        corner_mm[0] + (2 * x + 1) * voxel_mm[0],
        corner_mm[1] + (2 * y + 1) * voxel_mm[1],
        corner_mm[2] + (2 * z + 1) * voxel_mm[2],
    )
    energy = energy_bin(view.tables, view.emission.typical_kev)
    for share in (0.1, 0.5, 0.9):
        direction, _ = towards(panel, middle_mm, panel.u_mm + share * panel.width_mm, panel.v_mm + panel.height_mm / 2)
        total += math.exp(-ESCAPE_POWER * line_integral(voxels, middle_mm, direction, energy, 0.5))
    return max(total / 3, LEAST_IMPORTANCE)


@inlined
def _importance(view: View, importances: Floats, place: Triple) -> float:
    y, x, z = int(place[1]) >> 1, int(place[0]) >> 1, int(place[2]) >> 1
    if importances[y, x, z] == 0:
        importances[y, x, z] = _block_importance(view, y, x, z)
    return float(importances[y, x, z])


@inlined
def _weigh_flight(view: View, scratch: Scratch, place: Triple, stride: Triple, count: int, energy: int) -> float:
    """Sum the chance of a collision in each step of a flight, times the importance there."""
    arriving, total = 1.0, 0.0
    for step in range(count):
        scratch.chances_below[step] = total
        depth = attenuation_per_mm(view.voxels, place, energy) * view.voxels.step_mm
        if depth > 0:
            leaving = arriving / (1 + depth * (1 + depth * (0.5 + depth * (1 / 6 + depth / 24))))
            total += (arriving - leaving) * _importance(view, scratch.importances, place)
            arriving = leaving
        place = along(place, stride, 1.0)
    scratch.chances_below[count] = total
    return total


@inlined
def _material_hit(view: View, place: Triple, energy: int, chance: float) -> int:
    (y, x, z), amounts, per_mm = voxel_at(place), view.voxels.amounts, view.tables.per_mm
    wanted = 0.0
    for material in range(amounts.shape[3]):
        wanted += chance * amounts[y, x, z, material] * per_mm[energy, material, TOTAL]
    for material in range(amounts.shape[3] - 1):
        wanted -= amounts[y, x, z, material] * per_mm[energy, material, TOTAL]
        if wanted < 0:
            return material
    return int(amounts.shape[3] - 1)


@inlined
def _score(view: View, scratch: Scratch, leaving: Photon, u_mm: float, v_mm: float, angles: Triple) -> None:
    """Add the signal of a photon that leaves its collision for this point of the panel."""
    panel, tally, energy = view.panel, scratch.tally[leaving.spread], energy_bin(view.tables, leaving.energy_kev)
    depth = line_integral(view.voxels, leaving.at_mm, leaving.heading, energy, uniform(scratch.state))
    arriving = leaving.weight * math.exp(-depth)
    row = min(int((v_mm - panel.v_mm) / panel.height_mm * tally.shape[1]), tally.shape[1] - 1)
    column = min(int((u_mm - panel.u_mm) / panel.width_mm * tally.shape[2]), tally.shape[2] - 1)
    for at in range(len(tally)):
        tally[at, row, column] += arriving * scratch.grid_factors[at] * signal_of(view.response, at, energy, angles)


@inlined
def _dot(one: Triple, other: Triple) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@inlined
def _score_compton(view: View, scratch: Scratch, photon: Photon, chance: float, aim: float) -> None:
    """Compton's law is broad, so points are spread over the panel, and each is weighted by the law."""
    panel, state, energy_kev, material = view.panel, scratch.state, photon.energy_kev, photon.material
    # The law dips straight ahead, but it does not over a whole panel.
    per_sr = chance * compton_per_sr(view.tables, material, energy_kev, min(aim, 0.9))
    expected = min(SCORES_A_COLLISION[BROAD] * photon.worth * per_sr / TYPICAL_COMPTON_PER_SR, MOST_SCORES)
    weight_mm2 = photon.weight * chance * panel.width_mm * panel.height_mm / expected
    across, up = uniform(state), uniform(state)
    for _ in range(int(expected + uniform(state))):
        across, up = across + POINT_STEPS[0], up + POINT_STEPS[1]
        across, up = across - int(across), up - int(up)
        u_mm, v_mm = panel.u_mm + across * panel.width_mm, panel.v_mm + up * panel.height_mm
        heading, square_mm2 = towards(panel, photon.at_mm, u_mm, v_mm)
        cosine, angles = _dot(photon.heading, heading), incidence(panel, heading, u_mm, v_mm)
        weight = weight_mm2 * compton_per_sr(view.tables, material, energy_kev, cosine) * angles[0] / square_mm2
        leaving = Photon(photon.at_mm, heading, compton_energy_kev(energy_kev, cosine), weight, 0.0, material, BROAD)
        _score(view, scratch, leaving, u_mm, v_mm, angles)


@inlined
def _score_rayleigh(view: View, scratch: Scratch, photon: Photon, chance: float, aim: float) -> None:
    """Rayleigh's law is narrow, so directions are drawn from it, and those that meet the panel are scored."""
    panel, state, energy_kev, material = view.panel, scratch.state, photon.energy_kev, photon.material
    share = chance * max(aim, 0.6) ** 8 / TYPICAL_RAYLEIGH_SHARE  # few are drawn for a photon that heads elsewhere
    expected = min(SCORES_A_COLLISION[photon.spread] * photon.worth * share, MOST_SCORES)
    weight = photon.weight * chance / expected
    for _ in range(int(expected + uniform(state))):
        heading = turned(photon.heading, rayleigh_cosine(view.tables, material, energy_kev, state), state)
        is_met, u_mm, v_mm = landing(panel, photon.at_mm, heading)
        if is_met:
            leaving = Photon(photon.at_mm, heading, energy_kev, weight, 0.0, material, photon.spread)
            _score(view, scratch, leaving, u_mm, v_mm, incidence(panel, heading, u_mm, v_mm))


@inlined
def _follow_photon(
    view: View, scratch: Scratch, heading: Triple, energy_kev: float, weight: float, chance: float, usual: float
) -> None:
    """`chance` places the first collision. `usual` is a new photon's weight times its importance."""
    panel, spread = view.panel, NARROW
    voxels, tables, state, at_mm = view.voxels, view.tables, scratch.state, view.panel.source_mm
    while energy_kev > LOWEST_KEV:
        energy = energy_bin(tables, energy_kev)
        place, stride, first, stop = samples(voxels, at_mm, heading, uniform(state))
        place = along(place, stride, first)
        total = _weigh_flight(view, scratch, place, stride, stop - first, energy)
        worth = weight * total / usual
        if worth < ROULETTE_WORTH:
            if uniform(state) * ROULETTE_WORTH >= worth:
                return
            weight, worth = weight * ROULETTE_WORTH / worth, ROULETTE_WORTH

        below = scratch.chances_below
        step = last_at_most(below, stop - first, chance * total)
        within = (chance * total - below[step]) / (below[step + 1] - below[step])
        place = along(place, stride, step)
        depth = attenuation_per_mm(voxels, place, energy) * voxels.step_mm
        share = -math.log1p(within * math.expm1(-depth)) / depth
        at_mm = along(at_mm, heading, (first + step + share) * voxels.step_mm)
        weight *= total / _importance(view, scratch.importances, place)

        material = _material_hit(view, place, energy, uniform(state))
        per_mm = tables.per_mm[energy, material]
        compton, rayleigh = per_mm[COMPTON] / per_mm[TOTAL], per_mm[RAYLEIGH] / per_mm[TOTAL]
        central, _ = towards(panel, at_mm, panel.u_mm + panel.width_mm / 2, panel.v_mm + panel.height_mm / 2)
        photon, aim = Photon(at_mm, heading, energy_kev, weight, worth, material, spread), _dot(heading, central)
        _score_compton(view, scratch, photon, compton, aim)
        _score_rayleigh(view, scratch, photon, rayleigh, aim)

        weight *= compton + rayleigh
        if uniform(state) * (compton + rayleigh) < compton:
            cosine = compton_cosine(tables, material, energy_kev, state)
            energy_kev, spread = compton_energy_kev(energy_kev, cosine), BROAD
        else:
            cosine = rayleigh_cosine(tables, material, energy_kev, state)
        heading, chance = turned(heading, cosine, state), uniform(state)


@inlined
def _cell_heading(view: View, cell: int, across: float, up: float) -> tuple[Triple, float]:
    """The direction to a point of a cell, and the cell's air signal times its area."""
    row, column = divmod(cell, view.air.shape[1])
    width_mm = view.column_edges_mm[column + 1] - view.column_edges_mm[column]
    height_mm = view.row_edges_mm[row + 1] - view.row_edges_mm[row]
    u_mm, v_mm = view.column_edges_mm[column] + across * width_mm, view.row_edges_mm[row] + up * height_mm
    return towards(view.panel, view.panel.source_mm, u_mm, v_mm)[0], view.air[row, column] * width_mm * height_mm


@inlined
def _weigh_cells(view: View, scratch: Scratch) -> None:
    """Favour the cells whose photons send most to the panel."""
    below, yields, (rows, columns) = scratch.cell_chances_below, scratch.yields, view.air.shape
    energy, mean_yield = energy_bin(view.tables, view.emission.typical_kev), 0.0
    for cell in range(view.air.size):
        heading = _cell_heading(view, cell, 0.5, 0.5)[0]
        place, stride, first, stop = samples(view.voxels, view.panel.source_mm, heading, 0.5)
        yields[cell] = _weigh_flight(view, scratch, along(place, stride, first), stride, stop - first, energy)
        mean_yield += yields[cell] / view.air.size
    for cell in range(view.air.size):
        # A cell whose middle ray misses the object may still touch it, as its neighbour does.
        row, column = divmod(cell, columns)
        most = LEAST_YIELD * mean_yield
        for near_row in range(max(row - 1, 0), min(row + 2, rows)):
            for near_column in range(max(column - 1, 0), min(column + 2, columns)):
                most = max(most, yields[near_row * columns + near_column])
        below[cell + 1] = below[cell] + most * _cell_heading(view, cell, 0.5, 0.5)[1]


@kernel
def _follow_view(view: View, scratch: Scratch, histories: int, seed: int) -> None:
    emission, state, below = view.emission, scratch.state, scratch.cell_chances_below
    _weigh_cells(view, scratch)
    if below[view.air.size] <= 0:
        return
    start_stream(state, seed, histories)
    shifts = uniform(state), uniform(state), uniform(state), uniform(state), uniform(state)
    share = below[view.air.size] / histories
    for history in range(histories):
        # With a stream of its own, a photon is not moved by a small change in another's path.
        start_stream(state, seed, history)
        cell = last_at_most(below, view.air.size, (history + shifts[4]) * share)
        across, up = (shifts[0] + history * PHOTON_STEPS[0]) % 1, (shifts[1] + history * PHOTON_STEPS[1]) % 1
        heading, signal = _cell_heading(view, cell, across, up)
        drawn = (shifts[2] + history * PHOTON_STEPS[2]) % 1
        line = last_at_most(emission.chances_below, emission.energies_kev.size, drawn)
        photons = emission.weights[cell % view.air.shape[1], line]
        for at in range(scratch.grid_factors.size):
            scratch.grid_factors[at] = photons * emission.grid_factors[line, at]
        weight = signal * share / (below[cell + 1] - below[cell])
        chance = (shifts[3] + history * PHOTON_STEPS[3]) % 1
        _follow_photon(view, scratch, heading, emission.energies_kev[line], weight, chance, share)
