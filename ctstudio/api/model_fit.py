"""The fit of attenuation against density, for a script to look at before it reconstructs."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ctstudio.api.checks import A_SCAN, checked_material
from ctstudio.common.arrays import Floats, real_array, require_finite
from ctstudio.common.errors import InputError, error_context, issue_warnings, require_type, require_within
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV
from ctstudio.core.scan import Scan
from ctstudio.physics.implausible_beams import check_beam_parts
from ctstudio.physics.material import Material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.preprocess.channel import NO_BEAM, Channel
from ctstudio.recon.checks import check_fit
from ctstudio.recon.chosen_fit import check_chosen_materials, chosen_fit, chosen_quantity, describe_fit
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.methods.polyquant import Polyquant


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The fit of attenuation against a quantity, as one scan's beam sees it.

    Values are in the unit of the settings' quantity; for ``hu``, they are attenuation in 1/cm.

    Attributes
    ----------
    knees : tuple of float
        Where the curve bends.
    errors : dict of str to float
        The share by which each fitted material would be misread, by its name.
    warnings : tuple of str
        Sentences that name the materials that lie far off the curve.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=150)
    >>> scan = ct.simulate(body, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> ct.fit_model(scan, ct.Polyquant(knees=(0.5, 1.0))).knees
    (0.5, 1.0)
    """

    _model: MaterialModel

    @property
    def knees(self) -> tuple[float, ...]:
        return tuple(map(float, self._model.fit.knees))

    @property
    def errors(self) -> dict[str, float]:
        """The share by which each fitted material would be misread in this scan, by name."""
        return {one.name: self.error(one) for one in dict.fromkeys(self._model.fit.materials)}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(check_fit(self._model))

    def error(self, material: str | Material) -> float:
        """Return the share by which a material would be misread in this scan.

        Parameters
        ----------
        material : Material or str
            Any material or its name, whether it was fitted or not.

        Returns
        -------
        float
            Positive where it would read too high.

        Raises
        ------
        InputError
            If there is no such material.

        Examples
        --------
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
        >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=150)
        >>> scan = ct.simulate(body, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
        >>> abs(ct.fit_model(scan).error("muscle")) < 0.01
        True
        """
        return float(self._model.relative_errors([checked_material(material, "material")])[0])

    def attenuation_per_mm(self, values: ArrayLike, energies_kev: ArrayLike) -> Floats:
        """Return the fitted curves.

        Parameters
        ----------
        values : array of float
            Values of the quantity.
        energies_kev : array of float
            Photon energies, in keV.

        Returns
        -------
        numpy.ndarray
            The attenuation in 1/mm, as ``[value, energy]``.

        Raises
        ------
        InputError
            If an argument is not a list of finite numbers, or an energy is out of range.

        Examples
        --------
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
        >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=150)
        >>> scan = ct.simulate(body, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
        >>> ct.fit_model(scan).attenuation_per_mm([1.0], [70]).round(3).tolist()
        [[0.019]]
        """
        values, energies_kev = real_array(values, "values"), real_array(energies_kev, "energies_kev")
        require_finite(values, "values")
        for energy_kev in energies_kev.ravel():
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energies_kev")
        return self._model.fit.attenuation_per_mm(values, energies_kev)

    def __str__(self) -> str:
        return describe_fit(self._model)


def fit_model(scan: Scan, settings: Polyquant | None = None) -> ModelFit:
    """Fit the settings' materials, as `reconstruct` would for this scan.

    Parameters
    ----------
    scan : Scan
        It needs a spectrum.
    settings : Polyquant, optional
        Its quantity, materials, metal and knees shape the fit.

    Returns
    -------
    ModelFit

    Raises
    ------
    InputError
        If the scan has no spectrum, or the knees give a curve that does not rise.

    Warns
    -----
    AccuracyWarning
        If some materials lie far off the curve.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=150)
    >>> scan = ct.simulate(body, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> len(ct.fit_model(scan, ct.Polyquant(knees="paper")).knees)
    1
    """
    settings = Polyquant() if settings is None else settings
    require_type(scan, Scan, "scan", A_SCAN)
    require_type(settings, Polyquant, "settings", "Polyquant(), with any options")
    with error_context(file=scan.label):
        if scan.beam is None:
            raise InputError(f"is needed for a fit; {NO_BEAM}", field="spectrum")
        fit, line_integral = (
            chosen_fit(settings, *chosen_quantity(settings)),
            Channel(scan).object_support.typical_line_integral,
        )
        fitted = ModelFit(MaterialModel(fit, detected_spectrum(scan.beam), line_integral))
    issue_warnings([*check_beam_parts(scan.beam), *check_chosen_materials(settings), *fitted.warnings])
    return fitted
