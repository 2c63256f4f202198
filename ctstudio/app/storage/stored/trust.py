"""The goodness of fit and the uncertainty of a result, as they are stored. Their arrays are members of the session."""

from collections.abc import Mapping

import msgspec

from ctstudio.app.storage.stored.regions import StoredGrid
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.core.uncertainty import Uncertainty
from ctstudio.io.volumes.trust_records import or_nan, or_null


class StoredGoodnessOfFit(msgspec.Struct, kw_only=True):
    """The verdict on a result's residuals."""

    verdict: str
    misfit: float | None
    causes: tuple[str, ...] = ()
    has_residuals: bool = False
    angles_deg: tuple[float, ...] = ()
    columns_mm: tuple[float, ...] = ()

    @classmethod
    def of(cls, fit: GoodnessOfFit) -> "StoredGoodnessOfFit":
        return cls(
            verdict=fit.verdict,
            misfit=or_null(fit.misfit),
            causes=fit.causes,
            has_residuals=fit.residuals is not None,
            angles_deg=fit.angles_deg,
            columns_mm=fit.columns_mm,
        )

    def restored(self, residuals: Floats | None) -> GoodnessOfFit:
        if residuals is not None and residuals.ndim != 3:
            raise InputError(f"must have three axes, and not the shape {residuals.shape}", field="residuals")
        return GoodnessOfFit(
            verdict=self.verdict,
            misfit=or_nan(self.misfit),
            causes=self.causes,
            residuals=residuals,
            angles_deg=self.angles_deg,
            columns_mm=self.columns_mm,
        )


class StoredUncertainty(msgspec.Struct, kw_only=True):
    """Which parts the bound has, and on what grid."""

    parts: tuple[str, ...]
    grid: StoredGrid
    quantity: str

    @classmethod
    def of(cls, uncertainty: Uncertainty) -> "StoredUncertainty":
        return cls(parts=tuple(uncertainty.parts), grid=StoredGrid.of(uncertainty.grid), quantity=uncertainty.quantity)

    def restored(self, parts: Mapping[str, Floats]) -> Uncertainty:
        return Uncertainty(parts=parts, grid=self.grid.restored(), quantity=self.quantity)
