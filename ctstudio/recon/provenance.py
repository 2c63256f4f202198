"""Recording what goes into a run as plain values."""

import base64
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctstudio.common.digest import array_digest, bytes_digest, file_digest
from ctstudio.common.file_names import name_without_folders
from ctstudio.common.undecodable import printable
from ctstudio.core.beam import USUAL_ANODE, Beam
from ctstudio.core.corrections import Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.provenance import InputRecord, Provenance
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.material import Material
from ctstudio.recon.settings import Settings
from ctstudio.version import VERSION

MOST_FILES = 8  # a scan may have a file for each view
MOST_BYTES = 1 << 15  # of a map of pixel gains; a larger one would swell every header, and is held as a digest
_NAMES = ("name", "scan_name")  # fields that may hold a path


def record_provenance(subject: Scan | Sequence[Scan | Volume], settings: Settings) -> Provenance:
    """Return the record of running `settings` on one scan, several scans or two volumes. Reads every projection."""
    return Provenance(
        release=VERSION,
        method=settings.method,
        settings={
            name: record_setting(getattr(settings, name), option.kind) for name, option in settings.options().items()
        },
        inputs=tuple(map(record_input, [subject] if isinstance(subject, Scan) else subject)),
    )


def record_input(source: Scan | Volume) -> InputRecord:
    name = name_without_folders(plain(source.name))
    if isinstance(source, Volume):
        return InputRecord(
            kind="volume",
            name=name,
            digest=array_digest(source.values),
            grid=source.grid,
            details={"quantity": source.quantity, "energy_kev": plain(source.energy_kev)},
            provenance=source.provenance,
            origin=source.origin(),
        )
    position = {"patient_position": source.patient_position} if source.patient_position else {}
    return InputRecord(
        kind="scan",
        name=name,
        digest=scan_digest(source),
        grid=source.grid,
        files=tuple(plain(path.name) for path in source.files[:MOST_FILES]),
        details=scan_details(source) | position,
        origin=source.origin(),
    )


def scan_digest(scan: Scan) -> str:
    """Return the digest of the readings. One number for a flat field counts as a frame that is full of it."""
    arrays = [values for values in (scan.signal, scan.flat, scan.scatter) if values is not None]
    return array_digest(*(np.broadcast_to(values, (len(values), *scan.signal.shape[1:])) for values in arrays))


def scan_details(scan: Scan) -> dict[str, Any]:
    """Return all that bears on a reconstruction beside the readings and the grid."""
    scatter = "estimated" if scan.is_scatter_estimated else "supplied"
    return {
        "geometry": _plain_geometry(scan.geometry),
        "beam": _plain_beam(scan.beam) if scan.beam else None,
        "corrections": _plain_corrections(scan.corrections),
        "photons_per_count": plain(scan.photons_per_count),
        "scatter": None if scan.scatter is None else scatter,
    }


def record_setting(value: object, kind: str) -> Any:
    """Return an option's value. What is not a number, a text or a list of them is a table that says its ``kind``."""
    if isinstance(value, Material):
        return {"kind": "material"} | plain(value)
    if isinstance(value, Scan | Volume):
        record = record_input(value)
        about = {"name": record.name, "digest": record.digest, "grid": plain(record.grid), "details": record.details}
        return {"kind": record.kind} | about
    if isinstance(value, str | os.PathLike) and Path(value).suffix and os.path.isfile(value):
        return {"kind": "file", "name": plain(Path(value).name), "digest": file_digest(Path(value))}
    if value is None or isinstance(value, str | int | float | np.generic):
        return plain(value)
    if kind == "file" and (array := np.asarray(value)).dtype.kind in "biuf":
        return {"kind": "array", "shape": list(array.shape), "digest": array_digest(array)}
    if isinstance(value, Sequence | np.ndarray):
        return [record_setting(one, kind) for one in value]
    return {"kind": "object", "name": type(value).__name__}


def plain(value: Any) -> Any:
    """Return a value as JSON would give it back."""
    if is_dataclass(value):
        return plain({one.name: getattr(value, one.name) for one in fields(value) if one.init and one.compare})
    if isinstance(value, Mapping):
        return {key: name_without_folders(plain(one)) if key in _NAMES else plain(one) for key, one in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(one) for one in value]
    if isinstance(value, bytes):
        return base64.b64encode(value).decode() if len(value) <= MOST_BYTES else {"digest": bytes_digest(value)}
    if isinstance(value, str):
        return printable(value)  # a file's name need not be Unicode
    return value


def _plain_beam(beam: Beam) -> dict[str, Any]:
    """Return the beam. What goes without saying is left out, so that it matches a record of an earlier release."""
    table = {name: value for name, value in plain(beam).items() if name != "anti_scatter_grid" or value}
    if table["source"].get("filters") and beam.is_filtration_known:
        del table["source"]["is_filtration_known"]
    if table["source"].get("anode") == USUAL_ANODE:
        del table["source"]["anode"]
    return table


def _plain_corrections(corrections: Corrections) -> dict[str, Any]:
    """Return the corrections. An absent glare or lag is left out, for the same reason."""
    return {name: part for name, part in plain(corrections).items() if part or name not in ("glare", "lag")}


def _plain_geometry(geometry: Geometry) -> dict[str, Any]:
    """Return the geometry, with what is the same for each view said once."""
    table = geometry.plain_keys()
    angles_deg, views = table["angles_deg"], geometry.views
    if views > 2:
        mean_step_deg = (angles_deg[-1] - angles_deg[0]) / (views - 1)
        for step_deg in (round(mean_step_deg, 9), angles_deg[1] - angles_deg[0], mean_step_deg):
            if np.array_equal(angles_deg[0] + step_deg * np.arange(views), angles_deg):
                return table | {"angles_deg": {"start": angles_deg[0], "step": step_deg, "count": views}}
    return table
