"""Giving a run's result its goodness of fit, and the warning about its materials."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.recon.output import Output, QuantityOutput
from ctstudio.recon.progress import Progress, resuming_through
from ctstudio.recon.run_log import last_step
from ctstudio.recon.setup import Setup
from ctstudio.recon.trust.materials import check_materials
from ctstudio.recon.trust.residuals import KnownPhysics
from ctstudio.recon.trust.soft_tissue import check_soft_tissue, check_soft_tissue_of_pair
from ctstudio.recon.trust.verdict import goodness_of_fit, worst_fit

BLURRED_DENSEST, LEAST_DENSEST = 0.75, 1.4  # a blob is larger than most bones, and rings a little


def judged(
    steps: Iterator[Progress], setup: Setup, output: Output, fit: GoodnessOfFit | None = None
) -> Iterator[Progress]:
    """A method's steps, the last of which is judged. So is that of a run that is resumed.

    `fit` is that of `fit_of_scans`, from a method that does not keep all rays until its end.
    """

    def amended(step: Progress) -> Progress:
        step = _judged_result(step, setup, output, fit or fit_of_scans(setup, output)) if step.fraction == 1 else step
        return resuming_through(step, partial(judged, setup=setup, output=output, fit=fit))

    return map(amended, steps) if setup.settings.is_judged else steps


def _judged_result(step: Progress, setup: Setup, output: Output, fit: GoodnessOfFit) -> Progress:
    assert step.volume, "a method ends on its result"
    volume = step.volume()
    warnings, is_poor = list[str](), fit.verdict == "poor"
    if isinstance(output, QuantityOutput):
        warnings += [*check_materials(volume, output), *check_soft_tissue(volume, output, is_fit_poor=is_poor)]
    elif isinstance(volume, DualVolume):
        warnings += check_soft_tissue_of_pair(volume, setup.object_support, is_fit_poor=is_poor)
    if is_poor:
        missed = f"misses the data by {fit.misfit:.1f} times what noise and a sound model would leave"
        warnings.append(" ".join([f"The fit is poor: the model {missed}.", *fit.causes]))
    elif volume.goodness_of_fit:  # the scans could be explained, but the solver found that its image does not do so
        fit = replace(fit, verdict="poor", causes=(*fit.causes, *volume.goodness_of_fit.causes))
        warnings.append(" ".join(["The fit is poor.", *fit.causes]))
    last = last_step(replace(volume, goodness_of_fit=fit), [_note(fit, setup)], warnings)
    return replace(step, notes=last.notes, warnings=last.warnings, volume=last.volume)


def fit_of_scans(setup: Setup, output: Output) -> GoodnessOfFit:
    """Whether any image explains the scans. It does not depend on the run's own."""
    if isinstance(output, QuantityOutput) and (model := output.material_model):
        densest = max(BLURRED_DENSEST * float(model.corners[-1]), LEAST_DENSEST)
        return goodness_of_fit(setup.channels[0], KnownPhysics(linearisation=model.linearisation, densest=densest))
    fits = [
        goodness_of_fit(channel, KnownPhysics(linearisation=channel.water_linearisation if channel.scan.beam else None))
        for channel in setup.channels
    ]
    return worst_fit(fits, setup.titles) if len(fits) > 1 else fits[0]


def _note(fit: GoodnessOfFit, setup: Setup) -> str:
    sentences = [f"Goodness of fit: {fit.verdict}, with a misfit of {fit.misfit:.1f}."]
    if fit.verdict == "fair":
        sentences += fit.causes
    if fit.verdict == "good" and setup.object_support.is_truncated:
        sentences.append("Few faults can show, because the object leaves the field of view.")
    return " ".join(sentences)
