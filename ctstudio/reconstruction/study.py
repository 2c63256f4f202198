"""What every method does first and last: check the scan, fit the materials, make the volume."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ctstudio.data.arrays import Floats, Indices, Mask
from ctstudio.data.errors import InputError
from ctstudio.data.free_memory import describe_size
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.physics.material import MM_PER_CM, hounsfield
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.reconstruction import cautions
from ctstudio.reconstruction.chosen_fit import chosen_fit, chosen_quantity, describe_fit
from ctstudio.reconstruction.coverage import Coverage
from ctstudio.reconstruction.inspection import Inspection
from ctstudio.reconstruction.material_model import MaterialModel
from ctstudio.reconstruction.memory import Demand
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.settings import Settings
from ctstudio.reconstruction.workspace import Workspace

NO_BEAM = "give the scan a [spectrum], or use a calibration from 'ctstudio calibrate'"


class Study:
    """A scan with its settings, and the notes and warnings gathered on the way to a volume.

    Without a beam there is no `material_model`, and images are attenuation per mm. With one,
    they are attenuation relative to its reference material.
    """

    def __init__(self, scan: Scan, settings: Settings, inspection: Inspection | None = None) -> None:
        self.scan, self.settings = scan, settings
        self.notes: list[str] = []
        self.coverage = Coverage(scan.geometry)
        self.coverage.require_enough()
        cautions.require_grid_in_beam(scan, self.coverage)
        self.quantity, self.energy_kev = self._choose_quantity()
        fit = chosen_fit(settings, self.quantity, self.energy_kev) if scan.beam else None
        inspection = inspection or Inspection(scan)
        self.measurements, self.extent = inspection.measurements, inspection.extent
        self.notes += inspection.notes
        self.warnings = list(inspection.warnings)
        self.material_model = None
        if fit and scan.beam:
            self.material_model = MaterialModel(fit, detected_spectrum(scan.beam), self.extent.typical_line_integral)
            self.notes.append(describe_fit(self.material_model))
            self.warnings += cautions.about_fit(self.material_model)

    def claim(self, demand: Demand) -> None:
        if refusal := demand.refusal():
            raise refusal
        self.notes.append(f"This takes about {describe_size(demand.peak_bytes)} of memory.")

    def linear_integrals(self, views: Indices) -> Floats:
        """Line integrals of the image, corrected for beam hardening where the beam is known."""
        integrals = self.measurements.line_integrals(views)
        return self.material_model.linearisation.length_mm(integrals) if self.material_model else integrals

    def progress(self, stage: str, fraction: float, **figures: Any) -> Progress:
        notes, warnings = tuple(self.notes), tuple(self.warnings)
        return Progress(stage=stage, fraction=fraction, notes=notes, warnings=warnings, **figures)

    def finish(
        self,
        workspace: Workspace,
        image: Floats,
        known: Mask | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> Progress:
        """The last step. The study itself is unchanged, so a run can go on and finish again."""
        if self.material_model:
            warnings = [*warnings, *cautions.about_image(workspace.to_target(image), self.material_model)]
        volume = self.volume(workspace, image, known)
        volume = replace(volume, notes=(*volume.notes, *notes), warnings=(*volume.warnings, *warnings))
        return Progress(stage="Done", fraction=1.0, notes=volume.notes, warnings=volume.warnings, volume=lambda: volume)

    def volume(self, workspace: Workspace, image: Floats, known: Mask | None = None) -> Volume:
        convert = self.material_model.to_quantity if self.material_model else lambda per_mm: per_mm * MM_PER_CM
        values = workspace.to_target(image, convert, known)
        values[~cautions.slices_in_beam(self.scan.geometry, self.scan.grid)] = 0
        if self.quantity == "hu" and self.energy_kev:
            values = hounsfield(values, self.energy_kev).astype(np.float32)
        return Volume(
            values=values,
            grid=self.scan.grid,
            quantity=self.quantity,
            energy_kev=self.energy_kev,
            name=f"{self.scan.name} ({self.settings.title})",
            notes=tuple(self.notes),
            warnings=tuple(self.warnings),
        )

    def _choose_quantity(self) -> tuple[str, float | None]:
        settings = self.settings
        if self.scan.beam:
            return chosen_quantity(settings)
        if settings.quantity not in (None, "attenuation") or settings.energy_kev:
            at_energy = f" at {settings.energy_kev:g} keV" if settings.energy_kev else ""
            raise InputError(f"is needed for {settings.quantity}{at_energy}; {NO_BEAM}", field="spectrum")
        self.notes.append("No spectrum or calibration: FBP gives the effective attenuation in 1/cm, not a density.")
        return "attenuation", None
