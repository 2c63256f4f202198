"""Projections with everything that is needed to reconstruct them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ctstudio.common.arrays import Floats, Mask, read_only, require_finite
from ctstudio.common.errors import InputError, error_context, require_positive, require_type
from ctstudio.common.free_memory import require_memory
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core import panel, readings
from ctstudio.core.answered_warnings import Answer, unanswered
from ctstudio.core.axis_turn import AxisTurn
from ctstudio.core.beam import Beam
from ctstudio.core.corrections import Calibration, Corrections, Glare, Lag
from ctstudio.core.estimate import Estimate
from ctstudio.core.frame_of_reference import orbit_origin, readings_origin
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.identity import Identity
from ctstudio.core.misalignment import about_true_source, require_small_tilts
from ctstudio.core.patient_position import checked_position, to_patient_axes
from ctstudio.core.scanner_kernel import ScannerKernel
from ctstudio.core.stored_readings import StoredReadings
from ctstudio.core.upside_down_map import UPSIDE_DOWN, is_upside_down

MARK_READINGS = 24


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan:
    """Projections, with all that is needed to reconstruct them.

    Get one from `open_scan`, `Scan.from_arrays` or `simulate`. `dataclasses.replace` changes its name or its grid.

    Attributes
    ----------
    name : str
        What results and messages call it.
    geometry : Geometry
        The positions of the source and the detector, in the scanner's frame.
    grid : Grid
        The voxels that it is reconstructed on, along the patient's axes.
    scanner_grid : Grid
        The same voxels along the scanner's axes, as a `Projector` needs them beside the geometry.
    patient_position : str
        How the patient lay, in DICOM's letters, such as ``"FFS"``. Empty text stands for an assumed ``"HFS"``.
    counts : ndarray
        The readings less the dark field, as read-only float32 ``[view, row, column]``.
        Transmission and line integrals are turned into the unit of the flat field.
    flat_field : ndarray
        The readings with no object, in the same shape and unit. It is read-only too.
    warnings : tuple of str
        What was doubtful when it was read.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(180), columns=64, column_pitch_mm=2)
    >>> scan = ct.Scan.from_arrays(np.full((180, 64), 600), geometry, flat=1100, dark=100)
    >>> scan.counts.shape, float(scan.counts.max()), float(scan.flat_field.max())
    ((180, 1, 64), 500.0, 1000.0)
    """

    # It shares the code of the file reader, which lies above this package, so `ctstudio.api.scans` supplies it.
    from_arrays: ClassVar[Callable[..., "Scan"]]

    name: str
    geometry: Geometry
    grid: Grid
    signal: Floats  # [view, row, column], less the dark field
    flat: Floats  # in the same unit; like the scatter, it broadcasts to the signal
    scatter: Floats | SmoothFrames | None = None  # smooth frames only within a run
    is_scatter_estimated: bool = False  # by the program, and not by whoever made the scan
    # How far the beam reaches beyond a cropped detector: before and after its rows, and then its columns.
    lit_margins_mm: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    shaded_pixels: tuple[int, ...] = (0, 0, 0, 0)  # that self-calibration cropped at those sides, as behind blades
    trimmed_pixels: tuple[int, ...] = (0, 0, 0, 0)  # that the reader left out at those sides, as its files state
    photons_per_count: float | None = None  # without it, the noise is measured from the data
    beam: Beam | None = None
    corrections: Corrections = field(default_factory=Corrections)  # its pixels, alignment, glare and lag are applied
    scanner_kernel: ScannerKernel | None = None  # the maker's scatter calibration, which is used only on request
    estimates: tuple[Estimate, ...] = ()  # from self-calibration, and so only within a run
    estimated_calibration: Calibration | None = None  # those of them that would hold for the scanner's next scan
    stated: "Scan | None" = field(default=None, repr=False)  # within a run, the caller's scan that this was made from
    patient_position: str = ""  # one of `POSITION_NAMES`, or empty if nothing states it
    is_on_scanner_axes: bool = False  # whether the grid has been turned from the patient's axes, as within a run
    identity: Identity | None = None
    acquired: str = ""  # ISO 8601, where its files say when it was taken
    # The two parts of `origin`, as they were before a calibration changed the readings or views were left out.
    first_readings: str = ""
    first_orbit: str = ""
    files: tuple[Path, ...] = ()  # all that it was read from, the one that opens it first
    is_axis_found: bool = False  # from the data as they were read, because the files do not state it
    clipped_share: float = 0.0  # of the stored counts, if the reader found them clipped and warned of it
    # If the reader mended or scaled the readings, this reads them without that, as earlier work may have had them.
    read_as_stored: Callable[[], "Scan"] | None = None
    stored_readings: StoredReadings = field(default_factory=StoredReadings)
    notes: tuple[str, ...] = ()  # on how it was read
    warnings: tuple[str, ...] = ()
    # The arrays that have passed the checks. `replace` hands them on, so a new name or grid reads no projections.
    checked_arrays: tuple[object, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        require_type(self.name, str, "name", "text")
        require_type(self.geometry, Geometry, "geometry", "a Geometry")
        require_type(self.grid, Grid, "grid", "a Grid")
        object.__setattr__(self, "patient_position", checked_position(self.patient_position))
        object.__setattr__(self, "geometry", about_true_source(self.geometry))
        require_small_tilts(self.geometry)
        if self.signal.shape != self.geometry.shape:
            raise InputError(
                f"has shape {self.signal.shape}, and the geometry needs {self.geometry.shape}",
                field="data.projections",
            )
        if list(map(id, self.checked_arrays)) != list(map(id, (self.signal, self.flat, self.scatter))):
            self._check_readings()
        if self.photons_per_count is not None:
            require_positive(self.photons_per_count, "data.photons_per_count")
        if self.geometry.is_planar and self.grid.shape[0] > 1:
            raise InputError(f"one detector row gives one slice, not {self.grid.shape[0]}", field="volume.shape")
        if self.beam:
            self.beam.require_columns(self.geometry.columns)

    def _check_readings(self) -> None:
        self._normalise("signal", "data.projections")
        self._normalise("flat", "data.flat")
        if not (self.flat > 0).any():
            raise InputError("no pixel of the flat field is above zero", field="data.flat")
        if (blank := np.flatnonzero(self.signal.max(axis=(1, 2)) <= 0)).size:
            raise InputError(
                f"{blank.size} view(s) hold nothing, the first being {blank[0]} (from 0)", field="data.projections"
            )
        if (lowest := self.signal.min()) < -0.2 * self.flat.max():
            raise InputError(
                f"go down to {lowest:g}; check 'dark', and that unsigned counts were not saved as signed",
                field="data.projections",
            )
        if self.scatter is not None and not isinstance(self.scatter, SmoothFrames):
            self._normalise("scatter", "data.scatter")
            if self.scatter.min() < 0:
                raise InputError("cannot be negative", field="data.scatter")
        object.__setattr__(self, "checked_arrays", (self.signal, self.flat, self.scatter))

    def _normalise(self, name: str, field: str) -> None:
        values = np.asarray(getattr(self, name), dtype=np.float32)
        if values.ndim < 3:  # or else it stays the same object, by which a run tells that it has not changed
            values = values.reshape((1,) * (3 - values.ndim) + values.shape)
        sizes = zip(values.shape, self.geometry.shape, strict=False)
        if values.ndim > 3 or any(size not in (1, full) for size, full in sizes):
            raise InputError(f"has shape {values.shape}, and the projections {self.geometry.shape}", field=field)
        require_finite(values, field)
        object.__setattr__(self, name, values)

    @property
    def counts(self) -> Floats:
        return read_only(self.signal)

    @property
    def flat_field(self) -> Floats:
        return np.broadcast_to(self.flat, self.geometry.shape)

    @property
    def scanner_grid(self) -> Grid:
        """The grid in the frame of the geometry."""
        return self.grid if self.is_on_scanner_axes else self.to_patient_axes.inverse.grid(self.grid)

    @property
    def to_patient_axes(self) -> AxisTurn:
        """The turn from the frame of the geometry."""
        return to_patient_axes(self.patient_position)

    @property
    def label(self) -> str:
        """What an error message calls this scan."""
        return str(self.files[0]) if self.files else self.name

    def origin(self) -> str:
        """What tells this scan, in this orientation, from any other. Calibration and binning keep it."""
        return (
            f"{self.first_readings or readings_origin(self.signal)} {self.first_orbit or orbit_origin(self.geometry)}"
        )

    def with_origin_kept(self, *, of_orbit_too: bool = False) -> "Scan":
        """This scan, with an `origin` that will outlast a change of its readings."""
        orbit = self.first_orbit or (orbit_origin(self.geometry) if of_orbit_too else "")
        return replace(self, first_readings=self.first_readings or readings_origin(self.signal), first_orbit=orbit)

    def require_not_overwritten(self, output: Path) -> None:
        if output.exists() and any(path.exists() and output.samefile(path) for path in self.files):
            raise InputError("is one of the scan's own files; choose another name", field="output", file=output)

    def dead_pixels(self) -> Mask:
        """The ``[row, column]`` pixels that read nothing in the flat field, or in every view."""
        return (self.flat.min(axis=0) <= 0) | (self.signal.max(axis=0) <= 0)

    def with_calibration(self, calibration: Calibration) -> "Scan":
        """Return this scan with what was measured of its scanner in place of what it states.

        Parameters
        ----------
        calibration : Calibration
            From `calibrate` or `open_calibration`.

        Returns
        -------
        Scan
            A copy. This scan is not changed.

        Raises
        ------
        InputError
            If the calibration is of another tube voltage, energy bin, detector or detector position.

        Examples
        --------
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
        >>> tank = ct.Shape(kind="cylinder", material="water", width_mm=150)
        >>> scan = ct.simulate(tank, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
        >>> calibrated = scan.with_calibration(ct.calibrate(scan, "water"))
        >>> volume = ct.reconstruct(calibrated, ct.Fbp(materials="water"))
        >>> round(float(volume.values[0, 24:40, 24:40].mean()), 1)
        1.0
        """
        require_type(calibration, Calibration, "calibration", "from calibrate or open_calibration")
        with error_context(file=self.label):
            return self.with_beam(calibration.beam).with_corrections(calibration.corrections)

    def with_position(self, patient_position: str) -> "Scan":
        """Return this scan with the patient in another position than it states.

        Parameters
        ----------
        patient_position : str
            DICOM's letters, such as ``"FFS"``, or words such as ``"feet first prone"``.

        Returns
        -------
        Scan
            A copy, whose grid is turned so that it covers the same part of the scanner.

        Raises
        ------
        InputError
            If there is no such position.

        Examples
        --------
        >>> import numpy as np
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(180), columns=64, column_pitch_mm=2)
        >>> grid = ct.Grid(shape=(1, 8, 8), voxel_mm=(2, 2, 2), centre_mm=(0, 10, 20))
        >>> scan = ct.Scan.from_arrays(np.full((180, 64), 600), geometry, flat=1000, grid=grid)
        >>> scan.with_position("head first prone").grid.centre_mm
        (0.0, -10.0, -20.0)
        """
        position = checked_position(patient_position)
        if position == self.patient_position:
            return self
        turn = to_patient_axes(position)
        identity = self.identity if turn == self.to_patient_axes else self.identity and self.identity.without_frame()
        grid = turn.grid(self.scanner_grid)
        return replace(self, patient_position=position, grid=grid, is_on_scanner_axes=False, identity=identity)

    def on_scanner_axes(self) -> "Scan":
        """This scan with its grid in the frame of its geometry, as all that projects or back-projects needs it."""
        if self.is_on_scanner_axes or self.to_patient_axes.changes_nothing:
            return self
        return replace(self, grid=self.scanner_grid, is_on_scanner_axes=True)

    def with_estimates(
        self, *estimates: Estimate, calibration: Calibration | None = None, warning: str = "", **mended: Any
    ) -> "Scan":
        """This scan with the `mended` fields, and a record of what was estimated. What is applied gets a note."""
        kept = self.estimated_calibration
        notes = [f"{one.name}: {one.text}, estimated from {one.evidence}." for one in estimates if one.is_applied]
        record: dict[str, Any] = {
            "estimates": (*self.estimates, *estimates),
            "estimated_calibration": kept.updated(calibration) if kept and calibration else kept or calibration,
            "notes": (*self.notes, *notes),
            "warnings": (*self.warnings, warning) if warning else self.warnings,
        }
        return replace(self, **mended | record)

    def with_beam(self, measured: Beam | None) -> "Scan":
        if measured is None:
            return self
        answers = [Answer.BEAM, Answer.CALIBRATED_BEAM] if measured.calibration else [Answer.BEAM]
        nominal, warnings = self.beam, unanswered(self.warnings, *answers)
        if nominal is None:
            return replace(self, beam=measured, warnings=warnings)
        nominal.require_same_protocol(measured)
        # A calibration is the beam before any bowtie, so the scan's own bowtie still applies. So does its grid.
        bowtie, grid = nominal.bowtie or measured.bowtie, nominal.anti_scatter_grid or measured.anti_scatter_grid
        beam = replace(measured, bowtie=bowtie, anti_scatter_grid=grid, bin_kev=nominal.bin_kev)
        return replace(self, beam=beam, warnings=warnings)

    def with_corrections(self, corrections: Corrections) -> "Scan":
        if not corrections.parts:
            return self
        corrections.require_voltage_of(self.beam)
        pixels, alignment, own = corrections.pixels, corrections.alignment, self.corrections
        if (pixels or alignment) and (own.pixels or own.alignment):
            raise InputError("its pixels or its axis are corrected already; start from the scan as it was opened")
        if (corrections.glare and own.glare) or (corrections.lag and own.lag):
            raise InputError("its glare or its lag is corrected already; start from the scan as it was opened")
        warnings = self.warnings
        if alignment:
            warnings = unanswered(warnings, Answer.AXIS, *([Answer.TILT] if alignment.tilt_deg else []))
        if pixels:
            pixels = pixels.fitted_to(self.geometry.shape[1:], self.trimmed_pixels)
            if is_upside_down(pixels.gains(), self.signal, self.flat):
                warnings += (UPSIDE_DOWN,)
        kernel = corrections.scatter_kernel
        if kernel and kernel.view_factors and not self._has_mark(kernel.view_factors.scan_mark):
            corrections = replace(corrections, scatter_kernel=replace(kernel, view_factors=None))
        geometry = readings.aligned(self.geometry, alignment)
        scan = self.with_origin_kept().without_glare_and_lag(corrections.glare, corrections.lag)
        scan = replace(
            scan,
            geometry=geometry,
            flat=scan.flat * pixels.gains() if pixels else scan.flat,
            corrections=own.updated(corrections),
            warnings=warnings,
        )
        if alignment and alignment.tilt_deg and scan.geometry.rows > 1:
            return _roll_corrected(scan, alignment.tilt_deg)
        return scan

    def without_glare_and_lag(self, glare: Glare | None, lag: Lag | None) -> "Scan":
        if not (glare or lag):
            return self
        require_memory(self.signal.nbytes + self.flat.nbytes, what="removing the glare and the lag")
        live, pitches_mm = ~self.dead_pixels(), (self.geometry.row_pitch_mm, self.geometry.column_pitch_mm)
        signal, flat = panel.without_glare_and_lag(self.signal, self.flat, live, pitches_mm, glare, lag)
        return replace(self, signal=signal, flat=flat)

    def mark(self) -> tuple[float, ...]:
        """A few readings, whose noise tells this scan from any other."""
        return tuple(self.signal.flat[:: self.signal.size // MARK_READINGS | 1][:MARK_READINGS].tolist())

    def _has_mark(self, mark: tuple[float, ...]) -> bool:
        return len(own := self.mark()) == len(mark) and np.allclose(own, mark, rtol=1e-5, atol=0)


def _roll_corrected(scan: Scan, tilt_deg: float) -> Scan:
    upright = partial(readings.roll_corrected, live=~scan.dead_pixels(), geometry=scan.geometry, tilt_deg=tilt_deg)
    return replace(
        scan,
        signal=upright(scan.signal),
        flat=upright(scan.flat),
        scatter=None if scan.scatter is None else upright(np.asarray(scan.scatter)),
        # Interpolation hides noise, so it is measured first.
        photons_per_count=scan.photons_per_count or readings.photons_per_count(scan.signal, scan.flat),
    )
