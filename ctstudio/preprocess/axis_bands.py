"""A scan as a few sinograms along the rotation axis, each of which shows the axis and the direction of rotation."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.resampling import block_means
from ctstudio.core.corrections import Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.misalignment import ideal
from ctstudio.core.scan import Scan
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.opposite_rays import JUDGED_VIEWS, WORST_MISMATCH, OppositeRays
from ctstudio.preprocess.plane import plane_at
from ctstudio.preprocess.rows import row_reader

BANDS, ROWS_A_BAND = 7, 8
PHOTONS_IN_AIR = 1e5  # so many that the floor under the counts spares all but empty rays
NEAR_PIXELS = (-1.0, -0.5, 0.0, 0.5, 1.0)
CLEARLY_BETTER = 0.8  # a ratio of mismatches
BACKWARDS = (
    "Opposite rays agree better with the rotation reversed. As it stands, the image is blurred away from the axis."
)


class Bands:
    """Bands of the detector's rows, or slices of a helix, at `heights_mm`. Each is read when it is first wanted.

    With a `column_step`, their pixels are bins of so many columns.
    """

    def __init__(self, scan: Scan, judged_views: int = JUDGED_VIEWS, column_step: int = 1) -> None:
        self._scan, self._judged_views, geometry = scan, judged_views, scan.geometry
        self._column_step = column_step
        self._read: dict[int, OppositeRays] = {}
        if geometry.is_helical:
            half_turn_mm = abs(geometry.feed_mm_per_turn) / 2
            low_mm, high_mm = geometry.source_z_mm.min() + half_turn_mm, geometry.source_z_mm.max() - half_turn_mm
            self.heights_mm = np.linspace(low_mm, high_mm, BANDS if high_mm > low_mm else 1)
        else:
            parts = np.array_split(np.arange(geometry.rows), min(BANDS, geometry.rows))
            self._rows = [rows[:: math.ceil(rows.size / ROWS_A_BAND)] for rows in parts]
            centres_mm = geometry.row_centres_mm.mean(axis=0)
            self.heights_mm = np.array([centres_mm[rows].mean() for rows in self._rows])

    def __len__(self) -> int:
        return self.heights_mm.size

    def __iter__(self) -> Iterator[OppositeRays]:
        return map(self._band, range(len(self)))

    @property
    def central(self) -> OppositeRays:
        """The band nearest to the plane of the source, where opposite rays take the very same path."""
        return self._band(len(self) // 2 if self._scan.geometry.is_helical else int(np.abs(self.heights_mm).argmin()))

    def _band(self, at: int) -> OppositeRays:
        if at not in self._read:
            scan = self._scan
            part = plane_at(scan, self.heights_mm[at]) if scan.geometry.is_helical else _of_rows(scan, self._rows[at])
            self._read[at] = OppositeRays(
                *_binned(_sinogram(part), part.geometry, self._column_step), self._judged_views
            )
        return self._read[at]


def reversed_mismatch(scan: Scan) -> float:
    """How well opposite rays would agree with the rotation reversed, over how well they do. One if that is unknown."""
    if scan.geometry.is_parallel or scan.geometry.is_helical:
        return 1.0
    pairs = [(band, band.reversed()) for band in Bands(scan)]
    own, other = np.transpose([[min(map(rays.mismatch, NEAR_PIXELS)) for rays in pair] for pair in pairs])
    is_informative = np.isfinite(own + other) & (own > 0) & (np.minimum(own, other) < WORST_MISMATCH)
    return float(np.median(other[is_informative] / own[is_informative])) if is_informative.any() else 1.0


def rays_of_rows(scan: Scan, rows: Indices) -> OppositeRays:
    part = _of_rows(scan, rows)
    return OppositeRays(_sinogram(part), part.geometry)


def _sinogram(part: Scan) -> Floats:
    measurements = Measurements(replace(part, photons_per_count=PHOTONS_IN_AIR / float(part.flat.max())))
    return measurements.line_integrals(np.arange(part.geometry.views)).mean(axis=1)


def _binned(integrals: Floats, geometry: Geometry, step: int) -> tuple[Floats, Geometry]:
    if step == 1:
        return integrals, geometry
    pitch_mm = geometry.column_pitch_mm
    return block_means(integrals, (1, step)), replace(
        geometry,
        columns=geometry.columns // step,
        column_pitch_mm=pitch_mm * step,
        column_offset_mm=geometry.column_offset_mm - geometry.columns % step * pitch_mm / 2,
    )


def _of_rows(scan: Scan, rows: Indices) -> Scan:
    chosen = row_reader(scan, np.arange(scan.geometry.views), rows)
    return replace(
        scan,
        geometry=replace(ideal(scan.geometry), rows=rows.size),
        grid=replace(scan.grid, shape=(1, 1, 1)),
        signal=chosen(scan.signal),
        flat=chosen(scan.flat),
        scatter=None if scan.scatter is None else chosen(scan.scatter),
        beam=None,
        corrections=Corrections(),
    )


def fit_line(x: Floats, y: Floats, standard_errors: Floats, has_slope: bool) -> tuple[Floats, Floats]:
    """Return the value at zero and the slope, and their standard errors, which grow if the points scatter."""
    design = np.vander(x, 1 + has_slope, increasing=True) / standard_errors[:, None]
    best = np.linalg.lstsq(design, y / standard_errors, rcond=None)[0]
    scatter = np.sum((design @ best - y / standard_errors) ** 2) / max(x.size - best.size, 1)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * max(scatter, 1))
    return np.append(best, 0.0)[:2], np.append(errors, np.inf)[:2]
