"""What self-calibration has made of a scan's beam."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.beam import Beam, CalibrationRecord
from ctstudio.core.corrections import Calibration
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.physics.material import Material
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.self_calibration.beam.fit import BeamFit, BeamPosterior


@dataclass(frozen=True, kw_only=True, eq=False)
class BeamOutcome:
    """A scan with its beam as it was found, and any metal that was found in it.

    `posterior` is centred on what the scan now holds. `unused` is a fit that the data ask for, but is not applied.
    """

    scan: Scan
    metal: Material | None = None
    posterior: BeamPosterior | None = None
    unused: BeamPosterior | None = None


def with_fitted_beam(
    scan: Scan, posterior: BeamPosterior, fit: BeamFit | None, estimates: list[Estimate], warning: str
) -> Scan:
    beam, scatter = posterior.beam(), scan.scatter
    if isinstance(scatter, SmoothFrames):
        scatter = replace(scatter, cells=scatter.cells * np.float32(posterior.scatter_factor))
    kept = _calibration(scan, beam, fit) if fit else None
    return scan.with_estimates(*estimates, calibration=kept, warning=warning, beam=beam, scatter=scatter)


def _calibration(scan: Scan, beam: Beam, fit: BeamFit) -> Calibration:
    """The beam for the whole detector, with any columns that blades shade."""
    bowtie = beam.bowtie and replace(
        beam.bowtie, thickness_mm=np.pad(beam.bowtie.thickness_mm, scan.shaded_pixels[2:], "edge")
    )
    return Calibration(beam=replace(beam, bowtie=bowtie, calibration=beam.calibration or _record(scan, fit)))


def _record(scan: Scan, fit: BeamFit) -> CalibrationRecord:
    """What a kept beam was estimated on."""
    model, largest = fit.image.model, fit.image.scan.object_support.largest_line_integral
    return CalibrationRecord(
        scan_name=scan.name,
        material=model.reference.name if len(model.fit.materials) == 1 else "an object of unknown make-up",
        density_g_cm3=model.reference.density_g_cm3,
        voltage="given",
        longest_path_mm=model.linearisation.depth_mm(largest),
        largest_line_integral=largest,
        forward_scatter=float(Measurements(replace(scan, beam=None)).forward_scatter().mean()),
        rms_residual=fit.left_over,
    )
