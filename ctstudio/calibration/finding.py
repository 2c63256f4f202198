"""The outcome of one measurement, with the evidence for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.chart import Chart, Curve
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.estimate import Estimate
from ctstudio.core.volume import Volume

# Is told the share of the work that is done, if that is known, and the stage. It may raise, which ends the work.
Watcher = Callable[[float | None, str], None]


def unwatched(_share: float | None, _stage: str) -> None:
    """The `Watcher` of work whose progress nobody follows."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    """The result of measuring one part of a calibration, with the evidence for it.

    `calibration` holds only what was measured. `charts` are the data with the fit, the residuals, and any others.
    `figures` are the results and the misfit as numbers, with their standard deviations where those are known.
    """

    calibration: Calibration
    summary: str
    charts: Sequence[Chart]
    figures: Sequence[Estimate] = ()
    warnings: Sequence[str] = ()
    image: Volume | None = None


def calibration_of(**corrections: Any) -> Calibration:
    """Make a calibration that holds these corrections and nothing else."""
    return Calibration(corrections=Corrections(**corrections))


def rms_miss(measured: Floats, fitted: Floats, unit: str) -> Estimate:
    return Estimate(name="RMS miss of the fit", value=float(np.sqrt(np.mean((measured - fitted) ** 2))), unit=unit)


def fit_charts(
    axes: tuple[str, str],
    x: Floats,
    measured: Floats,
    fitted: Floats,
    *,
    line: tuple[Floats, Floats] | None = None,
    groups: Mapping[str, Mask] | None = None,
    labels: Sequence[str] = (),
    measured_as: str = "Measured",
) -> tuple[Chart, Chart]:
    """Return a chart of the data with their fit, and one of the residuals.

    The fit is drawn through its values at the points of each group, unless its `line` is given.
    """
    data, fits, residuals = [], [Curve("Fit", *line)] if line else [], []
    for name, chosen in (groups or {measured_as: np.ones(x.size, bool)}).items():
        order = np.flatnonzero(chosen)[np.argsort(x[chosen])]
        names = [labels[at] for at in order] if labels else ()
        data.append(Curve(name, x[order], measured[order], "points", names))
        residuals.append(Curve(name, x[order], (measured - fitted)[order], "points", names))
        if line is None:
            fits.append(Curve("Fit" if groups is None else f"{name}, fit", x[order], fitted[order]))
    unit = axes[1][axes[1].rfind(" (") :] if axes[1].endswith(")") else ""
    return Chart(*axes, [*data, *fits], title="Data and fit"), Chart(
        axes[0], f"Data − fit{unit}", residuals, title="Residuals"
    )
