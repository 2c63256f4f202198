"""The record of how one part of a calibration was measured. Plain values, so that a session can compare them."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.chart import Chart, Curve, Look
from ctstudio.common.errors import InputError
from ctstudio.core.estimate import Estimate
from ctstudio.version import VERSION

MOST_POINTS = 5000  # of a curve; a map of dead pixels may have far more
_VALUE = np.dtype("<f4")


@dataclass(frozen=True, kw_only=True)
class PackedCurve:
    """A curve whose coordinates are little-endian float32. That is compact, and keeps the NaN of a gap."""

    name: str
    x: bytes
    y: bytes
    look: Look = "line"
    labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        count, rest = divmod(len(self.x), _VALUE.itemsize)
        if rest or len(self.y) != len(self.x) or len(self.labels) not in (0, count):
            raise InputError("is damaged: a curve needs one y, and any one label, for each x", field="curves")

    @classmethod
    def of(cls, curve: Curve) -> "PackedCurve":
        step = max(math.ceil(np.size(curve.x) / MOST_POINTS), 1)

        def packed(values: ArrayLike) -> bytes:
            return np.asarray(values, _VALUE)[::step].tobytes()

        labels = tuple(curve.labels[::step])
        return cls(name=curve.name, x=packed(curve.x), y=packed(curve.y), look=curve.look, labels=labels)

    def unpacked(self) -> Curve:
        x, y = (np.frombuffer(one, _VALUE) for one in (self.x, self.y))
        x, y = (np.where(np.isfinite(one), one, np.nan).astype(float) for one in (x, y))
        return Curve(self.name, x, y, self.look, self.labels)


@dataclass(frozen=True, kw_only=True)
class PackedChart:
    """A chart of packed curves."""

    title: str
    x_label: str
    y_label: str
    curves: tuple[PackedCurve, ...]

    @classmethod
    def of(cls, chart: Chart) -> "PackedChart":
        curves = tuple(map(PackedCurve.of, chart.curves))
        return cls(title=chart.title, x_label=chart.x_label, y_label=chart.y_label, curves=curves)

    def unpacked(self) -> Chart:
        return _unpacked(self)


@lru_cache(maxsize=8)  # a plot is drawn again, and loses its zoom, only for a chart that is another object
def _unpacked(chart: PackedChart) -> Chart:
    return Chart(chart.x_label, chart.y_label, [curve.unpacked() for curve in chart.curves], title=chart.title)


@dataclass(frozen=True, kw_only=True)
class RecordedScan:
    """The scan that a part was measured on. It names no folder."""

    name: str
    digest: str  # of all its readings, as in a volume's provenance
    origin: str  # of a few of them, by which an open scan is known at once
    scanner: str  # its detector and distances, in words
    acquired: str = ""  # ISO 8601


@dataclass(frozen=True, kw_only=True)
class PartRecord:
    """When one part of a calibration was measured, from what, and how well. It has no bearing on any result.

    `inputs` are the user's answers as text, by the names of the Calibrate step's fields. `conditions` are what else
    was in force, under headings. `figures` are the results with their standard deviations.
    """

    made: str = field(default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds"))
    release: str = VERSION
    source: str  # what it was measured from, in words
    scan: RecordedScan | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    conditions: dict[str, str] = field(default_factory=dict)
    summary: str
    figures: tuple[Estimate, ...] = ()
    warnings: tuple[str, ...] = ()
    charts: tuple[PackedChart, ...] = ()

    def __post_init__(self) -> None:
        try:
            datetime.fromisoformat(self.made).timestamp()
        except (ValueError, OverflowError, OSError):
            raise InputError(f"'{self.made}' is not a time such as 2026-03-14T09:30:00", field="made") from None

    @property
    def date(self) -> str:
        return datetime.fromisoformat(self.made).date().isoformat()
