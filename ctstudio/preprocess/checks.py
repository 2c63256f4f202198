"""Checks on a scan before it is reconstructed. Each returns the warnings that it finds."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ctstudio.common.arrays import Mask
from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_VOXELS_A_PIXEL
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.angle_gaps import check_gaps
from ctstudio.preprocess.bad_views import name_views
from ctstudio.preprocess.implausible_scans import check_description
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.preprocess.redundancy import MOST_MISSING_LINES, RedundancyWeights

FEW_ANGLES = 60
SATURATED_RAYS = 0.01
FEW_PHOTONS = 100
AIR_MISMATCH = 0.05
OVERSCATTERED_RAYS = 0.005
THIN_BOWTIE_MM, EVEN_AIR, SHAPED_AIR = 5.0, 0.95, 0.5
OTHER_AIR_GAP = 0.1
BEYOND_CALIBRATION = 1.5
KERNEL_NOT_IN_USE = "The beam was calibrated with a scatter kernel that is not in use, so scatter is not corrected."


def slices_in_beam(geometry: Geometry, grid: Grid) -> Mask:
    """Which slices the beam reaches, on the rotation axis."""
    z_mm = grid.centres_mm(0)
    if geometry.is_planar:
        return np.ones(1, bool)
    low_mm, high_mm = geometry.axis_reach_mm
    return (z_mm >= low_mm) & (z_mm <= high_mm)


def require_voxels_suited(grid: Grid, geometry: Geometry) -> None:
    """Refuse voxels that are far finer than the rays or wider than the detector, as when one of them is not in mm."""
    pixel_mm, voxel_mm = geometry.isocentre_column_mm, min(grid.voxel_mm[1:])
    is_too_large = voxel_mm > pixel_mm * max(geometry.columns, 10)
    if not geometry.is_planar and grid.voxel_mm[0] < min(pixel_mm, geometry.isocentre_row_mm) / MOST_VOXELS_A_PIXEL:
        pixel_mm, voxel_mm, is_too_large = geometry.isocentre_row_mm, grid.voxel_mm[0], False
    if is_too_large or voxel_mm < pixel_mm / MOST_VOXELS_A_PIXEL:
        why = "large: one voxel is wider than the detector"
        if not is_too_large:
            why = f"small: the limit is {MOST_VOXELS_A_PIXEL} voxels to a pixel"
        raise InputError(
            f"is {voxel_mm:g} mm, and the detector samples the isocentre every {pixel_mm:.3g} mm; are both in mm? "
            f"It is too {why}",
            field="voxel_mm",
        )


def require_grid_in_beam(scan: Scan, redundancy: RedundancyWeights) -> None:
    nearest_mm = np.hypot(*(np.abs(scan.grid.centres_mm(axis)).min() for axis in (1, 2)))
    if nearest_mm > redundancy.field_radius_mm or not slices_in_beam(scan.geometry, scan.grid).any():
        if _is_centred_in_beam(scan.grid, scan.geometry, redundancy.field_radius_mm):
            raise InputError(
                f"{max(scan.grid.voxel_mm):g} is too large: no voxel has its centre in the field of view. Is it in mm?",
                field="volume.voxel_mm",
            )
        own_mm, middle_mm = (
            list(scan.to_patient_axes.point(grid.centre_mm)) for grid in (scan.grid, scan.geometry.default_grid())
        )
        raise InputError(
            f"{own_mm} (z, y, x) puts the whole grid outside the field of view, which is centred on {middle_mm}",
            field="volume.centre_mm",
        )


def _is_centred_in_beam(grid: Grid, geometry: Geometry, field_radius_mm: float) -> bool:
    """Whether the middle of the grid's box lies in the field of view."""
    low_mm, high_mm = geometry.axis_reach_mm
    is_level = geometry.is_planar or low_mm <= grid.centre_mm[0] <= high_mm
    return is_level and math.hypot(*grid.centre_mm[1:]) <= field_radius_mm


def check_scan(
    measurements: Measurements, redundancy: RedundancyWeights, object_support: ObjectSupport
) -> Iterator[str]:
    scan = measurements.scan
    yield from check_description(scan, object_support)
    if bad := object_support.bad_views:
        yield (
            f"All or part of {name_views(bad)} is far darker or brighter than in the views around. Bad views leave "
            "streaks and wrong values, so mend them or leave them out."
        )
    if dead := np.count_nonzero(measurements.dead):
        yield f"{dead} detector pixel(s) read nothing in the air scan or in every view, and are left out."
    if (photons := measurements.photons_per_count * scan.flat.max()) < FEW_PHOTONS:
        yield f"A ray in air holds only {photons:.2g} photons, so values will be low. Check photons_per_count."
    if not scan.clipped_share and (share := _saturated_share(scan)):
        yield f"{share:.0%} of the counts are exactly {scan.signal.max():g}: if they saturated, values will be low."
    air = object_support.air_transmission
    yield from check_air(object_support)
    if (share := measurements.overscattered_share()) > OVERSCATTERED_RAYS:
        yield f"The expected scatter exceeds the counts in {share:.1%} of the rays, so values will be high."
    if redundancy.distinct_angles < FEW_ANGLES:
        yield f"There are only {redundancy.distinct_angles} angles: expect streaks or lost detail."
    if (missing := redundancy.missing_share(object_support.radius_mm)) > MOST_MISSING_LINES:
        yield f"The angles cover {redundancy.arc_deg:.0f}° and miss {missing:.1%} of the lines through the object."
    yield from check_gaps(scan.geometry)
    if object_support.is_truncated and redundancy.is_offset and not redundancy.is_half_fan:
        yield (
            "The detector is offset to one side. Such a half fan needs a whole turn, and the angles cover only "
            f"{redundancy.arc_deg:.0f}°. So only the central {2 * redundancy.field_radius_mm:.0f} mm are seen from all "
            "sides. The object is wider, and values may be far off even there."
        )
    elif object_support.is_truncated:
        yield (
            f"The object leaves the {2 * redundancy.field_radius_mm:.0f} mm field of view: what lies beyond is "
            "estimated, so values may be several per cent off at the centre, and more near the rim."
            + ("" if air > 1 - AIR_MISMATCH else " No ray sees air; if some should, check 'flat' and 'kind'.")
        )
    if object_support.leaves_rows and (unseen := np.count_nonzero(~slices_in_beam(scan.geometry, scan.grid))):
        yield f"{unseen} slice(s) lie outside the beam and are set to vacuum; those next to them are less certain."
    if scan.is_scatter_estimated and (kernel := scan.corrections.scatter_kernel) and kernel.air_gap_mm is not None:
        is_moved = not math.isclose(kernel.air_gap_mm, scan.geometry.air_gap_mm, rel_tol=OTHER_AIR_GAP)
        if is_moved or kernel.is_of_one_row != (scan.geometry.rows == 1):
            yield "The scatter kernel was fitted for another detector distance or beam, so densities may be far off."
    record = scan.beam and scan.beam.calibration
    if record and record.is_beside_kernel and scan.scatter is None:
        yield KERNEL_NOT_IN_USE
    if record and scan.beam:
        yield from _check_bowtie(scan, scan.beam)
    if record and record.voltage == "estimated":
        yield f"The calibration's tube voltage was not given, so only {record.material} can be trusted."
    if record and object_support.largest_line_integral > BEYOND_CALIBRATION * record.largest_line_integral:
        yield (
            f"Line integrals reach {object_support.largest_line_integral:.1f} and the calibration only "
            f"{record.largest_line_integral:.1f}: calibrate on a thicker object."
        )


def check_air(object_support: ObjectSupport) -> Iterator[str]:
    air = object_support.air_transmission
    if air > 1 + AIR_MISMATCH or (air < 1 - AIR_MISMATCH and not object_support.is_truncated):
        yield _air_warning(air)


def before_transport(warnings: Sequence[str], object_support: ObjectSupport) -> list[str]:
    """The warnings of `check_scan`, as they hold for a scan whose scatter is still to be computed."""
    air = object_support.air_transmission
    bright = (
        f"Rays beside the object read {air:.2f} times the air scan. That may be scatter, which a run computes first. "
        "If the run warns of it too, check 'flat' and 'kind'."
    )
    return [bright if air > 1 and text == _air_warning(air) else text for text in warnings if text != KERNEL_NOT_IN_USE]


def _air_warning(air: float) -> str:
    return (
        f"Rays beside the object read {air:.2f} times the air scan, "
        f"so values will be {'low' if air > 1 else 'high'}. Check 'flat' and 'kind'."
    )


def _check_bowtie(scan: Scan, beam: Beam) -> Iterator[str]:
    """A calibration meets scans that it has not seen, whose air scan shows whether they had a bowtie."""
    if scan.flat.shape[2] == 1:
        return
    darkest, brightest = np.percentile(scan.flat.mean(axis=(0, 1)), [10, 90])
    if beam.bowtie and np.ptp(beam.bowtie.thickness_mm) > THIN_BOWTIE_MM and darkest > EVEN_AIR * brightest:
        yield "The beam has a bowtie, but the air scan is even. Unless that was normalised, densities are wrong."
    if not beam.bowtie and darkest < SHAPED_AIR * brightest:
        yield "The air scan falls off as behind a bowtie, but the beam has none. Describe it, or densities are wrong."


def _saturated_share(scan: Scan) -> float:
    """Whole counts are noisy, so many at the very largest value have been clipped."""
    sample = scan.signal[:: max(1, scan.geometry.views // 16)]
    peaks = sample.max(axis=(1, 2), keepdims=True)
    shares, is_highest = np.mean(sample == peaks, axis=(1, 2)), peaks.ravel() == peaks.max()
    share = float(np.mean(shares * is_highest))
    follows_tube = len(scan.flat) > 1 and (shares[~is_highest] > SATURATED_RAYS).any()  # as air without noise does
    return share if share > SATURATED_RAYS and not follows_tube and (sample == np.rint(sample)).all() else 0.0
