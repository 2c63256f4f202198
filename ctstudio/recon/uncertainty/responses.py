"""How a rough image of the scan responds to noise, and to each unknown that is off by a standard deviation."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import scipy

from ctstudio.backends.projector import z_first
from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam, Tube
from ctstudio.core.uncertainty import MEAN_MM
from ctstudio.physics.fit import AttenuationFit
from ctstudio.recon.self_calibration.beam.metal import metal_voxels, without_metal
from ctstudio.recon.self_calibration.beam.outcome import BeamOutcome
from ctstudio.recon.self_calibration.beam.priors import SCATTER_RATIO, relative_scatter_sd
from ctstudio.recon.self_calibration.beam.rough_image import RoughImage
from ctstudio.recon.self_calibration.beam.rough_scan import rough_scan
from ctstudio.recon.self_calibration.beam.unknowns import UnknownFiltration
from ctstudio.recon.uncertainty.local_means import blurred, local_mean

NOISE_DRAWS = 6
NOISE_POOL_MM = 1.5 * MEAN_MM  # σ over which the draws' squares are averaged; noise changes slowly from place to place
NOISIEST_RAY = 4.0  # times the typical one
SHADED = 0.6  # a transmission
VOLTAGE_SD = 0.03  # with a tube's filtration unknown, this stands for the rest of its spectrum's shape too
AIR_LEVEL_SD = 0.001
# What transport leaves wrong in the scatter's shape, as a share of its mean. It tells in the darkest rays.
SCATTER_SHAPE_SD = 0.02
GLARE_MM, LAG_VIEWS = 15.0, 10.0
USUAL_TRIALS = 7  # for the progress bar


class Responses:
    """The rough image of a scan as its run used it. Responses are ``[z, y, x]`` on `grid`, in the fit's quantity."""

    def __init__(self, outcome: BeamOutcome, beam: Beam, fit: AttenuationFit) -> None:
        self._outcome, self._beam, self._fit = outcome, beam, fit
        self._whole = self._scan = rough_scan(outcome.scan)
        self.grid = self._scan.space.grid
        plain = RoughImage(self._scan, fit, beam)
        self._lengths_mm = plain.corner_lengths_mm()
        self.hardening = self._local(plain.values - self._image().values)
        if (is_metal := metal_voxels(plain, 0.0)).any():  # starved rays would respond without limit
            self._scan = without_metal(plain, is_metal)
            self._lengths_mm = RoughImage(self._scan, fit, beam).corner_lengths_mm()
        self.image = self._image()

    def noise(self, *, is_weighted: bool) -> Floats:
        """The standard deviation that noise gives to a local mean, by FBP of seeded draws.

        A fit that `is_weighted` by the rays' information leans on other rays where some are far noisier.
        """
        scan, model, random = self._whole, self.image.model, np.random.default_rng(0)
        primary, fraction = scan.primary(self._beam.scatter_fraction), self._beam.scatter_fraction
        sds = np.minimum(np.sqrt(np.maximum(scan.counts, 1)) / primary, 1) * ~scan.dead
        if is_weighted and (is_shaded := primary < SHADED * scan.air).any():
            sds = np.minimum(sds, NOISIEST_RAY * np.median(sds[is_shaded]))
        sds_mm = np.sqrt(scan.view_share) * sds / model.linearisation.slope_per_mm(scan.line_integrals(fraction))
        squares = np.zeros(self.grid.shape, np.float32)
        for _ in range(NOISE_DRAWS):
            drawn_mm = (sds_mm * random.standard_normal(sds.shape, np.float32)).astype(np.float32)
            squares += self._local(scan.back_projected(drawn_mm)) ** 2 / NOISE_DRAWS
        slopes = np.diff(model.curve.values) / np.diff(model.curve.unknowns)
        segments = np.searchsorted(model.corners[1:-1], self.image.attenuation)
        return np.sqrt(blurred(squares, self.grid, NOISE_POOL_MM)) * self._local(slopes[segments].astype(np.float32))

    def unknowns(self) -> Generator[float, None, Floats]:
        """Yield the share done, and return the standard deviation that all the unknowns together give."""
        squares, values = np.zeros(self.grid.shape, np.float32), self.image.values
        for done, image in enumerate(chain(self._other_beams(), self._other_readings()), start=1):
            squares += self._local(image.values - values) ** 2
            yield done / (done + USUAL_TRIALS / 2)
        return np.sqrt(squares)

    def _other_beams(self) -> Iterator[RoughImage]:
        posterior, unused = self._outcome.posterior, self._outcome.unused
        if posterior:
            for step in np.linalg.cholesky(posterior.covariance).T:
                other = posterior.moved(step)
                yield self._image(other.beam(), other.scatter_factor / max(posterior.scatter_factor, 0.1))
            if isinstance(posterior.family, UnknownFiltration) and isinstance(tube := self._beam.source, Tube):
                yield self._image(replace(self._beam, source=replace(tube, kvp=tube.kvp * (1 - VOLTAGE_SD))))
        if unused:
            yield self._image(unused.beam(), unused.scatter_factor)

    def _other_readings(self) -> Iterator[RoughImage]:
        scan, estimates = self._scan, {one.name: one for one in self._outcome.scan.estimates}
        primary = scan.primary(self._beam.scatter_fraction)

        def sd(name: str) -> float:
            return (estimates[name].sd or 0.0) / 100 if name in estimates else 0.0

        yield self._image(shift=max(sd("Air level"), AIR_LEVEL_SD))
        if scan.scatter.any():
            share = SCATTER_SHAPE_SD if self._outcome.scan.is_scatter_estimated else SCATTER_SHAPE_SD / 2
            share = max(share, relative_scatter_sd(self._outcome.scan) / 3)
            yield self._image(shift=_gain(share * scan.scatter.mean(axis=0), primary))
        if (doubted := estimates.get(SCATTER_RATIO)) and not doubted.is_applied:
            shaded = primary[primary < SHADED * scan.air]
            yield self._image(
                shift=_gain(doubted.value * float(np.median(shaded if shaded.size else primary)), primary)
            )
        if sd("Glare"):
            pitches_mm = np.array([np.inf, scan.geometry.row_pitch_mm, scan.geometry.column_pitch_mm])
            spread = scipy.ndimage.gaussian_filter(scan.counts, GLARE_MM / pitches_mm, mode="nearest")
            yield self._image(shift=_gain(sd("Glare") * (spread - scan.counts), primary))
        if sd("Lag"):
            late = scipy.ndimage.gaussian_filter1d(scan.counts, LAG_VIEWS * scan.view_share, axis=0, mode="nearest")
            yield self._image(shift=_gain(sd("Lag") * (late - scan.counts), primary))

    def _image(self, beam: Beam | None = None, scatter_factor: float = 1.0, shift: Floats | float = 0.0) -> RoughImage:
        beam = beam or self._beam
        return RoughImage(self._scan, self._fit, beam, self._lengths_mm, scatter_factor=scatter_factor, shift=shift)

    def _local(self, image: Floats) -> Floats:
        return local_mean(z_first(image), self.grid)


def _gain(photons: Floats | float, primary: Floats) -> Floats:
    """What line integrals gain if so many of their photons are no primary ones. It levels off in starved rays."""
    return np.asarray(np.sign(photons) * np.log1p(np.abs(photons) / primary), np.float32)
