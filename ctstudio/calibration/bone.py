"""Abella's A and B: from a spectrum, or from a scan in which they leave soft tissue flat and bone at its density."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.calibration.finding import Finding, calibration_of, fit_charts, rms_miss
from ctstudio.common.arrays import Floats
from ctstudio.common.chart import Chart
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam
from ctstudio.core.corrections import A_RANGE, B_RANGE_CM2_G, BoneTerms
from ctstudio.core.estimate import Estimate
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.physics.material import MM_PER_CM, WATER
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import BONE_RANGE, beam_in_place_of, bone_terms, equivalent_water
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.analytic.bone_correction import hardening_mm
from ctstudio.recon.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.recon.analytic.known_object import midplane
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.solver_grid import within_orbit
from ctstudio.recon.two_tissues import ODD_A, Mixture

AXES = ("Bone along the ray (g/cm²)", "Equivalent water (g/cm²)")
LARGEST_SIDE = 256
CORE_PIXELS = 2
SURELY_BONE = 0.85  # of the densest plateau
SOFT_TISSUE_REACH = 0.08  # about its commonest level
FLATNESS = 0.01  # departures beyond this are anatomy rather than streaks
FEWEST_VOXELS, CHART_POINTS = 12, 16
NOTABLE_B_ERROR, WRONG_A = 0.5, 0.4


def bone_from_spectrum(beam: Beam | None, water_mm: float) -> Finding:
    if beam is None:
        raise InputError(
            "is needed to work out the hardening in bone; or fit that to a scan with bone", field="spectrum"
        )
    spectrum = detected_spectrum(beam)
    terms, (bone_g_cm2, water_g_cm2) = bone_terms(spectrum, water_mm), equivalent_water(spectrum, water_mm)
    return Finding(
        calibration=calibration_of(bone=terms),
        summary=f"{terms}, from the spectrum, for up to {BONE_RANGE * water_mm / MM_PER_CM:.1f} g/cm² of bone "
        f"behind {water_mm:.0f} mm of water.",
        charts=fit_charts(
            AXES, bone_g_cm2, water_g_cm2, terms.water_g_cm2(bone_g_cm2), measured_as="From the spectrum"
        ),
        figures=[*bone_figures(terms), rms_miss(water_g_cm2, terms.water_g_cm2(bone_g_cm2), "g/cm²")],
    )


def bone_figures(terms: BoneTerms) -> list[Estimate]:
    return [
        Estimate(name="Bone against water, A", value=terms.a),
        Estimate(name="Hardening in bone, B", value=terms.b_cm2_g, unit="cm²/g"),
    ]


class BoneSlice:
    """A scan's central slice, water-corrected once, to be corrected for bone with any A and B in a moment."""

    def __init__(self, scan: Scan) -> None:
        curve, beam = scan.corrections.water_curve, scan.beam
        beam = beam_in_place_of(beam, curve) if curve else beam
        if beam is None:
            raise InputError("a water curve or a spectrum is needed first", field="spectrum")
        channel, self._to_patient_axes = Channel(replace(midplane(scan), beam=beam)), scan.to_patient_axes
        self._name, self._geometry, self._object_support = (
            scan.name,
            channel.measurements.geometry,
            channel.object_support,
        )
        self._views, spectrum = np.arange(self._geometry.views), detected_spectrum(beam)
        linearisation = Linearisation(spectrum, WATER)
        self._lengths_mm = linearisation.length_mm(channel.measurements.line_integrals(self._views))
        self.expected = bone_terms(spectrum, linearisation.depth_mm(self._object_support.typical_line_integral))

        width_mm = 2 * min(1.05 * self._object_support.radius_mm, channel.redundancy.field_radius_mm)
        side = min(math.ceil(width_mm / self._geometry.isocentre_column_mm), LARGEST_SIDE)
        grid = Grid(shape=(1, side, side), voxel_mm=(width_mm / side,) * 3)
        self._space = ImageSpace(grid, (grid.radii_mm() < width_mm / 2) & within_orbit(self._geometry, grid.radii_mm()))
        self._first = self._back_projected(self._lengths_mm)

    def fit(self, bone_g_cm3: float) -> Finding:
        """Streaks fix B. Only the bone's density can fix A: a scan cannot tell dense bone from heavy atoms."""
        smooth = scipy.ndimage.gaussian_filter(self._first[..., 0], 1)
        plateau = scipy.ndimage.minimum_filter(smooth, 2 * CORE_PIXELS + 1)
        bone = (plateau > SURELY_BONE * plateau.max()) & (plateau > 1.5)
        if np.count_nonzero(bone) < FEWEST_VOXELS:
            raise InputError(
                "its central slice shows no dense bone that is several pixels thick", field="data.projections"
            )
        smooth = scipy.ndimage.gaussian_filter(self._density(self.expected), 2)
        level = np.median(smooth[(smooth > 0.8) & (smooth < 1.2)]) if ((smooth > 0.8) & (smooth < 1.2)).any() else 1.0
        soft = scipy.ndimage.binary_erosion(np.abs(smooth - level) < SOFT_TISSUE_REACH, iterations=2 * CORE_PIXELS)
        if np.count_nonzero(soft) < FEWEST_VOXELS:
            raise InputError("its central slice shows no soft tissue about the bone", field="data.projections")

        def misfit(pair: Floats) -> Floats:
            density = self._density(BoneTerms(a=pair[0], b_cm2_g=pair[1]))
            flat = scipy.ndimage.gaussian_filter(density, 2)[soft]
            unevenness = (flat - flat.mean()) / FLATNESS
            tamed = unevenness / (1 + unevenness**2) ** 0.25 / math.sqrt(flat.size)
            return np.append(tamed, 100 * (density[bone].mean(dtype=float) / bone_g_cm3 - 1))

        start, lowest, highest = (
            np.array([self.expected.a, max(self.expected.b_cm2_g, 1e-3)]),
            (1.0, B_RANGE_CM2_G[0]),
            (A_RANGE[1], B_RANGE_CM2_G[1]),
        )
        best = scipy.optimize.least_squares(
            misfit, np.clip(start, lowest, highest), bounds=(lowest, highest), x_scale=start, diff_step=1e-3, xtol=1e-3
        )
        terms = BoneTerms(a=float(best.x[0]), b_cm2_g=float(best.x[1]))
        if abs(terms.a / self.expected.a - 1) > WRONG_A:
            raise InputError(
                f"gives A = {terms.a:.2f}, where the beam suggests {self.expected.a:.2f}; "
                "is the densest part of the central slice metal, or of another density?",
                field="bone_density",
            )
        before, after = (
            float(scipy.ndimage.gaussian_filter(image, 2)[soft].std())
            for image in (self._first[..., 0], self._density(terms))
        )
        summary = (
            f"{terms}, with the densest bone at {bone_g_cm3:g} g/cm³. "
            f"The spread of soft tissue falls from {before:.4f} to {after:.4f} g/cm³."
        )
        warnings = []
        is_b_odd = abs(terms.b_cm2_g - self.expected.b_cm2_g) > NOTABLE_B_ERROR * self.expected.b_cm2_g + 0.005
        if is_b_odd or abs(terms.a / self.expected.a - 1) > ODD_A:
            warnings.append(
                f"The beam itself suggests {self.expected}. Check the bone's density, and the scatter; B needs "
                "thick bones with even tissue between them."
            )
        figures = [*bone_figures(terms), Estimate(name="Spread of soft tissue", value=after, unit="g/cm³")]
        return replace(self.finding(terms), summary=summary, figures=figures, warnings=warnings)

    def finding(self, terms: BoneTerms) -> Finding:
        density = self._density(terms)
        image = Volume(values=density[None], grid=self._space.grid, quantity="mass-density", name=self._name)
        return Finding(
            calibration=calibration_of(bone=terms),
            summary=f"{terms}.",
            charts=self._charts(terms, density),
            figures=bone_figures(terms),
            image=image.turned(self._to_patient_axes),
        )

    def _density(self, terms: BoneTerms) -> Floats:
        mixture = Mixture(terms)
        missing_mm = deque(hardening_mm(self._first, mixture, self._geometry, self._space), maxlen=1)[0][1]
        return mixture.curve().read(self._back_projected(self._lengths_mm + missing_mm))[..., 0]

    def _charts(self, terms: BoneTerms, density: Floats) -> tuple[Chart, ...]:
        """Each ray's length of water, less the soft tissue that the corrected image puts along it."""
        mixture = Mixture(terms)
        bone = np.interp(density, mixture.soft_g_cm3 + mixture.bone_g_cm3, mixture.bone_g_cm3) + np.maximum(
            density - 3, 0
        )
        parts = np.array([density - bone, bone], np.float32)[..., None]
        soft_mm, bone_mm = self._space.projector(self._geometry).forward(parts, self._views)
        groups = np.rint(CHART_POINTS * bone_mm / max(float(bone_mm.max()), 1e-6)).astype(int).clip(0).ravel()
        rays = np.bincount(groups)
        x, measured = (
            np.bincount(groups, one.ravel())[rays > 0] / rays[rays > 0] / MM_PER_CM
            for one in (bone_mm, self._lengths_mm - soft_mm)
        )
        return fit_charts(AXES, x, measured, terms.water_g_cm2(x))

    def _back_projected(self, lengths_mm: Floats) -> Floats:
        steps = filtered_back_projection(
            lambda views: lengths_mm[views],
            self._geometry,
            self._space,
            window="hann",
            overhang_mm=self._object_support.overhang_mm,
        )
        return deque(steps, maxlen=1)[0][1]
