"""How a result came about, as it is stored."""

import math

import msgspec

from ctstudio.app.document import Epoch, Record
from ctstudio.app.storage.stored.recipes import StoredRecipe


class StoredEpoch(msgspec.Struct, kw_only=True):
    """The figures of one epoch of a run. JSON has no NaN, so a figure that is not finite is null, or is left out."""

    number: int
    nll: float | None
    penalty: float | None
    rmse: float | None = None
    truth: str = ""
    biases: dict[str, float] = {}

    @classmethod
    def of(cls, epoch: Epoch) -> "StoredEpoch":
        return cls(
            number=epoch.number,
            nll=epoch.nll,
            penalty=epoch.penalty,
            rmse=epoch.rmse,
            truth=epoch.truth,
            biases=_finite(epoch.biases),
        )

    def restored(self) -> Epoch:
        nll, penalty = (math.nan if figure is None else figure for figure in (self.nll, self.penalty))
        return Epoch(number=self.number, nll=nll, penalty=penalty, rmse=self.rmse, truth=self.truth, biases=self.biases)


class StoredRecord(msgspec.Struct, kw_only=True):
    """A run, with the recipe that it was made from."""

    key: str
    name: str
    recipe: StoredRecipe
    is_truth: bool = False
    is_complete: bool = True
    epochs: tuple[StoredEpoch, ...] = ()
    errors: dict[str, float] = {}
    seconds: float = 0.0
    made: str = ""
    made_by: str = ""
    continues: str = ""
    sweep: str = ""
    given_up: str | msgspec.UnsetType = msgspec.UNSET

    @classmethod
    def of(cls, record: Record) -> "StoredRecord":
        return cls(
            key=record.key,
            name=record.name,
            recipe=StoredRecipe.of(record.recipe),
            is_truth=record.is_truth,
            is_complete=record.is_complete,
            epochs=tuple(map(StoredEpoch.of, record.epochs)),
            errors=_finite(record.errors),
            seconds=record.seconds,
            made=record.made,
            made_by=record.made_by,
            continues=record.continues,
            sweep=record.sweep,
            given_up=record.given_up or msgspec.UNSET,
        )

    def restored(self) -> Record:
        return Record(
            key=self.key,
            name=self.name,
            recipe=self.recipe.restored(),
            is_truth=self.is_truth,
            is_complete=self.is_complete,
            epochs=tuple(one.restored() for one in self.epochs),
            errors=self.errors,
            seconds=self.seconds,
            made=self.made,
            made_by=self.made_by,
            continues=self.continues,
            sweep=self.sweep,
            given_up=self.given_up or "",
        )


def _finite(figures: dict[str, float]) -> dict[str, float]:
    return {name: figure for name, figure in figures.items() if math.isfinite(figure)}
