"""What a scan would read of a pair of images that is split into tissue classes."""

from collections.abc import Generator

import numpy as np

from ctstudio.backends.cpu.likelihood import transmission
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import in_chunks
from ctstudio.physics.decomposition import Mixtures
from ctstudio.physics.fit import attenuation_table
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.data_term import DEFAULT_MODEL_ERROR
from ctstudio.recon.iterative.spectral_model import mixture_model

VIEWS_A_STEP = 96


class PolyenergeticProjector:
    """The forward model of one scan: equations (4) and (5) of the DIRA paper.

    The materials' curves are reduced to as few as span them.
    """

    def __init__(self, channel: Channel, mixtures: Mixtures, space: ImageSpace) -> None:
        self._channel, self._mixtures, self._device = channel, mixtures, space.device
        self._projector = space.projector(channel.geometry)
        per_mm = attenuation_table(mixtures.materials, channel.spectrum.energies_kev)
        self._amounts, self._model = mixture_model(per_mm, channel.spectrum)

    def compare(self, pair: Floats, missing_mm: Floats) -> Generator[float, None, float]:
        """Yield the share done. Fill in the measured less the modelled length of water, and return the NLL."""
        bases = self._device.upload(np.array([self._mixtures.total(pair, amounts) for amounts in self._amounts.T]))
        nll = 0.0
        for start in range(0, len(missing_mm), VIEWS_A_STEP):
            views = np.arange(start, min(start + VIEWS_A_STEP, len(missing_mm)))
            integrals = self._device.download(self._projector.forward(bases, views))
            nll += self._compare_views(integrals, views, missing_mm)
            yield (views[-1] + 1) / len(missing_mm)
        return nll

    def _compare_views(self, integrals: Floats, views: Indices, missing_mm: Floats) -> float:
        measurements, length_mm = self._channel.measurements, self._channel.water_linearisation.length_mm
        curves_per_mm, weights_by_column = self._model.curves_per_mm, self._model.weights_by_column(integrals.shape[3])

        def work(part: slice) -> float:
            modelled = -np.log(transmission(curves_per_mm, weights_by_column, integrals[:, part]))
            measured, counts = measurements.line_integrals(views[part]), np.maximum(measurements.counts(views[part]), 1)
            missing_mm[views[part]] = length_mm(measured) - length_mm(modelled)
            weights = (
                measurements.primary(views[part]) ** 2 / counts / (1 + np.float32(DEFAULT_MODEL_ERROR**2) * counts)
            )
            return float(np.sum(weights * (measured - modelled) ** 2 * ~measurements.dead)) / 2

        return sum(in_chunks(work, views.size, integrals[0, 0].size * len(integrals)))
