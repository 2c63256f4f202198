"""What every method does first and last: check the scan, fit the materials, make the volume."""

from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import DensityCurve
from ctstudio.core.scan import Scan
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, Volume
from ctstudio.physics.material import MM_PER_CM, WATER, hounsfield
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import beam_in_place_of
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.checks import require_grid_in_beam, slices_in_beam
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon import checks
from ctstudio.recon.chosen_fit import chosen_fit, chosen_quantity, describe_fit
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.logbook import Logbook
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.settings import Settings
from ctstudio.recon.solver_grid import SolverGrid

NO_BEAM = "give the scan a [spectrum], or use a calibration from 'ctstudio calibrate'"


class Study(Logbook):
    """A scan with its settings, on the way to a volume.

    Without a beam there is no `material_model`, and images are attenuation per mm. With one,
    they are attenuation relative to its reference material. `scale` reads them as the quantity;
    a method with a model of its own replaces it.
    """

    def __init__(self, scan: Scan, settings: Settings, channel: Channel | None = None) -> None:
        super().__init__(settings, [scan.geometry])
        self.stated_beam, curve = scan.beam, scan.corrections.water_curve
        if curve and settings.needs == "water curve":
            scan = replace(scan, beam=beam_in_place_of(scan.beam, curve))
            self.warnings += checks.check_water_curve(curve, self.stated_beam)
            self.notes.append(f"The water curve is the one measured on {curve.record.material}.")
        elif not scan.beam and settings.needs != "nothing":
            also = ", which also measures a water curve" * (settings.needs == "water curve")
            raise InputError(f"is needed by {settings.method}; {NO_BEAM}{also}", field="spectrum")
        self.scan = scan
        self.redundancy = RedundancyWeights(scan.geometry)
        self.redundancy.require_enough()
        require_grid_in_beam(scan, self.redundancy)
        self.quantity, self.energy_kev = self._choose_quantity()
        self._conversion = self._choose_conversion()
        if self._conversion:  # the CT numbers are those that the curve was measured on, whatever the fit would be
            self.settings = replace(settings, materials="tissues", knees=None)
            self.quantity, self.energy_kev = "hu", DEFAULT_ENERGY_KEV
        fit = chosen_fit(self.settings, self.quantity, self.energy_kev) if scan.beam else None

        channel = channel or Channel(scan)
        self.measurements, self.object_support = channel.measurements, channel.object_support
        self.scatter_kernel = channel.scatter_kernel
        self.notes += channel.notes
        self.warnings += channel.warnings
        self.material_model, self.scale = None, ConversionCurve.proportional(MM_PER_CM)
        if fit and scan.beam:
            self.material_model = MaterialModel(
                fit, detected_spectrum(scan.beam), self.object_support.typical_line_integral
            )
            self.scale = self.material_model.scale
            if settings.solves_for != "mass" and not self._conversion:
                self.notes.append(describe_fit(self.material_model))
                self.warnings += checks.check_fit(self.material_model)
        if self._conversion and (measured_by := self._conversion[0].method) not in ("", settings.method):
            self.warnings.append(f"The density curve was measured with {measured_by}, whose CT numbers may differ.")

    @property
    def materials(self) -> MaterialModel:
        assert self.material_model, "the method needs a beam"
        return self.material_model

    def unknown_at(self, value: float) -> float:
        """The image's value where the volume would read `value`."""
        if self._conversion:
            table = self._conversion[0].table
            value = float(np.interp(value, table.columns[self._conversion[1]], table.hu))
        if self.quantity == "hu":
            value = (1 + value / 1000) * WATER.quantity("attenuation", self.energy_kev)
        return self.scale.unknown_at(value)

    def doubts_about(self, solver_grid: SolverGrid, image: Floats) -> list[str]:
        model = self.material_model
        return list(checks.check_densest(solver_grid.to_target(image), model)) if model else []

    def linear_integrals(self, views: Indices) -> Floats:
        """Line integrals of the image, corrected for beam hardening where the beam is known."""
        integrals = self.measurements.line_integrals(views)
        return self.material_model.linearisation.length_mm(integrals) if self.material_model else integrals

    def volume(self, solver_grid: SolverGrid, image: Floats, known: Mask | None = None) -> Volume:
        values = solver_grid.to_target(image, self.scale.read, known)
        values[~slices_in_beam(self.scan.geometry, self.scan.grid)] = 0
        if self.quantity == "hu" and self.energy_kev:
            values = hounsfield(values, self.energy_kev).astype(np.float32)
        volume = Volume(
            values=values,
            grid=self.scan.grid,
            quantity=self.quantity,
            energy_kev=self.energy_kev,
            name=f"{self.scan.name} ({self.settings.title})",
            notes=tuple(self.notes),
            warnings=tuple(self.warnings),
        )
        return self._conversion[0].table.convert(volume, self._conversion[1]) if self._conversion else volume

    def _choose_conversion(self) -> tuple[DensityCurve, str] | None:
        """The measured curve, if the method needs one, and the quantity that is wanted of it."""
        curve = self.scan.corrections.density_curve
        if not (curve and self.scan.beam) or self.settings.solves_for != "attenuation" or self.energy_kev:
            return None
        if self.quantity not in curve.table.columns:
            has = " and ".join(curve.table.columns)
            raise InputError(f"the calibration's density curve gives {has}, and not {self.quantity}", field="quantity")
        return curve, self.quantity

    def _choose_quantity(self) -> tuple[str, float | None]:
        settings = self.settings
        if self.scan.beam:
            return chosen_quantity(settings)
        if settings.quantity not in (None, "attenuation") or settings.energy_kev:
            at_energy = f" at {settings.energy_kev:g} keV" if settings.energy_kev else ""
            raise InputError(f"is needed for {settings.quantity}{at_energy}; {NO_BEAM}", field="spectrum")
        self.notes.append(
            f"No spectrum or calibration: {settings.title} gives the effective attenuation in 1/cm, not a density."
        )
        return "attenuation", None
