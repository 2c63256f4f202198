"""Ending a run with the uncertainty of its result."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ctstudio.common.errors import InputError
from ctstudio.preprocess.channel import NO_BEAM
from ctstudio.recon.progress import Progress, reported, resuming_through
from ctstudio.recon.self_calibration.beam.outcome import BeamOutcome
from ctstudio.recon.settings import Scans, Settings
from ctstudio.recon.setup import beam_for
from ctstudio.recon.uncertainty.bound import uncertainty_of

UNCERTAINTY_STAGE = "Bounding the error"
LAST_FRACTIONS = (0.99, 0.999)


def require_boundable(scans: Scans, settings: Settings) -> None:
    if settings.uncertainty and not beam_for(scans[0], settings):
        raise InputError(f"is needed for the uncertainty; {NO_BEAM}", field="spectrum")


def with_uncertainty(steps: Iterator[Progress], outcome: BeamOutcome, settings: Settings) -> Iterator[Progress]:
    """The steps of a run on the outcome's scan, whose result gets its uncertainty. So does that of a resumed run."""

    def finished(last: Progress) -> Iterator[Progress]:
        assert last.volume, "a method ends on its result"
        volume, working = last.volume(), replace(last, stage=UNCERTAINTY_STAGE, resume=None)
        work = uncertainty_of(volume, outcome, settings)
        uncertainty = yield from reported(work, lambda fraction: replace(working, fraction=fraction), *LAST_FRACTIONS)
        yield replace(last, volume=partial(replace, volume, uncertainty=uncertainty))

    for step in steps:
        step = resuming_through(step, partial(with_uncertainty, outcome=outcome, settings=settings))
        if step.fraction == 1:
            yield from finished(step)
        else:
            yield replace(step, fraction=min(step.fraction, LAST_FRACTIONS[0]))
        del step  # or a GPU that has failed would keep its memory while the CPU starts again
