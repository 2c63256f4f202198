"""Poly-SIR (Elbakri and Fessler, IEEE Trans. Med. Imaging 21, 2002): mass density within known classes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.physics.water_curve import BONE
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.likelihood import Likelihood
from ctstudio.recon.iterative.method import Model, Statistical
from ctstudio.recon.iterative.spectral_model import SpectralModel, basis_model, each_itself
from ctstudio.recon.settings import option
from ctstudio.recon.study import Study

PLAINLY_DENSE, PLAINLY_SOFT = 1.4, 1.1  # times the threshold, and times water
NOTABLE_SHARE, FEWEST_VOXELS = 0.25, 100
SEGMENTING_EPOCHS = 8  # the first image is too noisy to keep its classes


@dataclass(frozen=True, kw_only=True)
class PolySir(Statistical):
    """Fits the counts with water, bone and any metal, each in its own voxels."""

    method = "poly-sir"
    title = "Poly-SIR"
    solves_for = "mass"

    bone_threshold: float | None = option(
        None,
        label="Bone from",
        unit="HU",
        kind="number",
        limits=(-500.0, 1e5),
        help="the CT number above which a voxel is bone; by default, where a mixed voxel is equally wrong as either",
    )
    metal_threshold: float | None = option(
        None,
        label="Metal from",
        unit="HU",
        kind="number",
        limits=(-500.0, 1e6),
        advanced=True,
        help="the CT number above which a voxel is of the metal, if one is set",
    )
    segmentation: ArrayLike | Volume | None = option(
        None,
        label="Segmentation",
        kind="file",
        unset="by threshold",
        advanced=True,
        help="a volume, or an array on the scan's grid: 0 for soft tissue and air, 1 for bone, 2 for the metal",
    )

    def _model(self, study: Study) -> Model:
        materials, classes = study.materials, self._classes(study)
        per_mm = attenuation_table(classes, materials.spectrum.energies_kev)
        levels = materials.relative(per_mm)
        values = np.array([one.quantity(materials.fit.quantity, study.energy_kev) for one in classes])
        thresholds = self._thresholds(levels)
        supplied = None if self.segmentation is None else _checked(self.segmentation, study.scan.grid, classes)
        by = (
            "supplied"
            if supplied is not None
            else "from " + ", ".join(f"{1000 * (one - 1):.0f} HU" for one in thresholds)
        )
        study.notes.append(f"Classes: {', '.join(one.name for one in classes)}" + f"; {by}" * (len(classes) > 1) + ".")
        if self.metal_threshold is not None and not self.metal:
            study.warnings.append("The metal's threshold has no effect, since no metal is set.")
        if supplied is not None and (self.bone_threshold, self.metal_threshold) != (None, None):
            study.warnings.append("The thresholds do not set the classes, since a segmentation is supplied.")
        study.scale = ConversionCurve.proportional(values[0])

        segmenter = Segmenter(thresholds, supplied)
        return Model(
            basis_model(each_itself(len(classes)), per_mm / levels[:, None], materials.spectrum),
            materials.linearisation,
            partial(Segmented, segmenter, values / levels / values[0]),
            more_images=len(classes) + 2,
        )

    def _classes(self, study: Study) -> list[Material]:
        """The reference; bone, or else the densest material that is fitted; and the metal."""
        fit, reference = study.materials.fit, study.materials.reference
        others, metal = (fit.materials[:-1], fit.materials[-1:]) if self.metal else (fit.materials, ())
        if len(others) == 1:
            return [others[0], *metal]
        bone = find_material(BONE)
        dense = bone if bone in others else max(others, key=lambda one: one.density_g_cm3)
        return [reference, *[dense] * (dense.density_g_cm3 > reference.density_g_cm3), *metal]

    def _thresholds(self, levels: Floats) -> Floats:
        """A mix of two classes reads too dense as the first, and too light as the second: equally so, here."""
        lighter, denser = levels[:-1], levels[1:]
        thresholds = 2 * lighter * denser / (lighter + denser)
        if self.metal:  # midway, or the streaks beside it would be taken for metal
            thresholds[-1] = levels[-2:].mean() if self.metal_threshold is None else 1 + self.metal_threshold / 1000
        if self.bone_threshold is not None and len(thresholds) > bool(self.metal):
            thresholds[0] = 1 + self.bone_threshold / 1000
        if (np.diff(thresholds) <= 0).any():
            raise InputError("must lie below the metal's", field="bone_threshold")
        return thresholds


@dataclass(frozen=True, eq=False)
class Segmenter:
    """`supplied` holds classes. Beyond its grid, the thresholds decide."""

    thresholds: Floats
    supplied: Volume | None

    def classes(self, image: Floats, grid: Grid) -> Indices:
        classes = np.zeros(image.shape, np.uint8)
        for threshold in self.thresholds:
            classes += image > threshold
        if self.supplied is not None:
            own = self.supplied.grid
            places = [np.array([own.index_at(axis, mm) for mm in grid.centres_mm(axis)]) for axis in (1, 2, 0)]
            inside = [(at >= 0) & (at < own.shape[axis]) for at, axis in zip(places, (1, 2, 0), strict=True)]
            sources = (at[within] for at, within in zip(places, inside, strict=True))
            classes[np.ix_(*inside)] = np.moveaxis(self.supplied.values, 0, -1)[np.ix_(*sources)]
        return classes


class Segmented(Likelihood):
    """Each basis is the image within one class. `factors` turn each class's attenuation into the first one's scale."""

    def __init__(
        self,
        segmenter: Segmenter,
        factors: Floats,
        measurements: Measurements,
        model: SpectralModel,
        linearisation: Linearisation,
        space: ImageSpace,
    ) -> None:
        super().__init__(measurements, model, linearisation, space)
        self._segmenter, self._factors = segmenter, factors.astype(np.float32)

    def follow(self, image: Floats, epochs: int) -> None:
        super().follow(image, epochs)
        if epochs <= SEGMENTING_EPOCHS:
            device = self.space.device
            self._classes = self._segmenter.classes(device.download(image), self.space.grid)
            self._masks = [device.upload((self._classes == at).astype(np.float32)) for at in range(self._model.bases)]

    def doubts(self, image: Floats) -> list[str]:
        thresholds = self._segmenter.thresholds
        if self._segmenter.supplied is None or not thresholds.size:
            return []
        is_dense, is_marked = image > PLAINLY_DENSE * thresholds[0], self._classes > 0
        missed = int((is_dense & ~is_marked).sum()) / max(int(is_dense.sum()), FEWEST_VOXELS)
        extra = int((is_marked & (image < PLAINLY_SOFT)).sum()) / max(int(is_marked.sum()), FEWEST_VOXELS)
        if max(missed, extra) < NOTABLE_SHARE:
            return []
        return [
            f"The segmentation misses {missed:.0%} of what is plainly bone, and {extra:.0%} of its bone is "
            "plainly soft. Those densities are wrong; is it of this scan, and the right way round?"
        ]

    def readable(self, image: Floats) -> Floats:
        return image * self._factors[self._classes]

    def _split(self, image: Floats, bases: Floats) -> None:
        for at, mask in enumerate(self._masks):
            np.multiply(image, mask, out=bases[at])

    def _chain(self, image: Floats, by_basis: Floats) -> None:
        for at, mask in enumerate(self._masks):
            np.multiply(by_basis[at], mask, out=by_basis[at])
            if at:
                np.add(by_basis[0], by_basis[at], out=by_basis[0])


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
