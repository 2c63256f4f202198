"""The result of a method for two or more spectra."""

from dataclasses import dataclass, fields, replace
from typing import Any

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.errors import InputError, require_choice
from ctstudio.core.axis_turn import AxisTurn
from ctstudio.core.volume import (
    WHOLE_QUANTITIES,
    Volume,
    checked_energy_kev,
)
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.material import Material


@dataclass(frozen=True, kw_only=True, eq=False)
class DualVolume(Volume):
    """The result of two or more spectra: a `Volume` that can be converted to any other quantity.

    Attributes
    ----------
    lacks_data : array of bool
        The ``[z, y, x]`` voxels that some scan did not see from all directions.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> body = ct.Shape(kind="cylinder", material="water", width_mm=150)
    >>> spectra = [ct.Spectrum(kvp=kvp, filters_mm={"Al": 6}) for kvp in (80, 140)]
    >>> scans = [ct.simulate(body, geometry, spectrum, noise=False) for spectrum in spectra]
    >>> volume = ct.reconstruct(scans, ct.ProjectionDecomposition())
    >>> volume.quantity, bool(volume.lacks_data[0, 32, 32])
    ('electron-density', False)
    """

    pair: Floats  # [2, z, y, x], as `Decomposition` takes it
    decomposition: Decomposition
    lacks_data: Mask
    agent_amounts: Floats | None = None  # [agent, z, y, x], if the decomposition has contrast agents

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.pair.shape, self.lacks_data.shape) != ((2, *self.grid.shape), self.grid.shape):
            raise InputError(f"has shape {self.pair.shape}, and the grid {self.grid.shape}", field="pair")
        agents, shape = (
            len(self.decomposition.contrast_agents),
            () if self.agent_amounts is None else self.agent_amounts.shape,
        )
        if shape != ((agents, *self.grid.shape) if agents else ()):
            raise InputError(f"has shape {shape}, for {agents} contrast agent(s)", field="agent_amounts")

    def converted(self, quantity: str, energy_kev: float | None = None) -> Volume:
        """Return the same object in another quantity.

        Parameters
        ----------
        quantity : str
            ``"electron-density"``, ``"mass-density"``, ``"stopping-power"``, ``"effective-atomic-number"``, or for a
            virtual monoenergetic image ``"attenuation"`` or ``"hu"``.
        energy_kev : float, optional
            The energy of a monoenergetic image, in keV; by default 70.

        Returns
        -------
        Volume

        Raises
        ------
        InputError
            If the quantity is unknown, or the energy is out of range or does not apply to it.

        Examples
        --------
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
        >>> body = ct.Shape(kind="cylinder", material="water", width_mm=150)
        >>> spectra = [ct.Spectrum(kvp=kvp, filters_mm={"Al": 6}) for kvp in (80, 140)]
        >>> scans = [ct.simulate(body, geometry, spectrum, noise=False) for spectrum in spectra]
        >>> volume = ct.reconstruct(scans, ct.ProjectionDecomposition())
        >>> round(float(volume.converted("mass-density").values[0, 24:40, 24:40].mean()), 2)
        1.0
        """
        require_choice(quantity, WHOLE_QUANTITIES, "quantity")
        energy_kev = checked_energy_kev(quantity, energy_kev)
        values = self.decomposition.read(self.pair, quantity, energy_kev, self.agent_amounts)
        return self._plain(values, quantity, energy_kev)

    def basis_images(self) -> dict[str, Volume]:
        """Return each basis material's mass per volume.

        Returns
        -------
        dict of str to Volume
            By the material's name, in g/cm³. Contrast agents come last.

        Examples
        --------
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
        >>> body = ct.Shape(kind="cylinder", material="water", width_mm=150)
        >>> spectra = [ct.Spectrum(kvp=kvp, filters_mm={"Al": 6}) for kvp in (80, 140)]
        >>> scans = [ct.simulate(body, geometry, spectrum, noise=False) for spectrum in spectra]
        >>> volume = ct.reconstruct(scans, ct.ProjectionDecomposition())
        >>> list(volume.basis_images())
        ['Water', 'Mineral bone']
        """
        return {one.name: self.part(one, "partial-density") for one in self.decomposition.materials}

    def mass_fractions(self) -> dict[str, Volume]:
        """Return each basis material's share of the mass.

        Returns
        -------
        dict of str to Volume
            By the material's name. The shares are zero where there is almost no mass.

        Examples
        --------
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
        >>> body = ct.Shape(kind="cylinder", material="water", width_mm=150)
        >>> spectra = [ct.Spectrum(kvp=kvp, filters_mm={"Al": 6}) for kvp in (80, 140)]
        >>> scans = [ct.simulate(body, geometry, spectrum, noise=False) for spectrum in spectra]
        >>> volume = ct.reconstruct(scans, ct.ProjectionDecomposition())
        >>> round(float(volume.mass_fractions()["Water"].values[0, 24:40, 24:40].mean()), 1)
        1.0
        """
        return {one.name: self.part(one, "mass-fraction") for one in self.decomposition.materials}

    def part(self, material: Material, quantity: str) -> Volume:
        values = self.decomposition.read_part(self.pair, material, quantity, self.agent_amounts)
        return replace(self._plain(values, quantity, None), name=f"{self.name}, {material.name}")

    def axial(self, index: int) -> "DualVolume":
        """One slice, which converts in a moment."""
        grid, span = self.grid, slice(index, index + 1)
        thin = replace(grid, shape=(1, *grid.shape[1:]), centre_mm=(grid.centres_mm(0)[index], *grid.centre_mm[1:]))
        return replace(
            self,
            grid=thin,
            values=self.values[span],
            pair=self.pair[:, span],
            lacks_data=self.lacks_data[span],
            agent_amounts=None if self.agent_amounts is None else self.agent_amounts[:, span],
        )

    def turned_fields(self, turn: AxisTurn) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("pair", "lacks_data", "agent_amounts")}
        turned = {name: turn.values(values) for name, values in arrays.items() if values is not None}
        return super().turned_fields(turn) | turned

    def _plain(self, values: Floats, quantity: str, energy_kev: float | None) -> Volume:
        own: dict[str, Any] = {one.name: getattr(self, one.name) for one in fields(Volume)}
        if (quantity, energy_kev) != (self.quantity, self.energy_kev):
            own["uncertainty"] = None
        return replace(Volume(**own), values=values, quantity=quantity, energy_kev=energy_kev)
