"""Basis images by segmentation: each voxel belongs to one class of material."""

from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.forward_model import BasisImages

PLAINLY_DENSE, PLAINLY_SOFT = 1.4, 1.1  # times the threshold, and times water
NOTABLE_SHARE, FEWEST_VOXELS = 0.25, 100
SEGMENTING_EPOCHS = 8  # the first image is too noisy to keep its classes


@dataclass(frozen=True, eq=False)
class Segmenter:
    """The rule that gives each voxel its class: the `supplied` classes, and beyond their grid the thresholds."""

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


class SegmentedImages(BasisImages):
    """One basis image for each class. `factors` turn each class's attenuation into the first one's scale."""

    def __init__(self, segmenter: Segmenter, factors: Floats, space: ImageSpace) -> None:
        self._segmenter, self._factors, self._space = segmenter, factors.astype(np.float32), space

    def end_epoch(self, image: Floats, epochs: int) -> None:
        if epochs <= SEGMENTING_EPOCHS:
            device = self._space.device
            self._classes = self._segmenter.classes(device.download(image[0]), self._space.grid)
            self._masks = [device.upload((self._classes == at).astype(np.float32)) for at in range(self._factors.size)]

    def check(self, image: Floats) -> list[str]:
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

    def output_image(self, image: Floats) -> Floats:
        return image * self._factors[self._classes]

    def split(self, image: Floats, bases: Floats) -> None:
        for at, mask in enumerate(self._masks):
            np.multiply(image[0], mask, out=bases[at])

    def chain(self, image: Floats, by_basis: Floats) -> None:
        for at, mask in enumerate(self._masks):
            np.multiply(by_basis[at], mask, out=by_basis[at])
            if at:
                np.add(by_basis[0], by_basis[at], out=by_basis[0])
