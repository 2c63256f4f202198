"""A reconstructed volume and the quantities that it can hold."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.errors import InputError, require_choice, require_positive, require_type, require_within
from ctstudio.common.file_names import name_without_folders, text_without_folders
from ctstudio.common.undecodable import printable
from ctstudio.core.acquisition import Acquisition
from ctstudio.core.axis_turn import AxisTurn
from ctstudio.core.corrections import Calibration
from ctstudio.core.estimate import Estimate
from ctstudio.core.field_of_view import FieldOfView
from ctstudio.core.frame_of_reference import derived_uid, run_origin, values_origin
from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.core.grid import Grid
from ctstudio.core.identity import Identity
from ctstudio.core.patient_position import USUAL_POSITION, checked_position
from ctstudio.core.provenance import Provenance
from ctstudio.core.small_turn import SmallTurn
from ctstudio.core.source_series import SourceSeries
from ctstudio.core.uncertainty import MEAN_MM, Uncertainty

_NAMES_AND_UNITS = {
    "electron-density": ("Electron density", "relative to water"),
    "mass-density": ("Mass density", "g/cm³"),
    "stopping-power": ("Stopping power", "relative to water"),
    "attenuation": ("Attenuation", "1/cm"),
    "hu": ("CT number", "HU"),
    "effective-atomic-number": ("Effective atomic number", "Z"),
    "partial-density": ("Partial density", "g/cm³"),
    "mass-fraction": ("Mass fraction", "g/g"),
    "data-gap": ("Lack of data", "0 or 1"),
}
QUANTITIES = tuple(_NAMES_AND_UNITS)[:5]  # that one energy gives
WHOLE_QUANTITIES = tuple(_NAMES_AND_UNITS)[:6]  # that a material has
# A bound is a difference, so it is a quantity of its own: in HU it starts at 0, and not at the -1000 of vacuum.
BOUND_PREFIX = "bound-on-"
_NAMES_AND_UNITS |= {
    BOUND_PREFIX + quantity: (f"95 % bound on {name if quantity == 'hu' else name.lower()}", unit)
    for quantity, (name, unit) in _NAMES_AND_UNITS.items()
    if quantity in WHOLE_QUANTITIES
}
ALL_QUANTITIES = tuple(_NAMES_AND_UNITS)
DEFAULT_ENERGY_KEV, ENERGY_RANGE_KEV = 70.0, (10.0, 500.0)
QUANTITIES_AT_AN_ENERGY = ("attenuation", "hu")


@dataclass(frozen=True, kw_only=True, eq=False)
class Volume:
    """Values of one quantity on a grid of voxels along the patient's axes.

    Parameters
    ----------
    values : array_like
        Numbers in the quantity's unit, indexed ``[z, y, x]``, with the grid's shape. An array of floats is held
        as it is, not copied. Any other is held as float32.
    grid : Grid
        The voxels' number, size (mm) and place (mm).
    quantity : str
        ``"electron-density"`` or ``"stopping-power"`` (relative to water), ``"mass-density"`` (g/cm³),
        ``"attenuation"`` (1/cm) or ``"hu"``. Two or more energies also give ``"effective-atomic-number"``,
        ``"partial-density"`` (g/cm³), ``"mass-fraction"`` (g/g) and ``"data-gap"`` (0 or 1).
        `uncertainty_map` gives ``"bound-on-hu"`` and the like.
    energy_kev : float, optional
        The energy of attenuation or of CT numbers, in keV. Without it they are the effective values of some beam.
    name : str, optional
        What reports and the window call the volume.
    acquired : str, optional
        When it was scanned, in ISO 8601.
    notes : tuple of str, optional
        Sentences on how the volume was made.
    warnings : tuple of str, optional
        Sentences on why some values may be wrong.
    provenance : Provenance, optional
        The record of the run that made the volume. A volume that is derived from it keeps the record.
    assumed_materials : str, optional
        What the object was taken to be made of, such as ``"tissues"``. The densities hold only for those materials.
    estimates : tuple of Estimate, optional
        What the run estimated of its scan.
    calibration : Calibration, optional
        Those of the estimates that would hold for the scanner's next scan. `save_calibration` keeps them.
    goodness_of_fit : GoodnessOfFit, optional
        How well the volume explains the projections.
    uncertainty : Uncertainty, optional
        How far the values can be off, if the run was asked for that. One of another quantity is dropped.
    patient_position : str, optional
        How the patient lay, in DICOM's letters, such as ``"FFS"``. The axes are the patient's in any position.
    identity : Identity, optional
        The patient, the study and the frame of reference that the volume belongs to.
    kvp : float, optional
        The tube voltage in kV, where the volume's file states it.
    source_series : SourceSeries, optional
        The DICOM images that it was read from, to which an RTSTRUCT of its regions refers. `open_volume` sets it.
    small_turn : SmallTurn, optional
        How far the grid is turned in its frame of reference, if its file lay up to 1° off the patient's axes.
    acquisition : Acquisition, optional
        The machine, the protocol and the nominal slice thickness that its DICOM series states. `open_volume` sets it.
    coverage : tuple of FieldOfView, optional
        What its scan saw of the grid. `register` sets it. The other voxels hold vacuum, and are not measured.

    Attributes
    ----------
    unit : str
        The unit of the values.
    label : str
        The quantity with its energy and unit, as on a colour bar.

    Raises
    ------
    InputError
        If the values are not real numbers of the grid's shape, the quantity is unknown, or the energy is not positive.
    TypeError
        If an argument is of the wrong type. The message names it.

    Examples
    --------
    >>> import numpy as np
    >>> from ctstudio import Grid, Volume
    >>> grid = Grid(shape=(2, 4, 4), voxel_mm=(2.0, 0.5, 0.5))
    >>> water = Volume(values=np.zeros(grid.shape), grid=grid, quantity="hu", energy_kev=70)
    >>> water.label
    'CT number at 70 keV (HU)'
    """

    values: Floats
    grid: Grid
    quantity: str
    energy_kev: float | None = None
    name: str = ""
    acquired: str = ""  # ISO 8601, where its file says when it was scanned
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    provenance: Provenance | None = None
    assumed_materials: str = ""
    estimates: tuple[Estimate, ...] = ()
    calibration: Calibration | None = None
    goodness_of_fit: GoodnessOfFit | None = None
    uncertainty: Uncertainty | None = None
    patient_position: str = ""
    identity: Identity | None = None
    kvp: float | None = None
    small_turn: SmallTurn | None = None
    source_series: SourceSeries | None = None
    acquisition: Acquisition | None = None
    coverage: tuple[FieldOfView, ...] = ()

    def __post_init__(self) -> None:
        require_type(self.grid, Grid, "grid", "a Grid, such as Grid(shape=values.shape, voxel_mm=(1, 1, 1))")
        require_type(self.quantity, str, "quantity", "text, such as 'electron-density'")
        require_choice(self.quantity, ALL_QUANTITIES, "quantity")
        object.__setattr__(self, "values", _checked_values(self.values, self.grid))
        if self.energy_kev is not None:
            require_type(self.energy_kev, Real, "energy_kev", "a number in keV, or None")
            require_positive(self.energy_kev, "energy_kev")
        for name in ("name", "acquired", "assumed_materials"):
            require_type(getattr(self, name), str, name, "text")
            object.__setattr__(self, name, printable(getattr(self, name)))  # it may come from a file's name
        for name in ("notes", "warnings"):
            require_type(sentences := getattr(self, name), (tuple, list), name, "a tuple of sentences")
            for sentence in sentences:
                require_type(sentence, str, f"each of {name}", "text")
            object.__setattr__(self, name, tuple(map(printable, sentences)))
        if self.provenance is not None:
            require_type(self.provenance, Provenance, "provenance", "a Provenance, or None")
        object.__setattr__(self, "patient_position", checked_position(self.patient_position))
        if self.identity is not None:
            require_type(self.identity, Identity, "identity", "an Identity, or None")
        if self.kvp is not None:
            require_type(self.kvp, Real, "kvp", "a number in kV, or None")
            require_positive(self.kvp, "kvp")
        if self.uncertainty and self.uncertainty.quantity != self.quantity:
            object.__setattr__(self, "uncertainty", None)

    @property
    def unit(self) -> str:
        """The unit of the values."""
        return _NAMES_AND_UNITS[self.quantity][1]

    @property
    def label(self) -> str:
        """The quantity with its energy and unit, as on a colour bar."""
        return quantity_label(self.quantity, self.energy_kev)

    def frame_of_reference_uid(self) -> str:
        """The frame that is stated, or else one that follows from the scan's readings, orientation and position."""
        if self.identity and self.identity.frame_of_reference_uid:
            return self.identity.frame_of_reference_uid
        return derived_uid("frame", self.origin(), self.patient_position or USUAL_POSITION)

    def origin(self) -> str:
        """What tells the scan that the volume was made from, or else the volume itself, from any other."""
        return (self.provenance and run_origin(self.provenance)) or values_origin(self.values, self.grid)

    def lasting_identity(self) -> Identity | None:
        """The identity for a volume that is derived from this one. A frame that follows from the values is stated."""
        if self.provenance:
            return self.identity
        return replace(self.identity or Identity(), frame_of_reference_uid=self.frame_of_reference_uid())

    def tube_kvp(self) -> float | None:
        """The voltage that is stated, or else that of the one scan that was reconstructed."""
        match [one.details.get("beam") for one in self.provenance.inputs] if self.provenance else []:
            case [{"calibration": {"voltage": "estimated"}}]:
                return self.kvp
            case [{"source": {"kvp": int() | float() as kvp}}]:
                return self.kvp or kvp
        return self.kvp

    def covers(self, z_mm: ArrayLike, y_mm: ArrayLike, x_mm: ArrayLike, reach_mm: ArrayLike = (0, 0, 0)) -> Mask:
        """Whether its scan saw all within reach of each place. Only a registered volume has unseen places."""
        z, y, x = (np.subtract(mm, at) for mm, at in zip((z_mm, y_mm, x_mm), self.grid.centre_mm, strict=True))
        is_covered = np.ones(np.broadcast(z, y, x).shape, bool)
        for field in self.coverage:
            is_covered &= field.holds(z, y, x, reach_mm)
        return is_covered

    def covered(self, box: tuple[slice, ...] = np.s_[:, :, :]) -> Mask:
        """The same for the voxels of a box, slice by slice to spare memory."""
        z_mm, y_mm, x_mm = (self.grid.centres_mm(axis)[span] for axis, span in enumerate(box))
        is_covered = np.ones((len(z_mm), len(y_mm), len(x_mm)), bool)
        for index, depth_mm in enumerate(z_mm if self.coverage else ()):
            is_covered[index] = self.covers(depth_mm, y_mm[:, None], x_mm)
        return is_covered

    def turned(self, turn: AxisTurn) -> "Volume":
        """The same object in another frame."""
        return self if turn.changes_nothing else replace(self, **self.turned_fields(turn))

    def turned_fields(self, turn: AxisTurn) -> dict[str, Any]:
        """All that `turned` replaces. A subclass adds its own arrays."""
        bound = self.uncertainty
        if bound:
            parts = {name: turn.values(np.asarray(values)) for name, values in bound.parts.items()}
            bound = replace(bound, parts=parts, grid=turn.grid(bound.grid))
        matrix = np.transpose([turn.point(axis) for axis in np.eye(3)])
        return {
            "values": turn.values(self.values),
            "grid": turn.grid(self.grid),
            "uncertainty": bound,
            "coverage": tuple(field.moved(matrix) for field in self.coverage),
        }

    def uncertainty_map(self, part: str | None = None) -> "Volume":
        """Return the 95 % bound on the error of a mean over about 10 mm around each voxel, as a volume to save.

        Parameters
        ----------
        part : {"noise", "smoothing", "unknowns", "materials"}, optional
            One part of the bound. By default, all together.

        Returns
        -------
        Volume
            On the same grid and in the same unit.

        Raises
        ------
        InputError
            If the volume has no uncertainty, or there is no such part.

        Examples
        --------
        >>> import numpy as np
        >>> import ctstudio as ct
        >>> grid = ct.Grid(shape=(1, 2, 2), voxel_mm=(5, 5, 5))
        >>> bound = ct.Uncertainty(parts={"noise": np.full(grid.shape, 12.0)}, grid=grid, quantity="hu")
        >>> ct.Volume(values=np.zeros(grid.shape), grid=grid, quantity="hu", uncertainty=bound).uncertainty_map().label
        '95 % bound on CT number (HU)'
        """
        if self.uncertainty is None:
            raise InputError("is not known for this volume; reconstruct it with that option on", field="uncertainty")
        what = f"the {part} part of the 95 % bound" if part else "the 95 % bound"
        return Volume(
            values=self.uncertainty.on(self.grid, part),
            grid=self.grid,
            quantity=BOUND_PREFIX + self.quantity,
            energy_kev=self.energy_kev,
            name=f"{self.name}, {part or 'uncertainty'}".removeprefix(", "),
            acquired=self.acquired,
            notes=(f"Each voxel holds {what} on the error of a mean over about {MEAN_MM:g} mm around it.",),
            warnings=self.warnings,
            provenance=self.provenance,
            assumed_materials=self.assumed_materials,
            patient_position=self.patient_position,
            identity=self.lasting_identity(),
            kvp=self.kvp,
            small_turn=self.small_turn,
            coverage=self.coverage,
        )


def _checked_values(given: object, grid: Grid) -> Floats:
    try:
        values = np.asanyarray(given)
    except ValueError:
        raise InputError("must be an array, and its rows are not all of one length", field="values") from None
    if values.dtype.kind not in "biuf":
        held = f"an array of {values.dtype}" if values.ndim else f"a {type(given).__name__}"
        raise InputError(f"must be an array of real numbers, not {held}", field="values")
    if values.shape != grid.shape:
        hint = ""
        if (1, *values.shape) == grid.shape:
            hint = "; give one slice as values[None]"
        elif sorted(values.shape) == sorted(grid.shape):
            hint = "; the axes must be in the order z, y, x"
        raise InputError(f"has shape {values.shape}, and the grid {grid.shape}{hint}", field="values")
    return values if values.dtype.kind == "f" else values.astype(np.float32)


def without_folders(volume: Volume) -> Volume:
    """Return the volume with each path in its name, notes and warnings cut down to its last part."""
    inputs = volume.provenance.inputs if volume.provenance else ()
    files = [record.name for record in inputs if record.kind == "volume"]
    return replace(
        volume,
        name=text_without_folders(name_without_folders(volume.name), files),
        notes=tuple(text_without_folders(text, files) for text in volume.notes),
        warnings=tuple(text_without_folders(text, files) for text in volume.warnings),
    )


def quantity_name(quantity: str) -> str:
    return _NAMES_AND_UNITS[quantity][0]


def quantity_label(quantity: str, energy_kev: float | None) -> str:
    name, unit = _NAMES_AND_UNITS[quantity]
    if energy_kev is not None:
        name += f" at {energy_kev:g} keV"
    elif quantity == "attenuation":
        name = "Effective attenuation"
    return f"{name} ({unit})"


def checked_energy_kev(quantity: str, energy_kev: float | None) -> float | None:
    """Return the energy at which a quantity is asked for: the given one, the default, or None if it needs none."""
    if quantity not in QUANTITIES_AT_AN_ENERGY:
        if energy_kev is not None:
            raise InputError("applies only where the quantity is attenuation or hu", field="energy_kev")
        return None
    energy_kev = DEFAULT_ENERGY_KEV if energy_kev is None else energy_kev
    require_within(energy_kev, *ENERGY_RANGE_KEV, "energy_kev")
    return energy_kev


def vacuum_value(quantity: str) -> float:
    return -1000.0 if quantity == "hu" else 0.0
