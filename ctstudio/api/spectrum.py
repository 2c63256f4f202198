"""The beam, as a script describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, real_array
from ctstudio.common.errors import InputError, checked_path, require_type
from ctstudio.core.beam import Beam
from ctstudio.io.beam_file import read_beam
from ctstudio.io.common.toml_section import TomlSection
from ctstudio.physics.spectrum import detected_spectrum


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """An X-ray source, with the detector's response to it.

    It takes the keys of a scan file's ``[spectrum]`` table, with arrays for lists. Give the source in one of three
    ways: `kvp` for a modelled tube, `energies_keV` with `photons`, or `file`.

    Parameters
    ----------
    kvp : float
        The tube voltage, from 10 to 500 kV.
    anode : {"W", "Mo", "Rh", "Cu", "Cr", "Ag", "Au"}, default "W"
        The anode's element, by its symbol or its name. All but tungsten are modelled up to 50 kV.
    anode_deg : float, default 12
        The tube's anode angle, in degrees.
    filters_mm : dict, optional
        The thickness of each of the tube's filters in mm, by material, as in ``{"Al": 6.0}``. Without it the
        filtration is unknown, and a reconstruction estimates it. ``{}`` states that there is no filter.
    half_value_layer_mm : float, optional
        The tube's measured half-value layer in mm of aluminium, on the central ray and so behind any bowtie.
        Aluminium is added to `filters_mm` until the model has it.
    energies_keV, energies_kev : array
        The centres of the energy bins of a table, from 1 to 800 keV. Either spelling will do.
    photons : array
        The relative number of photons in each of those bins.
    file : path
        A table with the columns ``energy_keV`` and ``photons``. A relative path starts at the working folder.
        A workbook's sheet may follow its name, as in ``"spectra.xlsx#120 kV"``.
    weighting : {"energy", "counting", "included"}
        What the detector adds up, or ``"included"`` if the table already holds its response. A table must say.
        For a tube the default is ``"energy"``, or ``"counting"`` with `bin_kev`.
    scintillator : dict, optional
        The ``material`` and ``thickness_mm`` of the detector's sensor. By default it absorbs every photon.
    bowtie : dict, optional
        The ``material`` and ``thickness_mm`` of a bowtie filter, with one thickness for each detector column.
    scatter_fraction : float, default 0
        The share of the flat field that reaches the detector whatever the object, up to 0.5.
    bin_kev : two floats, optional
        The lower and upper threshold of one energy bin of a photon-counting detector, in keV.
    anti_scatter_grid : dict, optional
        The ``ratio`` of a focused linear grid. It may also give ``lines_per_cm`` (60), ``strip_mm`` (0.036),
        ``strip_material`` ("Pb"), ``interspace_material`` ("Al") and ``strips_along`` ("rows" or "columns").

    Raises
    ------
    InputError
        If there is not just one source, a value has the wrong type or range, a material is unknown, or no
        aluminium gives the half-value layer.

    Examples
    --------
    >>> import ctstudio as ct
    >>> tube = ct.Spectrum(kvp=120, filters_mm={"Al": 6}, scintillator={"material": "CsI", "thickness_mm": 0.6})
    >>> table = ct.Spectrum(energies_keV=[40, 60, 80], photons=[1, 2, 1], weighting="counting")
    """

    kvp: float | None = None
    anode: str | None = None
    anode_deg: float | None = None
    filters_mm: Mapping[str, float] | None = None
    half_value_layer_mm: float | None = None
    energies_keV: ArrayLike | None = None
    energies_kev: ArrayLike | None = None
    photons: ArrayLike | None = None
    file: str | PathLike[str] | None = None
    weighting: str | None = None
    scintillator: Mapping[str, Any] | None = None
    bowtie: Mapping[str, Any] | None = None
    scatter_fraction: float | None = None
    bin_kev: ArrayLike | None = None
    anti_scatter_grid: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        self.beam  # noqa: B018  (read now, so that errors come here and later changes to the arrays do not count)

    @cached_property
    def beam(self) -> Beam:
        """The same, as a scan holds it."""
        if self.file is not None:
            checked_path(self.file, "file")
        for name in ("filters_mm", "scintillator", "bowtie", "anti_scatter_grid"):
            if (value := getattr(self, name)) is not None:
                require_type(value, Mapping, name, "a dict")
        given = {one.name: value for one in fields(self) if (value := getattr(self, one.name)) is not None}
        table = {name: _as_in_toml(value, name) for name, value in given.items()}
        return read_beam(TomlSection({"spectrum": table}, None, [Path("spectrum")]))

    def detected(self) -> tuple[Floats, Floats]:
        """Return the share of the detector's signal that each energy carries, behind the thinnest part of any bowtie.

        Returns
        -------
        energies_kev : ndarray
            The energies, in keV.
        weights : ndarray
            Their shares, which add up to one.

        Examples
        --------
        >>> import ctstudio as ct
        >>> ct.Spectrum(energies_keV=[40, 60], photons=[1, 1], weighting="energy").detected()
        (array([40., 60.]), array([0.4, 0.6]))
        """
        spectrum = detected_spectrum(self.beam, with_every_energy=True)
        return spectrum.energies_kev, spectrum.typical


def checked_beam(spectrum: Spectrum, columns: int) -> Beam:
    require_type(spectrum, Spectrum, "spectrum", "a Spectrum")
    spectrum.beam.require_columns(columns)
    return spectrum.beam


def _as_in_toml(value: object, argument: str) -> object:
    """Turn arrays, NumPy's numbers and paths into the plain values that the file reader checks."""
    if isinstance(value, Mapping):
        if not all(isinstance(key, str) for key in value):
            raise InputError("must have names as its keys", field=argument)
        return {key: _as_in_toml(one, f"{argument}.{key}") for key, one in value.items()}
    return fspath(value) if isinstance(value, str | PathLike) else real_array(value, argument).tolist()
