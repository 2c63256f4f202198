"""UIDs that follow from the data, for what states none. The same data give the same UID on any day."""

import hashlib
import uuid

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.digest import array_digest
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.provenance import Provenance

SAMPLED_READINGS = 1 << 20


def derived_uid(*words: str) -> str:
    """Return a UID under DICOM's root for UUIDs. The words cannot be worked out from it."""
    name = hashlib.sha256("\n".join(words).encode(errors="replace")).hexdigest()
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, name).int}"


def readings_origin(signal: Floats) -> str:
    """Return a digest of a scan's readings. Of a large scan it takes a sample, which the noise makes its own."""
    return array_digest(signal.flat[:: signal.size // SAMPLED_READINGS | 1])


def orbit_origin(geometry: Geometry) -> str:
    """Return what places the object in the scanner's frame: where the orbit starts, and which ways it goes."""
    first_deg, *later_deg = geometry.angles_deg[:2]
    sense = np.sign([(angle_deg - first_deg + 180) % 360 - 180 for angle_deg in later_deg]).sum()
    numbers = first_deg % 360, sense, geometry.start_z_mm, np.sign(geometry.feed_mm_per_turn)
    return " ".join(f"{number:z.6g}" for number in numbers)


def run_origin(provenance: Provenance) -> str:
    """Return what tells the first scan or volume of a run, on whose axes the result lies, from any other."""
    if not provenance.inputs:
        return ""
    first = provenance.inputs[0]
    return first.origin or first.digest


def values_origin(values: Floats, grid: Grid) -> str:
    """Return the same for a volume that no run made. Formats round a grid's place, so that is taken roughly."""
    lengths_mm = np.array([*grid.voxel_mm, *grid.centre_mm], np.float32)
    return " ".join([array_digest(values), *(f"{length_mm:z.2f}" for length_mm in lengths_mm)])
