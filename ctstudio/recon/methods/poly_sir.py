"""Poly-SIR (Elbakri and Fessler, IEEE Trans. Med. Imaging 21, 2002): mass density within known classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.physics.water_curve import BONE
from ctstudio.recon.chosen_fit import chosen_metal
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.segmentation import SegmentedImages, Segmenter
from ctstudio.recon.iterative.spectral_model import ITSELF, model_of_curves
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.methods.statistical import Statistical
from ctstudio.recon.option_docs import documented
from ctstudio.recon.output import quantity_output
from ctstudio.recon.settings import option
from ctstudio.recon.setup import Setup


@documented
@dataclass(frozen=True, kw_only=True)
class PolySir(Statistical):
    """Fits the counts with water, bone and any metal, each in its own voxels."""

    method = "poly-sir"
    title = "Poly-SIR"
    hardening_left = 0.15
    solves_for = "mass"

    bone_threshold: float | None = option(
        None,
        label="Bone from",
        unit="HU",
        kind="number",
        limits=(-500.0, 1e5),
        help="the CT number above which a voxel is bone; by default, where a mixed voxel is equally wrong as either",
        advice="Set it if soft tissue is taken for bone, or thin bone is missed.",
    )
    metal_threshold: float | None = option(
        None,
        label="Metal from",
        unit="HU",
        kind="number",
        limits=(-500.0, 1e6),
        advanced=True,
        help="the CT number above which a voxel is of the metal, if one is set",
        advice="Set it if dense bone is taken for metal, or an implant is missed.",
    )
    segmentation: ArrayLike | Volume | None = option(
        None,
        label="Segmentation",
        kind="file",
        types=(Volume, np.ndarray, Sequence),
        unset="by threshold",
        advanced=True,
        help="a volume, or an array on the scan's grid: 0 for soft tissue and air, 1 for bone, 2 for the metal",
        advice="Give one if the thresholds put the bone or the metal in the wrong place.",
    )

    def forward_model(self, setup: Setup) -> ForwardModel:
        output = quantity_output(setup)
        materials, classes = output.materials, self._classes(output.materials)
        per_mm = attenuation_table(classes, materials.spectrum.energies_kev)
        levels = materials.relative(per_mm)
        values = np.array([one.quantity(materials.fit.quantity, output.energy_kev) for one in classes])
        thresholds = self._thresholds(levels)
        supplied, turn = None, setup.to_patient_axes
        if self.segmentation is not None:
            supplied = _checked(self.segmentation, turn.grid(setup.grid), classes).turned(turn.inverse)
        note = f"Classes: {', '.join(one.name for one in classes)}"
        if len(classes) > 1:
            from_hu = ", ".join(f"{1000 * (one - 1):.0f} HU" for one in thresholds)
            note += f"; from {from_hu}" if supplied is None else "; supplied"
        setup.log.notes.append(f"{note}.")
        if self.metal_threshold is not None and not chosen_metal(self):
            setup.log.warnings.append("The metal's threshold has no effect, since no metal is set.")
        if supplied is not None and (self.bone_threshold, self.metal_threshold) != (None, None):
            setup.log.warnings.append("The thresholds do not set the classes, since a segmentation is supplied.")
        output = replace(output, curve=ConversionCurve.proportional(values[0]))
        return replace(
            self.one_channel_model(output, ITSELF, model_of_curves(per_mm / levels[:, None], materials.spectrum)),
            basis_images=partial(SegmentedImages, Segmenter(thresholds, supplied), values / levels / values[0]),
            basis_count=len(classes),
            work_images=len(classes) + 2,
        )

    def _classes(self, materials: MaterialModel) -> list[Material]:
        """The reference; bone, or else the densest material that is fitted; and the metal."""
        fit, reference = materials.fit, materials.reference
        others, metal = (fit.materials[:-1], fit.materials[-1:]) if chosen_metal(self) else (fit.materials, ())
        if len(others) == 1:
            return [others[0], *metal]
        bone = find_material(BONE)
        dense = bone if bone in others else max(others, key=lambda one: one.density_g_cm3)
        return [reference, dense, *metal] if dense.density_g_cm3 > reference.density_g_cm3 else [reference, *metal]

    def _thresholds(self, levels: Floats) -> Floats:
        """The levels between classes. A mix there reads as much too dense as the first, as too light as the second."""
        lighter, denser = levels[:-1], levels[1:]
        thresholds = 2 * lighter * denser / (lighter + denser)
        if chosen_metal(self):  # midway, or the streaks beside it would be taken for metal
            thresholds[-1] = levels[-2:].mean() if self.metal_threshold is None else 1 + self.metal_threshold / 1000
        if self.bone_threshold is not None and len(thresholds) > bool(chosen_metal(self)):
            thresholds[0] = 1 + self.bone_threshold / 1000
        if (np.diff(thresholds) <= 0).any():
            raise InputError("must lie below the metal's", field="bone_threshold")
        return thresholds


def _checked(segmentation: ArrayLike | Volume, grid: Grid, classes: list[Material]) -> Volume:
    if not isinstance(segmentation, Volume):
        labels = np.asarray(segmentation, np.float32)
        if grid.shape not in (labels.shape, (1, *labels.shape)):
            raise InputError(f"has shape {labels.shape}, and the grid {grid.shape} (z, y, x)", field="segmentation")
        segmentation = Volume(values=labels.reshape(grid.shape), grid=grid, quantity="mass-density")
    if not np.isin(segmentation.values, range(len(classes))).all():
        known = ", ".join(f"{at} for {one.name}" for at, one in enumerate(classes))
        raise InputError(f"may hold only {known}; a metal's class needs 'metal'", field="segmentation")
    own = segmentation.grid
    if not all(0 <= own.index_at(axis, grid.centre_mm[axis]) < own.shape[axis] for axis in range(3)):
        raise InputError(f"lies about {own.centre_mm} mm (z, y, x), and misses the grid's centre", field="segmentation")
    return segmentation
