"""The scatter that a run would use, as pictures, curves and words."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctstudio.analysis.pictures import LEAST_TRANSMISSION, Picture
from ctstudio.analysis.windows import Levels
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.chart import Chart, Curve
from ctstudio.core.scan import Scan
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.progress import finished
from ctstudio.recon.scatter.choice import with_chosen_scatter
from ctstudio.recon.self_calibration.beam.estimation import with_usual_filtration
from ctstudio.recon.self_calibration.readings.mends import mended_readings
from ctstudio.recon.settings import Settings
from ctstudio.recon.setup import beam_for

PROJECTION, SCATTER, RATIO = "Line integral, as read", "Scatter, as a reading", "Scatter / primary"
SAMPLED_VIEWS, SAMPLED_SIDE = 24, 128  # for the grey scales and the figures
THINNEST_SHADOW = 0.25  # a line integral; rays that cross less pass beside the object
NOT_COMPUTED = "A run would compute the scatter by photon transport first. Press Compute to see it now; runs reuse it."
NO_SCATTER = "No scatter is corrected."
FROM_FILE = "Scatter is taken from the scan's own estimate."
FROM_KERNEL = (
    "Scatter is taken from the calibration's kernel. This is the first estimate, from the readings alone; "
    "a statistical method refines it from its image."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScatterInputs:
    """What one scan's scatter follows from. Inputs with equal `keys` give the same scatter."""

    scan: Scan  # as a run gets it
    settings: Settings
    wants_transport: bool
    preprocessed: Scan  # which holds the estimate of a calibration's kernel, if that is chosen
    keys: tuple[object, ...]


class RatioFigures(NamedTuple):
    """The ratio of scatter to primary over some rays through the object. With no such ray, it is not a number."""

    median: float
    percentile_99: float


@dataclass(frozen=True, eq=False)
class ScatterFrame:
    """Some rays, in the unit of the scan's readings. Dead pixels are not a number."""

    reading: Floats
    scatter: Floats
    primary: Floats
    flat_field: Floats

    @property
    def line_integrals(self) -> Floats:
        return -np.log(np.maximum(self.reading / self.flat_field, LEAST_TRANSMISSION))

    @property
    def ratio(self) -> Floats:
        return self.scatter / self.primary

    def maps(self) -> dict[str, Floats]:
        return {PROJECTION: self.line_integrals, SCATTER: self.scatter, RATIO: self.ratio}

    def part(self, index: int | tuple[slice, ...]) -> "ScatterFrame":
        return ScatterFrame(self.reading[index], self.scatter[index], self.primary[index], self.flat_field[index])

    def ratio_figures(self) -> RatioFigures:
        integrals = np.nan_to_num(self.line_integrals)
        ratios = self.ratio[integrals > np.clip(integrals.max() / 2, 0.04, THINNEST_SHADOW)]
        if not ratios.size:
            return RatioFigures(math.nan, math.nan)
        return RatioFigures(*np.percentile(ratios, [50, 99]).tolist())


class ScatterView:
    """A scan with its scatter, to be looked at view by view. While `is_pending`, transport has yet to give that.

    Making one reads the whole scan. A scan with one row is shown as a sinogram, whose rows are its views.
    """

    def __init__(self, inputs: ScatterInputs, chosen: Scan | None) -> None:
        own, scan, self.is_pending = inputs.scan, chosen or inputs.scan, chosen is None
        if chosen and chosen.scatter is None and chosen.corrections.scatter_kernel:
            scan = replace(chosen, scatter=inputs.preprocessed.scatter, is_scatter_estimated=True)
        self.geometry = scan.geometry
        self._measurements = Measurements(replace(scan, beam=beam_for(scan, inputs.settings)))
        fractions = self._measurements.scatter_fractions
        self.has_scatter = not self.is_pending and (scan.scatter is not None or bool(fractions.any()))
        self.warnings = tuple(text for text in scan.warnings if text not in own.warnings)
        said = tuple(text for text in scan.notes if text not in own.notes)
        self.notes = [NOT_COMPUTED] if self.is_pending else _notes(scan, said, fractions)
        views = np.arange(self.geometry.views)
        self._sinogram = self._frames(views, np.s_[0, :]) if self.is_sinogram else None
        steps = (slice(None, None, -(-count // SAMPLED_SIDE)) for count in self.geometry.shape[1:])
        sample = self._sinogram or self._frames(views[:: -(-views.size // SAMPLED_VIEWS)], tuple(steps))
        self.levels = {title: _levels(values) for title, values in sample.maps().items()}
        self._whole_ratio = sample.ratio_figures()

    @property
    def is_sinogram(self) -> bool:
        return self.geometry.rows == 1

    def frame(self, view: int) -> ScatterFrame:
        """The rays that the pictures show."""
        return self._sinogram or self._frames(np.array([view]), np.s_[:, :]).part(0)

    def pictures(self, frame: ScatterFrame) -> dict[str, Picture]:
        """By their titles. Places are in pixels' widths."""
        tall = 1 if self.is_sinogram else self.geometry.row_pitch_mm / self.geometry.column_pitch_mm
        return {
            title: Picture(
                values=np.nan_to_num(values),
                corner=(0, 0),
                pitches=(tall, 1),
                grows_downwards=self.is_sinogram,
                is_to_scale=not self.is_sinogram,
            )
            for title, values in frame.maps().items()
            if title == PROJECTION or self.has_scatter
        }

    def profiles(self, frame: ScatterFrame, row: int) -> tuple[Chart, Chart]:
        """The reading, the scatter and the primary along a row of the frame; and the ratio of the last two."""
        line, columns = frame.part(row), np.arange(self.geometry.columns)
        curves, ratios = [Curve("Reading", columns, line.reading)], []
        if self.has_scatter:
            curves += [Curve("Scatter", columns, line.scatter), Curve("Primary", columns, line.primary)]
            ratios.append(Curve(RATIO, columns, line.ratio))
        return Chart("Column", "Reading", curves), Chart("Column", RATIO, ratios)

    def ratio_figures(self, frame: ScatterFrame, row: int) -> dict[str, RatioFigures]:
        """By the rays that they are of."""
        if not self.has_scatter:
            return {}
        line = frame.part(row).ratio_figures()
        if self.is_sinogram:
            return {"This view": line, "Whole scan": self._whole_ratio}
        step = -(-max(self.geometry.shape[1:]) // (2 * SAMPLED_SIDE))
        view = frame.part(np.s_[::step, ::step]).ratio_figures()
        return {"This row": line, "This view": view, "Whole scan": self._whole_ratio}

    def _frames(self, views: Indices, pixels: tuple[int | slice, ...]) -> ScatterFrame:
        """Those pixels of some views. They are read a view at a time, since a large scan's take much memory."""
        measurements = self._measurements
        per_photon = np.where(measurements.dead, np.nan, 1 / measurements.photons_per_count).astype(np.float32)[pixels]

        def read(photons: Callable[[Indices], Floats]) -> Floats:
            return np.array([photons(view)[0][pixels] * per_photon for view in views[:, None]])

        parts = measurements.counts, measurements.scatter, measurements.primary, measurements.flat_field
        return ScatterFrame(*map(read, parts))


def view_scatter(inputs: ScatterInputs, may_go_on: Callable[[float], bool]) -> ScatterView:
    """Before each step of any transport, `may_go_on` is given the share done. An estimate in the cache has no steps."""
    if inputs.wants_transport and not inputs.settings.as_stated:  # a run computes it for the mended readings
        inputs = replace(inputs, scan=with_usual_filtration(finished(mended_readings(inputs.scan)), inputs.settings))
    with closing(with_chosen_scatter(inputs.scan, inputs.settings)) as steps:
        try:
            while may_go_on(next(steps)):
                pass
        except StopIteration as end:
            return ScatterView(inputs, end.value)
    return ScatterView(inputs, None)


def _notes(scan: Scan, said: tuple[str, ...], fractions: Floats) -> list[str]:
    """What the run would note, or else where the scatter is from."""
    notes = list(said)
    if scan.scatter is not None and not notes:
        notes.append(FROM_KERNEL if scan.is_scatter_estimated else FROM_FILE)
    if fractions.any():
        notes.append(f"The scatter shown includes the beam's scatter fraction, {fractions.mean():.2%} of the air scan.")
    elif not notes:
        why = " For a single row, it is computed only if you choose Monte Carlo." if scan.geometry.is_planar else ""
        notes.append(NO_SCATTER + why)
    return notes


def _levels(values: Floats) -> Levels:
    return 0.0, 1.05 * float(np.percentile(np.nan_to_num(values), 99.5)) or 1.0
