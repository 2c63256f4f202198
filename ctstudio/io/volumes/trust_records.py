"""Estimates, a verdict and an uncertainty as files hold them. The field names are the format."""

import math

import msgspec

from ctstudio.core.estimate import Estimate
from ctstudio.core.goodness_of_fit import GoodnessOfFit


class EstimateRecord(msgspec.Struct, kw_only=True, frozen=True):
    """One unknown of a scan, as a run found it."""

    name: str
    value: float | None
    sd: float | None = None
    unit: str = ""
    evidence: str = ""
    is_applied: bool = True

    @classmethod
    def of(cls, estimate: Estimate) -> "EstimateRecord":
        return cls(
            name=estimate.name,
            value=or_null(estimate.value),
            sd=estimate.sd,
            unit=estimate.unit,
            evidence=estimate.evidence,
            is_applied=estimate.is_applied,
        )

    def restored(self) -> Estimate:
        return Estimate(
            name=self.name,
            value=or_nan(self.value),
            sd=self.sd,
            unit=self.unit,
            evidence=self.evidence,
            is_applied=self.is_applied,
        )


class VerdictRecord(msgspec.Struct, kw_only=True, frozen=True):
    """The goodness of fit, without its residual sinogram."""

    verdict: str
    misfit: float | None
    causes: tuple[str, ...] = ()

    @classmethod
    def of(cls, fit: GoodnessOfFit) -> "VerdictRecord":
        return cls(verdict=fit.verdict, misfit=or_null(fit.misfit), causes=tuple(fit.causes))

    def goodness_of_fit(self) -> GoodnessOfFit:
        return GoodnessOfFit(verdict=self.verdict, misfit=or_nan(self.misfit), causes=self.causes)


class UncertaintyRecord(msgspec.Struct, kw_only=True, frozen=True):
    """What the file beside a volume holds: the names of the bound's parts, their grid and their digest."""

    parts: tuple[str, ...]
    voxel_mm: tuple[float, ...]
    centre_mm: tuple[float, ...]
    digest: str


def or_null(number: float) -> float | None:
    """JSON has no NaN."""
    return float(number) if math.isfinite(number) else None


def or_nan(number: float | None) -> float:
    return math.nan if number is None else number
