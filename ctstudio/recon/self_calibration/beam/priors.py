"""What is believed of a scan's beam before its image is looked at."""

import math

import numpy as np

from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.scan import Scan
from ctstudio.recon.self_calibration.beam.fit import BeamPosterior
from ctstudio.recon.self_calibration.beam.rough_scan import RoughScan
from ctstudio.recon.self_calibration.beam.unknowns import StatedSpectrum, UnknownFiltration

# Of the hardness, as shares of the beam's own half-value layer.
STATED_SD, CALIBRATED_SD = 0.3, 0.1
# Of a scatter fraction, as shares of what passes the object: in a narrow beam, and in one that proves wider.
NARROW_SD, WIDE_SD = 0.002, 0.2
STATED_FRACTION_SD = 0.4  # as a share of a fraction that is stated or was calibrated, on another object
LEAST_COMPUTED_SD = 0.03  # as a share of computed scatter
SCATTER_RATIO = "Scatter over primary"  # the name of the transport's estimate
KERNEL_SD = 0.15  # as a share of the scatter


def relative_scatter_sd(scan: Scan) -> float:
    """How far the scatter that a scan holds may be off, as a share."""
    if computed := next((one for one in scan.estimates if one.name == SCATTER_RATIO and one.is_applied), None):
        return (computed.sd or 0.0) / max(computed.value, 1e-9)
    return KERNEL_SD if scan.is_scatter_estimated or scan.scatter is None else 0.0


def beam_priors(scan: Scan, slab: RoughScan) -> list[BeamPosterior]:
    """One prior, or two of which the second allows for scatter that nothing has declared."""
    beam = scan.beam
    assert beam, "there is a beam to judge"
    family = StatedSpectrum(beam) if beam.is_filtration_known else UnknownFiltration.of(scan)
    if isinstance(family, UnknownFiltration):
        hardness_sd = family.hardness_sd
    else:
        hardness_sd = CALIBRATED_SD if beam.calibration else STATED_SD

    def prior(scatter_sd: float, *, scales_scatter: bool = False, may_add_scatter: bool = True) -> BeamPosterior:
        covariance = np.diag([hardness_sd, scatter_sd]) ** 2
        return BeamPosterior(
            family=family, scales_scatter=scales_scatter, may_add_scatter=may_add_scatter, covariance=covariance
        )

    if slab.scatter.any():
        sd = max(relative_scatter_sd(scan), LEAST_COMPUTED_SD)
        return [prior(sd, scales_scatter=True, may_add_scatter=isinstance(scan.scatter, SmoothFrames))]
    passed = math.exp(-slab.object_support.typical_line_integral)
    if beam.scatter_fraction:
        return [prior(max(STATED_FRACTION_SD * beam.scatter_fraction, NARROW_SD * passed))]
    return [prior(NARROW_SD * passed, may_add_scatter=False), prior(WIDE_SD * passed)]
