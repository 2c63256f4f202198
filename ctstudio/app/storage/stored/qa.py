"""A session's QA, as it is stored."""

import msgspec

from ctstudio.app.document import Qa
from ctstudio.app.storage.stored.phantoms import StoredSetup
from ctstudio.app.storage.stored.regions import StoredRays
from ctstudio.qa.history import Past, Reading


class StoredPastFigure(msgspec.Struct, kw_only=True):
    """One figure of an earlier report."""

    test: str
    name: str
    value: float | None
    allowed_change: float | None = None

    @classmethod
    def of(cls, reading: Reading) -> "StoredPastFigure":
        return cls(test=reading.test, name=reading.name, value=reading.value, allowed_change=reading.allowed_change)

    def restored(self) -> Reading:
        return Reading(test=self.test, name=self.name, value=self.value, allowed_change=self.allowed_change)


class StoredPastReport(msgspec.Struct, kw_only=True):
    """The figures of an earlier report."""

    file: str
    phantom: str
    label: str
    when: str
    readings: tuple[StoredPastFigure, ...]

    @classmethod
    def of(cls, past: Past) -> "StoredPastReport":
        return cls(
            file=past.file,
            phantom=past.phantom,
            label=past.label,
            when=past.when,
            readings=tuple(map(StoredPastFigure.of, past.readings)),
        )

    def restored(self) -> Past:
        return Past(
            file=self.file,
            phantom=self.phantom,
            label=self.label,
            when=self.when,
            readings=tuple(one.restored() for one in self.readings),
        )


class StoredQa(msgspec.Struct, kw_only=True):
    """The phantoms that were placed, the earlier reports and the beam of the path length."""

    setups: dict[str, StoredSetup] = {}
    baseline: StoredPastReport | None = None
    history: tuple[StoredPastReport, ...] = ()
    rays: StoredRays = msgspec.field(default_factory=StoredRays)

    @classmethod
    def of(cls, qa: Qa) -> "StoredQa":
        return cls(
            setups={key: StoredSetup.of(one) for key, one in qa.setups.items()},
            baseline=StoredPastReport.of(qa.baseline) if qa.baseline else None,
            history=tuple(map(StoredPastReport.of, qa.history)),
            rays=StoredRays.of(qa.rays),
        )

    def restored(self) -> Qa:
        return Qa(
            setups={key: one.restored() for key, one in self.setups.items()},
            baseline=self.baseline.restored() if self.baseline else None,
            history=tuple(one.restored() for one in self.history),
            rays=self.rays.restored(),
        )
