"""The notes and warnings that a run gathers, and the steps of progress that carry them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ctstudio.common.free_memory import describe_size
from ctstudio.core.volume import Volume
from ctstudio.recon.memory import MemoryEstimate
from ctstudio.recon.progress import Progress


class RunLog:
    """What a run has to say so far. Every step of progress and every volume gets a copy."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def require_memory(self, estimate: MemoryEstimate) -> None:
        """Note the memory that the run takes, or raise `InputError` if it is not free."""
        if refusal := estimate.refusal():
            raise refusal
        self.notes.append(f"This takes about {describe_size(estimate.peak_bytes)} of memory.")

    def progress(self, stage: str, fraction: float, **figures: Any) -> Progress:
        notes, warnings = tuple(self.notes), tuple(self.warnings)
        return Progress(stage=stage, fraction=fraction, notes=notes, warnings=warnings, **figures)


def last_step(volume: Volume, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> Progress:
    """The step that gives the result. Its own notes and warnings stay out of the log, so a run can go on."""
    result = replace(volume, notes=(*volume.notes, *notes), warnings=(*volume.warnings, *warnings))
    return Progress(stage="Done", fraction=1.0, notes=result.notes, warnings=result.warnings, volume=lambda: result)
