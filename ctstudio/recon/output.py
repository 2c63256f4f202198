"""From a method's image to the volume that the user asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.errors import InputError
from ctstudio.core.density_table import DensityTable
from ctstudio.core.table_conversion import converted_by_table
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, Volume
from ctstudio.physics.material import MM_PER_CM, WATER, hounsfield
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.preprocess.channel import NO_BEAM
from ctstudio.recon.checks import check_densest, check_fit
from ctstudio.recon.chosen_fit import chosen_fit, chosen_quantity, describe_fit, describe_materials
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.run_log import RunLog
from ctstudio.recon.settings import Settings
from ctstudio.recon.setup import Setup, beam_for
from ctstudio.recon.solver_grid import SolverGrid


class Output(Protocol):
    """The last part of a method's model. Images are ``[component, y, x, z]``, on the host."""

    def volume(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> Volume:
        """The volume, with the log as it stands. `known` marks the voxels that a ray has passed; by default, all."""

    def check(self, solver_grid: SolverGrid, image: Floats) -> list[str]:
        """Warnings about the final image."""


@dataclass(frozen=True, kw_only=True, eq=False)
class QuantityOutput:
    """The `Output` for an image of one component, which `curve` reads as the quantity.

    Without a beam there is no `material_model`, and the image is attenuation per mm. With one, it is attenuation
    relative to the model's reference material. A method with a model of its own replaces `curve`.
    """

    setup: Setup
    fit_settings: Settings  # those that the materials were fitted with
    quantity: str
    energy_kev: float | None
    material_model: MaterialModel | None
    curve: ConversionCurve
    # A measured table that turns the CT numbers into the quantity that is named beside it.
    density_table: tuple[DensityTable, str] | None

    @property
    def materials(self) -> MaterialModel:
        assert self.material_model, "the method needs a beam"
        return self.material_model

    @cached_property
    def assumed_materials(self) -> str:
        return describe_materials(self.fit_settings) if self.material_model else ""

    def unknown_at(self, value: float) -> float:
        """The image's value where the volume would read `value`."""
        if self.density_table:
            table, quantity = self.density_table
            value = float(np.interp(value, table.columns[quantity], table.hu))
        if self.quantity == "hu":
            value = (1 + value / 1000) * WATER.quantity("attenuation", self.energy_kev)
        return self.curve.unknown_at(value)

    def linear_integrals(self, views: Indices) -> Floats:
        """Line integrals of the image, corrected for beam hardening where the beam is known."""
        integrals = self.setup.channels[0].measurements.line_integrals(views)
        return self.material_model.linearisation.length_mm(integrals) if self.material_model else integrals

    def volume(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> Volume:
        setup = self.setup
        values = solver_grid.to_target(image[0], self.curve.read, None if known is None else known[0])
        values[~setup.slices_in_beam()] = 0
        if self.quantity == "hu" and self.energy_kev:
            values = hounsfield(values, self.energy_kev).astype(np.float32)
        volume = Volume(
            values=values,
            grid=setup.grid,
            quantity=self.quantity,
            energy_kev=self.energy_kev,
            name=f"{setup.name} ({setup.settings.title})",
            notes=tuple(setup.log.notes),
            warnings=tuple(setup.log.warnings),
            assumed_materials=self.assumed_materials,
        )
        return converted_by_table(volume, *self.density_table) if self.density_table else volume

    def check(self, solver_grid: SolverGrid, image: Floats) -> list[str]:
        model = self.material_model
        return list(check_densest(solver_grid.to_target(image[0]), model)) if model else []


def quantity_output(setup: Setup) -> QuantityOutput:
    """Choose the quantity and fit the materials, for a method that takes one scan."""
    (scan,), settings, log = setup.scans, setup.settings, setup.log
    beam = beam_for(scan, settings)
    quantity, energy_kev = chosen_quantity(settings) if beam else _quantity_without_a_beam(settings, log)
    measured = scan.corrections.density_curve
    density_table = None
    if measured and beam and settings.solves_for == "attenuation" and not energy_kev:
        if quantity not in measured.table.columns:
            has = " and ".join(measured.table.columns)
            raise InputError(f"the calibration's density curve gives {has}, and not {quantity}", field="quantity")
        if measured.method not in ("", settings.method):
            log.warnings.append(f"The density curve was measured with {measured.method}, whose CT numbers may differ.")
        # The CT numbers are those that the curve was measured on, whatever the fit would be.
        density_table, settings = (measured.table, quantity), replace(settings, materials="tissues", knees=None)
        quantity, energy_kev = "hu", DEFAULT_ENERGY_KEV
    materials = None
    if beam:
        fit = chosen_fit(settings, quantity, energy_kev)
        materials = MaterialModel(fit, detected_spectrum(beam), setup.object_support.typical_line_integral)
        if settings.solves_for != "mass" and not density_table:
            log.notes.append(describe_fit(materials))
            log.warnings += check_fit(materials)
    return QuantityOutput(
        setup=setup,
        fit_settings=settings,
        quantity=quantity,
        energy_kev=energy_kev,
        material_model=materials,
        curve=materials.curve if materials else ConversionCurve.proportional(MM_PER_CM),
        density_table=density_table,
    )


def _quantity_without_a_beam(settings: Settings, log: RunLog) -> tuple[str, None]:
    if settings.quantity not in (None, "attenuation") or settings.energy_kev:
        at_energy = f" at {settings.energy_kev:g} keV" if settings.energy_kev else ""
        raise InputError(f"is needed for {settings.quantity}{at_energy}; {NO_BEAM}", field="spectrum")
    log.notes.append(
        f"No spectrum or calibration: {settings.title} gives the effective attenuation in 1/cm, not a density."
    )
    return "attenuation", None
