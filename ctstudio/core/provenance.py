"""The record of how a volume was made, as docs/provenance.md describes it."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import msgspec

from ctstudio.common.errors import InputError, checked_count, require_type
from ctstudio.common.undecodable import printable, with_texts_changed
from ctstudio.core.grid import Grid

PROVENANCE_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class InputRecord:
    """One scan or volume, as it stood when a method was given it.

    Attributes
    ----------
    kind : {"scan", "volume"}
    name : str
    digest : str
        Of a scan's projections, flat field and scatter, or of a volume's values.
    grid : Grid
        The grid that a scan was reconstructed on, or a volume's own.
    files : tuple of str
        The first few files that it was read from, without their folders.
    details : dict
        Plain values. A scan has its ``geometry``, ``beam``, ``corrections``, ``photons_per_count`` and ``scatter``.
        A volume has its ``quantity`` and ``energy_kev``.
    provenance : Provenance or None
        That of a volume which was itself reconstructed here.
    origin : str
        What tells the input from any other, whatever calibration or binning it had. Its frame of reference follows.
    """

    kind: Literal["scan", "volume"]
    name: str
    digest: str
    grid: Grid
    files: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    provenance: "Provenance | None" = None
    origin: str = ""


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """The record of how a volume was made, from which the run can be repeated.

    It holds plain values only. It names files, and never their folders.

    Attributes
    ----------
    release : str
        The release of CT Studio that ran the method.
    method : str
        The method's name on the command line, such as ``"polyquant"``.
    settings : dict
        Every option of the method by its name in Python, defaults included. None leaves a choice to the data.
        A material is held whole. An array, a volume or a scan is held as a name and a digest.
    inputs : tuple of InputRecord
        Each scan or volume, in the order given. It has a ``name``, its ``files``, a ``digest`` of its values and the
        ``grid``. A scan's ``details`` hold the geometry (mm and degrees), the beam (keV) and the calibration in force.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> tank = ct.Shape(kind="cylinder", material="water", width_mm=150)
    >>> scan = ct.simulate(tank, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}), name="Tank")
    >>> record = ct.reconstruct(scan, ct.Fbp(cutoff=0.8, materials="water")).provenance
    >>> record.method, record.settings["cutoff"], record.inputs[0].name
    ('fbp', 0.8, 'Tank')
    """

    release: str
    method: str
    settings: dict[str, Any]
    inputs: tuple[InputRecord, ...]

    def with_epochs(self, epochs: int) -> "Provenance":
        """Return the record of the same run, stopped or resumed so that it took `epochs` epochs in all.

        Parameters
        ----------
        epochs : int
            The number of passes over the data.

        Returns
        -------
        Provenance
            A copy. A method that has no such setting keeps its record.

        Raises
        ------
        InputError
            If `epochs` is not a whole number, or is negative.

        Examples
        --------
        >>> import ctstudio as ct
        >>> record = ct.Provenance(release="0.1.0", method="pwls", settings={"epochs": None}, inputs=())
        >>> record.with_epochs(12).settings
        {'epochs': 12}
        """
        epochs = checked_count(epochs, "epochs", least=0)
        return replace(self, settings=self.settings | {"epochs": epochs}) if "epochs" in self.settings else self

    def to_dict(self) -> dict[str, Any]:
        """Return the record as dictionaries, lists, numbers and text.

        Returns
        -------
        dict
            It also holds the version of its format.

        Examples
        --------
        >>> import ctstudio as ct
        >>> record = ct.Provenance(release="0.1.0", method="pwls", settings={"epochs": None}, inputs=())
        >>> list(record.to_dict())
        ['format', 'release', 'method', 'settings', 'inputs']
        """
        plain: dict[str, Any] = msgspec.json.decode(self.to_json())
        return plain

    def to_json(self) -> str:
        """Return the record as one line of JSON.

        Returns
        -------
        str
            It also holds the version of its format.

        Examples
        --------
        >>> import ctstudio as ct
        >>> record = ct.Provenance(release="0.1.0", method="pwls", settings={"epochs": None}, inputs=())
        >>> record.to_json()
        '{"format":1,"release":"0.1.0","method":"pwls","settings":{"epochs":null},"inputs":[]}'
        """
        plain = _without_empty_origins(msgspec.to_builtins(self))
        return msgspec.json.encode({"format": PROVENANCE_FORMAT} | with_texts_changed(plain, printable)).decode()

    @classmethod
    def from_dict(cls, plain: object) -> "Provenance":
        """Read what `to_dict` returned.

        Parameters
        ----------
        plain : dict
            The record, from this release or an earlier one.

        Returns
        -------
        Provenance

        Raises
        ------
        InputError
            If it is damaged, or was written in a later format.

        Examples
        --------
        >>> import ctstudio as ct
        >>> record = ct.Provenance(release="0.1.0", method="pwls", settings={"epochs": None}, inputs=())
        >>> ct.Provenance.from_dict(record.to_dict()) == record
        True
        """
        version = plain.get("format") if isinstance(plain, dict) else None
        if type(version) is not int or version < 1:
            raise InputError("is damaged: it states no format", field="provenance")
        if version > PROVENANCE_FORMAT:
            cause = f"has format {version}, and this release reads up to {PROVENANCE_FORMAT}; update CT Studio"
            raise InputError(cause, field="provenance")
        try:
            return msgspec.convert(plain, cls)
        except (msgspec.ValidationError, RecursionError) as error:
            raise InputError(f"is damaged: {error}", field="provenance") from None

    @classmethod
    def from_json(cls, text: str | bytes) -> "Provenance":
        """Read what `to_json` returned.

        Parameters
        ----------
        text : str or bytes
            The record, from this release or an earlier one.

        Returns
        -------
        Provenance

        Raises
        ------
        InputError
            If it is not JSON, is damaged, or was written in a later format.

        Examples
        --------
        >>> import ctstudio as ct
        >>> record = ct.Provenance(release="0.1.0", method="pwls", settings={"epochs": None}, inputs=())
        >>> ct.Provenance.from_json(record.to_json()) == record
        True
        """
        require_type(text, (str, bytes), "text", "JSON from Provenance.to_json")
        try:
            plain = msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"is damaged: {error}", field="provenance") from None
        return cls.from_dict(plain)


def _without_empty_origins(plain: dict[str, Any]) -> dict[str, Any]:
    """Return a record that has no origins as the release before them wrote it."""
    for record in plain["inputs"]:
        if not record.get("origin"):
            record.pop("origin", None)
        if record.get("provenance"):
            _without_empty_origins(record["provenance"])
    return plain
