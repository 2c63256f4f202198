"""Projections with everything that is needed to reconstruct them."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats, Mask, require_finite
from ctstudio.common.errors import InputError, error_context, require_positive, require_type
from ctstudio.core import readings
from ctstudio.core.beam import Beam
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

MARK_READINGS = 24


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan:
    """A scan. `signal`, `flat` and `scatter` are dark-corrected and share one unit.

    `signal` is ``[view, row, column]``; the other two broadcast to it. Without
    `photons_per_count`, the noise level is measured from the data.
    """

    name: str
    geometry: Geometry
    grid: Grid
    signal: Floats
    flat: Floats
    scatter: Floats | None = None
    is_scatter_estimated: bool = False  # by its kernel, before the detector was cropped
    photons_per_count: float | None = None
    beam: Beam | None = None
    corrections: Corrections = field(default_factory=Corrections)  # its pixels and alignment are applied already
    files: tuple[Path, ...] = ()  # all that it was read from, the one that opens it first
    notes: tuple[str, ...] = ()  # on how it was read
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.signal.shape != self.geometry.shape:
            raise InputError(
                f"has shape {self.signal.shape}, and the geometry needs {self.geometry.shape}",
                field="data.projections",
            )
        self._normalise("signal", "data.projections")
        self._normalise("flat", "data.flat")
        if not (self.flat > 0).any():
            raise InputError("no pixel of the air scan is above zero", field="data.flat")
        if (blank := np.flatnonzero(self.signal.max(axis=(1, 2)) <= 0)).size:
            raise InputError(
                f"{blank.size} view(s) hold nothing, the first being {blank[0]} (from 0)", field="data.projections"
            )
        if (lowest := self.signal.min()) < -0.2 * self.flat.max():
            raise InputError(
                f"go down to {lowest:g}; check 'dark', and that unsigned counts were not saved as signed",
                field="data.projections",
            )
        if self.scatter is not None:
            self._normalise("scatter", "data.scatter")
            if self.scatter.min() < 0:
                raise InputError("cannot be negative", field="data.scatter")
        if self.photons_per_count is not None:
            require_positive(self.photons_per_count, "data.photons_per_count")
        if self.geometry.is_planar and self.grid.shape[0] > 1:
            raise InputError(f"one detector row gives one slice, not {self.grid.shape[0]}", field="volume.shape")
        if self.beam:
            self.beam.require_columns(self.geometry.columns)

    def _normalise(self, name: str, field: str) -> None:
        values = np.asarray(getattr(self, name), dtype=np.float32)
        values = values.reshape((1,) * (3 - values.ndim) + values.shape)
        sizes = zip(values.shape, self.geometry.shape, strict=False)
        if values.ndim > 3 or any(size not in (1, full) for size, full in sizes):
            raise InputError(f"has shape {values.shape}, and the projections {self.geometry.shape}", field=field)
        require_finite(values, field)
        object.__setattr__(self, name, values)

    @property
    def label(self) -> str:
        """What an error message calls this scan."""
        return str(self.files[0]) if self.files else self.name

    def require_not_overwritten(self, output: Path) -> None:
        if output.exists() and any(path.exists() and output.samefile(path) for path in self.files):
            raise InputError("is one of the scan's own files; choose another name", field="output", file=output)

    def dead_pixels(self) -> Mask:
        """The ``[row, column]`` pixels that read nothing in the air scan, or in every view."""
        return (self.flat.min(axis=0) <= 0) | (self.signal.max(axis=0) <= 0)

    def with_calibration(self, calibration: Calibration) -> "Scan":
        """Return this scan with what was measured of its scanner in place of what it states."""
        require_type(calibration, Calibration, "calibration", "from calibrate or open_calibration")
        with error_context(file=self.label):
            return self.with_beam(calibration.beam).with_corrections(calibration.corrections)

    def with_beam(self, measured: Beam | None) -> "Scan":
        if measured is None:
            return self
        nominal = self.beam
        if nominal is None:
            return replace(self, beam=measured)
        nominal.require_same_protocol(measured)
        # A calibration is the beam before any bowtie, so the scan's own bowtie still applies.
        return replace(self, beam=replace(measured, bowtie=nominal.bowtie or measured.bowtie, bin_kev=nominal.bin_kev))

    def with_corrections(self, corrections: Corrections) -> "Scan":
        if not corrections.parts:
            return self
        corrections.require_voltage_of(self.beam)
        pixels, alignment, own = corrections.pixels, corrections.alignment, self.corrections
        if (pixels or alignment) and (own.pixels or own.alignment):
            raise InputError("its pixels or its axis are corrected already; start from the scan as it was opened")
        if pixels:
            pixels.require_shape(self.geometry.shape[1:])
        kernel = corrections.scatter_kernel
        if kernel and kernel.view_factors and not self._has_mark(kernel.view_factors.scan_mark):
            corrections = replace(corrections, scatter_kernel=replace(kernel, view_factors=None))
        scan = replace(
            self,
            geometry=readings.aligned(self.geometry, alignment),
            flat=self.flat * pixels.gains() if pixels else self.flat,
            corrections=own.updated(corrections),
        )
        return (
            scan._levelled(alignment.tilt_deg) if alignment and alignment.tilt_deg and scan.geometry.rows > 1 else scan
        )

    def mark(self) -> tuple[float, ...]:
        """A few readings, whose noise tells this scan from any other."""
        return tuple(self.signal.flat[:: self.signal.size // MARK_READINGS | 1][:MARK_READINGS].tolist())

    def _has_mark(self, mark: tuple[float, ...]) -> bool:
        return len(own := self.mark()) == len(mark) and np.allclose(own, mark, rtol=1e-5, atol=0)

    def _levelled(self, tilt_deg: float) -> "Scan":
        level = partial(readings.levelled, live=~self.dead_pixels(), geometry=self.geometry, tilt_deg=tilt_deg)
        return replace(
            self,
            signal=level(self.signal),
            flat=level(self.flat),
            scatter=None if self.scatter is None else level(self.scatter),
            # Interpolation hides noise, so it is measured first.
            photons_per_count=self.photons_per_count or readings.photons_per_count(self.signal, self.flat),
        )
