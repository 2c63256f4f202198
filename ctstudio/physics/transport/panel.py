"""The detector as scattered photons meet it: where it stands, and the signal that a photon leaves in it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.threads import inlined
from ctstudio.core.beam import AntiScatterGrid, Beam
from ctstudio.core.geometry import Geometry
from ctstudio.physics.anti_scatter_grid import grid_transmission
from ctstudio.physics.spectrum import photon_signal
from ctstudio.physics.transport.interactions import bin_energies_kev
from ctstudio.physics.transport.sampling import Triple

SLOPE_BINS, STEEPEST_SLOPE = 48, 1.5  # the bins are even in the root of the slope
SECANT_BINS, SECANT_STEP = 12, 0.05


class Panel(NamedTuple):
    """The detector in one view. Its tally covers `width_mm` by `height_mm`, from `u_mm` and `v_mm`."""

    source_mm: Triple
    cosine: float  # of the gantry's angle
    sine: float
    distance_mm: float  # from the source
    is_curved: bool
    u_mm: float
    v_mm: float
    width_mm: float
    height_mm: float


class Response(NamedTuple):
    """The signal of one photon, for each of several tallies. They differ in their anti-scatter grid."""

    signal: Floats  # [tally, energy, secant, slope across the strips]
    strips_run_with_rows: Mask  # [tally]


def panel_in_view(geometry: Geometry, view: int, width_mm: float, height_mm: float) -> Panel:
    """The panel whose tally has this size, about the detector's middle."""
    angle_rad, radius_mm = math.radians(geometry.angles_deg[view]), geometry.source_to_isocentre_mm
    cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
    return Panel(
        source_mm=(radius_mm * sine, -radius_mm * cosine, float(geometry.source_z_mm[view])),
        cosine=cosine,
        sine=sine,
        distance_mm=geometry.source_to_detector_mm,
        is_curved=geometry.detector == "curved",
        u_mm=float(geometry.column_offset_mm[view] - width_mm / 2),
        v_mm=float(geometry.row_offset_mm[view] - height_mm / 2),
        width_mm=float(width_mm),
        height_mm=float(height_mm),
    )


def response_of(beam: Beam, grids: Sequence[AntiScatterGrid | None]) -> Response:
    energies_kev, secants = bin_energies_kev(beam.highest_kev), 1 + SECANT_STEP * (np.arange(SECANT_BINS) + 0.5)
    slopes = STEEPEST_SLOPE * ((np.arange(SLOPE_BINS) + 0.5) / SLOPE_BINS) ** 2
    bare = np.array([photon_signal(beam, energies_kev, secant) for secant in secants]) * beam.in_bin(energies_kev)
    passed = [
        grid_transmission(grid, energies_kev, slopes[:, None, None], secants[:, None])
        if grid
        else np.ones((SLOPE_BINS, 1, 1))
        for grid in grids
    ]
    return Response(
        signal=np.ascontiguousarray([(bare * own).T for own in passed], np.float32),
        strips_run_with_rows=np.array([not grid or grid.strips_along == "rows" for grid in grids]),
    )


@inlined
def _in_view(panel: Panel, vector: Triple) -> tuple[float, float]:
    """A vector's parts along the central ray, and along the rows."""
    return vector[1] * panel.cosine - vector[0] * panel.sine, vector[0] * panel.cosine + vector[1] * panel.sine


@inlined
def towards(panel: Panel, start_mm: Triple, u_mm: float, v_mm: float) -> tuple[Triple, float]:
    """The direction from a place to a point of the panel, and the square of their distance."""
    ahead_mm, aside_mm = panel.distance_mm, u_mm
    if panel.is_curved:
        ahead_mm, aside_mm = ahead_mm * math.cos(u_mm / ahead_mm), ahead_mm * math.sin(u_mm / ahead_mm)
    x_mm = panel.source_mm[0] - ahead_mm * panel.sine + aside_mm * panel.cosine - start_mm[0]
    y_mm = panel.source_mm[1] + ahead_mm * panel.cosine + aside_mm * panel.sine - start_mm[1]
    z_mm = panel.source_mm[2] + v_mm - start_mm[2]
    square_mm2 = x_mm * x_mm + y_mm * y_mm + z_mm * z_mm
    scale = 1 / math.sqrt(square_mm2)
    return (x_mm * scale, y_mm * scale, z_mm * scale), square_mm2


@inlined
def landing(panel: Panel, start_mm: Triple, direction: Triple) -> tuple[bool, float, float]:
    """Whether a ray meets the tally, and its u and v there."""
    from_source = start_mm[0] - panel.source_mm[0], start_mm[1] - panel.source_mm[1], start_mm[2] - panel.source_mm[2]
    (ahead_mm, aside_mm), (ahead, aside) = _in_view(panel, from_source), _in_view(panel, direction)
    level = ahead * ahead + aside * aside
    if (level if panel.is_curved else ahead) < 1e-6:
        return False, 0.0, 0.0
    if panel.is_curved:
        outwards_mm = ahead_mm * ahead + aside_mm * aside
        room_mm2 = panel.distance_mm**2 - ahead_mm**2 - aside_mm**2
        run_mm = (math.sqrt(max(outwards_mm**2 + level * room_mm2, 0.0)) - outwards_mm) / level
        u_mm = panel.distance_mm * math.atan2(aside_mm + run_mm * aside, ahead_mm + run_mm * ahead)
    else:
        run_mm = (panel.distance_mm - ahead_mm) / ahead
        u_mm = aside_mm + run_mm * aside
    v_mm = from_source[2] + run_mm * direction[2]
    is_inside = 0 <= u_mm - panel.u_mm < panel.width_mm and 0 <= v_mm - panel.v_mm < panel.height_mm
    return is_inside and run_mm > 0, u_mm, v_mm


@inlined
def incidence(panel: Panel, direction: Triple, u_mm: float, v_mm: float) -> Triple:
    """The cosine to the panel's normal, and the slopes against the primary ray: along the rows, and across them."""
    ahead, aside = _in_view(panel, direction)
    primary_slope = u_mm / panel.distance_mm
    if panel.is_curved:
        cosine, sine = math.cos(primary_slope), math.sin(primary_slope)
        ahead, aside, primary_slope = ahead * cosine + aside * sine, aside * cosine - ahead * sine, 0.0
    ahead = max(ahead, 1e-6)
    return ahead, abs(aside / ahead - primary_slope), abs(direction[2] / ahead - v_mm / panel.distance_mm)


@inlined
def signal_of(response: Response, tally: int, energy: int, angles: Triple) -> float:
    """The signal of one photon, whose `angles` are from `incidence`."""
    slope = angles[2] if response.strips_run_with_rows[tally] else angles[1]
    slope_bin = min(int(SLOPE_BINS * math.sqrt(slope / STEEPEST_SLOPE)), SLOPE_BINS - 1)
    secant_bin = min(int((1 / angles[0] - 1) / SECANT_STEP), SECANT_BINS - 1)
    return float(response.signal[tally, energy, secant_bin, slope_bin])
