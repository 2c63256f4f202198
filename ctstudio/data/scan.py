"""Projections with everything that is needed to reconstruct them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctstudio.data.arrays import Floats, require_finite
from ctstudio.data.beam import Beam
from ctstudio.data.errors import InputError, blame, require_positive
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid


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
    photons_per_count: float | None = None
    beam: Beam | None = None
    files: tuple[Path, ...] = ()  # all that it was read from, the scan.toml first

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
        bowtie = self.beam and self.beam.bowtie
        if bowtie and bowtie.thickness_mm.size != self.geometry.columns:
            raise InputError(
                f"has {bowtie.thickness_mm.size} values for {self.geometry.columns} columns",
                field="spectrum.bowtie.thickness_mm",
            )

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

    def with_calibration(self, calibration: Beam) -> "Scan":
        """Return this scan with a measured beam in place of its nominal one."""
        with blame(file=self.label):
            nominal = self.beam
            if nominal and nominal.contradicts(calibration.highest_kev):
                raise InputError(
                    f"reaches {nominal.highest_kev:.0f} keV and the calibration "
                    f"{calibration.highest_kev:.0f} keV; calibrate at this scan's voltage",
                    field="spectrum",
                )
            # A calibration is the beam before any bowtie, so the scan's own bowtie still applies.
            bowtie = (nominal and nominal.bowtie) or calibration.bowtie
            return replace(self, beam=replace(calibration, bowtie=bowtie))
