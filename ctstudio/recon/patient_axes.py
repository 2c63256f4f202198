"""The two ends of a run: it works on the scanner's axes, and its volumes are on the patient's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ctstudio.common.errors import InputError
from ctstudio.core.identity import Identity
from ctstudio.core.patient_position import USUAL_POSITION, position_text, to_patient_axes
from ctstudio.core.scan import Scan
from ctstudio.core.small_turn import SmallTurn
from ctstudio.core.volume import Volume
from ctstudio.recon.progress import Progress, resuming_through

SEVERAL_PATIENTS = "The inputs state different patient IDs. The result is filed under the first."


@dataclass(frozen=True)
class Patient:
    """Whom a run's inputs show, and in which position."""

    position: str
    identity: Identity | None
    acquired: str
    small_turn: SmallTurn | None  # of a first volume, on whose grid the result lies
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, inputs: Sequence[Scan | Volume]) -> "Patient":
        """Return what the first input to state it says. Scans must agree on the position, which turns their image."""
        first = inputs[0]
        for other in (one for one in inputs if isinstance(one, Scan)):
            if (other.patient_position or USUAL_POSITION) != (first.patient_position or USUAL_POSITION):
                own, firsts = position_text(other.patient_position), position_text(first.patient_position)
                cause = f"is {own}, and that of '{first.name}' is {firsts}; the scans of one run must agree"
                raise InputError(cause, field="patient_position", file=other.label)
        ids = {one.identity.patient_id for one in inputs if one.identity and one.identity.names_a_patient}
        return cls(
            next((one.patient_position for one in inputs if one.patient_position), ""),
            next((one.identity for one in inputs if one.identity), None),
            first.acquired,
            first.small_turn if isinstance(first, Volume) else None,
            (SEVERAL_PATIENTS,) if len(ids) > 1 else (),
        )

    def stamped(self, volume: Volume) -> Volume:
        return replace(
            volume,
            patient_position=self.position,
            identity=self.identity,
            acquired=self.acquired,
            small_turn=self.small_turn,
            warnings=(*volume.warnings, *self.warnings),
        )

    def on_own_axes(self, steps: Iterator[Progress]) -> Iterator[Progress]:
        """The steps of a run on the scanner's axes, with each volume turned and stamped."""

        def turned(volume: Callable[[], Volume]) -> Volume:
            return self.stamped(volume().turned(to_patient_axes(self.position)))

        for step in steps:
            yield replace(resuming_through(step, self.on_own_axes), volume=step.volume and partial(turned, step.volume))
            del step  # or a GPU that has failed would keep its memory while the CPU starts again
