"""Typed changes to what a scan's readings mean: their air level, their kind and their noise. No file is read again."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctstudio.app.editing.choices import parse_options
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.common.number_text import parse_numbers
from ctstudio.core.answered_warnings import Answer, unanswered
from ctstudio.core.scan import Scan
from ctstudio.core.stored_readings import AirRegion
from ctstudio.io.scans.data_table import KINDS, NOTABLE_AIR_SPREAD, ProgressCallback, transmission
from ctstudio.io.scans.suggestions import AIR_SHARE
from ctstudio.io.scans.view_levels import REACHED_REGION, is_region_reached, region_level
from ctstudio.recon.settings import Option

STRIPS, MOST_VIEWS, CLEARLY_BRIGHTER = 8, 360, 1.02
READING_OPTIONS = {
    "air_region": Option(
        label="Air region",
        kind="text",
        unset="none",
        help="the first and the last column that see only air, and perhaps the first and the last row. "
        "They set the air level of each view",
        advice="Set it if there is no air scan, or if that had another exposure. You can drag it on the projection",
    ),
    "kind": Option(
        label="Values",
        kind="choice",
        choices=KINDS,
        help="what the files hold: the detector's counts, the share of the beam that passed, or minus its logarithm",
        advice="Change it if, in the Log picture, the object is darker than the air around it",
    ),
    "photons_per_count": Option(
        label="Photons per count",
        kind="number",
        limits=(1e-9, 1e12),
        unset="from the noise",
        help="how many photons one count stands for, which sets the noise that a run expects",
        advice="Type it only if you know the detector's gain",
    ),
}


def reading_texts(scan: Scan) -> dict[str, str]:
    """What the scan's files give for each field."""
    stored, photons = scan.stored_readings, scan.photons_per_count
    return {
        "air_region": stored.air_region.text(scan.geometry.rows) if stored.air_region else "",
        "kind": stored.kind,
        "photons_per_count": f"{photons:.7g}" if photons else "",
    }


def parse_air_region(text: str, rows: int, columns: int) -> AirRegion:
    """Read ``0 7``, or ``0 7 20 90`` with rows."""
    with error_context(field="air_region"):
        numbers = parse_numbers(text)
        if len(numbers) in (2, 4) and all(float(number).is_integer() for number in numbers):
            region = AirRegion(*map(int, (*numbers, 0, rows - 1)[:4]))
            if 0 <= region[0] <= region[1] < columns and 0 <= region[2] <= region[3] < rows:
                return region
        also = f", and perhaps rows up to {rows - 1}" if rows > 1 else ""
        raise InputError(f"must be a first and a last column from 0 to {columns - 1}{also}")


def typed_readings(scan: Scan, typed: Mapping[str, str]) -> dict[str, Any]:
    """The values of the fields that were typed. Reads no projections."""
    with error_context(section="readings"):
        values, stored = parse_options(READING_OPTIONS, typed), scan.stored_readings
        if "air_region" in values:
            values["air_region"] = parse_air_region(values["air_region"], *scan.geometry.shape[1:])
        if values.get("kind", stored.kind) != stored.kind and not stored.may_be_another_kind:
            raise InputError(f"were read as {stored.kind}, which only a new import can change", field="kind")
        return values


def edited_readings(scan: Scan, typed: Mapping[str, str]) -> Scan:
    """The scan as its files would give it with these answers. Reads every projection."""
    if not (values := typed_readings(scan, typed)):
        return scan
    scan = scan.with_origin_kept()
    with error_context(section="readings"):
        if (kind := values.get("kind", scan.stored_readings.kind)) != scan.stored_readings.kind:
            scan = _as_kind(scan, kind)
        if region := values.get("air_region"):
            scan = _levelled(scan, region)
    return replace(scan, photons_per_count=values["photons_per_count"]) if "photons_per_count" in values else scan


def likely_air_region(scan: Scan, watch: ProgressCallback = lambda _: None) -> AirRegion:
    """The band of columns that is brightest in its darkest view. If only some of its rows see air, it has those."""
    views, rows, columns = scan.geometry.shape
    width = min(max(round(AIR_SHARE * columns), 2), columns)
    edges = np.unique(np.linspace(0, rows, STRIPS + 1).astype(int))
    spans = [(0, len(edges) - 1), *((at, at + 2) for at in range(len(edges) - 2))]  # all strips, then each pair

    def band_sums(frame: Floats) -> Floats:
        strips = sliding_window_view(np.add.reduceat(frame, edges[:-1]), width, axis=1).sum(axis=2)
        return np.array([strips[first:stop].sum(axis=0) for first, stop in spans])

    darkest = np.full((len(spans), columns - width + 1), np.inf)
    for view in range(0, views, math.ceil(views / MOST_VIEWS)):
        watch(view / views)
        air = band_sums(scan.flat_field[view])
        darkest = np.minimum(darkest, band_sums(scan.signal[view]) / np.where(air > 0, air, np.inf))
    darkest[0] *= CLEARLY_BRIGHTER
    span, column = map(int, np.unravel_index(darkest.argmax(), darkest.shape))
    first_row, stop_row = edges[list(spans[span])].tolist()
    return AirRegion(column, column + width - 1, first_row, stop_row - 1)


def _as_kind(scan: Scan, kind: str) -> Scan:
    require_memory(scan.signal.nbytes, what="reading the values in another way")
    signal, was = np.empty_like(scan.signal), scan.stored_readings.kind
    for view, (frame, air) in enumerate(zip(scan.signal, scan.flat_field, strict=True)):
        stored = frame if was == "counts" else frame / np.where(air > 0, air, np.inf)
        if was == "line-integrals":
            stored = -np.log(np.where(stored > 0, stored, 1))
        with error_context(field="kind"):
            share = transmission(stored) if kind == "line-integrals" else stored
        signal[view] = stored if kind == "counts" else air * share
    return replace(scan, signal=signal, notes=(*scan.notes, f"The stored values are taken as {kind}, not as {was}."))


def _levelled(scan: Scan, region: AirRegion) -> Scan:
    """Scale each view to the region's usual level, and make that the level of air."""
    require_memory(scan.signal.nbytes, what="setting the air level")
    scatter = None if scan.scatter is None else np.asarray(scan.scatter)
    inside, whole = np.s_[:, *region.window], (slice(None), slice(None))
    primary = scan.signal[inside] - (0 if scatter is None else np.broadcast_to(scatter, scan.signal.shape)[inside])
    pairs = zip(primary, scan.flat_field[inside], strict=True)
    levels, spreads = np.array([region_level(frame, air, whole) for frame, air in pairs], np.float32).T
    if levels.min() <= 0:
        raise InputError(f"is dark in view {levels.argmin()}", field="air_region")
    usual, warnings = np.median(levels), unanswered(scan.warnings, Answer.AIR_REGION)
    is_reached = is_region_reached(spreads) or (_was_steady(scan) and np.ptp(levels) / 2 / usual > NOTABLE_AIR_SPREAD)
    factors: Floats = (usual / levels)[:, None, None]
    note = f"Each view's air level is taken from columns {region.first_column} to {region.last_column}."
    return replace(
        scan,
        signal=scan.signal * factors,
        flat=scan.flat * usual,
        scatter=None if scatter is None else scatter * factors,
        notes=(*scan.notes, note),
        warnings=(*warnings, REACHED_REGION) if is_reached else warnings,
    )


def _was_steady(scan: Scan) -> bool:
    """Whether a sound region has levelled the views already, so that a change from view to view is a shadow."""
    return bool(scan.stored_readings.air_region) and REACHED_REGION not in scan.warnings
