"""Whether an array's axes are in the order that is stated, judged by its values and its angles.

As an object turns, what lies in each detector row stays there. So a row's total attenuation hardly changes from view
to view, while it changes much along the other axes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import block_means
from ctstudio.core.geometry import MISALIGNMENTS
from ctstudio.core.projection_matrices import MATRICES_KEY
from ctstudio.io.common.toml_section import TomlSection, is_number
from ctstudio.io.scans.data_table import AXES, ScanData
from ctstudio.preprocess.redundancy import FEWEST_ANGLES

SAMPLES = 40  # along each axis
# Changes are standard deviations over the views, as shares of the mean attenuation.
LARGE_DRIFT, NOTABLE_DRIFT, NEGLIGIBLE_DRIFT, LEAST_MOTION = 0.2, 0.05, 0.01, 0.03
STEADIER, CLEARLY_STEADIER = 2.0, 3.0
UNMOVED_SHARE = 0.9  # of the pixels' change, which stays in the rows' totals
LARGEST_OUTPUT_DRIFT = 0.3  # in the logarithm of the tube's output
EMPTY_VIEW = 0.1  # of the fullest view's attenuation
SHORTEST_USUAL_ARC_DEG = 150.0
NO_FIT, POSSIBLE_FIT, EXACT_FIT = range(3)  # of a number of views to the angles
AngleFit = Callable[[int], int]


@dataclass(frozen=True)
class AxisDoubt:
    """Another order of the axes, which fits the data far better than the stated one."""

    stated: str
    better: str
    is_certain: bool  # whether the angles do not speak for the stated order

    @property
    def warning(self) -> str:
        return (
            f"The projections are read as '{self.stated}', but their values fit the order '{self.better}' far better. "
            "If the image is a smear, the array's axes are in that order."
        )

    @property
    def refusal(self) -> str:
        return (
            f"the projections seem to be stored as '{self.better}', not as '{self.stated}'; "
            f'write axes = "{self.better}" under [data], or axes = "{self.stated}" if that is right after all'
        )


@dataclass(frozen=True)
class _Reading:
    """How the projections look when their axes are taken in one order."""

    order: tuple[int, ...]  # the present axes that would be the view, the row and the column
    columns: int
    angle_fit: int
    drift: float  # of each row's total
    motion: float  # of each pixel
    relief: float  # the change along the columns
    has_empty_ends: bool

    @property
    def is_turning(self) -> bool:
        return self.motion > max(LEAST_MOTION, STEADIER * self.drift)

    @property
    def is_still(self) -> bool:
        """Whether nothing moves sideways, not even out of a half fan and back."""
        return self.motion < max(LEAST_MOTION, self.drift / UNMOVED_SHARE)


def doubt_axes(data: ScanData, layout: TomlSection | None = None) -> AxisDoubt | None:
    """Look for a better order of the axes. `layout` is the ``[geometry]`` table, if the angles are known."""
    shape = data.projections.shape
    if (layout and not _keeps_its_rows(layout)) or sum(size >= FEWEST_ANGLES for size in shape) < 2:
        return None
    shadows, fit = _sampled_attenuation(data), _angle_fit(layout)
    if not shadows.mean() > 0:
        return None
    stated, *others = (_reading(shadows, shape, order, fit) for order in permutations(range(3)))
    better = [
        one
        for one in others
        if min(shape[one.order[0]], one.columns) >= FEWEST_ANGLES and one.angle_fit and _is_better(one, stated)
    ]
    if data.kind == "counts" and stated.drift * shadows.mean() < LARGEST_OUTPUT_DRIFT:
        better = [one for one in better if one.is_turning]  # or else the drift may be the tube's
    if not better:
        return None
    views = max(better, key=lambda one: (one.angle_fit, one.is_turning, -one.drift)).order[0]
    steady, restless = sorted((one for one in (stated, *others) if one.order[0] == views), key=lambda one: one.drift)
    # A round object on the axis does not show which side turns, but it ends within the columns.
    is_shown = restless.drift > STEADIER * max(steady.drift, NEGLIGIBLE_DRIFT)
    best = steady if is_shown else max(steady, restless, key=lambda one: one.relief)
    if best.angle_fit < stated.angle_fit and not stated.has_empty_ends:
        return None
    return AxisDoubt(" ".join(data.axes), _renamed(data.axes, best.order), best.angle_fit >= stated.angle_fit)


def _keeps_its_rows(layout: TomlSection) -> bool:
    """On a helix the object moves through the rows, and a calibrated detector may lie on its side."""
    return MATRICES_KEY not in layout and not any(
        layout.values.get(key, 0) not in (0, [0]) for key in ("feed_mm_per_turn", *MISALIGNMENTS)
    )


def _is_better(other: _Reading, stated: _Reading) -> bool:
    is_steadier = stated.drift > CLEARLY_STEADIER * other.drift
    if other.order[0] == 0:  # rows and columns alone are swapped
        return is_steadier and stated.drift > NOTABLE_DRIFT
    if stated.is_turning and stated.motion > CLEARLY_STEADIER * stated.drift:
        return False
    if other.angle_fit == EXACT_FIT > stated.angle_fit and (other.is_turning or stated.is_still):
        is_livelier = other.is_turning and other.motion > CLEARLY_STEADIER * stated.motion
        return is_steadier or is_livelier
    is_suspect = stated.is_still and (stated.has_empty_ends or stated.angle_fit < other.angle_fit)
    if other.order[0] == 1 and not (other.is_turning or is_suspect):  # nothing changes along a cylinder either
        return False
    return is_steadier and stated.drift > LARGE_DRIFT


def _sampled_attenuation(data: ScanData) -> Floats:
    """Return a small copy of the projections as attenuation above that of air. It needs no flat field."""
    stack = data.projections
    views = np.unique(np.linspace(0, stack.shape[0] - 1, SAMPLES).round().astype(int))
    blocks = tuple(math.ceil(size / SAMPLES) for size in stack.shape[1:])
    finite = (np.nan_to_num(stack.frame(view), posinf=0, neginf=0).astype(float) for view in views)
    values = np.array([block_means(frame, blocks) for frame in finite], float)
    if data.kind != "line-integrals":
        values = -np.log(np.maximum(values, 1e-4 * abs(values.max()) + 1e-30))
    return np.maximum(values - np.percentile(values, 2), 0)


def _reading(shadows: Floats, shape: tuple[int, ...], order: tuple[int, ...], fit: AngleFit) -> _Reading:
    turned = shadows.transpose(order) / shadows.mean()
    totals = scipy.ndimage.median_filter(turned.mean(axis=2), size=(3, 1), mode="mirror")  # a lost view is no drift
    by_view = totals.mean(axis=1)
    return _Reading(
        order=order,
        columns=shape[order[2]],
        angle_fit=fit(shape[order[0]]),
        drift=float(totals.std(axis=0).mean()),
        motion=float(scipy.ndimage.uniform_filter(turned, (3, 3, 1)).std(axis=0).mean()),
        relief=float(turned.std(axis=2).mean()),
        has_empty_ends=bool(by_view[[0, -1]].max() < EMPTY_VIEW * by_view.max()),
    )


def _angle_fit(layout: TomlSection | None) -> AngleFit:
    if layout is None:
        return lambda _: POSSIBLE_FIT
    if not isinstance(series := layout.values.get("angles_deg"), dict):
        count = layout.numbers("angles_deg").size
        return lambda views: EXACT_FIT if views == count else NO_FIT
    step_deg = abs(series["step"]) if is_number(series.get("step")) else math.nan

    def fit(views: int) -> int:
        if any(abs(views * step_deg - arc_deg) < 1.5 * step_deg for arc_deg in (180, 360)):
            return EXACT_FIT
        return POSSIBLE_FIT if views * step_deg >= SHORTEST_USUAL_ARC_DEG else NO_FIT

    return fit


def _renamed(axes: Sequence[str], order: tuple[int, ...]) -> str:
    """Name the stored array's axes anew, given which of the present ones are the view, the row and the column."""
    return " ".join(AXES[order.index(AXES.index(axis))] for axis in axes)
