"""Bringing a scan, as it is opened, back to the state in which a recorded run was given it.

The geometry, grid, beam and calibration are taken from the record. The readings are corrected and binned again.
The record does not say which pixels were binned, so that is worked out from the two geometries; the digest decides.
"""

import base64
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.digest import bytes_digest
from ctstudio.common.errors import InputError
from ctstudio.core.beam import AntiScatterGrid, Beam, Bowtie, CalibrationRecord, Layer, PhotonSpectrum, Tube
from ctstudio.core.corrections import DETECTOR_PARTS, Calibration, Corrections
from ctstudio.core.geometry import MISALIGNMENTS, Geometry
from ctstudio.core.patient_position import checked_position
from ctstudio.core.provenance import InputRecord
from ctstudio.core.readings import aligned
from ctstudio.core.scan import Scan
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.provenance import scan_digest

SAME_ANGLE_DEG, SAME_PLACE_PIXELS = 1e-6, 1e-6


def restored_scan(given: Scan, record: InputRecord, calibrations: Sequence[Calibration]) -> tuple[Scan, bool]:
    """Return the scan in its recorded state, and whether its readings are the recorded ones.

    One of `calibrations` must hold any map of pixel gains that was too large for the record.
    """
    known = [given.corrections, *(calibration.corrections for calibration in calibrations)]
    try:
        geometry, beam = _geometry(record.details["geometry"]), _beam(record.details["beam"])
        corrections = _corrections(record.details["corrections"], known)
        scatter, position = record.details["scatter"], checked_position(record.details.get("patient_position"))
        photons_per_count = msgspec.convert(record.details["photons_per_count"], float | None)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"is damaged, or is of a later release ({error!r})", field="provenance") from None
    if scatter != "supplied" and not given.is_scatter_estimated:
        given = replace(given, scatter=None)
    found, is_same = None, False
    for found in _candidates(given, geometry, corrections):
        if is_same := scan_digest(found) == record.digest:
            break
    if found is None:
        sizes = (" × ".join(map(str, one.shape)) for one in (given.geometry, geometry))
        raise InputError("has {} views, rows and columns, which cannot be brought to the recorded {}".format(*sizes))
    first_readings, _, first_orbit = record.origin.partition(" ") if is_same else (found.first_readings, "", "")
    scan = replace(
        found.with_position(position),
        first_readings=first_readings,
        first_orbit=first_orbit,
        geometry=geometry,
        grid=record.grid,
        beam=beam,
        corrections=corrections,
        photons_per_count=photons_per_count,
    )
    return scan, is_same


def _candidates(given: Scan, geometry: Geometry, corrections: Corrections) -> Iterator[Scan]:
    """Yield what the run may have made of the readings. The likeliest is last, to stand for them if none matches."""
    bare, is_whole = replace(given, beam=None), given.geometry.shape == geometry.shape
    is_corrected = given.corrections.changes_readings
    if is_whole:
        yield given
        if not is_corrected:
            with suppress(InputError):
                yield replace(bare, geometry=geometry).with_corrections(corrections)
        return
    pending = replace(corrections, **dict.fromkeys(DETECTOR_PARTS)) if is_corrected else corrections
    for binning in _binnings(given.geometry, geometry, pending):
        if pending.changes_readings:  # measured on the binned scan
            with suppress(InputError):
                yield replace(binning.scan(bare), geometry=geometry).with_corrections(pending)
        with suppress(InputError):
            whole = replace(bare, geometry=_unbinned(given.geometry, geometry, binning))
            yield binning.scan(whole.with_corrections(pending))


def _binnings(whole: Geometry, reduced: Geometry, corrections: Corrections) -> Iterator[Binning]:
    with suppress(InputError):
        whole = aligned(whole, corrections.alignment)
    if (views := _kept_views(whole.angles_deg, reduced.angles_deg)) is None:
        return
    row_shift_mm = float(np.mean(reduced.row_offset_mm - whole.row_offset_mm[views]))
    column_shift_mm = float(np.mean(reduced.column_offset_mm - whole.column_offset_mm[views]))
    for rows in _bins(whole.rows, whole.row_pitch_mm, reduced.rows, reduced.row_pitch_mm, row_shift_mm):
        for columns in _bins(
            whole.columns, whole.column_pitch_mm, reduced.columns, reduced.column_pitch_mm, column_shift_mm
        ):
            yield Binning(views=views, rows=rows, columns=columns)


def _kept_views(whole_deg: Floats, kept_deg: Floats) -> Indices | None:
    """Return the views that have the kept angles, in order. If the angles were changed, evenly spread views."""
    if kept_deg.size > whole_deg.size:
        return None
    views, start = [], 0
    for angle_deg in kept_deg:
        matches = np.flatnonzero(np.abs((whole_deg[start:] - angle_deg + 180) % 360 - 180) < SAME_ANGLE_DEG)
        if not matches.size:
            spread = np.arange(0, whole_deg.size, -(-whole_deg.size // kept_deg.size))
            return spread if spread.size == kept_deg.size else None
        views.append(start + int(matches[0]))
        start = views[-1] + 1
    return np.array(views)


def _bins(count: int, pitch_mm: float, bins: int, bin_mm: float, shift_mm: float) -> list[range]:
    """Return the ways to bin one side: about its middle, and where the change of its offset says."""
    ratio = bin_mm / pitch_mm
    size = round(ratio) if abs(ratio - round(ratio)) < SAME_PLACE_PIXELS else count // bins  # or the pitch was changed
    spare = count - bins * size
    if size < 1 or spare < 0:
        return []
    firsts = [spare // 2]
    shifted = spare / 2 + shift_mm * size / bin_mm
    if abs(shifted - round(shifted)) < SAME_PLACE_PIXELS and 0 <= round(shifted) <= spare:
        firsts.append(round(shifted))
    return [range(first, first + bins * size, size) for first in dict.fromkeys(firsts)]


def _unbinned(given: Geometry, reduced: Geometry, binning: Binning) -> Geometry:
    """Return the whole detector's geometry: the given one, with any value that the record shows to be changed."""
    whole = replace(
        reduced,
        angles_deg=reduced.angles_deg if reduced.views == given.views else given.angles_deg,
        rows=given.rows,
        columns=given.columns,
        row_pitch_mm=_unless_close(reduced.row_pitch_mm / binning.rows.step, given.row_pitch_mm),
        column_pitch_mm=_unless_close(reduced.column_pitch_mm / binning.columns.step, given.column_pitch_mm),
        row_offset_mm=given.row_offset_mm,
        column_offset_mm=given.column_offset_mm,
        **{name: getattr(given, name) for name in MISALIGNMENTS},
    )
    offsets = {}
    for name, bins, count, pitch_mm in (
        ("row_offset_mm", binning.rows, whole.rows, whole.row_pitch_mm),
        ("column_offset_mm", binning.columns, whole.columns, whole.column_pitch_mm),
    ):
        own_mm, middle_mm = getattr(given, name), (bins.start + (len(bins) * bins.step - count) / 2) * pitch_mm
        shift_mm = np.mean(getattr(reduced, name) - middle_mm - own_mm[binning.views])
        offsets[name] = own_mm + shift_mm if abs(shift_mm) > SAME_PLACE_PIXELS * pitch_mm else own_mm
    return replace(whole, row_offset_mm=offsets["row_offset_mm"], column_offset_mm=offsets["column_offset_mm"])


def _unless_close(value: float, given: float) -> float:
    return given if abs(value / given - 1) < SAME_PLACE_PIXELS else value


def _geometry(table: dict[str, Any]) -> Geometry:
    angles = table["angles_deg"]
    if isinstance(angles, dict):
        angles = angles["start"] + angles["step"] * np.arange(angles["count"])
    return Geometry(**table | {"angles_deg": angles})


def _beam(table: dict[str, Any] | None) -> Beam | None:
    if table is None:
        return None
    parts: dict[str, Any] = {
        "source": msgspec.convert(table["source"], Tube) if "kvp" in table["source"] else _spectrum(table["source"]),
        "scintillator": msgspec.convert(table["scintillator"], Layer | None),
        "bowtie": table["bowtie"] and Bowtie(**table["bowtie"]),
        "anti_scatter_grid": msgspec.convert(table.get("anti_scatter_grid"), AntiScatterGrid | None),
        "calibration": msgspec.convert(table["calibration"], CalibrationRecord | None),
    }
    return Beam(**table | parts)


def _spectrum(table: dict[str, Any]) -> PhotonSpectrum:
    spectrum, photons = PhotonSpectrum(**table), np.array(table["photons"], float)
    if photons.shape == spectrum.photons.shape and np.allclose(photons, spectrum.photons, rtol=1e-12, atol=0):
        object.__setattr__(spectrum, "photons", photons)  # scaling them to a sum of one again alters their last digits
    return spectrum


def _corrections(table: dict[str, Any], known: Sequence[Corrections]) -> Corrections:
    pixels = table["pixels"]
    if pixels and isinstance(pixels["packed_gains"], dict):
        gains = {bytes_digest(one.pixels.packed_gains): one.pixels.packed_gains for one in known if one.pixels}
        if (digest := pixels["packed_gains"]["digest"]) not in gains:
            cause = "the first run's map of pixel gains is too large for the record; give the same calibration"
            raise InputError(cause, field="calibration")
        table = table | {"pixels": pixels | {"packed_gains": base64.b64encode(gains[digest]).decode()}}
    return msgspec.convert(table, Corrections)
