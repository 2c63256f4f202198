"""What no image can explain of one plane's rays, over what noise and a sound model would leave."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.geometry import Geometry
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.recon.trust.blocks import Blocks
from ctstudio.recon.trust.coarse_model import LeastSquares, blobs_for
from ctstudio.recon.trust.patient import bulk_level
from ctstudio.recon.trust.sinogram import Sinogram

# What a sound model leaves, in line integrals. Each but the first is a share of what it is named after.
LEAST_ERROR = 0.0035
LENGTH_ERROR, UNKNOWN_BEAM_LENGTH_ERROR = 0.002, 0.008
EDGE_ERROR = 0.007  # of the step to the next block
DETAIL_ERROR = 0.1  # of a ray's squared second difference, for what is too fine for the pixels
SCATTER_ERROR = 0.02
DEAD_ERROR = 0.05
BONE_ERROR = 0.05  # for its hardening of the beam
BONE = 1.1  # of the bulk, or of the material that the beam is corrected for
METAL_REACH = 2.5  # steps of the lattice, over which it is blurred
CUT_OFF, LEVEL_AIR = 0.05, 0.02  # line integrals at the detector's side
WELL_FITTED = 0.7  # a misfit for which neither bone nor any other cause need be looked for


@dataclass(frozen=True, kw_only=True)
class KnownPhysics:
    """What a run knows of how its object hardens the beam."""

    linearisation: Linearisation | None = None
    densest: float = math.inf  # beyond this a blob is not of the run's materials; a multiple of the linearisation's


class Residuals:
    """One plane's fit. `values` are ``[view, block]``: the measured less the modelled, over their allowance."""

    values: Floats

    def __init__(self, sinogram: Sinogram, support: ObjectSupport, physics: KnownPhysics) -> None:
        self.sinogram, self._support, self._physics = sinogram, support, physics
        rays, cuts_shadow = sinogram.geometry, _cuts_shadow(sinogram)
        if support.overhang_mm and not cuts_shadow.any():  # only other rows are shaded there, or the air is dark
            field_mm = np.abs(rays.ray_distance_mm(rays.column_edges_mm)).max()
            support = replace(support, reach_mm=np.minimum(support.reach_mm, field_mm), overhang_mm=0.0)
        self._blobs = blobs_for(rays, support)
        self.blocks = Blocks(rays, self._blobs.spacing_mm, cuts_shadow)
        self._projections = self._blobs.projections(sinogram.geometry, self.blocks)
        linear, self._reference_per_mm = sinogram.integrals, 1.0
        if physics.linearisation:
            typical = support.typical_line_integral
            self._reference_per_mm = typical / physics.linearisation.depth_mm(typical)
            linear = physics.linearisation.length_mm(linear) * np.float32(self._reference_per_mm)
        self.integrals = self.blocks.means(linear)
        variances = self._variances()
        self._fit(variances)
        self.metal_integrals = np.zeros_like(self.integrals)
        if self.misfit > WELL_FITTED:
            bone, self.metal_integrals = self._dense_integrals()
            self._fit(variances + (BONE_ERROR * bone * (1 + bone)) ** 2)
            if not physics.linearisation:
                self._allow_for_hardening()

    @property
    def misfit(self) -> float:
        return root_mean_square(self.values)

    @property
    def slopes_per_mm(self) -> Floats:
        """How fast each block's line integral changes across the detector."""
        steps = np.gradient(self.blocks.view_means(self.sinogram.integrals), axis=1)
        return steps @ self.blocks.shares / self.sinogram.geometry.column_pitch_mm

    def reversed(self) -> "Residuals":
        """The fit if the gantry had turned the other way."""
        rays = self.sinogram.geometry
        return self._refitted(replace(rays, angles_deg=-rays.angles_deg), self._support.radius_mm)

    def shifted(self, shift_mm: float) -> "Residuals":
        """The fit if the detector's column offset were so much larger."""
        rays = self.sinogram.geometry
        radius_mm = self._support.radius_mm + abs(shift_mm) / rays.magnification
        return self._refitted(replace(rays, column_offset_mm=rays.column_offset_mm + shift_mm), radius_mm)

    def with_angles_scaled(self, factor: float) -> "Residuals":
        """The fit if each step of the angle were so many times as large."""
        rays = self.sinogram.geometry
        angles_deg = factor * np.unwrap(rays.angles_deg, period=360.0)
        return self._refitted(replace(rays, angles_deg=angles_deg), self._support.radius_mm)

    def with_fan_scaled(self, factor: float) -> "Residuals":
        """The fit if the source and the detector were so many times as near, and the fan that much wider."""
        rays = self.sinogram.geometry
        nearer = replace(
            rays,
            source_to_isocentre_mm=rays.source_to_isocentre_mm / factor,
            source_to_detector_mm=rays.source_to_detector_mm / factor,
        )
        return self._refitted(nearer, self._support.radius_mm)

    def as_fan(self, angle_deg: float) -> "Residuals":
        """The fit if parallel rays fanned out by this angle, from one side of the detector to the other."""
        rays = self.sinogram.geometry
        distance_mm = rays.columns * rays.column_pitch_mm / 2 / math.tan(math.radians(angle_deg / 2))
        fan = replace(rays, beam="fan", source_to_isocentre_mm=distance_mm, source_to_detector_mm=distance_mm)
        return self._refitted(fan, self._support.radius_mm)

    def _refitted(self, rays: Geometry, radius_mm: float) -> "Residuals":
        # The outline was read from the shadows in the stated geometry, and does not hold in another.
        disc = replace(self._support, reach_mm=np.full_like(self._support.reach_mm, radius_mm))
        return Residuals(replace(self.sinogram, geometry=rays), disc, self._physics)

    def _dense_integrals(self) -> Floats:
        """Each block's line integral of what lies above the bulk: within the run's materials, and beyond them."""
        is_point = self._blobs.sds_mm == 0
        image = self.least_squares.calm_image(self.integrals, is_point)
        places = (self._blobs.x_mm + 1j * self._blobs.y_mm)[is_point] / self._blobs.spacing_mm
        peaks = places[image > self._physics.densest * self._reference_per_mm]
        is_metal = (np.abs(places[:, None] - peaks) < METAL_REACH).any(axis=1)
        soft = min(bulk_level(image), self._reference_per_mm if self._physics.linearisation else math.inf)
        excess = np.maximum(image - BONE * soft, 0)
        return np.array([self._projections[..., is_point] @ (excess * part) for part in (~is_metal, is_metal)])

    def _allow_for_hardening(self) -> None:
        """An unknown beam bends the line integrals by an unknown amount. That is no fault, and is fitted."""
        squares = self.blocks.view_means(self.sinogram.integrals) ** 2 @ self.blocks.shares
        (trace,) = self.least_squares.residuals(squares[None])
        # Hardening can only lower them.
        self.values = self.values - min(np.sum(trace * self.values) / (np.sum(trace**2) + 1), 0) * trace

    def _fit(self, variances: Floats) -> None:
        self.least_squares = LeastSquares(self._projections, np.asarray(variances**-0.5, np.float32))
        (self.values,) = self.least_squares.residuals(self.integrals[None])

    def _variances(self) -> Floats:
        sinogram, blocks = self.sinogram, self.blocks
        ratios = np.maximum(sinogram.counts / sinogram.primary, 1)
        noise = ratios / sinogram.primary
        view_means = blocks.view_means(sinogram.integrals)
        steps, bends = np.gradient(view_means, axis=1), scipy.ndimage.correlate1d(view_means, [1, -2, 1], axis=1)
        errors = [
            (LENGTH_ERROR if self._physics.linearisation else UNKNOWN_BEAM_LENGTH_ERROR) * self.integrals,
            EDGE_ERROR * np.gradient(self.integrals, axis=1),
            SCATTER_ERROR * blocks.means(ratios - 1),
            blocks.means(noise),  # the logarithm of few photons is biased
            steps**2 / 12 @ blocks.shares,  # and so is that of a pixel's mean across an edge
            DETAIL_ERROR * bends**2 @ blocks.shares,
        ]
        if sinogram.dead.any():
            errors.append(DEAD_ERROR * blocks.means(sinogram.integrals * sinogram.dead))
        if sinogram.tilt_errors.any():
            errors.append(scipy.ndimage.maximum_filter(np.abs(blocks.means(sinogram.tilt_errors)), 3))
        return LEAST_ERROR**2 + blocks.variances(noise) + sum(error**2 for error in errors)


def _cuts_shadow(sinogram: Sinogram) -> Mask:
    """Which of the detector's two sides the object's shadow crosses. Air that is evenly dark is no shadow."""
    levels = sinogram.side_levels
    spreads = np.ptp(levels, axis=(1, 2))
    if spreads.mean() < LEVEL_AIR and spreads.max() < CUT_OFF:
        return np.zeros(2, bool)
    return np.asarray(levels[..., 0].max(axis=0) > CUT_OFF)


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
