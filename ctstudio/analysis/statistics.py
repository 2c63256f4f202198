"""What a volume holds in regions, against their references."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ctstudio.analysis.bounds import region_bound
from ctstudio.analysis.histogram import Histogram, histogram_of
from ctstudio.analysis.reference import judge, quantity_key, tolerance_in
from ctstudio.analysis.roi import Roi, percent_outside, voxels_in
from ctstudio.analysis.sampling import PLANE_AXES, values_like
from ctstudio.common.arrays import Mask
from ctstudio.common.errors import error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.core.volume import Volume, vacuum_value

BYTES_A_VOXEL, FEW_VOXELS = 32, 1 << 20  # for fewer, asking for the free memory takes longer than it is worth
FROM_A_VOLUME = "volume"


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """The figures of one region in one volume. A figure that cannot be computed is NaN.

    `sd` has n − 1 under the sum. `cv_percent` is the SD over the mean's height above vacuum, so that it means the
    same in HU. `cnr` is the difference from the background region's mean, over that region's SD.
    """

    voxels: int
    volume_cm3: float = 0.0  # of those voxels
    area_mm2: float = math.nan  # of those voxels, if the region is flat
    is_at_edge: bool = False  # of the grid, in the region's own plane; a structure is so if it reaches beyond
    outside_percent: float = math.nan  # of a structure's volume, beyond the grid
    uncovered_percent: float = 0.0  # of its voxels, left out because a registered volume does not cover them
    mean: float = math.nan
    sd: float = math.nan
    minimum: float = math.nan
    maximum: float = math.nan
    histogram: Histogram = field(default_factory=Histogram)
    cv_percent: float = math.nan
    reference_mean: float = math.nan
    reference_source: str = ""  # "typed", a material's name, or FROM_A_VOLUME
    rmse: float = math.nan
    cnr: float = math.nan
    tolerance: float = math.nan
    bound: float = math.nan  # at 95 %, on the error of the mean

    @property
    def bias(self) -> float:
        return self.mean - self.reference_mean

    @property
    def verdict(self) -> str:
        return judge(self.mean, self.reference_mean, self.tolerance)


def measure(roi: Roi, volume: Volume, reference: Volume | None = None) -> Statistics:
    """Compute the statistics of one region.

    The region's own reference counts before the volume `reference`, which must cover the region. Voxels that a
    registered volume or reference does not cover are left out.
    """
    box, inside = voxels_in(roi, volume)
    own, whole_count = roi.reference.value_in(volume), int(np.count_nonzero(inside))
    if whole_count > FEW_VOXELS:
        with error_context(field=roi.name, file=volume.name):
            require_memory(
                BYTES_A_VOXEL * whole_count, what=f"measuring {whole_count:,} voxels", cure="use a smaller region"
            )
    inside = inside & volume.covered(box) if volume.coverage else inside
    if reference is not None and reference.coverage and math.isnan(own) and inside.any():
        inside = inside & np.isfinite(values_like(reference, volume, box))
    values = volume.values[box][inside].astype(float)
    expected, source = np.array(own), ""
    if not math.isnan(own):
        is_typed = quantity_key(volume) in roi.reference.values
        source = roi.reference.material.name if roi.reference.material and not is_typed else "typed"
    elif reference is not None and values.size:
        expected, source = values_like(reference, volume, box)[inside], FROM_A_VOLUME
    pixel_mm2 = math.prod(volume.grid.voxel_mm[axis] for axis in PLANE_AXES[roi.plane][1:])
    figures = Statistics(
        voxels=values.size,
        volume_cm3=values.size * math.prod(volume.grid.voxel_mm) / 1000,
        area_mm2=values.size * pixel_mm2 if roi.is_flat else math.nan,
        outside_percent=percent_outside(roi, volume),
        uncovered_percent=100 * (whole_count - values.size) / max(whole_count, 1),
        reference_mean=float(expected.mean(dtype=float)),
        reference_source=source,
        tolerance=tolerance_in(roi.reference.tolerances, volume),
    )
    if not values.size:
        return figures
    mean, sd = float(values.mean()), float(values.std(ddof=1)) if values.size > 1 else math.nan
    excess = mean - vacuum_value(volume.quantity)
    touches = (_touches(box[axis], inside, axis, volume.grid.shape[axis]) for axis in PLANE_AXES[roi.plane][1:])
    return replace(
        figures,
        is_at_edge=figures.outside_percent > 0 if roi.structure else any(touches),
        mean=mean,
        bound=region_bound(volume, box, inside),
        sd=sd,
        minimum=float(values.min()),
        maximum=float(values.max()),
        histogram=histogram_of(values),
        cv_percent=100 * sd / excess if excess > sd else math.nan,
        rmse=float(np.sqrt(np.mean((values - expected) ** 2))),
    )


def measure_all(rois: Sequence[Roi], volume: Volume, reference: Volume | None = None) -> list[Statistics]:
    """Compute the statistics of each region, with its contrast-to-noise ratio if one of them is the background."""
    return with_contrast(rois, [measure(roi, volume, reference) for roi in rois])


def with_contrast(rois: Sequence[Roi], figures: list[Statistics]) -> list[Statistics]:
    background = next((one for roi, one in zip(rois, figures, strict=True) if roi.is_background), None)
    if background is None or not background.sd > 0:
        return figures
    return [
        one if one is background else replace(one, cnr=abs(one.mean - background.mean) / background.sd)
        for one in figures
    ]


def _touches(span: slice, inside: Mask, axis: int, count: int) -> bool:
    ends = [at for at, is_end in ((0, span.start == 0), (-1, span.stop == count)) if is_end]
    return count > 1 and any(inside.take(at, axis).any() for at in ends)
