"""What the user asks for: the beams, the prescription, and the criteria by which doses are compared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ctstudio.common.errors import (
    InputError,
    checked_number,
    require_choice,
    require_positive,
    require_type,
    require_within,
    wrong_type,
)
from ctstudio.common.limits import MOST_FIELDS
from ctstudio.core.patient_position import checked_position

PHOTONS, PROTONS = BEAMS = ("photons", "protons")
DENSITY_OF_BEAM = {PHOTONS: "electron-density", PROTONS: "stopping-power"}
USUAL_GANTRY_DEG = {PHOTONS: tuple(round(field * 360 / 7, 1) for field in range(7)), PROTONS: (90.0, 270.0)}
NOT_FOR_TREATMENT = "The beam models are generic. These doses are for comparing volumes, and are not for treatment."
ORGAN_LIMIT_SHARE = 0.5  # of the prescription
LARGEST_DOSE_GY = 1000.0
BEAMLET_RANGE_MM, GRID_RANGE_MM = (1.0, 50.0), (0.5, 20.0)


@dataclass(frozen=True, kw_only=True)
class DosePlan:
    """The beams and the prescription of a plan, for `compare_doses`.

    Parameters
    ----------
    target : str
        The name of the region that is to get the prescription. The isocentre is at its centre.
    beam : {"photons", "protons"}, default "photons"
        Photons are computed in electron density, and protons in stopping power.
    organs : sequence of str, optional
        The names of the regions to spare. By default, all but the target, the body's outline and the couch.
    prescription_gy : float, default 64
        The target's total dose, in Gy.
    organ_limit_gy : float, optional
        The dose in Gy above which an organ's dose is penalised. By default, half of the prescription.
    gantry_deg : sequence of float, optional
        The gantry angle of each field, in degrees as in IEC 61217. By default, seven evenly spaced fields of photons,
        or protons from 90° and 270°.
    couch_deg : sequence of float, optional
        The couch angle of each field in degrees, or one for all. By default, 0.
    beamlet_mm : float, default 5
        The width of a photon beamlet, or the spacing of proton spots, in mm.
    grid_mm : float, default 3
        About how large the voxels of the dose grid are, in mm.
    patient_position : str, optional
        How the patient lies, such as ``"FFS"``. By default as the reference volume states, or else ``"HFS"``.

    Attributes
    ----------
    fields_deg : tuple of pairs
        The gantry angle and the couch angle of each field in degrees, with the defaults filled in.

    Raises
    ------
    InputError
        If a value has the wrong type or is out of range, a field or an organ is given twice, or the target is
        among the organs.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.DosePlan(target="PTV", beam="protons", gantry_deg=[0, 90], couch_deg=[10]).fields_deg
    ((0.0, 10.0), (90.0, 10.0))
    """

    target: str
    beam: str = PHOTONS
    organs: tuple[str, ...] | None = None
    prescription_gy: float = 64.0
    organ_limit_gy: float | None = None
    gantry_deg: tuple[float, ...] | None = None
    couch_deg: tuple[float, ...] | None = None
    beamlet_mm: float = 5.0
    grid_mm: float = 3.0
    patient_position: str = ""

    def __post_init__(self) -> None:
        require_type(self.target, str, "target", "the name of a region")
        if not self.target.strip():
            raise InputError("is missing", field="target")
        require_choice(self.beam, BEAMS, "beam")
        require_positive(self.prescription_gy, "prescription_gy")
        _keep_within(self, "prescription_gy", 0, LARGEST_DOSE_GY)
        if self.organ_limit_gy is not None:
            _keep_within(self, "organ_limit_gy", 0, LARGEST_DOSE_GY)
        _keep_within(self, "beamlet_mm", *BEAMLET_RANGE_MM)
        _keep_within(self, "grid_mm", *GRID_RANGE_MM)
        object.__setattr__(self, "patient_position", checked_position(self.patient_position))
        if self.organs is not None:
            object.__setattr__(self, "organs", _checked_organs(self.organs, self.target))
        for name in ("gantry_deg", "couch_deg"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked_angles(getattr(self, name), name))
        count = len(self.gantry_deg or USUAL_GANTRY_DEG[self.beam])
        if self.couch_deg and len(self.couch_deg) not in (1, count):
            cause = f"must be one angle, or one for each gantry angle ({count}), not {len(self.couch_deg)}"
            raise InputError(cause, field="couch_deg")
        if len({(gantry_deg % 360, couch_deg % 360) for gantry_deg, couch_deg in self.fields_deg}) < count:
            raise InputError("gives one field twice", field="gantry_deg")

    @property
    def fields_deg(self) -> tuple[tuple[float, float], ...]:
        """The gantry angle and the couch angle of each field, with the defaults filled in."""
        gantry_deg, couch_deg = self.gantry_deg or USUAL_GANTRY_DEG[self.beam], self.couch_deg or (0.0,)
        return tuple(zip(gantry_deg, couch_deg * (len(gantry_deg) // len(couch_deg)), strict=True))


@dataclass(frozen=True)
class GammaCriteria:
    """The criteria of a global gamma test.

    Parameters
    ----------
    dose_percent : float, default 2
        The difference in dose that is allowed, in percent of the prescription.
    distance_mm : float, default 2
        The distance to agreement, in mm.
    threshold_percent : float, default 10
        Voxels whose reference dose is below this percentage of the prescription are not tested.

    Raises
    ------
    InputError
        If a value is not a number, or is out of range.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.GammaCriteria(3, 2)
    GammaCriteria(dose_percent=3.0, distance_mm=2.0, threshold_percent=10.0)
    """

    dose_percent: float = 2.0
    distance_mm: float = 2.0
    threshold_percent: float = 10.0

    def __post_init__(self) -> None:
        _keep_within(self, "dose_percent", 0.01, 100)
        _keep_within(self, "distance_mm", 0.1, 20)
        _keep_within(self, "threshold_percent", 0, 100)


def _keep_within(owner: object, field: str, low: float, high: float) -> None:
    """Check a field, and hold it as a float."""
    value = checked_number(getattr(owner, field), field)
    require_within(value, low, high, field)
    object.__setattr__(owner, field, value)


def _items(given: Any, field: str, wanted: str) -> tuple[Any, ...]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise wrong_type(given, field, f"a list of {wanted}")
    return tuple(given)


def _checked_organs(given: object, target: str) -> tuple[str, ...]:
    names = _items(given, "organs", "names")
    for place, name in enumerate(names):
        require_type(name, str, f"organs[{place}]", "the name of a region")
        if name == target:
            raise InputError(f"'{name}' is the target, and cannot be spared too", field="organs")
        if name in names[:place]:
            raise InputError(f"'{name}' is given twice", field="organs")
    return names


def _checked_angles(given: object, field: str) -> tuple[float, ...]:
    angles_deg = tuple(checked_number(one, field) for one in _items(given, field, "angles in degrees"))
    if not 1 <= len(angles_deg) <= MOST_FIELDS:
        raise InputError(f"must be from 1 to {MOST_FIELDS} angles, not {len(angles_deg)}", field=field)
    for angle_deg in angles_deg:
        require_within(angle_deg, -360, 360, field)
    return angles_deg
