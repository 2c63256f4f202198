"""Using less of a scan: binning and cropping the detector, and dropping views."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.errors import InputError
from ctstudio.common.resampling import block_sums
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.common.threads import in_chunks
from ctstudio.core.beam import Beam, CalibrationRecord
from ctstudio.core.corrections import Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.scatter import with_estimated_scatter


@dataclass(frozen=True, kw_only=True, eq=False)
class Binning:
    """Binning and cropping of the detector, and a choice of views.

    `rows` and `columns` hold the first pixel of each bin, and their steps are the bin's size.
    """

    views: Indices
    rows: range
    columns: range

    def changes(self, geometry: Geometry) -> bool:
        return (self.views.size, len(self.rows), len(self.columns)) != geometry.shape

    def crops(self, geometry: Geometry) -> bool:
        return (_length(self.rows), _length(self.columns)) != geometry.shape[1:]

    def geometry(self, whole: Geometry) -> Geometry:
        if not self.changes(whole):
            return whole
        if len(self.rows) == 1 < whole.rows:
            raise InputError("leave at least two rows: one alone would be taken for a flat fan", field="rows")
        source_z_mm = whole.source_z_mm[self.views]
        reduced = whole.of_views(
            self.views,
            rows=len(self.rows),
            columns=len(self.columns),
            row_pitch_mm=whole.row_pitch_mm * self.rows.step,
            column_pitch_mm=whole.column_pitch_mm * self.columns.step,
            row_offset_mm=whole.row_centres_mm[self.views, _span(self.rows)].mean(axis=1),
            column_offset_mm=whole.column_centres_mm[self.views, _span(self.columns)].mean(axis=1),
        )
        if _holds_axis(whole) and not _holds_axis(reduced):
            raise InputError("must include the column on which the axis of rotation falls", field="columns")
        if not np.allclose(reduced.source_z_mm, source_z_mm, atol=1e-6):
            raise InputError("a helix cannot lose half a turn or more in one piece", field="dropped_views")
        return reduced

    def scan(self, whole: Scan) -> Scan:
        """A bin holds the sum of its live pixels, so its noise is still that of its photons."""
        if not self.changes(whole.geometry):
            return whole
        if whole.scatter is None and self.crops(whole.geometry):  # what is cropped away still scatters
            whole = with_estimated_scatter(whole)
        live, beam = ~whole.dead_pixels(), self.beam(whole.beam)
        reduced = replace(
            whole.with_origin_kept(of_orbit_too=True),
            geometry=self.geometry(whole.geometry),
            signal=self.binned(whole.signal, live),
            flat=self.binned(whole.flat, live),
            scatter=None if whole.scatter is None else self.binned(whole.scatter, live),
            beam=beam,
            lit_margins_mm=tuple(np.add(whole.lit_margins_mm, self._cropped_mm(whole.geometry)).tolist()),
        )
        curve, is_calibrated = whole.corrections.water_curve, beam and beam.calibration
        if (curve or is_calibrated) and self.crops(whole.geometry):
            ratio = self.scatter_ratio(whole, reduced)
            curve = curve and replace(curve, record=_rescaled(curve.record, ratio))
            beam = rescaled_scatter(beam, ratio) if beam and is_calibrated else beam
            return replace(reduced, beam=beam, corrections=replace(whole.corrections, water_curve=curve))
        return reduced

    def beam(self, whole: Beam | None) -> Beam | None:
        if not (whole and whole.bowtie):
            return whole
        return replace(whole, bowtie=replace(whole.bowtie, thickness_mm=self.column_means(whole.bowtie.thickness_mm)))

    def column_means(self, by_column: Floats) -> Floats:
        """Average the first axis over each bin, unless one entry stands for all columns."""
        if len(by_column) == 1:
            return by_column
        return by_column[_span(self.columns)].reshape(len(self.columns), -1, *by_column.shape[1:]).mean(axis=1)

    def measurements(self, whole: Measurements) -> Measurements:
        """Fewer rays, with the noise and the scatter that were worked out for all."""
        if not self.changes(whole.geometry):
            return whole
        bare = replace(whole.scan, beam=None, corrections=Corrections(), photons_per_count=whole.photons_per_count)
        reduced = Measurements(self.scan(bare))
        reduced.scatter_fractions = np.broadcast_to(whole.scatter_fractions, whole.geometry.views)[self.views]
        return reduced

    def scatter_ratio(self, whole: Scan, reduced: Scan) -> float:
        """How the crop changes the mean from which a calibration predicts scatter. The true scatter stays."""
        cropped, uncropped = (Measurements(replace(scan, beam=None)).forward_scatter() for scan in (reduced, whole))
        return float(cropped.mean() / uncropped[self.views].mean())

    def _cropped_mm(self, whole: Geometry) -> list[float]:
        sides = (self.rows, whole.rows, whole.row_pitch_mm), (self.columns, whole.columns, whole.column_pitch_mm)
        return [lost * pitch_mm for bins, count, pitch_mm in sides for lost in (bins.start, count - _span(bins).stop)]

    def binned(self, values: Floats | SmoothFrames, live: Mask) -> Floats:
        """The sum over each bin's live pixels, in the chosen views. One view may stand for all."""
        window = _span(self.rows), _span(self.columns)
        views = self.views if len(values) > 1 else np.zeros(1, int)
        binned = np.empty((views.size, len(self.rows), len(self.columns)), np.float32)

        def fill(slots: slice) -> None:
            frames = np.broadcast_to(values[views[slots]], (views[slots].size, *live.shape))
            binned[slots] = block_sums(frames[:, *window] * live[window], (1, self.rows.step, self.columns.step))

        in_chunks(fill, views.size, live.size)
        return binned


def centred_bins(count: int, wanted_size: float) -> range:
    """Bins of at most that many pixels, with what is left over shared between the two ends."""
    size = max(1, int(wanted_size))
    return range(count % size // 2, count % size // 2 + count // size * size, size)


def rescaled_scatter(beam: Beam, ratio: float) -> Beam:
    """The same calibration for a detector area whose mean forward scatter is `ratio` times as large."""
    assert beam.calibration
    return replace(beam, calibration=_rescaled(beam.calibration, ratio))


def _rescaled(record: CalibrationRecord, ratio: float) -> CalibrationRecord:
    return replace(record, forward_scatter=record.forward_scatter * ratio)


def _holds_axis(geometry: Geometry) -> bool:
    return bool((geometry.column_edges_mm.prod(axis=1) < 0).all())


def _length(bins: range) -> int:
    return len(bins) * bins.step


def _span(bins: range) -> slice:
    return slice(bins.start, bins.start + _length(bins))
