"""scan.toml, as docs/scan-file.md describes it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ctstudio.calibration.axis import measure_axis
from ctstudio.common.arrays import Floats, require_finite
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.reading_warnings import collected_warnings
from ctstudio.common.word_lists import listed
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import FIND, MISALIGNMENTS, Geometry
from ctstudio.core.grid import Grid, with_sizes
from ctstudio.core.misalignment import about_true_source, describe_misalignment
from ctstudio.core.projection_matrices import MATRICES_KEY
from ctstudio.core.scan import Scan
from ctstudio.io.beam_file import beam_table, read_beam
from ctstudio.io.common.array_writer import write_npy_file
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.common.dicom_dates import iso_moment
from ctstudio.io.common.toml_section import TomlSection, write_toml
from ctstudio.io.scans.axis_order import doubt_axes
from ctstudio.io.scans.cut_ends import odd_last_angle
from ctstudio.io.scans.data_table import DATA_KEYS, ProgressCallback, ScanData
from ctstudio.io.scans.description import (
    LAYOUT_KEYS,
    POSITION_KEY,
    SCAN_FORMAT,
    Description,
    IncompleteScan,
    describe_scan,
)
from ctstudio.io.scans.margins import NO_MARGINS, Margins
from ctstudio.io.scans.matrices import read_matrices
from ctstudio.io.scans.orientation import Orientation
from ctstudio.io.scans.reversed_rows import outdated_keys
from ctstudio.preprocess.axis_bands import BACKWARDS, CLEARLY_BETTER, reversed_mismatch
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.central_row import with_central_row_chosen
from ctstudio.preprocess.frame_turns import upright_turn

ROUGH_SHAPE = (360, 64, 640)  # the most that a preview keeps
GAP_STEPS = 1.8
AS_STORED = {"as_stored": True}
READ_AS_BEFORE = (
    "The frames are used as they are stored, because that is how the saved work had them. "
    "Open the scan by itself to have them mended, and scaled by the tube's stated output."
)
TURNED = "The geometry shows the frames to be mirrored or on their side, so they were turned upright."
_VOLUME_KEYS = ("shape", "voxel_mm", "centre_mm")


def open_scan(path: str | PathLike[str]) -> Scan:
    """Read a scan.toml, or a file or a folder in one of the formats of docs/importing.md."""
    return read_scan(describe_scan(Path(path)))


def read_scan(
    description: Description,
    watch: ProgressCallback = lambda _: None,
    *,
    is_rough: bool = False,
    require_room: Callable[[Geometry, Grid], None] = lambda _geometry, _grid: None,
) -> Scan:
    """Read the scan that is described. A rough scan has fewer views and larger pixels, for a preview.

    `require_room` may refuse what is to be done with the scan, before its frames are read.
    """
    header = description.header
    origin = header.path if header and not description.path.exists() else description.path
    with error_context(file=origin), collected_warnings() as of_tables:
        if header and header.shape and not header.stacks and "projections" not in description.table("data"):
            none_found = f"describes {header.shape[0]:,} projections, and none lies beside it"
            raise header.frames_fault or InputError(none_found, file=header.path)
        if header and description.missing():
            raise IncompleteScan(description)
        top = description.top()
        volume = top.section("volume", _VOLUME_KEYS) if "volume" in top else None
        beam = read_beam(top) if "spectrum" in top else None
        name, position = top.text("name", description.name), description.patient_position
        data, again = description.data(top), partial(_open_as_stored, origin.absolute())
        if description.is_of_bare_arrays and not is_rough:  # before frames are read to check their axes
            with error_context(section="data"):
                data.require_room()
        doubts = _check_axes(top, data) if description.is_of_bare_arrays else ()

        def before_reading(geometry: Geometry) -> None:
            default = geometry.default_grid()
            with error_context(section="volume"):
                grid = _read_grid(volume, default) if volume else default
            require_room(geometry, grid)

        scan = assemble_scan(
            name,
            top,
            data,
            beam,
            watch,
            margins=description.margins(),
            is_rough=is_rough,
            checks_gaps=bool(header),
            again=again,
            before_reading=before_reading,
        )
        scan = _with_rows_settled(scan, description, again)
        files, notes, warnings = [origin, *top.files[1:]], scan.notes, (*doubts, *scan.warnings)
        if header:
            files.append(header.path)
            notes, warnings = (
                (*header.notes, *notes),
                (
                    *description.orientation_warnings(),
                    *header.warnings,
                    *outdated_keys(header, description.own),
                    *warnings,
                ),
            )
            is_as_read = (description.orientation or Orientation()).changes_nothing
            identity = header.identity if is_as_read else header.identity and header.identity.without_frame()
            study_moment = iso_moment(identity.study_date, identity.study_time) if identity else ""
            scan = replace(
                scan.with_position(header.patient_position),
                scanner_kernel=header.scanner_kernel,
                identity=identity,
                acquired=header.acquired or study_moment,
            )
            if header.skipped:
                notes = (f"Skipped: {listed(header.skipped)}.", *notes)
            if reversed_mismatch(scan) < CLEARLY_BETTER:
                warnings = (BACKWARDS, *warnings)
        scan = scan.with_position(position)
        with error_context(section="volume"):
            grid = _read_grid(volume, scan.grid) if volume else scan.grid
        return replace(
            scan, grid=grid, files=tuple(dict.fromkeys(files)), notes=notes, warnings=(*of_tables, *warnings)
        )


def _open_as_stored(path: Path) -> Scan:
    description = describe_scan(path)
    if description.header and description.header.earlier:
        description = replace(description, header=description.header.earlier)
    scan = read_scan(replace(description, own=description.own | {"data": description.own.get("data", {}) | AS_STORED}))
    return replace(scan, warnings=(*scan.warnings, READ_AS_BEFORE))


def assemble_scan(
    name: str,
    top: TomlSection,
    data: ScanData,
    beam: Beam | None,
    watch: ProgressCallback = lambda _: None,
    *,
    margins: Margins = NO_MARGINS,
    is_rough: bool = False,
    checks_gaps: bool = False,
    again: Callable[[], Scan] | None = None,
    before_reading: Callable[[Geometry], None] = lambda _: None,
) -> Scan:
    """Make a scan of the ``[geometry]`` and ``[data]`` tables, whether its arrays are in files or in memory.

    `again` reads the same scan as it is stored.
    """
    layout, section = top.section("geometry", LAYOUT_KEYS), top.section("data", DATA_KEYS)
    with error_context(section="geometry"):
        whole = _read_geometry(layout, data.projections.shape)
    if beam:
        beam.require_columns(whole.columns)
    with error_context(section="data"):
        bowtie_mm = beam.bowtie.thickness_mm if beam and beam.bowtie else None
        binning = _binning(whole, data.binning, margins, is_rough)
    turn = upright_turn(whole)
    geometry = about_true_source(turn.geometry(binning.geometry(whole)))
    before_reading(geometry)
    with error_context(section="data"):
        readings = data.read(binning, watch, bowtie_mm)
        photons_per_count = section.number("photons_per_count") if "photons_per_count" in section else None
    scan = Scan(
        name=name,
        geometry=geometry,
        grid=geometry.default_grid(),
        signal=turn.frames(readings.signal),
        flat=turn.frames(readings.flat),
        scatter=None if readings.scatter is None else turn.frames(readings.scatter),
        photons_per_count=photons_per_count,
        lit_margins_mm=margins.lit_mm,
        trimmed_pixels=_trimmed_pixels(whole, binning),
        beam=turn.beam(binning.beam(beam)),
        clipped_share=readings.clipped_share,
        stored_readings=turn.readings(readings.stored, readings.signal.shape[1:]),
        read_as_stored=again if readings.is_mended else None,
        notes=(*readings.notes, *([TURNED] if turn else []), *describe_misalignment(geometry)),
        warnings=(*(_check_gaps(whole) if checks_gaps else _check_listed_angles(whole, layout)), *readings.warnings),
    )
    scan = (Orientation.stated_in(top) or Orientation()).applied(scan)
    return _with_axis_found(scan) if layout.values.get("column_offset_mm") == FIND else scan


def save_scan(scan: Scan, folder: Path) -> None:
    """Write a scan.toml and its arrays to a new or empty folder."""
    require_writable(folder, as_folder=True)
    arrays = {"projections": scan.signal, "flat": scan.flat, "scatter": scan.scatter}
    document: dict[str, Any] = {
        "format": SCAN_FORMAT,
        "name": scan.name,
        **({POSITION_KEY: scan.patient_position} if scan.patient_position else {}),
        "geometry": scan.geometry.table(),
        "data": {"photons_per_count": scan.photons_per_count} if scan.photons_per_count else {},
        "volume": {key: getattr(scan.grid, key) for key in _VOLUME_KEYS},
    } | ({"spectrum": beam_table(scan.beam)} if scan.beam else {})
    with replacing(folder) as temporary:
        temporary.mkdir()
        for key, values in arrays.items():
            if values is not None:
                document["data"][key] = f"{key}.npy"
                write_npy_file(temporary / f"{key}.npy", np.broadcast_to(values, (len(values), *scan.signal.shape[1:])))
        write_toml(document, temporary / "scan.toml")


def _check_axes(top: TomlSection, data: ScanData) -> tuple[str, ...]:
    """Refuse an array whose axes are plainly in another order. If the file insists on their order, only warn."""
    layout, section = top.section("geometry", LAYOUT_KEYS), top.section("data", DATA_KEYS)
    with error_context(section="geometry"):
        doubt = doubt_axes(data, layout)
    if doubt and doubt.is_certain and "axes" not in section and not section.values.get("as_stored"):
        raise InputError(doubt.refusal, field="data.axes")
    return (doubt.warning,) if doubt else ()


def _check_gaps(geometry: Geometry) -> list[str]:
    """Warn of a gap in the angles. Files that state their own angles would not otherwise be missed."""
    steps_deg = np.abs(np.diff(np.unwrap(geometry.angles_deg, period=360.0)))
    if not steps_deg.size or steps_deg.max() < GAP_STEPS * np.median(steps_deg):
        return []
    at = int(steps_deg.argmax())
    usual = f"the usual step is {np.median(steps_deg):.3g}°"
    return [f"Frames seem to be missing: {steps_deg[at]:.3g}° lie between views {at} and {at + 1}, and {usual}."]


def _check_listed_angles(geometry: Geometry, layout: TomlSection) -> list[str]:
    return odd_last_angle(geometry.angles_deg) if isinstance(layout.values.get("angles_deg"), str) else []


def _binning(whole: Geometry, binning: tuple[int, int], margins: Margins, is_rough: bool) -> Binning:
    steps = [1, *binning]
    if is_rough:
        turns = max(float(np.ptp(np.unwrap(whole.angles_deg, period=360.0))) / 360, 1) if whole.is_helical else 1
        most = (ROUGH_SHAPE[0] * turns, *ROUGH_SHAPE[1:])
        steps = [max(step, math.ceil(count / own)) for step, count, own in zip(steps, whole.shape, most, strict=True)]
    rows, columns = (margins.bins(axis, whole.shape[1 + axis], steps[1 + axis]) for axis in (0, 1))
    if not (rows and columns):
        raise InputError("leaves no pixel within the collimator", field="binning")
    return Binning(views=np.arange(0, whole.views, steps[0]), rows=rows, columns=columns)


def _trimmed_pixels(whole: Geometry, binning: Binning) -> tuple[int, ...]:
    sides = (binning.rows, whole.rows), (binning.columns, whole.columns)
    return tuple(lost // bins.step for bins, count in sides for lost in (bins.start, count - bins.stop))


def _with_rows_settled(scan: Scan, description: Description, again: Callable[[], Scan]) -> Scan:
    """Let the data choose the sign of an open row offset. If the rows lie otherwise than before, keep a way back."""
    if not (header := description.header) or not header.earlier:
        return scan
    chosen = scan
    if not header.is_row_offset_signed and "row_offset_mm" not in description.own.get("geometry", {}):
        chosen = with_central_row_chosen(scan, -2 * float(scan.geometry.row_offset_mm.mean()))
    has_same_frames = (header.data, header.stacks) == (header.earlier.data, header.earlier.stacks)
    is_as_before = chosen.geometry is scan.geometry and has_same_frames
    return chosen if is_as_before else replace(chosen, read_as_stored=again)


def _with_axis_found(scan: Scan) -> Scan:
    try:
        finding = measure_axis(scan)
    except InputError as error:
        warning = f"The axis was not found ({error.cause}), so it is taken to meet the middle of the detector."
        return replace(scan, warnings=(*scan.warnings, warning))
    alignment = finding.calibration.corrections.alignment
    assert alignment
    shift_mm = alignment.offset_mm - alignment.stated_offset_mm
    geometry = replace(scan.geometry, column_offset_mm=scan.geometry.column_offset_mm + shift_mm)
    note = f"The axis was found from the data, at a column offset of {shift_mm:z.4g} mm."
    warnings = (*scan.warnings, *finding.warnings)
    if tilt_deg := alignment.tilt_deg:
        warnings += (f"The detector seems tilted by {tilt_deg:+.2f}°, which blurs outer slices; calibrate it.",)
    grid, notes = geometry.default_grid(), (*scan.notes, note)
    return replace(scan, geometry=geometry, grid=grid, is_axis_found=True, notes=notes, warnings=warnings)


def _read_geometry(section: TomlSection, shape: tuple[int, ...]) -> Geometry:
    views, rows, columns = shape
    has_matrices = MATRICES_KEY in section
    misalignments: dict[str, Any] = {key: section.numbers(key, 0.0) for key in MISALIGNMENTS}
    return Geometry(
        beam=section.choice("beam"),
        detector=section.choice("detector", "flat"),
        angles_deg=None if has_matrices and "angles_deg" not in section else _read_angles(section, shape),
        projection_matrices=read_matrices(section, views) if has_matrices else None,
        reverse_rotation=section.flag("reverse_rotation"),
        rows=rows,
        columns=columns,
        column_pitch_mm=section.number("column_pitch_mm"),
        row_pitch_mm=section.number("row_pitch_mm") if "row_pitch_mm" in section else None,
        source_to_isocentre_mm=section.number("source_to_isocentre_mm", 0.0),
        source_to_detector_mm=section.number("source_to_detector_mm", 0.0),
        column_offset_mm=np.zeros(1)
        if section.values.get("column_offset_mm") == FIND
        else section.numbers("column_offset_mm", 0.0),
        row_offset_mm=section.numbers("row_offset_mm", 0.0),
        feed_mm_per_turn=section.number("feed_mm_per_turn", 0.0),
        start_z_mm=section.number("start_z_mm", 0.0),
        **misalignments,
    )


def _read_angles(section: TomlSection, shape: tuple[int, ...]) -> Floats:
    views = shape[0]
    if isinstance(section.values.get("angles_deg"), dict):
        series = section.section("angles_deg", ("start", "step"))
        with error_context(section="angles_deg"):
            start_deg, step_deg = series.number("start", 0.0), series.number("step")
            require_finite([start_deg, start_deg + step_deg * views], "")
            return start_deg + step_deg * np.arange(views, dtype=float)
    angles_deg = section.numbers("angles_deg")
    if angles_deg.size != views:
        hint = "; are the array's axes in another order?" if angles_deg.size in shape[1:] else ""
        raise InputError(f"lists {angles_deg.size} angle(s) for {views} views{hint}", field="angles_deg")
    return angles_deg


def _read_grid(section: TomlSection, default: Grid) -> Grid:
    """Read the grid. Where the shape or the voxel size is left out, it is chosen to cover the field of view."""
    given = {key: tuple(section.numbers(key).tolist()) for key in _VOLUME_KEYS if key in section}
    grid = with_sizes(default, given, 1e-6)
    return replace(grid, centre_mm=(0.0, 0.0, 0.0)) if given.keys() == {"shape", "voxel_mm"} else grid
